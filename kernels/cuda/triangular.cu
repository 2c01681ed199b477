// A triangle against many right-hand sides, by tiles of 32×32. A warp takes one right-hand side at
// a time, with an entry in each thread's registers.
#include "device.h"

namespace gq::cuda {

// Where a tile lies. An upper triangle is a lower one when its rows and columns are counted from
// the end, so these count that way.
struct TileCorner {
    Index top, left;
};

template <class T>
class TriangleSolver {
    static constexpr int PLANE = WARP * WARP;

   public:
    GQ_INLINE TriangleSolver(const TriangularPanel<T>& problem, Index member)
        : problem_(problem),
          rhs_(problem.rhs.of(member)),
          member_(member),
          lane_(thread_in_block() % WARP),
          known_(shared<T>() + 4 * PLANE + thread_in_block() / WARP * 4 * WARP) {}

    // Into shared memory, by columns: negated, and with the inverse of the triangle's diagonal.
    GQ_INLINE void load(TileCorner tile) const {
        const View<T> given = problem_.triangle.matrix[0].of(member_);
        const Index row = tile.top + lane_;
        for (int k = thread_in_block() / WARP; k < WARP; k += WARPS) {
            const Index column = tile.left + k;
            if (row >= problem_.m || column > row) break;
            Quaternion<T> q = real(T(1));
            if (column < row || !problem_.unit) {
                q = read_one(given.at(place(row), place(column)), given.plane);
            }
            if (problem_.triangle.conjugate) q = conjugate(q);
            write_one(factor(k), PLANE, column < row ? -q : Scaled<T, T>(q).inverse());
        }
    }

    // Solves with a tile on the diagonal, for right-hand side j.
    GQ_INLINE void substitute(TileCorner tile, Index j) const {
        const int size = int(min(problem_.m - tile.top, Index{WARP}));
        Quaternion<T> x = read(tile.top + lane_, j), sum{};
        for (int k = 0; k < size; ++k) {
            if (lane_ == k) {
                x = problem_.unit ? x + sum : read_one(factor(k), PLANE) * (x + sum);
                write_one(known_ + k, WARP, x);
            }
            __syncwarp(FULL_WARP);
            if (lane_ > k && lane_ < size) add_term(sum, k);
        }
        __syncwarp(FULL_WARP);
        write(tile.top + lane_, j, x);
    }

    // Subtracts a tile below the diagonal, times the part of solution j that is known.
    GQ_INLINE void update(TileCorner tile, Index j) const {
        write_one(known_ + lane_, WARP, read(tile.left + lane_, j));
        __syncwarp(FULL_WARP);
        const Index row = tile.top + lane_;
        Quaternion<T> sum{};
        for (int k = 0; k < WARP && row < problem_.m; ++k) add_term(sum, k);
        __syncwarp(FULL_WARP);
        write(row, j, read(row, j) + sum);
    }

   private:
    GQ_INLINE Index place(Index i) const {
        return problem_.triangle.shape == Shape::UPPER ? problem_.m - 1 - i : i;
    }

    // This thread's entry in column k of the tile.
    GQ_INLINE T* factor(int k) const { return shared<T>() + k * WARP + lane_; }

    GQ_INLINE void add_term(Quaternion<T>& sum, int k) const {
        add_product(sum, read_one(factor(k), PLANE), read_one(known_ + k, WARP));
    }

    GQ_INLINE Quaternion<T> read(Index row, Index j) const {
        if (row >= problem_.m) return {};
        const Quaternion<T> q = read_one(rhs_.at(place(row), j), rhs_.plane);
        return problem_.conjugate_rhs ? conjugate(q) : q;
    }

    GQ_INLINE void write(Index row, Index j, const Quaternion<T>& q) const {
        if (row >= problem_.m) return;
        write_one(rhs_.at(place(row), j), rhs_.plane, problem_.conjugate_rhs ? conjugate(q) : q);
    }

    const TriangularPanel<T>& problem_;
    View<T> rhs_;
    Index member_;
    int lane_;
    T* known_;  // this warp's 32 entries of the solution
};

// A member has `blocks` blocks, whose warps take its right-hand sides in turn. An entry of those is
// read and written by one thread alone, so the tiles need no barrier for global memory.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    triangular_panel(const TriangularPanel<T> problem, Index blocks) {
    const TriangleSolver<T> solver(problem, blockIdx.x / blocks);
    const Index first = blockIdx.x % blocks * WARPS + thread_in_block() / WARP;
    for (Index left = 0; left < problem.m; left += WARP) {
        for (Index top = left; top < problem.m; top += WARP) {
            solver.load({top, left});
            __syncthreads();
            for (Index j = first; j < problem.n; j += blocks * WARPS) {
                if (top == left) {
                    solver.substitute({top, left}, j);
                } else {
                    solver.update({top, left}, j);
                }
            }
            __syncthreads();
        }
    }
}

}  // namespace gq::cuda
