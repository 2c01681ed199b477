// Aggressive early deflation (Braman, Byers and Mathias, 2002).
//
// A window at the bottom of a Hessenberg matrix is brought to Schur form. That turns the one entry
// to its left into a column, the spike. An eigenvalue whose entry of the spike is negligible has
// converged, long before any subdiagonal entry shows it. The others are good shifts.
#pragma once

#include "../../common/columns/reduction.h"
#include "chase.h"

namespace gq::GQ_LEVEL {

class EarlyDeflation {
    using M = Matrix<double, false>;
    using Q = Quaternion<double>;
    static constexpr double EPS = Limits<double>::EPSILON, TINY = Limits<double>::TINY;

   public:
    // The window has the last `size` rows of the `active` block, which is larger.
    EarlyDeflation(Alone& h, Range active, Index size)
        : h_(h), active_(active), top_(active.last - size), size_(size), t_(size), v_(size) {}

    // Returns false, with H unchanged, if the window's own iteration stalls.
    bool run(int most_sweeps) {
        if (!find_schur_form(most_sweeps)) return false;
        const double floor = h_.level(active_.last - 1) * EPS * EPS + TINY;
        left_ = size_;
        for (Index tried = 0; tried < left_;) {
            const Index j = left_ - 1;
            if (max_abs_of(spike(j)) <= EPS * max_abs_of(t_(j, j)) + floor) {
                --left_;
            } else {
                for (Index k = j; k > tried; --k) swap_eigenvalues(k - 1);
                ++tried;
            }
        }
        if (left_ < size_) write_back();
        return true;
    }

    // How many eigenvalues have not converged, and those, from the one that was found first.
    Index left() const { return left_; }
    Q eigenvalue(Index j) const { return t_(j, j); }

   private:
    static void multiply(const Operand<double>& a, const View<double>& b, const View<double>& out,
                         Index m, Index k, Index n) {
        product<double>({a, operand_of(b), {}, out, 1, m, k, n, Half::BOTH}, Route::BEST);
    }

    Q spike(Index j) const { return conjugate(v_(0, j)) * h_.get(top_, top_ - 1); }

    // The iteration keeps only the diagonal, so the rest of T is Vᴴ·window·V.
    bool find_schur_form(int most_sweeps) const {
        const Index w = size_;
        const View<double> window = h_.from(top_, top_), t = t_.from(0, 0), v = v_.from(0, 0);
        for (Index i = 0; i < w; ++i) {
            v_(i, i) = real(1.0);
            for (Index j = 0; j < w; ++j) t_(i, j) = h_.get(top_ + i, top_ + j);
        }
        Index stalled[2];
        qr_iteration({t, v, h_.levels() + top_, stalled, 1, w, w, most_sweeps});
        if (stalled[1] != 0) return false;
        const Padded<double> layout(w, w);
        const Scratch memory(2 * layout.size(), sizeof(double));
        const View<double> products = layout.at(memory.data<double>());
        multiply(operand_of(window), v, products.of(0), w, w, w);
        multiply(adjoint(operand_of(v)), products.of(0), products.of(1), w, w, w);
        for (Index i = 0; i < w; ++i) {
            for (Index j = 0; j < i; ++j) t_(i, j) = {};
            for (Index j = i + 1; j < w; ++j) {
                t_(i, j) = read_one(products.of(1).at(i, j), products.plane);
            }
        }
        return true;
    }

