// Maps that touch each entry once.
#include "../common/functions.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index ENTRIES_PER_TASK = 4096;
constexpr double CYCLES_PER_ENTRY = 6;

// A constant count drops the mask. On AMD's processors, masked reads stream at half the speed.
template <class T>
GQ_INLINE Quaternions<T> read_or_repeat(const T* from, Index plane, Index step, Index count) {
    if (step == 0) return repeated(read_one(from, plane));
    return count == LANES<T> ? read(from, plane, step, LANES<T>) : read(from, plane, step, count);
}

// Scaling changes no bit where it is not needed, so a vector that needs none can skip it.
template <class T>
GQ_INLINE bool is_ordinary(Vector<T> squares) {
    using Safe = Scaled<T, Vector<T>>;
    return !any(~((squares >= Safe::LOW) & (squares <= Safe::HIGH)));
}

template <class T>
GQ_INLINE Vector<T> modulus(const Quaternions<T>& q) {
    const Vector<T> squares = squared_modulus(q);
    if (is_ordinary<T>(squares)) return root(squares);
    const Scaled<T, Vector<T>> scaled(q);
    return scaled.modulus(root(scaled.squares));
}

template <class T>
GQ_INLINE Quaternions<T> inverse(const Quaternions<T>& q, Index count, bool& has_zero) {
    const Vector<T> squares = squared_modulus(q);
    if (is_ordinary<T>(squares)) return conjugate(q) * (1 / squares);
    const Scaled<T, Vector<T>> scaled(q);
    has_zero |= any((scaled.squares == 0) & (lane_numbers<T>() < T(count)));
    return scaled.inverse();
}

// Entries from `first` to `last`. Returns whether no divisor was zero.
template <Map MAP, class T>
bool apply(const Entrywise<T>& problem, Index first, Index last) {
    constexpr bool BINARY = MAP <= Map::POWER, DIVIDES = MAP == Map::DIVIDE || MAP == Map::INVERSE;
    const Index plane = problem.out_plane, plane_a = problem.a.plane, plane_b = problem.b.plane;
    Cursor left(problem.a.axes, first), right(BINARY ? problem.b.axes : problem.a.axes, first);
    Cursor target(problem.out_axes, first);
    const Index step_a = left.step(), step_b = right.step(), step = target.step();
    bool has_zero = false;
    while (first < last) {
        const Index run = min(left.run(), last - first);
        const T* a = problem.a.data + left.offset();
        const T* b = BINARY ? problem.b.data + right.offset() : a;
        const bool is_trial = DIVIDES && problem.out == nullptr;
        T* out = is_trial ? nullptr : problem.out + target.offset();
        for (Index i = 0; i < run; i += LANES<T>) {
            const Index count = min(LANES<T>, run - i);
            const Quaternions<T> p = read_or_repeat(a + i * step_a, plane_a, step_a, count);
            Quaternions<T> q = BINARY ? read_or_repeat(b + i * step_b, plane_b, step_b, count) : p;
            if constexpr (DIVIDES) q = inverse<T>(q, count, has_zero);
            if (is_trial) continue;
            if constexpr (MAP == Map::ADD) q = p + q;
            if constexpr (MAP == Map::SUBTRACT) q = p - q;
            if constexpr (MAP == Map::MULTIPLY || MAP == Map::DIVIDE) q = p * q;
            if constexpr (MAP == Map::POWER) {
                has_zero |= any((Scaled<T, Vector<T>>(p).squares == 0) & (q.c[0] < 0) &
                                (lane_numbers<T>() < T(count)));
                q = power<T>(p, q.c[0]);
            }
            if constexpr (MAP >= Map::CONJUGATE && MAP <= Map::SIGN) q = function_of<MAP, T>(p);
            if constexpr (MAP == Map::ANGLE) {
                store(out + i, Polar<T, Vector<T>>(p).angle(), count);
            } else if constexpr (MAP == Map::MODULUS) {
                store(out + i, modulus<T>(p), count);
            } else if (step == 1) {
                write_dense(out + i, plane, q, count);
            } else {
                write_spread(out + i * step, plane, step, q, count);
            }
        }
        left.advance(run);
        right.advance(run);
        target.advance(run);
        first += run;
    }
    return !has_zero;
}

}  // namespace

template <class T>
bool entrywise(const Entrywise<T>& problem) {
    if (problem.map >= Map::ROTATE) return interleave(problem);
    constexpr decltype(&apply<Map::ADD, T>) MAPS[] = {
        apply<Map::ADD, T>,       apply<Map::SUBTRACT, T>, apply<Map::MULTIPLY, T>,
        apply<Map::DIVIDE, T>,    apply<Map::POWER, T>,    apply<Map::INVERSE, T>,
        apply<Map::CONJUGATE, T>, apply<Map::EXP, T>,      apply<Map::LOG, T>,
        apply<Map::SQRT, T>,      apply<Map::SIGN, T>,     apply<Map::MODULUS, T>,
        apply<Map::ANGLE, T>,
    };
    const auto map = MAPS[int(problem.map)];
    Flag failed;
    const bool calls_libm =
        problem.map == Map::POWER || problem.map == Map::EXP || problem.map == Map::LOG;
    const double cycles = (calls_libm ? 10 : 1) * CYCLES_PER_ENTRY;
    parallel_for(pieces(problem.count, ENTRIES_PER_TASK), cycles * ENTRIES_PER_TASK,
                 [&](Index task) {
                     const Index first = task * ENTRIES_PER_TASK;
                     const Index last = min(first + ENTRIES_PER_TASK, problem.count);
                     if (!map(problem, first, last)) failed.raise();
                 });
    return !failed.is_raised();
}

// Along each row, in double precision.
template <class T>
void running_products(const Rearrangement<T>& problem) {
    parallel_for(problem.m, 20 * double(problem.n), [&](Index i) {
        Quaternion<double> product{};
        for (Index j = 0; j < problem.n; ++j) {
            const Quaternion<T> q = read_one(problem.source.at(i, j), problem.source.plane);
            const Quaternion<double> next{{q.c[0], q.c[1], q.c[2], q.c[3]}};
            product = j > 0 ? product * next : next;
            const double* c = product.c;
            write_one<T>(problem.out.at(i, j), problem.out.plane,
                         {{T(c[0]), T(c[1]), T(c[2]), T(c[3])}});
            if (j % (1 << 20) == (1 << 20) - 1) checkpoint();
        }
    });
}

template void running_products(const Rearrangement<float>&);
template void running_products(const Rearrangement<double>&);
template bool entrywise(const Entrywise<float>&);
template bool entrywise(const Entrywise<double>&);

}  // namespace gq::GQ_LEVEL
