#include "level.h"

namespace gq::GQ_LEVEL {

template <class T>
void small_matrix(const SmallMatrices<T>& problem) {
    switch (problem.task) {
        case Task::LU:
        case Task::CHOLESKY:
        case Task::QR:
        case Task::PIVOTED_QR:
        case Task::LU_FACTOR:
        case Task::DETERMINANT:
            return small_factorization(problem);
        case Task::SOLVE:
        case Task::LSTSQ:
        case Task::LU_SOLVE:
        case Task::UPPER:
        case Task::LOWER:
            return small_solution(problem);
        case Task::PINV:
            return small_pseudoinverse(problem);
        case Task::EXPONENTIAL:
            if constexpr (!Limits<T>::SINGLE) small_exponential(problem);
            return;
        default:
            return small_spectrum(problem);
    }
}

#define GQ_ADDRESS(Result, name, ...) name,

template <class T>
constexpr Kernels<T> KERNELS{GQ_KERNELS_IN_BOTH_PRECISIONS(GQ_ADDRESS)};

const Level LEVEL{KERNELS<float>, KERNELS<double>, GQ_KERNELS_IN_ONE_PRECISION(GQ_ADDRESS)};

}  // namespace gq::GQ_LEVEL
