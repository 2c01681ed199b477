// Quaternion arithmetic and the eight-product identity, for the host compiler and for NVRTC.
//
// The number type is a float, a double, or a vector of them with one quaternion in each lane.
// NVRTC has no standard headers, so none is used.
#pragma once

// Always inlined: a copy that is compiled for one instruction set must never serve another.
#ifdef __CUDACC_RTC__
#define GQ_INLINE __device__ __forceinline__
#else
#define GQ_INLINE inline __attribute__((always_inline))
#endif

using Index = long long;

template <class N>
struct Quaternion {
    N c[4];
};

template <class T>
struct Limits {
    static constexpr bool SINGLE = sizeof(T) == 4;
    static constexpr T EPSILON = T(SINGLE ? 0x1p-23 : 0x1p-52);
    static constexpr T TINY = T(SINGLE ? 0x1p-126 : 0x1p-1022);
    static constexpr T LARGEST = T(SINGLE ? 0x1.fffffep127 : 0x1.fffffffffffffp1023);
};

template <class N>
GQ_INLINE Quaternion<N> real(N w) {
    return {{w, N{}, N{}, N{}}};
}

template <class Mask, class N>
GQ_INLINE Quaternion<N> select(Mask mask, const Quaternion<N>& p, const Quaternion<N>& q) {
    return {{mask ? p.c[0] : q.c[0], mask ? p.c[1] : q.c[1], mask ? p.c[2] : q.c[2],
             mask ? p.c[3] : q.c[3]}};
}

template <class N>
GQ_INLINE Quaternion<N> operator+(const Quaternion<N>& p, const Quaternion<N>& q) {
    return {{p.c[0] + q.c[0], p.c[1] + q.c[1], p.c[2] + q.c[2], p.c[3] + q.c[3]}};
}

template <class N>
GQ_INLINE Quaternion<N> operator-(const Quaternion<N>& p, const Quaternion<N>& q) {
    return {{p.c[0] - q.c[0], p.c[1] - q.c[1], p.c[2] - q.c[2], p.c[3] - q.c[3]}};
}

template <class N>
GQ_INLINE Quaternion<N> operator-(const Quaternion<N>& q) {
    return {{-q.c[0], -q.c[1], -q.c[2], -q.c[3]}};
}

template <class N, class Real>
GQ_INLINE Quaternion<N> operator*(const Quaternion<N>& q, Real factor) {
    return {{q.c[0] * factor, q.c[1] * factor, q.c[2] * factor, q.c[3] * factor}};
}

template <class N>
GQ_INLINE Quaternion<N> conjugate(const Quaternion<N>& q) {
    return {{q.c[0], -q.c[1], -q.c[2], -q.c[3]}};
}

template <class N>
GQ_INLINE N squared_modulus(const Quaternion<N>& q) {
    return q.c[0] * q.c[0] + q.c[1] * q.c[1] + q.c[2] * q.c[2] + q.c[3] * q.c[3];
}

// sum += (a − its real part)·b, as a chain of fused multiply-adds. One factor may be a scalar.
template <class N, class A, class B>
GQ_INLINE void add_imaginary_product(Quaternion<N>& sum, const Quaternion<A>& a,
                                     const Quaternion<B>& b) {
    const A* p = a.c;
    const B* q = b.c;
    sum = {{sum.c[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
            sum.c[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
            sum.c[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
            sum.c[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0]}};
}

// sum += a·b
template <class N, class A, class B>
GQ_INLINE void add_product(Quaternion<N>& sum, const Quaternion<A>& a, const Quaternion<B>& b) {
    const A w = a.c[0];
    sum = {{sum.c[0] + w * b.c[0], sum.c[1] + w * b.c[1], sum.c[2] + w * b.c[2],
            sum.c[3] + w * b.c[3]}};
    add_imaginary_product(sum, a, b);
}

template <class N>
GQ_INLINE Quaternion<N> operator*(const Quaternion<N>& a, const Quaternion<N>& b) {
    Quaternion<N> product = b * a.c[0];
    add_imaginary_product(product, a, b);
    return product;
}

// q[0] + i·q[1] + j·q[2] + k·q[3]
template <class N>
GQ_INLINE Quaternion<N> join_units(const Quaternion<N>* q) {
    return {{q[0].c[0] - q[1].c[1] - q[2].c[2] - q[3].c[3],
             q[0].c[1] + q[1].c[0] + q[2].c[3] - q[3].c[2],
             q[0].c[2] - q[1].c[3] + q[2].c[0] + q[3].c[1],
             q[0].c[3] + q[1].c[2] - q[2].c[1] + q[3].c[0]}};
}

// A quaternion times a power of two that keeps its squares in range. T is the type of one lane.
template <class T, class N>
struct Scaled {
    static constexpr bool SINGLE = sizeof(T) == 4;
    static constexpr T LOW = T(SINGLE ? 0x1p-80 : 0x1p-900), HIGH = T(SINGLE ? 0x1p100 : 0x1p900);
    static constexpr T UP = T(SINGLE ? 0x1p100 : 0x1p600), DOWN = 1 / UP;

    Quaternion<N> value;
    N scale, unscale, squares;

    GQ_INLINE explicit Scaled(const Quaternion<N>& q) {
        const N plain = squared_modulus(q), one = N{} + 1, up = N{} + UP, down = N{} + DOWN;
        scale = plain < LOW ? up : plain > HIGH ? down : one;
        unscale = plain < LOW ? down : plain > HIGH ? up : one;
        value = q * scale;
        squares = squared_modulus(value);
    }

    GQ_INLINE Quaternion<N> inverse() const { return conjugate(value) * (1 / squares) * scale; }

    // From the root of `squares`. As with hypot, an infinite component outweighs a NaN.
    GQ_INLINE N modulus(N root) const {
        constexpr T LARGEST = Limits<T>::LARGEST;
        for (const N part : value.c) root = part > LARGEST ? part : part < -LARGEST ? -part : root;
        return root * unscale;
    }
};

// The eight real factors of an operand (Howell and Lafon, 1975), written `stride` apart.
template <bool LEFT, class N>
GQ_INLINE void write_factors(const Quaternion<N>& q, N* to, Index stride) {
    const N w = q.c[0], x = q.c[1], y = q.c[2], z = q.c[3];
    to[0 * stride] = LEFT ? z - y : y - z;
    to[1 * stride] = w + x;
    to[2 * stride] = LEFT ? w - x : y + z;
    to[3 * stride] = LEFT ? y + z : w - x;
    to[4 * stride] = LEFT ? z - x : x - y;
    to[5 * stride] = LEFT ? z + x : x + y;
    to[6 * stride] = LEFT ? w + y : w - z;
    to[7 * stride] = LEFT ? w - y : w + z;
}

// The quaternion that eight real products, `stride` apart, stand for.
template <class N>
GQ_INLINE Quaternion<N> recombine(const N* p, Index stride) {
    const N p5 = p[5 * stride], p6 = p[6 * stride], p7 = p[7 * stride];
    const N last_three = p5 + p6 + p7;
    const N half = 0.5F * (p[4 * stride] + last_three);
    return {{p[0] + (half - p5), p[stride] + (half - last_three), p[2 * stride] + (half - p7),
             p[3 * stride] + (half - p6)}};
}
