// Products whose entries are each worked out by a few threads: thin and tiny ones, the second stage
// of a split one, and the end of the route through cuBLAS.
#include "operands.h"

namespace gq::cuda {

// A block of the result. Each of its entries gets `lanes` threads, and each member gets `span`
// places for entries: more than it has, if no block of threads may hold two members.
struct Window {
    Index top, left, rows, columns, members, span;
    int lanes;
};

// Sums `part(member, row, column, lane)` over the lanes, and hands that to the epilogue.
template <class T, class Part>
GQ_INLINE void form_entries(const Product<T>& product, const Window& window, double* sums,
                            Part part) {
    const Index place =
        Index(blockIdx.x) * (THREADS / window.lanes) + thread_in_block() / window.lanes;
    const Index member = place / window.span, entry = place % window.span;
    const Index row = window.top + entry / window.columns,
                column = window.left + entry % window.columns;
    const int lane = thread_in_block() % window.lanes;
    Epilogue<T> epilogue{product, sums};
    const bool is_wanted = member < window.members && entry < window.rows * window.columns &&
                           epilogue.wants(row, column);
    Quaternion<T> q = is_wanted ? part(member, row, column, lane) : Quaternion<T>{};
    q = fold_lanes(FULL_WARP, window.lanes, q, Add{});
    if (is_wanted && lane == 0) epilogue.store(member, row, column, q);
    epilogue.write_sums();
}

// From the definition, with sixteen products.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    direct(const Product<T> product, const Split split, const Window window, double* sums,
           int measure) {
    const auto part = [&](Index result, Index row, Index column, int lane) {
        const Index member = result / split.count;
        const Range inner =
            inner_range(product, split, result % split.count, {row, row + 1}, {column, column + 1});
        Quaternion<T> sum{};
        for (Index k = inner.first + lane; k < inner.last; k += window.lanes) {
            add_product(sum, entry_of(product.left, member, row, k),
                        entry_of(product.right, member, k, column));
        }
        return sum;
    };
    form_entries(product, window, measure != 0 ? sums : nullptr, part);
}

// Adds up the pieces of a split product, always in the same order.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    gather(const Product<T> product, const View<T> parts, Index count, const Window window,
           double* sums, int measure) {
    const auto part = [&](Index member, Index row, Index column, int lane) {
        Quaternion<double> sum{};
        for (Index piece = lane; piece < count; piece += window.lanes) {
            const auto q = read_one(parts.of(member * count + piece).at(row, column), parts.plane);
            sum = sum + Quaternion<double>{{q.c[0], q.c[1], q.c[2], q.c[3]}};
        }
        return Quaternion<T>{{T(sum.c[0]), T(sum.c[1]), T(sum.c[2]), T(sum.c[3])}};
    };
    form_entries(product, window, measure != 0 ? sums : nullptr, part);
}

// Recombines eight planes of real products that have the window's shape. It takes one lane.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    unpack(const Product<T> product, const View<T> planes, const Window window, double* sums,
           int measure) {
    const auto part = [&](Index member, Index row, Index column, int /*lane*/) {
        return recombine(planes.of(member).at(row - window.top, column - window.left),
                         planes.plane);
    };
    form_entries(product, window, measure != 0 ? sums : nullptr, part);
}

}  // namespace gq::cuda
