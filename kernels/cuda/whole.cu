// Whole small matrices, a team for each, by the algorithms that the CPU runs too.
#include "../common/whole/factor.h"
#include "../common/whole/pinv.h"
#include "../common/whole/solve.h"
#include "../common/whole/spectral.h"

namespace gq::cuda {

template <class T, class Algorithm, int TEAM>
__global__ void __launch_bounds__(Team<TEAM>::BLOCK_THREADS, 1)
    whole(const Whole<T> problem, const Workspace workspace) {
    Team<TEAM>::for_each_member(workspace, problem.batch, [&](Index member) {
        Algorithm::run(Group<Matrix<T, TEAM>>{problem, member, 1});
    });
}

}  // namespace gq::cuda
