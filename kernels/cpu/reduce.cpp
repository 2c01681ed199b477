// Sums, sums of squares and maxima. They are pairwise and in double precision, and their tree
// depends on the shape alone.
#include "access.h"
#include "runtime/scratch.h"
#include "runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

using Wide = Vector<double>;
constexpr Index WIDTH = LANES<double>;
constexpr Index LEAF = 64;   // additions in a row, at the bottom of the tree
constexpr Index STRIP = 32;  // vectors of results that are formed side by side
constexpr Index NUMBERS_PER_TASK = 1 << 14;

GQ_INLINE Wide widened(const double* from, Index step, Index count) {
    return step == 1 ? load(from, count) : gather(from, step, count);
}

GQ_INLINE Wide widened(const float* from, Index step, Index count) {
    const Vector<float> whole = step == 1 ? load(from, count) : gather(from, step, count);
    VectorOf<float, VECTOR_BYTES / 2>::Type half;
    __builtin_memcpy(&half, &whole, sizeof half);
    return __builtin_convertvector(half, Wide);
}

template <Statistic STATISTIC, class N>
GQ_INLINE N joined(N a, N b) {
    if constexpr (STATISTIC == Statistic::MAX_ABS) {
        const N larger = b > a ? b : a;
        return b >= 0 ? larger : b;  // a NaN stays
    } else {
        return a + b;
    }
}

template <Statistic STATISTIC>
GQ_INLINE Wide including(Wide total, Wide v) {
    if constexpr (STATISTIC == Statistic::SQUARES) return total + v * v;
    return joined<STATISTIC>(total, STATISTIC == Statistic::MAX_ABS ? absolute(v) : v);
}

// One result, with the lanes along the reduced axes.
template <Statistic STATISTIC, class T>
double along(const T* data, const Axes& reduced, Index first, Index count) {
    if (count > 4 * WIDTH * LEAF) {
        if (count > 64 * NUMBERS_PER_TASK) checkpoint();
        const Index half = round_up(count / 2, 4 * WIDTH);
        return joined<STATISTIC>(along<STATISTIC>(data, reduced, first, half),
                                 along<STATISTIC>(data, reduced, first + half, count - half));
    }
    Wide total[4]{};
    for (Cursor cursor(reduced, first); count > 0;) {
        const Index run = min(cursor.run(), count), step = cursor.step();
        const T* from = data + cursor.offset();
        Index i = 0;
        for (; step == 1 && i + 4 * WIDTH <= run; i += 4 * WIDTH) {
            GQ_UNROLL
            for (int v = 0; v < 4; ++v) {
                total[v] = including<STATISTIC>(total[v], widened(from + i + v * WIDTH, 1, WIDTH));
            }
        }
        for (; i < run; i += WIDTH) {
            const Wide v = widened(from + i * step, step, min(WIDTH, run - i));
            total[0] = including<STATISTIC>(total[0], v);
        }
        cursor.advance(run);
        count -= run;
    }
    Wide v = joined<STATISTIC>(joined<STATISTIC>(total[0], total[1]),
                               joined<STATISTIC>(total[2], total[3]));
    GQ_UNROLL
    for (Index lanes = WIDTH; lanes > 1; lanes /= 2) {
        v = joined<STATISTIC>(every_second<0>(v, v), every_second<1>(v, v));
    }
    return v[0];
}

// `results` neighbours that lie `step` apart, one in each lane.
template <Statistic STATISTIC, class T>
void across(const T* data, Index step, Index results, const Axes& reduced, Index first, Index count,
            Wide* total) {
    const Index vectors = pieces(results, WIDTH);
    if (count > LEAF) {
        if (count > NUMBERS_PER_TASK) checkpoint();
        Wide rest[STRIP];
        const Index half = count / 2;
        across<STATISTIC>(data, step, results, reduced, first, half, total);
        across<STATISTIC>(data, step, results, reduced, first + half, count - half, rest);
        for (Index v = 0; v < vectors; ++v) total[v] = joined<STATISTIC>(total[v], rest[v]);
        return;
    }
    for (Index v = 0; v < vectors; ++v) total[v] = Wide{};
    for (Cursor cursor(reduced, first); count > 0; --count, cursor.advance(1)) {
        for (Index v = 0; v < vectors; ++v) {
            const T* from = data + cursor.offset() + v * WIDTH * step;
            const Wide next = widened(from, step, min(WIDTH, results - v * WIDTH));
            total[v] = including<STATISTIC>(total[v], next);
        }
    }
}

Index total_size(const Axes& axes) {
    Index size = 1;
    for (int axis = 0; axis < axes.rank; ++axis) size *= axes.size[axis];
    return size;
}

template <Statistic STATISTIC, class T>
void reduce_by(const Reduction<T>& problem) {
    const Axes &kept = problem.kept, &reduced = problem.reduced;
    const Index results = total_size(kept), length = total_size(reduced);
    if (results == 0 || length == 0) {
        for (Index i = 0; i < results; ++i) problem.out[i] = 0;
        return;
    }
    const Index line = Cursor(kept, 0).run(), step = Cursor(kept, 0).step();
    const bool sideways =
        line > 1 && (length <= 4 || magnitude(step) < magnitude(Cursor(reduced, 0).step()));
    const Index group = min(line, sideways ? STRIP * WIDTH : pieces(NUMBERS_PER_TASK, length));
    const Index groups = pieces(line, group), tasks = results / line * groups;
    // Few long results are cut into parts, which a second reduction joins.
    const Index shortest = max(4 * LEAF, NUMBERS_PER_TASK / group);
    const Index span = tasks < 64 ? max(shortest, length / 128) : length;
    const Index parts = pieces(length, span);
    const Scratch partial(parts > 1 ? parts * results : 0, sizeof(double));
    double* out = parts > 1 ? partial.data<double>() : problem.out;

    parallel_for(tasks * parts, double(group * min(span, length)), [&](Index task) {
        const Index part = task % parts, first = part * span, count = min(span, length - first);
        const Index within = task / parts % groups * group, size = min(group, line - within);
        const Index position = task / parts / groups * line + within;
        const T* data = problem.data + Cursor(kept, position).offset();
        double* to = out + part * results + position;
        if (sideways) {
            Wide total[STRIP];
            across<STATISTIC>(data, step, size, reduced, first, count, total);
            __builtin_memcpy(to, total, size * sizeof(double));
        } else {
            for (Index i = 0; i < size; ++i) {
                to[i] = along<STATISTIC>(data + i * step, reduced, first, count);
            }
        }
    });
    if (parts > 1) {
        constexpr Statistic JOIN = STATISTIC == Statistic::MAX_ABS ? STATISTIC : Statistic::SUM;
        reduce_by<JOIN>(Reduction<double>{
            JOIN, out, {1, {results}, {1}}, {1, {parts}, {results}}, problem.out});
    }
}

}  // namespace

template <class T>
void reduce(const Reduction<T>& problem) {
    switch (problem.statistic) {
        case Statistic::SUM:
            return reduce_by<Statistic::SUM>(problem);
        case Statistic::SQUARES:
            return reduce_by<Statistic::SQUARES>(problem);
        case Statistic::MAX_ABS:
            return reduce_by<Statistic::MAX_ABS>(problem);
    }
}

template void reduce(const Reduction<float>&);
template void reduce(const Reduction<double>&);

}  // namespace gq::GQ_LEVEL
