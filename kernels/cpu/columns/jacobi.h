// The one-sided Jacobi iteration: rotate pairs of columns until all are orthogonal.
#pragma once

#include "operations.h"

namespace gq::GQ_LEVEL {

constexpr int MOST_SWEEPS = 40;

// (p, q) ← (c·p − s·q·u, s·p + c·q·u), with `versine` for 1 − c so that rounding has no bias.
template <class M>
__attribute__((noinline)) void rotate(M a, Index p, Index q, const typename M::Entry& u,
                                      typename M::Number versine, typename M::Number s) {
    auto *first = a.column(p), *second = a.column(q);
    auto phase = u;
    for (Index b = 0; b < a.blocks(); ++b) {
        auto x = first[b], y = second[b] * phase;
        first[b] = x - (y * s + x * versine);
        second[b] = y + (x * s - y * versine);
    }
}

// a ← a·V and v ← v·V, for a balanced `a`. `squares` gets the squared norms of the columns. Those
// below `negligible` are not made orthogonal. Returns which members converged.
template <class M>
typename M::Integer orthogonalise(const M& a, const M& v, const Line<typename M::Number>& squares,
                                  typename M::Number negligible) {
    using T = typename M::Real;
    const Range blocks{0, a.blocks()};
    const T tolerance = Limits<T>::EPSILON * Limits<T>::EPSILON * T(4 + a.rows / 4);
    const auto one = splat(T(1));
    const auto measure = [&](Index j) {
        squares[j] = M::total(column_squares(a.column(j), blocks, one));
    };
    typename M::Integer moved{};
    for (int sweep = 0; sweep < MOST_SWEEPS && (sweep == 0 || any(moved)); ++sweep) {
        moved = typename M::Integer{};
        for (Index j = 0; j < a.columns; ++j) measure(j);
        for (Index p = 0; p < a.columns; ++p) {
            for (Index q = p + 1; q < a.columns; ++q) {
                typename M::Entry dot;
                column_dots<1>(a.column(p), a.column(q), 0, blocks, &dot);
                dot = M::total(dot);
                const auto overlap = squared_modulus(dot), alpha = squares[p], beta = squares[q];
                const auto turns = (overlap > tolerance * alpha * beta) & (alpha > negligible) &
                                   (beta > negligible);
                if (!any(turns)) continue;
                moved |= turns;
                const auto size = root(overlap), half_gap = (beta - alpha) / 2;
                const auto reach = root(half_gap * half_gap + overlap);
                const auto tangent =
                    turns ? size / (half_gap < 0 ? half_gap - reach : half_gap + reach) : 0 * one;
                const auto secant = root(1 + tangent * tangent), sine = tangent / secant;
                const auto versine = sine * tangent / (1 + secant);
                const auto phase = select(turns, conjugate(dot) * (1 / size), real(one));
                rotate(a, p, q, phase, versine, sine);
                rotate(v, p, q, phase, versine, sine);
                squares[p] = alpha - tangent * size;
                squares[q] = beta + tangent * size;
                if (any(squares[p] < alpha / 64)) measure(p);  // the update has cancelled
                if (any(squares[q] < beta / 64)) measure(q);
            }
        }
    }
    return ~moved;
}

}  // namespace gq::GQ_LEVEL
