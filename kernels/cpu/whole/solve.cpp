// Runs the solvers of whole small systems.
#include "../../common/whole/solve.h"

#include "../../common/whole/steps.h"
#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void whole_solution(const Whole<T>& problem) {
    if (problem.task == Task::SOLVE) for_each_group<Solve>(problem, 0.7);
    if (problem.task == Task::LSTSQ) for_each_group<LeastSquares>(problem, 2);
    if (problem.task == Task::LSTSQ || problem.task == Task::SOLVE) return;
    Whole<T> upper = problem;
    if (problem.task == Task::LOWER) {  // which is an upper triangle, read backward
        View<T>* const views[] = {&upper.a, &upper.b, &upper.out[0]};
        for (View<T>* view : views) {
            view->data = view->at(problem.n - 1, 0);
            view->row = -view->row;
        }
        upper.a.data = upper.a.at(0, problem.n - 1);
        upper.a.column = -upper.a.column;
    }
    for_each_group<Substitute>(upper, 0.1);
}

template void whole_solution(const Whole<float>&);
template void whole_solution(const Whole<double>&);

}  // namespace gq::GQ_LEVEL
