// A sweep of the QR iteration chases a bulge down the diagonal of a Hessenberg matrix.
//
// `Alone` does that for one matrix, and `Across` for a small one in each lane. Both keep only the
// diagonal block that is not yet split, and turn the vectors Z along.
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

class Alone {
    using M = Matrix<double, false>;
    static constexpr Index L = LANES<double>;

    struct Step {
        ShortReflector<double> reflector;
        Index k;
    };

   public:
    using Number = double;
    using Entry = Quaternion<double>;

    Alone(const QrIteration& problem, Index member)
        : problem_(problem),
          member_(member),
          n_(problem.n),
          h_(problem.hessenberg.of(member)),
          blocks_(pieces(problem.vector_rows, L)),
          z_((blocks_ + 1) * (n_ + 1)),
          steps_(SWEEPS_AT_ONCE * n_) {
        for (Index b = 0; b < blocks_; ++b) {
            block(b).load(problem.vectors.of(member).from(b * L, 0), 1, false);
            block(b).data[n_] = {};
        }
    }

    GQ_INLINE Entry get(Index i, Index j) const { return read_one(h_.at(i, j), h_.plane); }
    GQ_INLINE void set(Index i, Index j, const Entry& q) const {
        write_one(h_.at(i, j), h_.plane, q);
    }
    GQ_INLINE double level(Index i) const { return problem_.block_norms[member_ * n_ + i]; }

    template <class Bulge>
    void sweep(double first_row, Index last, const Bulge& bulge) {
        const auto first = Index(first_row);
        if (count_ + last - first > SWEEPS_AT_ONCE * n_) catch_up();
        Step* steps = steps_.data() + count_;
        count_ += last - first - 1;
        for (Index k = first; k + 1 < last; ++k) {
            const bool has_third = k + 2 < last;
            Entry x[3]{};
            if (k == first) bulge(k, x);
            for (int r = 0; k > first && r < 2 + int{has_third}; ++r) x[r] = get(k + r, k - 1);
            const auto reflector = ShortReflector<double>::clearing(x);
            steps[k - first] = {reflector, k};
            if (k > first) {
                reflector.from_left(x[0], x[1], x[2]);
                set(k, k - 1, x[0]);
                for (int r = 1; r < 2 + int{has_third}; ++r) set(k + r, k - 1, {});
            }
            for (Index j = k; j < last; j += L) {
                const Index count = min(L, last - j);
                auto upper = read(h_, k, j, count), middle = read(h_, k + 1, j, count),
                     lower = has_third ? read(h_, k + 2, j, count) : Quaternions<double>{};
                reflector.from_left(upper, middle, lower);
                write(h_, k, j, upper, count);
                write(h_, k + 1, j, middle, count);
                if (has_third) write(h_, k + 2, j, lower, count);
            }
            // The blocks of rows above this one see no more reflectors from the left, so they can
            // wait.
            for (Index i = first + (k - first) / L * L; i < min(k + 4, last); ++i) {
                Entry left = get(i, k), middle = get(i, k + 1),
                      right = has_third ? get(i, k + 2) : Entry{};
                reflector.from_right(left, middle, right);
                set(i, k, left);
                set(i, k + 1, middle);
                if (has_third) set(i, k + 2, right);
            }
        }
        const M rows = block(blocks_);
        for (Index i = first; i + L + 1 < last; i += L) {
            const M waiting = M{rows.data, L, n_, 1}.part(i + L, last - i - L);
            waiting.load(h_.from(i, i + L), 1, false);
            rows.data[last] = {};
            turn_rows(rows, steps + (i + L - first), last - i - L - 1);
            waiting.store(h_.from(i, i + L), 1, false);
        }
        checkpoint();
    }

    // Z takes the reflectors of several sweeps at once, which is enough work to share.
    void catch_up() {
        parallel_for(blocks_, 50 * double(count_),
                     [&](Index b) { turn_rows(block(b), steps_.data(), count_); });
        count_ = 0;
    }

    void turn_vector(Index j, const Entry& turn) const {
        for (Index b = 0; b < blocks_; ++b) block(b).data[j] = block(b).data[j] * repeated(turn);
    }

    void finish(double first, double last) const {
        for (Index b = 0; b < blocks_; ++b) {
            block(b).store(problem_.vectors.of(member_).from(b * L, 0), 1, false);
        }
        problem_.stalled[2 * member_] = Index(first);
        problem_.stalled[2 * member_ + 1] = Index(last);
    }

   private:
    static constexpr Index SWEEPS_AT_ONCE = 8;

    // Rows of Z, one in each lane. One more block is there for rows of the matrix.
    GQ_INLINE M block(Index b) const {
        return {z_.data() + b * (n_ + 1), min(L, problem_.vector_rows - b * L), n_, 1};
    }

    GQ_OUTLINE static void turn_rows(const M& rows, const Step* steps, Index count) {
        for (const Step* step = steps; step < steps + count; ++step) {
            Quaternions<double>* at = rows.data + step->k;
            auto x = at[0], y = at[1], z = at[2];
            step->reflector.from_right(x, y, z);
            at[0] = x;
            at[1] = y;
            at[2] = z;
        }
    }

    const QrIteration& problem_;
    Index member_, n_;
    View<double> h_;
    Index blocks_, count_ = 0;
    Line<M, Quaternions<double>> z_;
    Line<M, Step> steps_;
};

}  // namespace gq::GQ_LEVEL
