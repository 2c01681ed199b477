// The panels of LU, QR and Cholesky: a few columns of one member, factored on a working copy.
#pragma once

#include "../problems.h"
#include "elimination.h"
#include "householder.h"

namespace gq::GQ_LEVEL {

// Records the pivots, but swaps rows within the panel only.
template <class M>
void factor_panel(const LuPanel<typename M::Real>& problem, Index member) {
    const Index start = problem.start, width = problem.stop - start;
    const auto corner = problem.matrix.of(member).from(start, start);
    const Owned<M> panel(problem.m - start, width);
    const Record<M, typename M::Integer> pivots(width);
    panel.load(corner, 1, false);
    factor_lu<M>(panel, width, pivots.data());
    panel.store(corner, 1, false);
    Index* recorded = problem.pivots + member * min(problem.m, problem.n) + start;
    for (Index j = M::rank(); j < width; j += M::TEAM)
        recorded[j] = start + of_member(pivots[j], 0);
}

template <class M>
void factor_panel(const HouseholderPanel<typename M::Real>& problem, Index member) {
    const Owned<M> panel(problem.m, problem.n), triangle(problem.n, problem.n);
    panel.load(problem.panel.of(member), 1, false);
    const Reflectors<M> reflectors(panel, problem.n);
    reflectors.block_form(triangle);
    panel.top(problem.n).store(problem.panel.of(member), 1, false);
    reflectors.vectors().store(problem.vectors.of(member), 1, false);
    triangle.store(problem.triangle.of(member), 1, false);
}

template <class M>
void factor_positive_block(const View<typename M::Real>& block, Index n) {
    const Owned<M> panel(n, n);
    panel.load(block, 1, false);
    factor_cholesky<M>(panel);
    panel.store(block, 1, false);
}

}  // namespace gq::GQ_LEVEL
