// Panels by the algorithms that the CPU runs too, a team for each.
#include "../common/columns/panels.h"

namespace gq::cuda {

// For LU that must take the largest pivot of more rows than lu_leaf holds. It leaves the other
// columns to `swap_rows`.
template <class T, int TEAM>
__global__ void __launch_bounds__(Team<TEAM>::BLOCK_THREADS, 1)
    lu_panel(const LuPanel<T> problem, const Workspace workspace) {
    Team<TEAM>::for_each_member(workspace, problem.batch, [&](Index member) {
        factor_panel<Matrix<T, TEAM>>(problem, member);
    });
}

template <class T, int TEAM>
__global__ void __launch_bounds__(Team<TEAM>::BLOCK_THREADS, 1)
    cholesky_panel(const View<T> block, Index batch, Index n, const Workspace workspace) {
    Team<TEAM>::for_each_member(workspace, batch, [&](Index member) {
        factor_positive_block<Matrix<T, TEAM>>(block.of(member), n);
    });
}

}  // namespace gq::cuda
