// Runs the solvers of small systems.
#include "../../common/small_matrix/solve.h"

#include "../../common/small_matrix/steps.h"
#include "groups.h"

namespace gq::GQ_LEVEL {

template <class T>
void small_solution(const SmallMatrices<T>& problem) {
    if (problem.task == Task::SOLVE) for_each_group<Solve>(problem, 0.7);
    if (problem.task == Task::LSTSQ) for_each_group<LeastSquares>(problem, 2);
    if (problem.task == Task::LSTSQ || problem.task == Task::SOLVE) return;
    SmallMatrices<T> upper = problem;
    if (problem.task == Task::LOWER) {  // Read backward, it is an upper triangle.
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

template void small_solution(const SmallMatrices<float>&);
template void small_solution(const SmallMatrices<double>&);

}  // namespace gq::GQ_LEVEL
