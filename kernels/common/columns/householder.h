// Householder reflections on working copies.
#pragma once

#include "../reflector.h"
#include "operations.h"

namespace gq::GQ_LEVEL {

template <class M>
GQ_OUTLINE void reflect_columns(M x, Range columns, typename M::Column v, Index i,
                                const typename M::Entry& tau) {
    const Range blocks{i / M::BLOCK, x.blocks()};
    for_each_dot(v, x, blocks, columns, [&](Index j, const auto& dot) GQ_INLINE_LAMBDA {
        const auto factor = -(tau * dot);
        typename M::Column column = x.column(j);
        for (Index b = blocks.first; b < blocks.last; ++b) {
            auto sum = column[b];
            add_product(sum, v[b], factor);
            column[b] = sum;
        }
    });
}

// x −= v·(τ·vᴴ·x) for these columns, where v is zero above row i.
template <class M>
GQ_INLINE void reflect(const M& x, Range columns, typename M::Column v, Index i,
                       const typename M::Entry& tau) {
    x.deal_columns(columns, v, [&](const auto& part, Range own, auto vector) GQ_INLINE_LAMBDA {
        reflect_columns(part, own, vector, i, tau);
    });
}

// The reflector whose adjoint turns column j, from row i down, into a real multiple of e₁. It does
// that, writes all of v, and returns τ.
template <class M>
GQ_OUTLINE typename M::Entry make_reflector(M a, Index i, Index j, typename M::Column v) {
    const Tail<M> tail(a, i, j);
    typename M::Column x = a.column(j);
    const Index top = tail.blocks.first;
    const auto squares = squared_modulus(tail.first * tail.scale) +
                         column_squares(x, {top + 1, tail.blocks.last}, tail.scale);
    const auto length = root(M::total(squares));
    const Reflector<typename M::Number> made(a.get(i, j) * tail.scale, length);

    for (Index b = 0; b < top; ++b) v[b] = {};
    const auto distance = M::below(top, i);
    v[top] = select(distance == 0, real(splat(typename M::Real(1))),
                    tail.first * tail.scale * made.inverse);
    x[top] =
        select(distance == 0, real(made.top / tail.scale), only_where<M>(distance < 0, x[top]));
    for (Index b = top + 1; b < tail.blocks.last; ++b) {
        v[b] = x[b] * tail.scale * made.inverse;
        x[b] = {};
    }
    return made.tau;
}

// A product Q of reflectors, of which number j acts on the rows from j + offset.
template <class M>
class Reflectors {
   public:
    Reflectors(Index rows, Index count, Index offset)
        : vectors_(rows, count), taus_(count), offset_(offset) {}

    // QR: overwrites the first `steps` columns with R, and further ones with Qᴴ times them.
    Reflectors(const M& a, Index steps) : Reflectors(a.rows, steps, 0) {
        for (Index j = 0; j < steps; ++j) {
            eliminate(a, j);
            if (a.rows > 4096) checkpoint();
        }
    }

    const M& vectors() const { return vectors_; }
    M vector(Index j) const { return vectors_.part(j, 1); }
    const typename M::Entry& tau(Index j) const { return taus_[j]; }

    // Makes reflector j from this column of a.
    void make(Index j, const M& a, Index column) const {
        taus_[j] = make_reflector(a, j + offset_, column, vectors_.column(j));
    }

    // Makes reflector j from column j, and applies its adjoint to the later columns.
    void eliminate(const M& a, Index j) const {
        make(j, a, j);
        reflect(a, {j + 1, a.columns}, vectors_.column(j), j + offset_, conjugate(taus_[j]));
    }

    // x ← Q·x. If x is upper triangular, its zeros are skipped.
    void apply(const M& x, bool is_upper) const {
        for (Index j = vectors_.columns - 1; j >= 0; --j) {
            reflect(x, {is_upper ? j : 0, x.columns}, vectors_.column(j), j + offset_, taus_[j]);
            if (x.columns > 128) checkpoint();
        }
    }

    // The upper triangle t for which Q = I − V·t·Vᴴ.
    void block_form(const M& t) const {
        const Owned<M> dots(t.rows, 1);
        t.clear();
        for (Index j = 0; j < t.columns; ++j) {
            for_each_dot(
                vectors_.column(j), vectors(), {j / M::BLOCK, vectors_.blocks()}, {0, j},
                [&](Index k, const auto& dot) { dots.set(k, 0, conjugate(dot) * taus_[j]); });
            subtract_product<false, M>(t.part(j, 1), {0, pieces(j, M::BLOCK)}, {0, 1}, t, {0, j},
                                       dots);
            t.set(j, j, taus_[j]);
        }
    }

   private:
    Owned<M> vectors_;
    Record<M, typename M::Entry> taus_;
    Index offset_;
};

}  // namespace gq::GQ_LEVEL
