// Functions of a quaternion w + u·r, where u is a unit vector. They are those of the complex number
// w + i·r, with u in the place of i. On the real axis, u is i.
//
// The platform gives `root`, `absolute`, `larger`, and `each_lane`, which applies a scalar
// function.
#pragma once

#include "matrix.h"

namespace gq::GQ_LEVEL {

GQ_INLINE float exp_of(float x) { return ::expf(x); }
GQ_INLINE double exp_of(double x) { return ::exp(x); }
GQ_INLINE float log_of(float x) { return ::logf(x); }
GQ_INLINE double log_of(double x) { return ::log(x); }
GQ_INLINE float log1p_of(float x) { return ::log1pf(x); }
GQ_INLINE double log1p_of(double x) { return ::log1p(x); }
GQ_INLINE float sin_of(float x) { return ::sinf(x); }
GQ_INLINE double sin_of(double x) { return ::sin(x); }
GQ_INLINE float cos_of(float x) { return ::cosf(x); }
GQ_INLINE double cos_of(double x) { return ::cos(x); }

constexpr double PI = 3.141592653589793;

// atan2 for y ≥ 0, in every lane at once. The angle is measured from the nearest multiple of π/4,
// where the series of the arctangent gains 2.5 bits with each term.
template <class T, class N>
GQ_INLINE N upper_angle(N y, N x) {
    constexpr int TERMS = Limits<T>::SINGLE ? 9 : 20;
    const N along = absolute(x);
    const auto is_steep = y > along;
    const N rise = is_steep ? along : y, run = is_steep ? y : along;
    const auto is_diagonal = rise > T(0.4142) * run;
    const N divisor = is_diagonal ? rise + run : run;
    const N t = (is_diagonal ? rise - run : rise) / (divisor == 0 ? divisor + 1 : divisor);
    N series{};
    GQ_UNROLL
    for (int k = TERMS; k > 0; --k) series = (T(1) / T(2 * k + 1) - series) * (t * t);
    N angle = t - t * series;
    angle = is_diagonal ? angle + T(PI / 4) : angle;
    angle = is_steep ? T(PI / 2) - angle : angle;
    return x < 0 ? T(PI) - angle : angle;
}

// The sine and cosine of t plus −2 to 2 quarter turns, where t is at most π/4.
template <class T, class N>
GQ_INLINE void turned_sine_and_cosine(N t, N turn, N& sine, N& cosine) {
    N odd = N{} + 1, even = odd;
    GQ_UNROLL
    for (int k = Limits<T>::SINGLE ? 5 : 9; k > 0; --k) {
        odd = 1 - odd * (t * t * (T(1) / T(2 * k * (2 * k + 1))));
        even = 1 - even * (t * t * (T(1) / T(2 * k * (2 * k - 1))));
    }
    odd = odd * t;
    sine = turn == 0 ? odd : turn == 1 ? even : turn == -1 ? -even : -odd;
    cosine = turn == 0 ? even : turn == 1 ? -odd : turn == -1 ? odd : -even;
}

// For angles from 0 to MOST_REDUCED, in every lane at once. Quarter turns are taken off in three
// parts, of which the first two multiply exactly, and the series do the rest.
constexpr int MOST_REDUCED = 100;
template <class T, class N>
GQ_INLINE void sine_and_cosine(N angle, N& sine, N& cosine) {
    constexpr bool SINGLE = Limits<T>::SINGLE;
    constexpr double HIGH = SINGLE ? 0x1.921p0 : 0x1.921fb544p0;
    constexpr double MIDDLE = SINGLE ? 0x1.f6ap-13 : 0x1.0b4611a6p-34;
    constexpr double LOW = SINGLE ? PI / 2 - HIGH - MIDDLE : 0x1.3198a2e037073p-69;
    constexpr T ROUNDING = T(1.5) / Limits<T>::EPSILON;  // a sum with this is a whole number
    const N quarters = (angle * T(2 / PI) + ROUNDING) - ROUNDING;
    const N t = angle - quarters * T(HIGH) - quarters * T(MIDDLE) - quarters * T(LOW);
    const N turn = quarters - 4 * ((quarters * T(0.25) + ROUNDING) - ROUNDING);
    turned_sine_and_cosine<T>(t, turn, sine, cosine);
}

// For one angle of any size and sign.
template <class T>
GQ_INLINE void any_sine_and_cosine(T angle, T& sine, T& cosine) {
    if constexpr (HAS_FAST_STACK) {
        sine = sin_of(angle);
        cosine = cos_of(angle);
    } else {
        const T size = angle < 0 ? -angle : angle;
        if (size > MOST_REDUCED) {
            int quarters = 0;
            const double turns = beyond_quarters(size, quarters);
            turned_sine_and_cosine<T>(T(2 * PI * turns), T(quarters), sine, cosine);
        } else {
            sine_and_cosine<T>(size, sine, cosine);
        }
        sine = angle < 0 ? -sine : sine;
    }
}

template <class T, class N>
struct Polar {
    N w, r, modulus;     // all three times `scale`
    N scale;             // an even power of two, which is 1 but at the ends of the range
    Quaternion<N> axis;  // u

    GQ_INLINE explicit Polar(const Quaternion<N>& given, bool may_scale = true) {
        constexpr T UP = T(Limits<T>::SINGLE ? 0x1p48 : 0x1p108);
        const N one = N{} + 1, max_abs = larger(larger(absolute(given.c[0]), absolute(given.c[1])),
                                                larger(absolute(given.c[2]), absolute(given.c[3])));
        scale = one;
        if (may_scale) {
            scale = max_abs > Limits<T>::LARGEST / 8 ? one / 16
                    : max_abs < Limits<T>::TINY * UP ? one * UP
                                                     : one;
        }
        const Quaternion<N> q = given * scale;
        const Quaternion<N> pure = {{N{}, given.c[1], given.c[2], given.c[3]}};
        const Scaled<T, N> vector(pure), whole(q);
        const N length = root(vector.squares);
        w = q.c[0];
        r = length * (scale > 1 ? vector.unscale * scale : scale) *
            (scale > 1 ? one : vector.unscale);
        modulus = root(whole.squares) * whole.unscale;
        axis =
            select(length == 0, Quaternion<N>{{N{}, one, N{}, N{}}}, vector.value * (1 / length));
    }

