// LU, Cholesky and substitution on working copies.
#pragma once

#include "operations.h"

namespace gq::GQ_LEVEL {

// Columns that are brought up to date together: whole blocks, and enough to fill the registers.
template <class M>
constexpr Index GROUP = M::BLOCK > SIDE_BY_SIDE ? M::BLOCK : SIDE_BY_SIDE;

// Within block b: x −= a[:, k]·x[k] on the rows that `mask` picks, for each of these columns of x.
template <class M>
GQ_OUTLINE void eliminate(M x, Range columns, Index b, const typename M::Entry& a, Index k,
                          typename M::Integer mask) {
    const auto factor = -only_where<M>(mask, a);
    for (Index j = columns.first; j < columns.last; ++j) {
        auto sum = x.column(j)[b];
        add_product(sum, factor, x.get(k, j));
        x.column(j)[b] = sum;
    }
}

// Applies these steps of elimination, whose multipliers lie below the diagonal, to later columns.
template <class M>
void substitute_forward(const M& a, Range columns, Range steps) {
    const Index past = min(pieces(steps.last, M::BLOCK), a.blocks());
    for (Index b = steps.first / M::BLOCK; b < past; ++b) {
        const Index top = b * M::BLOCK;
        subtract_product(a, {b, b + 1}, columns, a, {steps.first, top}, a);
        for (Index k = top; k < min(top + M::BLOCK - 1, steps.last); ++k) {
            eliminate(a, columns, b, a.column(k)[b], k, M::below(b, k) > 0);
        }
    }
    subtract_product(a, {past, a.blocks()}, columns, a, steps, a);
}

// The first row from j down with the largest modulus in column j.
template <class M>
GQ_INLINE typename M::Integer pivot_row(const M& a, Index j, const Tail<M>& tail) {
    using Integer = typename M::Integer;
    const Integer diagonal = M::integer(j);
    Integer row = larger(M::row_numbers(tail.blocks.first), diagonal);
    auto best = squared_modulus(tail.first * tail.scale);
    for (Index b = tail.blocks.first + 1; b < tail.blocks.last; ++b) {
        const auto size = squared_modulus(a.column(j)[b] * tail.scale);
        row = size > best ? M::row_numbers(b) : row;
        best = size > best ? size : best;
    }
    const Integer none = M::integer(a.rows);
    row = M::fold(best == M::largest(best) ? row : none,
                  [](Integer p, Integer q) { return p < q ? p : q; });
    return row < none ? row : diagonal;  // a NaN equals nothing
}

// Partial pivoting by modulus, for `steps` columns; further ones are carried along. Step j swaps
// rows j and pivots[j]. A column without a pivot is left as it is.
template <class M, class Pivots>
GQ_OUTLINE void factor_lu(M a, Index steps, Pivots pivots) {
    for (Index first = 0; first < steps; first += GROUP<M>) {
        const Index last = min(first + GROUP<M>, steps);
        substitute_forward(a, {first, last}, {0, first});
        for (Index j = first; j < last; ++j) {
            substitute_forward(a, {j, j + 1}, {first, j});
            const Tail<M> tail(a, j, j);
            pivots[j] = pivot_row(a, j, tail);
            a.swap_rows(j, pivots[j]);
            const auto pivot = a.get(j, j) * tail.scale;
            const auto size = squared_modulus(pivot);
            const auto inverse = only_where<M>(size > 0, conjugate(pivot) * (1 / size));
            typename M::Column x = a.column(j);
            for (Index b = tail.blocks.first; b < tail.blocks.last; ++b) {
                x[b] = select(M::below(b, j) > 0, x[b] * tail.scale * inverse, x[b]);
            }
        }
        if (a.rows > 4096) checkpoint();
    }
    substitute_forward(a, {steps, a.columns}, {0, steps});
}

// Solves with the upper triangle of the first `size` columns of u, which it overwrites. Rows of x
// beyond `size` that share a block with the solution become zero.
template <class M>
GQ_OUTLINE void substitute_backward(M u, Index size, M x) {
    // With U = Ũ·D for a unit triangle Ũ, no step waits for a division.
    const Owned<M> inverses(size, 1);
    inverses.clear();
    for (Index k = 0; k < size; ++k) {
        const auto inverse = Scaled<typename M::Real, typename M::Number>(u.get(k, k)).inverse();
        inverses.set(k, 0, inverse);
        for (Index b = 0; b < pieces(k, M::BLOCK); ++b) u.column(k)[b] = u.column(k)[b] * inverse;
    }
    const Range all{0, x.columns};
    for (Index b = inverses.blocks() - 1; b >= 0; --b) {
        const Index top = b * M::BLOCK, end = min(top + M::BLOCK, size);
        subtract_product(x, {b, b + 1}, all, u, {end, size}, x);
        for (Index k = end - 1; k > top; --k) {
            eliminate(x, all, b, u.column(k)[b], k, M::below(b, k) < 0);
        }
    }
    for (Index j = 0; j < x.columns; ++j) {
        for (Index b = 0; b < inverses.blocks(); ++b) {
            x.column(j)[b] = inverses.column(0)[b] * x.column(j)[b];
        }
    }
}

// The lower factor, from the lower triangle. An indefinite member gets NaN on its diagonal.
template <class M>
GQ_OUTLINE void factor_cholesky(M a) {
    const auto failure = not_a_number<typename M::Real>();
    for (Index first = 0; first < a.columns; first += GROUP<M>) {
        const Index last = min(first + GROUP<M>, a.columns);
        subtract_product<true>(a, {first / M::BLOCK, a.blocks()}, {first, last}, a, {0, first}, a);
        for (Index j = first; j < last; ++j) {
            const Index top = j / M::BLOCK;
            subtract_product<true>(a, {top, a.blocks()}, {j, j + 1}, a, {first, j}, a);
            const auto square = a.get(j, j).c[0];
            const auto diagonal = square > 0 ? root(square) : failure, inverse = 1 / diagonal;
            typename M::Column x = a.column(j);
            for (Index b = 0; b < top; ++b) x[b] = {};
            const auto distance = M::below(top, j);
            x[top] = select(distance == 0, real(diagonal),
                            only_where<M>(distance > 0, x[top] * inverse));
            for (Index b = top + 1; b < a.blocks(); ++b) x[b] = x[b] * inverse;
        }
    }
}

}  // namespace gq::GQ_LEVEL
