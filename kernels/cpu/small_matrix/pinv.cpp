// Runs the pseudoinverse of small matrices of full rank.
#include "../../common/small_matrix/pinv.h"

#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void small_pseudoinverse(const SmallMatrices<T>& problem) {
    problem.m == problem.n ? for_each_group<ByLu>(problem, 2) : for_each_group<ByQr>(problem, 4);
}

template void small_pseudoinverse(const SmallMatrices<float>&);
template void small_pseudoinverse(const SmallMatrices<double>&);

}  // namespace gq::GQ_LEVEL
