// Runs LU, Cholesky and QR on small matrices.
#include "../../common/small_matrix/factor.h"

#include "../../common/small_matrix/steps.h"
#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void small_factorization(const SmallMatrices<T>& problem) {
    if (problem.task == Task::LU) for_each_group<Lu>(problem, 0.5);
    if (problem.task == Task::CHOLESKY) for_each_group<Cholesky>(problem, 0.3);
    if (problem.task == Task::LU_FACTOR) for_each_group<LuFactor>(problem, 0.7);
    if (problem.task == Task::DETERMINANT) for_each_group<Determinant>(problem, 0.7);
    if (problem.task == Task::QR) for_each_group<Qr>(problem, 2);
    if (problem.task == Task::PIVOTED_QR) for_each_group<PivotedQr>(problem, 2.5);
}

template void small_factorization(const SmallMatrices<float>&);
template void small_factorization(const SmallMatrices<double>&);

}  // namespace gq::GQ_LEVEL
