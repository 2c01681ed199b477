// Runs LU, Cholesky and QR on whole small matrices.
#include "../../common/whole/factor.h"

#include "../../common/whole/steps.h"
#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void whole_factorization(const Whole<T>& problem) {
    if (problem.task == Task::LU) for_each_group<Lu>(problem, 0.5);
    if (problem.task == Task::CHOLESKY) for_each_group<Cholesky>(problem, 0.3);
    if (problem.task == Task::LU_FACTOR) for_each_group<LuFactor>(problem, 0.7);
    if (problem.task == Task::DETERMINANT) for_each_group<Determinant>(problem, 0.7);
    if (problem.task == Task::QR) for_each_group<Qr>(problem, 2);
}

template void whole_factorization(const Whole<float>&);
template void whole_factorization(const Whole<double>&);

}  // namespace gq::GQ_LEVEL
