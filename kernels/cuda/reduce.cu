// Sums, norms and maxima of real arrays, in double precision and in a fixed order.
//
// A long reduction is cut into pieces, and a second launch reduces their results.
#include "device.h"

namespace gq::cuda {

enum class Statistic : char { SUM, SQUARES, MAX_ABS, NORM };

// Each result gets `lanes` threads of a block. They are neighbours if that makes their reads so.
template <class T>
struct Reduction {
    const T* data;
    Axes kept, reduced;
    void* out;  // contiguous: for each result, a number for each piece
    Index results, length, pieces, piece_length;
    int lanes;
    Statistic statistic;
    bool lanes_are_neighbours, is_out_single;
};

// A Euclidean norm in one pass: tiny and huge numbers are scaled, and have sums of their own.
struct Norm {
    static constexpr double LOW = 0x1p-450, HIGH = 0x1p450, UP = 0x1p600, DOWN = 1 / UP;
    double tiny = 0, ordinary = 0, huge = 0;

    template <class T>
    GQ_INLINE void add(T given) {
        const double x = widened(given), size = ::fabs(x);
        if (sizeof(T) == 8 && size > HIGH) {
            huge += (x * DOWN) * (x * DOWN);
        } else if (sizeof(T) == 8 && size < LOW) {
            tiny += (x * UP) * (x * UP);
        } else {
            ordinary += x * x;
        }
    }

    GQ_INLINE double value() const {
        if (huge > 0) return root(huge + ordinary * DOWN * DOWN) * UP;
        return ordinary == 0 ? root(tiny) * DOWN : root(ordinary + tiny * DOWN * DOWN);
    }
};

// Of two partial results. A NaN always survives.
GQ_INLINE double joined(Statistic statistic, double a, double b) {
    if (statistic == Statistic::MAX_ABS) return a >= b ? a : b > a ? b : a + b;
    if (statistic != Statistic::NORM) return a + b;
    Norm norm;
    norm.add(a);
    norm.add(b);
    return norm.value();
}

// Calls `use` on every `lanes`-th element of a range, with one division for each line of them.
template <class T, class Use>
GQ_INLINE void for_each_element(const T* data, const Axes& axes, Range range, int lanes, Use use) {
    const Index line = axes.size[3], step = axes.step[3];
    for (Index index = range.first; index < range.last;) {
        const Index along = index % line, end = min(index - along + line, range.last);
        const T* next = data + axes.offset<3>(index / line) + along * step;
        for (; index < end; index += lanes, next += lanes * step) use(*next);
    }
}

template <class T>
GQ_INLINE double partial(const Reduction<T>& problem, const T* data, Range range) {
    const auto visit = [&](auto use) {
        for_each_element(data, problem.reduced, range, problem.lanes, use);
    };
    double value = 0;
    Norm norm;
    switch (problem.statistic) {
        case Statistic::SUM:
            visit([&](T x) { value += widened(x); });
            return value;
        case Statistic::SQUARES:
            visit([&](T x) { value += widened(x) * widened(x); });
            return value;
        case Statistic::MAX_ABS:
            visit([&](T x) { value = joined(Statistic::MAX_ABS, value, ::fabs(widened(x))); });
            return value;
        default:
            visit([&](T x) { norm.add(x); });
            return norm.value();
    }
}

template <class T>
__global__ void __launch_bounds__(THREADS, 1) reduce(const Reduction<T> problem) {
    const int thread = thread_in_block(), lanes = problem.lanes, in_block = THREADS / lanes;
    const int lane = problem.lanes_are_neighbours ? thread % lanes : thread / in_block;
    const int apart = problem.lanes_are_neighbours ? 1 : in_block;
    const Index piece = blockIdx.x % problem.pieces, first = piece * problem.piece_length;
    const Index result = blockIdx.x / problem.pieces * in_block +
                         (problem.lanes_are_neighbours ? thread / lanes : thread % in_block);
    const Range range{first + lane, min(first + problem.piece_length, problem.length)};
    double* tree = shared<double>() + thread;
    *tree = result < problem.results
                ? partial(problem, problem.data + problem.kept.offset(result), range)
                : 0;
    for (Index width = lanes / 2; width > 0; width /= 2) {
        __syncthreads();
        if (lane < width) *tree = joined(problem.statistic, *tree, tree[width * apart]);
    }
    if (lane > 0 || result >= problem.results) return;
    if (problem.is_out_single) {
        static_cast<float*>(problem.out)[result * problem.pieces + piece] = narrowed(*tree);
    } else {
        static_cast<double*>(problem.out)[result * problem.pieces + piece] = *tree;
    }
}

}  // namespace gq::cuda
