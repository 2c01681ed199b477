// Householder reflections on working copies.
//
// A reflector is I − v·τ·vᴴ, where v starts with 1. Since τ is a quaternion, it can leave a real
// number at the top of a column.
#pragma once

#include "operations.h"

namespace gq::GQ_LEVEL {

// x −= v·(τ·vᴴ·x) for these columns, where v is zero above row i.
template <class M>
__attribute__((noinline)) void reflect(M x, Range columns, const typename M::Entry* v, Index i,
                                       const typename M::Entry& tau) {
    const Range blocks{i / M::BLOCK, x.blocks()};
    for_each_dot(v, x, blocks, columns, [&](Index j, const auto& dot) GQ_INLINE_LAMBDA {
        const auto factor = -(tau * dot);
        auto* column = x.column(j);
        for (Index b = blocks.first; b < blocks.last; ++b) {
            auto sum = column[b];
            add_product(sum, v[b], factor);
            column[b] = sum;
        }
    });
}

// The reflector whose adjoint turns column j, from row i down, into a real multiple of e₁. It does
// that, writes all of v, and returns τ.
template <class M>
__attribute__((noinline)) typename M::Entry make_reflector(M a, Index i, Index j,
                                                           typename M::Entry* v) {
    const Tail<M> tail(a, i, j);
    auto* x = a.column(j);
    const Index top = tail.blocks.first;
    const auto squares = squared_modulus(tail.first * tail.scale) +
                         column_squares(x, {top + 1, tail.blocks.last}, tail.scale);
    const auto length = root(M::total(squares));
    const auto head = a.get(i, j) * tail.scale;
    const auto beta = head.c[0] < 0 ? length : -length;  // so that the next line cancels nothing
    const auto gap = head - real(beta);
    const auto is_needed = length != 0;
    const auto inverse = only_where<M>(is_needed, conjugate(gap) * (1 / squared_modulus(gap)));

    for (Index b = 0; b < top; ++b) v[b] = {};
    const auto distance = M::below(top, i);
    v[top] =
        select(distance == 0, real(splat(typename M::Real(1))), tail.first * tail.scale * inverse);
    x[top] = select(distance == 0, real(beta / tail.scale), only_where<M>(distance < 0, x[top]));
    for (Index b = top + 1; b < tail.blocks.last; ++b) {
        v[b] = x[b] * tail.scale * inverse;
        x[b] = {};
    }
    return only_where<M>(is_needed, gap * (-1 / beta));
}

// The reflectors of a QR factorization.
template <class M>
class Reflectors {
   public:
    // Overwrites the first `steps` columns with R, and further ones with Qᴴ times them.
    Reflectors(const M& a, Index steps) : vectors_(a.rows, steps), taus_(steps) {
        for (Index j = 0; j < steps; ++j) {
            taus_[j] = make_reflector(a, j, j, vectors_.column(j));
            reflect(a, {j + 1, a.columns}, vectors_.column(j), j, conjugate(taus_[j]));
            if (a.rows > 4096) checkpoint();
        }
    }

    const M& vectors() const { return vectors_; }

    // x ← Q·x. If x is upper triangular, its zeros are skipped.
    void apply(const M& x, bool is_upper) const {
        for (Index j = vectors_.columns - 1; j >= 0; --j) {
            reflect(x, {is_upper ? j : 0, x.columns}, vectors_.column(j), j, taus_[j]);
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
    Line<typename M::Entry> taus_;
};

}  // namespace gq::GQ_LEVEL
