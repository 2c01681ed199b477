#include "level.h"

namespace gq::GQ_LEVEL {

namespace {

template <class T>
void whole(const Whole<T>& problem) {
    switch (problem.task) {
        case Task::LU:
        case Task::CHOLESKY:
        case Task::QR:
        case Task::LU_FACTOR:
        case Task::DETERMINANT:
            return whole_factorization(problem);
        case Task::SOLVE:
        case Task::LSTSQ:
        case Task::LU_SOLVE:
        case Task::UPPER:
        case Task::LOWER:
            return whole_solution(problem);
        case Task::PINV:
            return whole_pseudoinverse(problem);
        case Task::EXPONENTIAL:
            if constexpr (!Limits<T>::SINGLE) whole_exponential(problem);
            return;
        default:
            return whole_spectrum(problem);
    }
}

template <class T>
constexpr Kernels<T> KERNELS{product<T>,
                             evaluate<T>,
                             entrywise<T>,
                             reduce<T>,
                             sparse_product<T>,
                             lu_panel<T>,
                             householder_panel<T>,
                             cholesky_panel<T>,
                             pivoted_cholesky_panel<T>,
                             triangular_panel<T>,
                             copy_triangle<T>,
                             permute_columns<T>,
                             hermitian_part<T>,
                             band_panel<T>,
                             whole<T>,
                             blur<T>,
                             rotations<T>,
                             running_products<T>};

}  // namespace

const Level LEVEL{KERNELS<float>, KERNELS<double>,     qr_iteration,      recurrence,
                  band_vectors,   factor_incompletely, substitute,        add_block,
                  solve_front,    nearest_patches,     condition_patches, add_patches};

}  // namespace gq::GQ_LEVEL
