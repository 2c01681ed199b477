// One sweep of the QR iteration on a Hessenberg matrix: a bulge is chased down its diagonal.
#include "../matrix.h"

namespace gq::GQ_LEVEL {
namespace {

// I − v·vᴴ with ‖v‖² = 2, on three rows or columns. The last of a sweep has a zero for the third.
template <class T>
struct Reflector {
    Quaternion<T> v[3];

    // The one that leaves only the first entry of x.
    static Reflector clearing(const Quaternion<T> (&x)[3]) {
        T peak = 0;
        for (const auto& q : x) {
            for (const T part : q.c) peak = max(peak, max(part, -part));
        }
        if (!(peak >= Limits<T>::TINY)) return {};
        Reflector found{{x[0] * (1 / peak), x[1] * (1 / peak), x[2] * (1 / peak)}};
        auto& [head, second, third] = found.v;
        const T head_squares = squared_modulus(head),
                rest = squared_modulus(second) + squared_modulus(third);
        const T length = scalar_root(head_squares + rest);
        const bool has_phase = head_squares > Limits<T>::EPSILON * Limits<T>::EPSILON / 256;
        head = has_phase ? head * (1 + length / scalar_root(head_squares)) : head + real(length);
        const T factor = scalar_root(2 / (squared_modulus(head) + rest));
        for (auto& q : found.v) q = q * factor;
        return found;
    }

    template <class N>
    GQ_INLINE void from_left(Quaternion<N>* x) const {
        Quaternion<N> dot{};
        GQ_UNROLL
        for (int r = 0; r < 3; ++r) add_product(dot, conjugate(v[r]), x[r]);
        GQ_UNROLL
        for (int r = 0; r < 3; ++r) add_product(x[r], v[r], -dot);
    }

    template <class N>
    GQ_INLINE void from_right(Quaternion<N>* x) const {
        Quaternion<N> dot{};
        GQ_UNROLL
        for (int s = 0; s < 3; ++s) add_product(dot, x[s], v[s]);
        GQ_UNROLL
        for (int s = 0; s < 3; ++s) add_product(x[s], -dot, conjugate(v[s]));
    }

    static T scalar_root(T x) { return T(__builtin_sqrt(x)); }
};

// Applies reflectors `first` to `last` − 2 from the right to a block of rows, one row in each lane.
template <class T>
void reflect_rows(const View<T>& rows, Index height, const Reflector<T>* reflectors, Index first,
                  Index last) {
    if (last - first < 2) return;
    const Owned<Matrix<T, false>> copy(height, last - first + 1);
    const Matrix<T, false> held = copy.part(0, last - first);
    held.load(rows.from(0, first), 1, false);
    copy.data[last - first] = {};
    for (Index k = first; k + 1 < last; ++k) reflectors[k].from_right(copy.data + (k - first));
    held.store(rows.from(0, first), 1, false);
}

}  // namespace

template <class T>
void francis_sweep(const FrancisSweep<T>& problem) {
    constexpr Index L = LANES<T>;
    const View<T> h = problem.hessenberg;
    const Index n = problem.n, first = problem.first, last = problem.last;
    const bool is_complete = problem.vector_rows > 0;
    const Index top = is_complete ? 0 : first, end = is_complete ? n : last;
    const Scratch memory(n, sizeof(Reflector<T>));
    auto* reflectors = memory.data<Reflector<T>>();
    const auto entry = [&](Index i, Index j) { return read_one(h.at(i, j), h.plane); };

    for (Index k = first; k + 1 < last; ++k) {
        const Index size = min(Index{3}, last - k);
        Quaternion<T> x[3]{};
        for (Index r = 0; r < size; ++r) x[r] = k == first ? problem.start[r] : entry(k + r, k - 1);
        const auto reflector = reflectors[k] = Reflector<T>::clearing(x);
        if (k > first) {
            reflector.from_left(x);
            for (Index r = 0; r < size; ++r) {
                write_one(h.at(k + r, k - 1), h.plane, r == 0 ? x[0] : Quaternion<T>{});
            }
        }
        for (Index j = k; j < end; j += L) {
            const Index count = min(L, end - j);
            Quaternions<T> rows[3];
            GQ_UNROLL
            for (int r = 0; r < 3; ++r)
                rows[r] = r < size ? read(h, k + r, j, count) : Quaternions<T>{};
            reflector.from_left(rows);
            GQ_UNROLL
            for (int r = 0; r < 3; ++r) {
                if (r < size) write(h, k + r, j, rows[r], count);
            }
        }
        // The blocks of rows above this one see no more reflectors from the left, so they can wait.
        for (Index i = top + (k - top) / L * L; i < min(k + 4, last); ++i) {
            for (Index s = 0; s < 3; ++s) x[s] = s < size ? entry(i, k + s) : Quaternion<T>{};
            reflector.from_right(x);
            for (Index s = 0; s < size; ++s) write_one(h.at(i, k + s), h.plane, x[s]);
        }
    }

    const Index waiting = pieces(last - top, L), of_vectors = pieces(problem.vector_rows, L);
    parallel_for(of_vectors + waiting, double(90 * (last - first)), [&](Index task) {
        if (task < of_vectors) {
            const Index height = min(L, problem.vector_rows - task * L);
            return reflect_rows(problem.vectors.from(task * L, 0), height, reflectors, first, last);
        }
        const Index i = top + (task - of_vectors) * L;
        reflect_rows(h.from(i, 0), L, reflectors, max(first, i + L), last);
    });
}

template void francis_sweep(const FrancisSweep<float>&);
template void francis_sweep(const FrancisSweep<double>&);

}  // namespace gq::GQ_LEVEL
