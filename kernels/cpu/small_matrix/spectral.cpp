// Runs the SVD, the Hermitian eigenproblem and the Hessenberg reduction on small matrices.
#include "../../common/small_matrix/spectral.h"

#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void small_spectrum(const SmallMatrices<T>& problem) {
    switch (problem.task) {
        case Task::EIGH:
        case Task::EIGVALSH:
            return for_each_group<Eigh>(problem, 5);
        case Task::HESSENBERG:
            return for_each_group<Hessenberg>(problem, 6);
        case Task::SINGULAR:
            return for_each_group<Singular>(problem, 8);
        default:
            return for_each_group<Svd>(problem, 8);
    }
}

template void small_spectrum(const SmallMatrices<float>&);
template void small_spectrum(const SmallMatrices<double>&);

}  // namespace gq::GQ_LEVEL
