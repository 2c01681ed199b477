// A sweep of the QR iteration chases a bulge down the diagonal of a Hessenberg matrix.
//
// `Across` does that for a small matrix in each lane, and `Alone` of chase.h for one. Both keep
// only the diagonal block that is not yet split, and turn the vectors Z along.
#pragma once

#include "../../common/columns/operations.h"

namespace gq::GQ_LEVEL {

// I − τ·u·uᴴ for u = (1, v), on three rows or columns. The last of a sweep has a zero for the
// third.
template <class N>
struct ShortReflector {
    Quaternion<N> v[2];
    N tau;

    // The reflector that leaves only the first entry of x.
    GQ_INLINE static ShortReflector clearing(const Quaternion<N> (&x)[3]) {
        const N one = N{} + 1, tail = larger(max_abs_of(x[1]), max_abs_of(x[2]));
        const N shrink = 1 / larger(larger(tail, max_abs_of(x[0])), one * Limits<double>::TINY);
        const Quaternion<N> head = x[0] * shrink, second = x[1] * shrink, third = x[2] * shrink;
        const N squares = squared_modulus(head), size = root(squares);
        const N length = root(squares + squared_modulus(second) + squared_modulus(third));
        const auto has_phase = squares > 1e-34;
        const auto inverse = select(has_phase, conjugate(head), real(one)) *
                             (1 / (has_phase ? size * (size + length) : length + 1e-100));
        ShortReflector found{{second * inverse, third * inverse}, {}};
        const N tau = 2 / (1 + squared_modulus(found.v[0]) + squared_modulus(found.v[1]));
        found.tau = tail > 0 ? tau : N{};
        return found;
    }

    template <class X>
    GQ_INLINE void from_left(Quaternion<X>& x, Quaternion<X>& y, Quaternion<X>& z) const {
        Quaternion<X> dot = x;
        add_product(dot, conjugate(v[0]), y);
        add_product(dot, conjugate(v[1]), z);
        dot = dot * -tau;
        x = x + dot;
        add_product(y, v[0], dot);
        add_product(z, v[1], dot);
    }

    template <class X>
    GQ_INLINE void from_right(Quaternion<X>& x, Quaternion<X>& y, Quaternion<X>& z) const {
        Quaternion<X> dot = x;
        add_product(dot, z, v[1]);
        add_product(dot, y, v[0]);
        dot = dot * -tau;
        x = x + dot;
        add_product(y, dot, conjugate(v[0]));
        add_product(z, dot, conjugate(v[1]));
    }
};

class Across {
    using M = Matrix<double, true>;

   public:
    using Number = Vector<double>;
    using Entry = Quaternion<Number>;

    // A spare row and column of zeros stand in for the third of the last reflector.
    Across(const QrIteration& problem, Index first, Index count)
        : problem_(problem),
          first_(first),
          count_(count),
          h_(problem.n + 1, problem.n + 1),
          z_(problem.vector_rows, problem.n + 1) {
        h_.clear();
        z_.clear();
        h_.top(problem.n)
            .part(0, problem.n)
            .load(problem.hessenberg.from_member(first_), count, false);
        z_.part(0, problem.n).load(problem.vectors.from_member(first_), count, false);
    }

    GQ_INLINE Entry get(Index i, Index j) const { return h_.get(i, j); }
    GQ_INLINE void set(Index i, Index j, const Entry& q) const { h_.set(i, j, q); }
    GQ_INLINE Number level(Index i) const {
        return gather(problem_.block_norms + first_ * problem_.n + i, problem_.n, count_);
    }

    // `bulge(k, x)` puts in the first column of the shift polynomial, for members that begin at k.
    template <class Bulge>
    void sweep(Number /*firsts*/, Index last, const Bulge& bulge) const {
        for (Index k = 0; k + 1 < last; ++k) {
            Entry x[3]{};
            Entry* before = k > 0 ? h_.column(k - 1) + k : x;
            for (int r = 0; r < 3; ++r) x[r] = before[r];
            bulge(k, x);
            const auto reflector = ShortReflector<Number>::clearing(x);
            if (!any(reflector.tau > 0)) continue;
            reflector.from_left(before[0], before[1], before[2]);
            before[1] = before[2] = {};
            for (Index j = k; j < last; ++j) {
                Entry* rows = h_.column(j) + k;
                reflector.from_left(rows[0], rows[1], rows[2]);
            }
            for (const M& matrix : {h_.top(min(k + 4, last)), M(z_)}) {
                for (Entry* row = matrix.column(k); row < matrix.column(k) + matrix.rows; ++row) {
                    reflector.from_right(row[0], row[matrix.stride], row[2 * matrix.stride]);
                }
            }
        }
    }

    void catch_up() const {}

    void turn_vector(Index j, const Entry& turn) const {
        for (Index i = 0; i < z_.rows; ++i) z_.set(i, j, z_.get(i, j) * turn);
    }

    void finish(Number first, Number last) const {
        h_.top(problem_.n)
            .part(0, problem_.n)
            .store(problem_.hessenberg.from_member(first_), count_, false);
        z_.part(0, problem_.n).store(problem_.vectors.from_member(first_), count_, false);
        for (Index member = 0; member < count_; ++member) {
            problem_.stalled[2 * (first_ + member)] = Index(first[member]);
            problem_.stalled[2 * (first_ + member) + 1] = Index(last[member]);
        }
    }

   private:
    const QrIteration& problem_;
    Index first_, count_;
    Owned<M> h_, z_;
};

}  // namespace gq::GQ_LEVEL
