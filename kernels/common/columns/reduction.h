// Unitary reductions of working copies to bidiagonal, tridiagonal and Hessenberg form.
#pragma once

#include "householder.h"

namespace gq::GQ_LEVEL {

// The vectors that a rank-one or rank-two change of a matrix needs.
template <class M>
class Update {
   public:
    Update(Index rows, Index columns) : left_(rows, 2), right_(columns, 2) {}

    // a ← a·(I − u·τ·uᴴ) from this block down, where u is zero above row `first`.
    void reflect_rows(const M& a, Index block, const M& u, Index first,
                      const typename M::Entry& tau) const {
        const Range blocks{block, a.blocks()};
        multiply(a, blocks, u, first, tau);
        subtract_product<true, M>(a, blocks, {first, a.columns}, left_, {0, 1}, u);
    }

    // a ← Hᴴ·a·H for a Hermitian a and H = I − v·τ·vᴴ, from row and column `first` on.
    void reflect_both(const M& a, const M& v, Index first, const typename M::Entry& tau) const {
        const Range blocks{first / M::BLOCK, a.blocks()};
        multiply(a, blocks, v, first, tau);
        // That is a − w·vᴴ − v·wᴴ with w = x − v·(vτ)ᴴx/2, where x = a·v·τ.
        typename M::Column x = left_.column(0);
        typename M::Entry dot;
        column_dots<1>(v.column(0), x, 0, blocks, &dot);
        const auto half = (conjugate(tau) * M::total(dot)).c[0] / 2;
        for (Index b = blocks.first; b < blocks.last; ++b) {
            x[b] = right_.column(1)[b] = x[b] - v.column(0)[b] * half;
            left_.column(1)[b] = right_.column(0)[b] = v.column(0)[b];
        }
        subtract_product<true, M>(a, blocks, {first, a.columns}, left_, {0, 2}, right_);
    }

    // The adjoint of row i from column `first` on, as a column.
    M row_of(const M& a, Index i, Index first) const {
        const M column = right_.part(0, 1);
        column.clear();
        for (Index j = first; j < a.columns; ++j) column.set(j, 0, conjugate(a.get(i, j)));
        return column;
    }

   private:
    // The first column of `left_` becomes a·u·τ.
    void multiply(const M& a, Range blocks, const M& u, Index first,
                  const typename M::Entry& tau) const {
        typename M::Column x = left_.column(0);
        for (Index b = blocks.first; b < blocks.last; ++b) x[b] = {};
        for (Index k = first; k < a.columns; k += 16) {
            subtract_product<false, M>(left_, blocks, {0, 1}, a, {k, min(k + 16, a.columns)}, u);
        }
        for (Index b = blocks.first; b < blocks.last; ++b) x[b] = -(x[b] * tau);
    }

    Owned<M> left_, right_;
};

// The diagonal of a real band matrix, and its off-diagonal.
template <class M>
struct Bands {
    Line<M, typename M::Number> diagonal, off_diagonal;

    explicit Bands(Index n) : diagonal(n), off_diagonal(n) {}
};

// a = Q·B·Pᴴ for a tall a, which is used up, and a real upper bidiagonal B.
template <class M>
void bidiagonalise(const M& a, const Reflectors<M>& q, const Reflectors<M>& p,
                   const Bands<M>& bands) {
    const Index n = a.columns;
    const Update<M> update(a.rows, n);
    for (Index j = 0; j < n; ++j) {
        q.eliminate(a, j);
        bands.diagonal[j] = a.get(j, j).c[0];
        if (j + 1 == n) break;
        const M row = update.row_of(a, j, j + 1);
        p.make(j, row, 0);
        bands.off_diagonal[j] = row.get(j + 1, 0).c[0];
        update.reflect_rows(a, (j + 1) / M::BLOCK, p.vector(j), j + 1, p.tau(j));
    }
}

// a = Q·T·Qᴴ for a Hermitian a, which is used up, and a real tridiagonal T.
template <class M>
void tridiagonalise(const M& a, const Reflectors<M>& q, const Bands<M>& bands) {
    const Update<M> update(a.rows, a.rows);
    for (Index j = 0; j < a.rows; ++j) {
        bands.diagonal[j] = a.get(j, j).c[0];
        if (j + 1 == a.rows) break;
        q.make(j, a, j);
        bands.off_diagonal[j] = a.get(j + 1, j).c[0];
        update.reflect_both(a, q.vector(j), j + 1, q.tau(j));
    }
}

// a ← Qᴴ·a·Q, which is zero below its first subdiagonal.
template <class M>
void reduce_to_hessenberg(const M& a, const Reflectors<M>& q) {
    const Update<M> update(a.rows, a.rows);
    for (Index j = 0; j + 2 < a.rows; ++j) {
        q.eliminate(a, j);
        update.reflect_rows(a, 0, q.vector(j), j + 1, q.tau(j));
        if (a.rows > 128) checkpoint();
    }
}

}  // namespace gq::GQ_LEVEL
