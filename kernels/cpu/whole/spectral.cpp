// Runs what rests on a reduction of whole small matrices.
#include "../../common/whole/spectral.h"

#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void whole_spectrum(const Whole<T>& problem) {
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

template void whole_spectrum(const Whole<float>&);
template void whole_spectrum(const Whole<double>&);

}  // namespace gq::GQ_LEVEL
