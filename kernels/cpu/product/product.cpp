// The fused product: the choice of route, and the cutting of its work into tasks.
//
// Whatever changes the rounding, which is the route and the cuts of the inner dimension, depends on
// shapes and strides alone. The number of threads only moves cuts between rows and columns.
#include "../runtime/scratch.h"
#include "../runtime/threads.h"
#include "routes.h"
#include "tile.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index THIN = 6;  // So few rows or columns do not repay packing the other factor.
constexpr Index CACHED_ENTRIES = 4096;  // A factor this small stays in cache between reads.
constexpr Index LONGEST_PART = 2048;    // A longer inner dimension is cut into parts.
constexpr Index SHORTEST_PACKED_PART = 256;
constexpr Index PARTIAL_ENTRIES = 1 << 17;
constexpr Index STREAMED_ROWS = 8;  // So many rows of a large right factor are read together.

struct Plan {
    Route route;
    bool as_adjoint;  // whether the route forms the adjoint, as rightᴴ·leftᴴ
};

template <class T>
double direct_cycles(Index m, Index k, Index n) {
    return double(m) * double(8 * k + 8) * double(pieces(n, LANES<T>));
}

template <class T>
double packed_cycles(Index m, Index k, Index n) {
    const auto across = double(pieces(n, LANES<T>)), deep = double(pieces(k, LANES<T>));
    const double packing = 16 * (double(k) * across + double(m) * deep);
    return double(round_up(m, 4)) * double(4 * k + 48) * across + packing + 1500;
}

template <class T>
Plan choose(const Product<T>& problem) {
    const Index m = problem.m, k = problem.k, n = problem.n;
    // With a thin result, read the larger factor once, in the order of its memory.
    const bool is_left = m >= n, is_long = max(max(m, n), k) > 2 * THIN;
    const bool along_k = is_left ? !runs_down(problem.left, m, k) : runs_down(problem.right, k, n);
    const Index most_dots = k >= 8 * LANES<T> ? 2 * THIN : THIN;
    if (is_long && along_k && k >= LANES<T> && min(m, n) <= most_dots)
        return {Route::DOTS, !is_left};
    if (is_long && min(m, n) <= THIN) {
        return {Route::DIRECT, is_left && (!along_k || (m > 2 * THIN && 2 * n < LANES<T>))};
    }
    const bool packs = packed_cycles<T>(m, k, n) < direct_cycles<T>(m, k, n);
    return {packs ? Route::PACKED : Route::DIRECT, false};
}

template <class T>
Product<T> adjoint_product(const Product<T>& problem) {
    return {adjoint(problem.right),
            adjoint(problem.left),
            transposed(problem.plus),
            problem.out.transposed(),
            problem.batch,
            problem.n,
            problem.k,
            problem.m,
            Half::BOTH};
}

template <class T>
Product<T> part(const Product<T>& problem, Index member, Index i, Index rows, Index j,
                Index columns) {
    return {block(problem.left, member, i, 0),
            block(problem.right, member, 0, j),
            block(problem.plus, member, i, j),
            problem.out.of(member).from(i, j),
            1,
            min(rows, problem.m - i),
            problem.k,
            min(columns, problem.n - j),
            problem.half};
}

// The inner indices from p on, added to `plus` if they are the first and otherwise to the result.
template <class T>
Product<T> slice(Product<T> problem, Index p, Index depth) {
    problem.left = block(problem.left, 0, 0, p);
    problem.right = block(problem.right, 0, p, 0);
    if (p > 0) problem.plus = operand_of(problem.out);
    problem.k = min(depth, problem.k - p);
    return problem;
}

template <class T>
void multiply_packed(const Product<T>& problem) {
    const double cycles = packed_cycles<T>(problem.m, problem.k, problem.n);
    const auto multiply = [&](Index member) {
        packed_product(part(problem, member, 0, problem.m, 0, problem.n));
    };
    const Index threads = threads_for(cycles * double(problem.batch));
    if (problem.batch % threads == 0 || problem.batch > 4 * threads || cycles < 1e5) {
        return parallel_for(problem.batch, cycles, multiply);
    }
    for (Index member = 0; member < problem.batch; ++member) multiply(member);
}

