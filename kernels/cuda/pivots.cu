// What follows from pivots: swaps of rows, their order, and rows of a pivoted Cholesky factor.
#include "swaps.h"

namespace gq::cuda {

// A panel's swaps in the columns outside `done`.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) swap_rows(const LuPanel<T> panel, const Range done) {
    const Index blocks = swap_blocks(panel);
    swap_outside(panel, done, blockIdx.x / blocks, blockIdx.x % blocks);
}

// Each thread follows one row back through the swaps.
template <class I>
__global__ void __launch_bounds__(THREADS, 1)
    pivot_order(const I* pivots, I* order, Index batch, Index steps, Index rows) {
    const Index member = thread_in_grid() / rows;
    if (member >= batch) return;
    Index row = thread_in_grid() % rows;
    for (Index j = steps - 1; j >= 0; --j) {
        const Index other = pivots[member * steps + j];
        row = row == j ? other : row == other ? j : row;
    }
    order[thread_in_grid()] = row;
}

// A block for each member. A thread keeps to its own columns, and reads the pivot's besides.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    pivoted_cholesky_panel(const PivotedCholeskyPanel<T> problem) {
    const Index member = blockIdx.x, n = problem.n, first = thread_in_block();
    const View<T> gram = problem.gram.of(member), rows = problem.rows.of(member);
    T* remaining = problem.remaining + member * n;
    for (Index j = 0; j < problem.count; ++j) {
        T own = -Limits<T>::LARGEST;
        Index pivot = n;
        for (Index i = first; i < n; i += THREADS) {
            pivot = remaining[i] > own ? i : pivot;
            own = max(own, remaining[i]);
        }
        const T largest = fold_block(shared<T>(), own, [](T a, T b) { return max(a, b); });
        pivot = fold_block(shared<Index>(), own == largest ? pivot : n,
                           [](Index a, Index b) { return min(a, b); });
        const bool is_left = pivot < n && largest > problem.floors[member];
        if (first == 0) problem.pivots[member * problem.count + j] = is_left ? pivot : -1;
        for (Index i = first; i < n; i += THREADS) {
            Quaternion<T> q{};
            if (is_left) {
                for (Index k = 0; k < j; ++k) {
                    add_product(q, conjugate(read_one(rows.at(k, pivot), rows.plane)),
                                read_one(rows.at(k, i), rows.plane));
                }
                q = (read_one(gram.at(pivot, i), gram.plane) - q) * (1 / root(largest));
                remaining[i] = i == pivot ? 0 : remaining[i] - squared_modulus(q);
            }
            write_one(rows.at(j, i), rows.plane, q);
        }
    }
}

}  // namespace gq::cuda
