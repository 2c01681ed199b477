// Small matrices, a team for each, by the algorithms that the CPU runs too.
#include "../common/small_matrix/factor.h"
#include "../common/small_matrix/pinv.h"
#include "../common/small_matrix/solve.h"
#include "../common/small_matrix/spectral.h"

namespace gq::cuda {

template <class T, class Algorithm, int TEAM>
__global__ void __launch_bounds__(Team<TEAM>::BLOCK_THREADS, 1)
    small_matrix(const SmallMatrices<T> problem, const Workspace workspace) {
    Team<TEAM>::for_each_member(workspace, problem.batch, [&](Index member) {
        Algorithm::run(Group<Matrix<T, TEAM>>{problem, member, 1});
    });
}

}  // namespace gq::cuda