template <class T>
void multiply_unpacked(const Product<T>& problem, Plan plan) {
    const Index m = problem.m, k = problem.k, n = problem.n;
    const bool by_dots = plan.route == Route::DOTS;
    const auto kernel = by_dots ? dot_products<T> : direct_product<T>;
    const auto cycles = [&](Index rows, Index columns) {
        return by_dots ? direct_cycles<T>(rows, columns, k) + 40 * double(rows * columns)
                       : direct_cycles<T>(rows, k, columns);
    };
    if (max(m * n, k * max(m, n)) <= CACHED_ENTRIES) {
        const Index group = CACHED_ENTRIES / (m * n + k * (m + n) + 16) + 1;
        const double each = cycles(m, n) + double(4 * (m * n + k * (m + n)));
        return parallel_for(pieces(problem.batch, group), each * double(group), [&](Index task) {
            kernel(problem, plan.as_adjoint, task * group,
                   min(group, problem.batch - task * group));
        });
    }
    const bool streams = !by_dots && m <= THIN;
    const Index depth = streams ? STREAMED_ROWS : by_dots ? LONGEST_PART : 64;
    const Index columns = even_piece(n, by_dots ? 2 * THIN : 512, by_dots ? 1 : LANES<T>);
    const Index line = by_dots ? min(k, depth) : columns;
    const Index rows = min(m, round_up(2 * CACHED_ENTRIES / (line + 8), 8));
    const Index across = pieces(n, columns), tiles = across * pieces(m, rows);
    const double each = cycles(rows, columns) + double(2 * (rows * columns + k * (rows + columns)));
    parallel_for(problem.batch * tiles, each, [&](Index task) {
        const Index i = task % tiles / across * rows, j = task % across * columns;
        const Product<T> tile = part(problem, task / tiles, i, rows, j, columns);
        for (Index p = 0; p < k; p += depth) {
            if (p % (64 * depth) == depth) checkpoint();
            kernel(slice(tile, p, depth), plan.as_adjoint, 0, 1);
        }
    });
}

template <class T>
void multiply(const Product<T>& problem, Plan plan) {
    plan.route == Route::PACKED ? multiply_packed(problem) : multiply_unpacked(problem, plan);
}

// out = plus + the sum of `count` partial results, which are added in pairs.
template <class T>
void join_parts(const Product<T>& problem, const View<T>& parts, Index count) {
    const Epilogue<T> finish(problem);
    parallel_for(problem.m, double(16 * count * pieces(problem.n, LANES<T>)), [&](Index i) {
        for (Index j = 0; j < problem.n; j += LANES<T>) {
            const Index lanes = min(LANES<T>, problem.n - j);
            for (Index gap = 1; gap < count; gap *= 2) {
                for (Index p = 0; p + gap < count; p += 2 * gap) {
                    const auto other = read(parts.of(p + gap), i, j, lanes);
                    write(parts.of(p), i, j, read(parts.of(p), i, j, lanes) + other, lanes);
                }
            }
            finish(0, i, j, read(parts, i, j, lanes), lanes);
        }
    });
}

// A small result has too few tiles to share, so the inner dimension is shared instead.
template <class T>
void multiply_in_parts(const Product<T>& problem, Plan plan, Index count) {
    const Index depth =
        round_up(pieces(problem.k, count), plan.route == Route::DIRECT ? 1 : LANES<T>);
    count = pieces(problem.k, depth);
    const Padded<T> layout(problem.m, problem.n);
    const Scratch memory(count * layout.size(), sizeof(T));
    const View<T> parts = layout.at(memory.data<T>());
    const double cycles = direct_cycles<T>(problem.m, depth, problem.n);
    const Index spare =
        plan.route == Route::PACKED ? threads_for(cycles * double(count)) / count : 1;
    const Index width = width_for<T>(problem.n, max(spare, Index{1}));
    const Index across = pieces(problem.n, width);
    parallel_for(count * across, cycles / double(across), [&](Index task) {
        Product<T> one = slice(problem, task / across * depth, depth);
        one.plus = {};
        one.out = parts.of(task / across);
        multiply(part(one, 0, 0, one.m, task % across * width, width), plan);
    });
    join_parts(problem, parts, count);
}

template <class T>
Index inner_parts(const Product<T>& problem, Plan plan) {
    const Index m = problem.m, k = problem.k, n = problem.n;
    const bool streams = plan.route == Route::DIRECT && m <= THIN;
    const Index longer =
        plan.route == Route::PACKED && m <= FLAT ? SHORTEST_PACKED_PART : LONGEST_PART;
    const Index shortest = streams ? max(4 * STREAMED_ROWS, 2 * CACHED_ENTRIES / n) : longer;
    const Index most = min(k / shortest, min(PARTIAL_ENTRIES / (m * n), Index{streams ? 64 : 256}));
    Index count = 1;
    while (2 * count <= most) count *= 2;  // Most thread counts divide a power of two.
    return count;
}

}  // namespace

template <class T>
void product(const Product<T>& given, Route route) {
    if (given.batch == 0 || given.m == 0 || given.n == 0) return;
    Plan plan = route == Route::BEST ? choose(given) : Plan{route, false};
    if (given.k == 0) {
        Product<T> empty = given;
        empty.left = empty.right = operand_of(given.out);
        direct_product(empty, false, 0, given.batch);
    } else {
        const Product<T> problem = plan.as_adjoint ? adjoint_product(given) : given;
        const Index parts = problem.batch < 16 ? inner_parts(problem, plan) : 1;
        if (parts < 2) multiply(problem, plan);
        for (Index member = 0; parts >= 2 && member < problem.batch; ++member) {
            multiply_in_parts(part(problem, member, 0, problem.m, 0, problem.n), plan, parts);
        }
    }
    if (given.half == Half::MIRRORED) mirror_lower(given.out, given.batch, given.n);
}

template void product(const Product<float>&, Route);
template void product(const Product<double>&, Route);

}  // namespace gq::GQ_LEVEL