    // [[a, b], [0, d]] has the eigenvector (x, 1) for d, where x·d − a·x = b. As a and d are
    // complex, that is one division for each complex half of x. With (s, c) of length 1 along that
    // vector, the unitary [[s, −c], [c, conj(s)]] exchanges a and d exactly.
    void swap_eigenvalues(Index k) const {
        const Q a = t_(k, k), b = t_(k, k + 1), d = t_(k + 1, k + 1);
        const double least = EPS * larger(max_abs_of(a), max_abs_of(d)) + TINY;
        // Both are in the upper half-plane, so d is no nearer to conj(a) than to a.
        Q near = d - a, far = conjugate(d) - a;
        if (max_abs_of(near) < least) near = real(least);
        if (max_abs_of(far) < least) far = real(least);
        const double gap = max_abs_of(near), shrink = 1 / larger(max_abs_of(b), gap);
        const auto part = [gap](const Q& divisor) {
            return Scaled<double, double>(divisor).inverse() * gap;
        };
        const Q x = part(near) * (Q{{b.c[0], b.c[1], 0, 0}} * shrink) +
                    part(far) * (Q{{0, 0, b.c[2], b.c[3]}} * shrink);
        const double one = gap * shrink;
        const double unit = 1 / larger(max_abs_of(x), one);
        const double inverse = unit / root(squared_modulus(x * unit) + (one * unit) * (one * unit));
        const Q s = x * inverse;
        const double c = one * inverse;
        rotate(t_, Side::LEFT, k, {k, left_}, s, c);
        rotate(t_, Side::RIGHT, k, {0, k + 2}, s, c);
        rotate(v_, Side::RIGHT, k, {0, size_}, s, c);
        t_(k, k) = d;
        t_(k + 1, k) = {};
        t_(k + 1, k + 1) = a;
    }

    GQ_OUTLINE static void rotate(const Interleaved& matrix, Side side, Index k, Range lines,
                                  const Q& s, double c) {
        const Multiplier by_s(s, side);
        const Components plus = Components::repeating(c), minus = Components::repeating(-c);
        matrix.for_each_line(side, k, lines, [&](Q* at, Index across) GQ_INLINE_LAMBDA {
            const auto p = Components::of(at[0]), q = Components::of(at[across]);
            by_s.added(q * plus, p).store(at[0]);
            by_s.conjugate_added(p * minus, q).store(at[across]);
        });
    }

    // The spike and the triangle that is left become a Hessenberg matrix again.
    void write_back() const {
        const Index w = size_, u = left_, rows = top_ - active_.first;
        const Owned<M> bordered(u + 1, u + 1), q(u + 1, u + 1);
        const Reflectors<M> reflectors(u + 1, max(u - 1, Index{0}), 1);
        bordered.clear();
        for (Index i = 0; i < u; ++i) {
            bordered.set(i + 1, 0, repeated(spike(i)));
            for (Index j = i; j < u; ++j) bordered.set(i + 1, j + 1, repeated(t_(i, j)));
        }
        reduce_to_hessenberg<M>(bordered, reflectors);
        q.set_identity();
        reflectors.apply(q, true);

        const Padded<double> square(w, w), tall(max(rows, w), w);
        const Scratch small(square.size(), sizeof(double)), large(tall.size(), sizeof(double));
        const View<double> factor = square.at(small.data<double>());
        const View<double> copy = tall.at(large.data<double>());
        const View<double> v = v_.from(0, 0), above = h_.from(active_.first, top_);
        if (u > 0) {
            q.store(factor, 1, false);
            evaluate_block(operand_of(v), copy, w, u);
            multiply(operand_of(copy), factor.from(1, 1), v, w, u, u);
            evaluate_block(operand_of(above), copy, rows, w);
            multiply(operand_of(copy), v, above, rows, w, u);
        }
        h_.transform(v, {top_, active_.last});
        for (Index i = 0; i < w; ++i) {
            for (Index j = -1; j < w; ++j) h_.set(top_ + i, top_ + j, {});
            if (i >= u) h_.set(top_ + i, top_ + i, t_(i, i));
        }
        bordered.store(factor, 1, false);
        evaluate_block(operand_of(factor.from(1, 0)), h_.from(top_, top_ - 1), u, u + 1);
    }

    Alone& h_;
    Range active_;
    Index top_, size_, left_ = 0;
    Interleaved t_, v_;
};

}  // namespace gq::GQ_LEVEL
