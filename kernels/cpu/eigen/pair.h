// The eigenvalues of a 2×2 quaternion matrix [[a, b], [c, d]], in closed form.
//
// An eigenvector (x, 1) has the eigenvalue μ = c·x + d, which solves μ² + linear·μ + constant = 0.
// That leads to a real cubic (Huang and So, 2002). N is a double, or a vector of them.
#pragma once

#include "../../common/columns/operations.h"

namespace gq::GQ_LEVEL {

template <class N>
GQ_INLINE Quaternion<N> vector_part(const Quaternion<N>& q) {
    return {{N{}, q.c[1], q.c[2], q.c[3]}};
}

// A class of similar quaternions: their real part, and the length of their vector part.
template <class N>
struct Shift {
    N real, imaginary;
};

template <class N>
class Pair {
    using Q = Quaternion<N>;

   public:
    // `c` is a normal number.
    Pair(const Q& a, const Q& b, const Q& c, const Q& d) : middle_((a.c[0] + d.c[0]) / 2) {
        const N max_abs = max_abs_of(c), length = root(squared_modulus(c * (1 / max_abs)));
        turn_ = c * (1 / (max_abs * length));
        below_ = max_abs * length;
        const Q first = a - real(middle_), last = d - real(middle_);
        scale_ =
            larger(larger(max_abs_of(first), max_abs_of(last)), root(max_abs_of(b)) * root(below_));
        scale_ = larger(scale_, below_ * 1e-150 + Limits<double>::TINY);
        const N shrink = 1 / scale_;
        const Q transposed = turn_ * (first * shrink) * conjugate(turn_);
        corner_ = last * shrink;
        solve(-vector_part(transposed + corner_),
              transposed * corner_ - turn_ * (b * shrink) * (below_ * shrink));
    }

    // Wilkinson's shift: the eigenvalue that is nearest to d. In a tight cluster away from the real
    // axis, only half of its digits are right. With `is_wary`, d itself is then taken.
    Shift<N> shift(bool is_wary) const {
        const Shift<N> own = class_of(corner_);
        const auto distance = [&](const Shift<N>& s) {
            return absolute(s.real - own.real) + absolute(s.imaginary - own.imaginary);
        };
        const auto nearer = [](auto mask, const Shift<N>& p, const Shift<N>& q) {
            return Shift<N>{mask ? p.real : q.real, mask ? p.imaginary : q.imaginary};
        };
        const Shift<N> first = class_of(roots_[0]), second = class_of(roots_[1]);
        Shift<N> found = nearer(distance(first) < distance(second), first, second);
        if (is_wary) found = nearer(distance(found) < 1e-7, own, found);
        return {found.real * scale_ + middle_, found.imaginary * scale_};
    }

    // This is for the eigenvalue that is farthest from d, so that nothing cancels.
    void eigenvector(Q (&x)[3]) const {
        const Q first = roots_[0] - corner_, second = roots_[1] - corner_;
        x[0] = conjugate(turn_) *
               select(squared_modulus(first) > squared_modulus(second), first, second) * scale_;
        x[1] = real(below_);
        x[2] = {};
    }

   private:
    GQ_INLINE static Shift<N> class_of(const Q& q) {
        return {q.c[0], root(squared_modulus(vector_part(q)))};
    }

    // `linear` has no real part. The roots have the real parts ±t/2, where z = t² is the largest
    // root of z·(z − high)·(z − low) = D².
    GQ_INLINE void solve(const Q& linear, const Q& constant) {
        constexpr double LEAST = 1e-150;
        const N zero{}, c0 = constant.c[0], squares = squared_modulus(linear);
        const Q rest = vector_part(constant);
        const N B = squares + 2 * c0, D = -2 * (linear * rest).c[0],
                C = squares * (squares + 4 * c0) - 4 * squared_modulus(rest),
                outer = absolute(B) + 2 * root(squared_modulus(constant)) + LEAST;
        const N high = B > 0 ? -C / outer : outer, low = B > 0 ? -outer : C / outer;

        // With z = base + e, it is e·(e + near)·(e + far) = D². The start is within a quarter.
        const N base = larger(high, zero), near = absolute(high),
                far = absolute(base - low) + LEAST;
        const N ratio = D * D / far;
        N e = 2 * ratio / (near + root(near * near + 4 * ratio) + LEAST);
        for (int step = 0; step < 5; ++step) {
            e -= (e * (e + near) * (e + far) - D * D) /
                 ((2 * e + near) * (e + far) + e * (e + near) + LEAST);
        }
        const N z = base + absolute(e), t = root(z), size = z + squares;
        const N unsigned_gap = root((absolute(e) + (base - high)) * (absolute(e) + far));
        const N gap = D < 0 ? -unsigned_gap : unsigned_gap;  // between the roots' squared moduli

        // With real coefficients, a whole sphere solves the equation.
        const Q on_sphere{{zero, root(larger(c0, zero)), zero, zero}};
        for (int i = 0; i < 2; ++i) {
            const double sign = 1 - 2 * i;
            const Q found = (real(sign * t) - linear) * (real((size + sign * gap) / 2) - rest);
            roots_[i] = select(size < 1e-36, on_sphere * sign, found * (1 / size));
        }
    }

    N middle_, scale_, below_;
    Q turn_, corner_, roots_[2];
};

}  // namespace gq::GQ_LEVEL
