// A separable filter over planes, whose edges are mirrored.
#include "runtime/scratch.h"
#include "runtime/threads.h"
#include "simd.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index ROWS_PER_TASK = 16;

Index mirrored(Index at, Index size) {
    if (at >= 0 && at < size) return at;
    const Index folded = (at < 0 ? -1 - at : at) % (2 * size);
    return folded < size ? folded : 2 * size - 1 - folded;
}

// out = Σ taps[t]·lines[t]
template <class T>
void combine(const Blur<T>& problem, const T* const* lines, T* out) {
    for (Index j = 0; j < problem.width; j += LANES<T>) {
        const Index count = min(LANES<T>, problem.width - j);
        Vector<T> sum{};
        for (Index t = 0; t <= 2 * problem.radius; ++t)
            sum += problem.taps[t] * load(lines[t] + j, count);
        store(out + j, sum, count);
    }
}

template <class T>
void blur_rows(const Blur<T>& problem, Index first, Index last) {
    const Index height = problem.height, width = problem.width, radius = problem.radius;
    const Index taps = 2 * radius + 1;
    const Scratch memory(width + 2 * radius, sizeof(T)), pointers(taps, sizeof(T*));
    T* line = memory.data<T>() + radius;
    const T** lines = pointers.data<const T*>();
    for (Index row = first; row < last; ++row) {
        const Index i = row % height;
        for (Index t = 0; t < taps; ++t)
            lines[t] = problem.planes + (row - i + mirrored(i + t - radius, height)) * width;
        combine(problem, lines, line);
        for (Index j = 0; j < radius; ++j) {
            line[-1 - j] = line[mirrored(-1 - j, width)];
            line[width + j] = line[mirrored(width + j, width)];
        }
        for (Index t = 0; t < taps; ++t) lines[t] = line + t - radius;
        combine(problem, lines, problem.out + row * width);
    }
}

}  // namespace

template <class T>
void blur(const Blur<T>& problem) {
    const Index rows = problem.width == 0 ? 0 : problem.count * problem.height;
    const auto cycles = double(ROWS_PER_TASK * problem.width * (2 * problem.radius + 1));
    parallel_for(pieces(rows, ROWS_PER_TASK), cycles, [&](Index task) {
        blur_rows(problem, task * ROWS_PER_TASK, min(rows, (task + 1) * ROWS_PER_TASK));
    });
}

template void blur(const Blur<float>&);
template void blur(const Blur<double>&);

}  // namespace gq::GQ_LEVEL
