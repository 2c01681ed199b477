// Runs the solvers of whole small systems.
#include "../../common/whole/solve.h"

#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void whole_solution(const Whole<T>& problem) {
    if (problem.task == Task::SOLVE) for_each_group<Solve>(problem, 0.7);
    if (problem.task == Task::LSTSQ) for_each_group<LeastSquares>(problem, 2);
}

template void whole_solution(const Whole<float>&);
template void whole_solution(const Whole<double>&);

}  // namespace gq::GQ_LEVEL
