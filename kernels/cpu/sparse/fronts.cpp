// The dense blocks of a sparse factorization: adding one to another, and solving with one.
#include "../operand.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index PANEL = 32, NARROW = 64;
constexpr Index L = LANES<double>;

// Calls `visit(j, entry)` for the entries of row i before column `end`, but for runs of zeros.
template <class Visit>
GQ_INLINE void along_row(const View<double>& block, Index i, Index end, Visit visit) {
    for (Index first = 0; first < end; first += L) {
        const Index count = min(L, end - first);
        const Quaternions<double> q = read(block, i, first, count);
        if (!any((q.c[0] != 0) | (q.c[1] != 0) | (q.c[2] != 0) | (q.c[3] != 0))) continue;
        for (Index j = first; j < first + count; ++j)
            visit(j, read_one(block.at(i, j), block.plane));
    }
}

// A narrow front joins columns that have little in common, so it is mostly zeros.
void solve_by_rows(const FrontSolution& problem, Index first) {
    const auto& [given, rhs, rows, m, n, all, is_adjoint, unit] = problem;
    const View<double> block = given;
    const Index count = min(L, all - first);
    Quaternions<double> x[NARROW];
    for (Index j = 0; j < n; ++j) x[j] = read(rhs, rows[j], first, count);
    for (Index step = 0; step < m; ++step) {
        const Index i = is_adjoint ? m - 1 - step : step;
        Quaternions<double> own = i < n ? x[i] : read(rhs, rows[i], first, count);
        if (!is_adjoint) {
            own = -own;
            along_row(block, i, min(i, n),
                      [&](Index j, const Quaternion<double>& entry)
                          GQ_INLINE_LAMBDA { add_product(own, entry, x[j]); });
            own = -own;
        }
        if (i < n && !unit) {
            const auto pivot =
                Scaled<double, double>(read_one(block.at(i, i), block.plane)).inverse();
            own = repeated(is_adjoint ? conjugate(pivot) : pivot) * own;
        }
        if (i < n) x[i] = own;
        if (i < n || !is_adjoint) write(rhs, rows[i], first, own, count);
        if (is_adjoint) {
            along_row(block, i, min(i, n),
                      [&](Index j, const Quaternion<double>& entry)
                          GQ_INLINE_LAMBDA { add_product(x[j], -conjugate(entry), own); });
        }
    }
}

void solve_by_panels(const FrontSolution& problem) {
    const auto [block, rhs, rows, m, n, count, is_adjoint, unit] = problem;
    const Padded<double> layout(m, count);
    const Scratch memory(layout.size(), sizeof(double));
    const View<double> x = layout.at(memory.data<double>());
    for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j < count; j += L) {
            write(x, i, j, read(rhs, rows[i], j, min(L, count - j)), min(L, count - j));
        }
    }
    for (Index step = 0, steps = pieces(n, PANEL); step < steps; ++step) {
        const Index first = PANEL * (is_adjoint ? steps - 1 - step : step);
        const Index last = min(first + PANEL, n), width = last - first;
        const View<double> own = x.from(first, 0), rest = x.from(last, 0);
        Operand<double> corner = operand_of(block.from(first, first));
        corner.shape = Shape::LOWER;
        const Operand<double> below = operand_of(block.from(last, first), -1.0);
        if (is_adjoint && last < m) {
            product<double>({adjoint(below), operand_of(rest), operand_of(own), own, 1, width,
                             m - last, count, Half::BOTH},
                            Route::BEST);
        }
        triangular_panel<double>(
            {is_adjoint ? adjoint(corner) : corner, own, unit, false, 1, width, count});
        if (!is_adjoint) {
            product<double>({below, operand_of(own), operand_of(rest), rest, 1, m - last, width,
                             count, Half::BOTH},
                            Route::BEST);
        }
    }
    for (Index i = 0; i < (is_adjoint ? n : m); ++i) {
        for (Index j = 0; j < count; j += L) {
            write(rhs, rows[i], j, read(x, i, j, min(L, count - j)), min(L, count - j));
        }
    }
}

}  // namespace

void add_block(const BlockAddition& problem) {
    // Most columns go to the place after their neighbour's, and are added a vector at a time.
    const Scratch memory(problem.n, sizeof(Index));
    auto* runs = memory.data<Index>();
    for (Index j = problem.n - 1; j >= 0; --j) {
        const bool goes_on = j + 1 < problem.n && problem.columns[j + 1] == problem.columns[j] + 1;
        runs[j] = goes_on ? min(runs[j + 1] + 1, L) : 1;
    }
    parallel_for(problem.m, 6 * double(problem.n), [&problem, runs](Index i) {
        const auto [target, block, rows, columns, m, n, lower] = problem;
        for (Index j = 0, end = lower ? min(i + 1, n) : n; j < end; j += runs[j]) {
            const Index count = min(runs[j], end - j);
            const auto sum = read(target, rows[i], columns[j], count) + read(block, i, j, count);
            write(target, rows[i], columns[j], sum, count);
        }
    });
}

void solve_front(const FrontSolution& problem) {
    if (problem.n > NARROW || problem.m > 2 * NARROW) {
        solve_by_panels(problem);
        return;
    }
    for (Index first = 0; first < problem.count; first += L) solve_by_rows(problem, first);
}

}  // namespace gq::GQ_LEVEL
