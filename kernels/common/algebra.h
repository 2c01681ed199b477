// Quaternion arithmetic and the eight-product identity, for the host compiler and for NVRTC.
//
// The number type is a float, a double, or a vector of them with one quaternion in each lane.
// NVRTC has no standard headers, so none is used.
#ifndef GPUQUAT_ALGEBRA_H
#define GPUQUAT_ALGEBRA_H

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

template <class N>
GQ_INLINE Quaternion<N> operator*(const Quaternion<N>& a, const Quaternion<N>& b) {
    const N *p = a.c, *q = b.c;
    return {{p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
             p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
             p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
             p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0]}};
}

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

#endif
