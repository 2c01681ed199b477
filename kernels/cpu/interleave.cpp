// Maps whose results lie side by side, as those of other libraries do: rotated vectors, and a
// change of basis around a complex transform.
#include "../common/functions.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index ENTRIES_PER_TASK = 4096;
constexpr double CYCLES_PER_ENTRY = 8;

// Returns whether no quaternion was zero.
template <class T>
bool rotate(const Entrywise<T>& problem, const T* a, Index step_a, const T* b, Index step_b, T* out,
            Index run) {
    bool has_zero = false;
    for (Index i = 0; i < run; i += LANES<T>) {
        const Index count = min(LANES<T>, run - i);
        const Scaled<T, Vector<T>> q(read(a + i * step_a, problem.a.plane, step_a, count));
        has_zero |= any((q.squares == 0) & (lane_numbers<T>() < T(count)));
        Quaternions<T> v{};
        for (int c = 0; c < 3; ++c)
            v.c[c + 1] = gather(b + i * step_b + c * problem.b.plane, step_b, count);
        v = rotated(q, v);
        for (Index lane = 0; lane < count; ++lane) {
            GQ_UNROLL
            for (int c = 0; c < 3; ++c) out[3 * (i + lane) + c] = v.c[c + 1][lane];
        }
    }
    return !has_zero;
}

// An entry is read before it is written, so `out` may be `a`.
template <class T>
void mix(const T* matrix, const T* a, Index plane, Index step, T* out, Index run) {
    using Four = typename VectorOf<T, 4 * sizeof(T)>::Type;
    Four rows[4];
    __builtin_memcpy(rows, matrix, sizeof rows);
    for (Index i = 0; i < run; ++i, a += step) {
        const Four sum =
            rows[0] * a[0] + rows[1] * a[plane] + rows[2] * a[2 * plane] + rows[3] * a[3 * plane];
        __builtin_memcpy(out + 4 * i, &sum, sizeof sum);
    }
}

}  // namespace

template <class T>
bool interleave(const Entrywise<T>& problem) {
    const bool rotates = problem.map == Map::ROTATE;
    Flag failed;
    parallel_for(pieces(problem.count, ENTRIES_PER_TASK), CYCLES_PER_ENTRY * ENTRIES_PER_TASK,
                 [&](Index task) {
                     Index first = task * ENTRIES_PER_TASK;
                     const Index last = min(first + ENTRIES_PER_TASK, problem.count);
                     Cursor left(problem.a.axes, first), right(problem.b.axes, first);
                     while (first < last) {
                         const Index run = min(left.run(), last - first);
                         const T *a = problem.a.data + left.offset(),
                                 *b = problem.b.data + right.offset();
                         if (!rotates) {
                             mix(problem.b.data, a, problem.a.plane, left.step(),
                                 problem.out + 4 * first, run);
                         } else if (!rotate(problem, a, left.step(), b, right.step(),
                                            problem.out + 3 * first, run)) {
                             failed.raise();
                         }
                         left.advance(run);
                         right.advance(run);
                         first += run;
                     }
                 });
    return !failed.is_raised();
}

template bool interleave(const Entrywise<float>&);
template bool interleave(const Entrywise<double>&);

}  // namespace gq::GQ_LEVEL