    // real + u·sine·size. A zero stays zero, even beside an infinite `size`.
    GQ_INLINE Quaternion<N> joined(N real_part, N sine, N size) const {
        Quaternion<N> q = axis * sine;
        for (N& part : q.c) part = part == 0 ? part : part * size;
        q.c[0] = real_part;
        return q;
    }

    GQ_INLINE N angle() const { return upper_angle<T>(r, w); }
};

template <class T, class N>
GQ_INLINE Quaternion<N> exponential(const Quaternion<N>& q) {
    const Polar<T, N> polar(q, false);
    // Far up, e^w overflows before the result does. So it is applied in two halves there.
    N first = polar.w, second{}, length = polar.r, sine{}, cosine{};
    sine_and_cosine<T>(length, sine, cosine);
    const auto evaluate = [](T& x, T& rest, T angle, T& sin, T& cos) {
        const bool is_far_up = x > 64;
        x = exp_of(is_far_up ? x / 2 : x);
        rest = is_far_up ? x : 1;
        if (angle > MOST_REDUCED) any_sine_and_cosine(angle, sin, cos);
    };
    each_lane(evaluate, first, second, length, sine, cosine);
    Quaternion<N> result = polar.joined(N{}, sine, first);
    result.c[0] = cosine * first;
    for (N& part : result.c) part = part == 0 ? part : part * second;
    return result;
}

template <class T, class N>
GQ_INLINE Quaternion<N> logarithm(const Quaternion<N>& q) {
    const Polar<T, N> polar(q);
    // Near the unit sphere, |q|² − 1 keeps the digits that |q| has lost.
    const N w = absolute(polar.w), large = larger(w, polar.r), small = w > polar.r ? polar.r : w;
    N size = polar.modulus, excess = (large - 1) * (large + 1) + small * small, scale = polar.scale;
    const auto evaluate = [](T& x, T squares_less_one, T factor) {
        x = x > T(0.75) && x < T(1.25) ? log1p_of(squares_less_one) / 2 : log_of(x);
        if (factor != 1) x -= log_of(factor);
    };
    each_lane(evaluate, size, excess, scale);
    Quaternion<N> result = polar.axis * polar.angle();
    result.c[0] = size;
    return result;
}

template <class T, class N>
GQ_INLINE Quaternion<N> square_root(const Quaternion<N>& q) {
    const Polar<T, N> polar(q);
    const N large = root((polar.modulus + absolute(polar.w)) / 2), undo = 1 / root(polar.scale);
    const N small = large == 0 ? large : polar.r / (2 * large);
    return polar.joined((polar.w < 0 ? small : large) * undo, polar.w < 0 ? large : small, undo);
}

template <class T, class N>
GQ_INLINE Quaternion<N> direction(const Quaternion<N>& q) {
    const Scaled<T, N> scaled(q);
    const N length = root(scaled.squares), divisor = length == 0 ? length + 1 : length;
    const N* part = scaled.value.c;
    return {{part[0] / divisor, part[1] / divisor, part[2] / divisor, part[3] / divisor}};
}

// For a real exponent. Its product with the angle is formed in double precision.
template <class T, class N>
GQ_INLINE Quaternion<N> power(const Quaternion<N>& q, N exponent) {
    const Polar<T, N> polar(q);
    N size = polar.modulus, sine = polar.r, cosine = polar.w, scale = polar.scale;
    const auto evaluate = [](T& modulus, T& y, T& x, T p, T factor) {
        double angle = p * ::atan2(double(y), ::fabs(double(x))), sign = 1;
        if (x < 0) {  // from the negative axis, so that a whole number of half turns is exact
            const double whole = ::rint(p);
            angle = (p - whole) * PI - angle;
            sign = whole / 2 == ::rint(whole / 2) ? 1 : -1;
        }
        const double undo = factor == 1 ? 1 : ::pow(1.0 / factor, double(p));
        modulus =
            T(modulus == 0 ? ::pow(0.0, double(p)) : ::pow(double(modulus), double(p)) * undo);
        double sin = 0, cos = 0;
        any_sine_and_cosine(angle, sin, cos);
        x = T(sign * cos);
        y = T(sign * sin);
    };
    each_lane(evaluate, size, sine, cosine, exponent, scale);
    return polar.joined(size * cosine, sine, size);
}

// The maps of one operand that give a quaternion and cannot fail.
template <Map MAP, class T, class N>
GQ_INLINE Quaternion<N> function_of(const Quaternion<N>& q) {
    if constexpr (MAP == Map::EXP) return exponential<T>(q);
    if constexpr (MAP == Map::LOG) return logarithm<T>(q);
    if constexpr (MAP == Map::SQRT) return square_root<T>(q);
    if constexpr (MAP == Map::SIGN) return direction<T>(q);
    return conjugate(q);
}

// q·v·q⁻¹ for a vector v. q is scaled, and not zero.
template <class T, class N>
GQ_INLINE Quaternion<N> rotated(const Scaled<T, N>& q, const Quaternion<N>& v) {
    const Quaternion<N> unit = q.value * (1 / root(q.squares));
    return unit * v * conjugate(unit);
}

}  // namespace gq::GQ_LEVEL
