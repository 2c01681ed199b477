// A weighted sum of shifted copies of an array: correlation with a small kernel.
#include "access.h"
#include "runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index COLUMNS_PER_TASK = 2048;

template <bool IS_REAL, class T>
void sum_along(const Stencil<T> problem, Index row, Index first, Index last) {
    const T* source = problem.source + problem.starts[row];
    T* out = problem.out + row * problem.width;
    for (Index j = first; j < last; j += LANES<T>) {
        const Index count = min(LANES<T>, last - j);
        Quaternions<T> sum{};
        for (Index t = 0; t < problem.taps; ++t) {
            const Quaternions<T> q =
                read_dense(source + problem.offsets[t] + j, problem.plane, count);
            if constexpr (IS_REAL) {
                sum = sum + q * problem.weights[t];
            } else {
                add_product(sum, read_one(problem.weights + t, problem.taps), q);
            }
        }
        write_dense(out + j, problem.rows * problem.width, sum, count);
    }
}

}  // namespace

template <class T>
void stencil(const Stencil<T>& problem) {
    const Index across = pieces(problem.width, COLUMNS_PER_TASK);
    const auto cycles = double(min(problem.width, COLUMNS_PER_TASK) * (problem.taps + 4));
    parallel_for(problem.rows * across, cycles, [&](Index task) {
        const Index first = task % across * COLUMNS_PER_TASK;
        const Index last = min(first + COLUMNS_PER_TASK, problem.width);
        (problem.is_real ? sum_along<true, T> : sum_along<false, T>)(problem, task / across, first,
                                                                     last);
    });
}

template void stencil(const Stencil<float>&);
template void stencil(const Stencil<double>&);

}  // namespace gq::GQ_LEVEL
