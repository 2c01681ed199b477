// A triangle of up to 32 rows against many right-hand sides. A warp takes one of those at a time,
// with an entry in each thread's registers.
#include "device.h"

namespace gq::cuda {

// A member has `blocks` blocks, whose warps take its right-hand sides in turn.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    triangular_panel(const TriangularPanel<T> problem, Index blocks) {
    const Index member = blockIdx.x / blocks, m = problem.m;
    const int warp = thread_in_block() / WARP, lane = thread_in_block() % WARP;
    // An upper triangle is a lower one when its rows and columns are counted from the end.
    const auto place = [&](Index i) {
        return problem.triangle.shape == Shape::UPPER ? m - 1 - i : i;
    };

    // By columns: negated, and with the inverse of its diagonal.
    constexpr int PLANE = WARP * WARP;
    const View<T> given = problem.triangle.matrix[0].of(member);
    for (Index k = warp; k <= lane && lane < m; k += WARPS) {
        Quaternion<T> q = real(T(1));
        if (k < lane || !problem.unit) q = read_one(given.at(place(lane), place(k)), given.plane);
        if (problem.triangle.conjugate) q = conjugate(q);
        write_one(shared<T>() + k * WARP + lane, PLANE, k < lane ? -q : Scaled<T, T>(q).inverse());
    }
    __syncthreads();

    T* solved = shared<T>() + 4 * PLANE + warp * 4 * WARP;
    const View<T> sides = problem.sides.of(member);
    for (Index j = blockIdx.x % blocks * WARPS + warp; j < problem.n; j += blocks * WARPS) {
        Quaternion<T> x =
            lane < m ? read_one(sides.at(place(lane), j), sides.plane) : Quaternion<T>{};
        if (problem.conjugate_sides) x = conjugate(x);
        Quaternion<T> sum{};
        for (Index k = 0; k < m; ++k) {
            const T* factor = shared<T>() + k * WARP + lane;
            if (lane == k) {
                x = problem.unit ? x + sum : read_one(factor, PLANE) * (x + sum);
                write_one(solved + k, WARP, x);
            }
            __syncwarp(WHOLE_WARP);
            if (lane > k && lane < m)
                add_product(sum, read_one(factor, PLANE), read_one(solved + k, WARP));
        }
        __syncwarp(WHOLE_WARP);
        if (problem.conjugate_sides) x = conjugate(x);
        if (lane < m) write_one(sides.at(place(lane), j), sides.plane, x);
    }
}

}  // namespace gq::cuda
