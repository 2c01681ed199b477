// Shares the panels of LU, QR and Cholesky out among threads.
#include "../../common/columns/panels.h"

namespace gq::GQ_LEVEL {
namespace {

template <class T>
using Panel = Matrix<T, false>;

template <class T>
double panel_cycles(Index rows, Index columns) {
    return double(rows + 40) * double(columns) * (8 + 8.0 * double(columns) / LANES<T>);
}

template <class T>
void swap_rows(const View<T>& a, Index p, Index q, Range columns) {
    for (Index j = columns.first; j < columns.last; j += LANES<T>) {
        const Index count = min(LANES<T>, columns.last - j);
        const Quaternions<T> upper = read(a, p, j, count);
        write(a, p, j, read(a, q, j, count), count);
        write(a, q, j, upper, count);
    }
}

}  // namespace

template <class T>
void lu_panel(const LuPanel<T>& problem) {
    const Index start = problem.start, stop = problem.stop, width = stop - start;
    const Index height = problem.m - start;
    parallel_for(problem.batch, panel_cycles<T>(height, width), [&](Index member) {
        const View<T> a = problem.matrix.of(member);
        factor_panel<Panel<T>>(problem, member);
        const Index* pivots = problem.pivots + member * min(problem.m, problem.n);
        constexpr Index STRIP = 256;
        parallel_for(pieces(problem.n, STRIP), double(8 * width * min(STRIP, problem.n)),
                     [&](Index strip) {
                         const Index first = strip * STRIP, last = min(first + STRIP, problem.n);
                         for (Index j = start; j < stop; ++j) {
                             if (pivots[j] == j) continue;
                             swap_rows(a, j, pivots[j], {first, min(last, start)});
                             swap_rows(a, j, pivots[j], {max(first, stop), last});
                         }
                     });
    });
}

template <class T>
void householder_panel(const HouseholderPanel<T>& problem) {
    parallel_for(problem.batch, 3 * panel_cycles<T>(problem.m, problem.n),
                 [&](Index member) { factor_panel<Panel<T>>(problem, member); });
}

template <class T>
void cholesky_panel(const View<T>& block, Index batch, Index n) {
    parallel_for(batch, panel_cycles<T>(n, n),
                 [&](Index member) { factor_positive_block<Panel<T>>(block.of(member), n); });
}

template void lu_panel(const LuPanel<float>&);
template void lu_panel(const LuPanel<double>&);
template void householder_panel(const HouseholderPanel<float>&);
template void householder_panel(const HouseholderPanel<double>&);
template void cholesky_panel(const View<float>&, Index, Index);
template void cholesky_panel(const View<double>&, Index, Index);

}  // namespace gq::GQ_LEVEL
