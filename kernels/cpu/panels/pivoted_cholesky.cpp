// Some rows of the pivoted Cholesky factor of a positive semidefinite matrix.
#include "../operand.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

template <class T>
void next_row(const PivotedCholeskyPanel<T>& problem, Index member, Index j) {
    const Index n = problem.n;
    const View<T> rows = problem.rows.of(member), row = rows.from(j, 0);
    T* remaining = problem.remaining + member * n;
    Index pivot = 0;
    for (Index i = 1; i < n; ++i) pivot = remaining[i] > remaining[pivot] ? i : pivot;
    const bool is_left = remaining[pivot] > problem.floors[member];
    problem.pivots[member * problem.count + j] = is_left ? pivot : -1;
    if (!is_left) {
        for (Index i = 0; i < n; i += LANES<T>) write(row, 0, i, {}, min(LANES<T>, n - i));
        return;
    }
    const T factor = 1 / root(splat(remaining[pivot]))[0];
    product<T>(
        {adjoint(operand_of(rows.from(0, pivot), -factor)), operand_of(rows),
         operand_of(problem.gram.of(member).from(pivot, 0), factor), row, 1, 1, j, n, Half::BOTH},
        Route::BEST);
    for (Index i = 0; i < n; i += LANES<T>) {
        const Index count = min(LANES<T>, n - i);
        store(remaining + i, load(remaining + i, count) - squared_modulus(read(row, 0, i, count)),
              count);
    }
    remaining[pivot] = 0;
}

}  // namespace

template <class T>
void pivoted_cholesky_panel(const PivotedCholeskyPanel<T>& problem) {
    const double cycles = double(problem.n + 200) * double(problem.count * (problem.count + 8));
    parallel_for(problem.n > 0 ? problem.batch : 0, cycles, [&](Index member) {
        for (Index j = 0; j < problem.count; ++j) next_row(problem, member, j);
    });
}

template void pivoted_cholesky_panel(const PivotedCholeskyPanel<float>&);
template void pivoted_cholesky_panel(const PivotedCholeskyPanel<double>&);

}  // namespace gq::GQ_LEVEL
