// Runs the pseudoinverse of whole small matrices of full rank.
#include "../../common/whole/pinv.h"

#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void whole_pseudoinverse(const Whole<T>& problem) {
    problem.m == problem.n ? for_each_group<ByLu>(problem, 2) : for_each_group<ByQr>(problem, 4);
}

template void whole_pseudoinverse(const Whole<float>&);
template void whole_pseudoinverse(const Whole<double>&);

}  // namespace gq::GQ_LEVEL
