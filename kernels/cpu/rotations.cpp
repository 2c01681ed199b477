// Rotations to and from matrices, and between two others, each in one pass.
#include "../common/functions.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index ENTRIES_PER_TASK = 2048;
constexpr double CYCLES_PER_ENTRY = 30;

template <class T>
GQ_INLINE Quaternions<T> read_unit(const View<T>& from, Index first, Index count, bool& has_zero) {
    const Scaled<T, Vector<T>> q(from.column == 0 ? repeated(read_one(from.data, from.plane))
                                                  : read(from, 0, first, count));
    has_zero |= any((q.squares == 0) & (lane_numbers<T>() < T(count)));
    return q.value * (1 / root(q.squares));
}

template <class T>
GQ_INLINE void to_matrices(const Quaternions<T>& q, T* out, Index count) {
    const auto [w, x, y, z] = q.c;
    const Vector<T> entries[] = {w * w + x * x - y * y - z * z, 2 * (x * y - w * z),
                                 2 * (x * z + w * y),           2 * (x * y + w * z),
                                 w * w - x * x + y * y - z * z, 2 * (y * z - w * x),
                                 2 * (x * z - w * y),           2 * (y * z + w * x),
                                 w * w - x * x - y * y + z * z};
    for (Index lane = 0; lane < count; ++lane) {
        GQ_UNROLL
        for (int i = 0; i < 9; ++i) out[9 * lane + i] = entries[i][lane];
    }
}

// The steps of rotation.py for a matrix that is nearly a multiple of a rotation.
template <class T>
GQ_INLINE Quaternions<T> from_matrices(const T* from, Index count) {
    using V = Vector<T>;
    V m[9], squares{};
    for (int i = 0; i < 9; ++i) {
        m[i] = gather(from + i, 9, count);
        squares += m[i] * m[i];
    }
    const V scale = root(3 / squares);
    for (V& entry : m) entry *= scale;
    const V determinant = m[0] * (m[4] * m[8] - m[5] * m[7]) - m[1] * (m[3] * m[8] - m[5] * m[6]) +
                          m[2] * (m[3] * m[7] - m[4] * m[6]);
    const V trace = m[0] + m[4] + m[8], wx = m[7] - m[5], wy = m[2] - m[6], wz = m[3] - m[1];
    const V xy = m[1] + m[3], xz = m[2] + m[6], yz = m[5] + m[7];
    const Quaternions<T> rows[] = {{{1 + trace, wx, wy, wz}},
                                   {{wx, 2 * m[0] + (1 - trace), xy, xz}},
                                   {{wy, xy, 2 * m[4] + (1 - trace), yz}},
                                   {{wz, xz, yz, 2 * m[8] + (1 - trace)}}};
    Quaternions<T> q = rows[0];
    V largest = q.c[0];
    GQ_UNROLL
    for (int i = 1; i < 4; ++i) {
        q = select(rows[i].c[i] > largest, rows[i], q);
        largest = larger(rows[i].c[i], largest);
    }
    for (int step = 0; step < 3; ++step) {
        q = rows[0] * q.c[0] + rows[1] * q.c[1] + rows[2] * q.c[2] + rows[3] * q.c[3];
    }
    const auto is_near = (determinant >= T(1 - 1e-8)) & (squares > Scaled<T, V>::LOW);
    return q * (is_near ? 1 / root(squared_modulus(q)) : not_a_number<T>());
}

template <class T>
GQ_INLINE Quaternions<T> slerp(const Quaternions<T>& p, const Quaternions<T>& q, Vector<T> t) {
    Quaternions<T> turn = conjugate(p) * q;
    Vector<T> leading = turn.c[3];
    for (int c = 2; c >= 0; --c) leading = turn.c[c] != 0 ? turn.c[c] : leading;
    const Polar<T, Vector<T>> polar(select(leading < 0, -turn, turn), false);
    Vector<T> angle = absolute(t) * polar.angle(), sine, cosine;
    sine_and_cosine<T>(angle, sine, cosine);
    if (any(angle > MOST_REDUCED)) {
        const auto far = [](T x, T& sin, T& cos) {
            if (x > MOST_REDUCED) sin = sin_of(x), cos = cos_of(x);
        };
        each_lane(far, angle, sine, cosine);
    }
    turn = polar.axis * (t < 0 ? -sine : sine);
    turn.c[0] = cosine;
    return p * turn;
}

}  // namespace

template <class T>
bool rotations(const Rotations<T>& problem) {
    Flag failed;
    parallel_for(pieces(problem.count, ENTRIES_PER_TASK), CYCLES_PER_ENTRY * ENTRIES_PER_TASK,
                 [&](Index task) {
                     const Index last = min((task + 1) * ENTRIES_PER_TASK, problem.count);
                     bool has_zero = false;
                     for (Index i = task * ENTRIES_PER_TASK; i < last; i += LANES<T>) {
                         const Index count = min(LANES<T>, last - i);
                         if (problem.conversion == Conversion::FROM_MATRICES) {
                             write_dense(problem.out + i, problem.count,
                                         from_matrices(problem.reals + 9 * i, count), count);
                             continue;
                         }
                         const Quaternions<T> p = read_unit(problem.p, i, count, has_zero);
                         if (problem.conversion == Conversion::TO_MATRICES) {
                             to_matrices(p, problem.out + 9 * i, count);
                         } else {
                             const Vector<T> t =
                                 gather(problem.reals + i * problem.step, problem.step, count);
                             const Quaternions<T> q = read_unit(problem.q, i, count, has_zero);
                             write_dense(problem.out + i, problem.count, slerp<T>(p, q, t), count);
                         }
                     }
                     if (has_zero) failed.raise();
                 });
    return !failed.is_raised();
}

template bool rotations(const Rotations<float>&);
template bool rotations(const Rotations<double>&);

}  // namespace gq::GQ_LEVEL
