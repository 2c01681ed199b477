// Vectors of the level's width. This is the only file that knows an instruction set.
#pragma once

#include <utility>

#include "level.h"

#if GQ_VECTOR_BYTES > 16
#include <immintrin.h>
#endif

#ifdef GQ_SANITIZE
#define GQ_UNROLL  // with every access instrumented, unrolled loops take minutes to compile
#else
#define GQ_UNROLL _Pragma("GCC unroll 16")
#endif
#define GQ_INLINE_LAMBDA __attribute__((always_inline))

namespace gq::GQ_LEVEL {

constexpr int VECTOR_BYTES = GQ_VECTOR_BYTES;
constexpr int CACHE_LINE = 64;
#if GQ_VECTOR_BYTES == 64 || defined(__aarch64__)
constexpr int REGISTERS = 32;
#else
constexpr int REGISTERS = 16;
#endif

template <class T, int BYTES>
struct VectorOf {
    using Type __attribute__((vector_size(BYTES))) = T;
};

template <class T>
using Vector = typename VectorOf<T, VECTOR_BYTES>::Type;
template <class T>
using Quaternions = Quaternion<Vector<T>>;
template <class T>
constexpr Index LANES = VECTOR_BYTES / sizeof(T);

template <class T>
GQ_INLINE Vector<T> splat(T value) {
    return value - Vector<T>{};  // x − 0 is x for every x, so this costs nothing
}

template <class T>
GQ_INLINE Vector<T> load(const T* from) {
    Vector<T> v;
    __builtin_memcpy(&v, from, sizeof v);
    return v;
}

template <class T>
GQ_INLINE void store(T* to, Vector<T> v) {
    __builtin_memcpy(to, &v, sizeof v);
}

// 0, 1, 2, …
template <class T>
GQ_INLINE Vector<T> lane_numbers() {
    Vector<T> v{};
    GQ_UNROLL
    for (int lane = 0; lane < LANES<T>; ++lane) v[lane] = T(lane);
    return v;
}

// `load` and `store` with a count, from 0 to LANES, touch no memory beyond it. Other lanes read as
// 0.
#if GQ_VECTOR_BYTES == 64

GQ_INLINE unsigned first_lanes(Index count) { return _bzhi_u32(~0U, unsigned(count)); }
GQ_INLINE Vector<float> load(const float* from, Index count) {
    return _mm512_maskz_loadu_ps(first_lanes(count), from);
}
GQ_INLINE Vector<double> load(const double* from, Index count) {
    return _mm512_maskz_loadu_pd(first_lanes(count), from);
}
GQ_INLINE void store(float* to, Vector<float> v, Index count) {
    _mm512_mask_storeu_ps(to, first_lanes(count), v);
}
GQ_INLINE void store(double* to, Vector<double> v, Index count) {
    _mm512_mask_storeu_pd(to, first_lanes(count), v);
}
GQ_INLINE Vector<float> root(Vector<float> v) { return _mm512_maskz_sqrt_ps(0xFFFF, v); }
GQ_INLINE Vector<double> root(Vector<double> v) { return _mm512_maskz_sqrt_pd(0xFF, v); }

#elif GQ_VECTOR_BYTES == 32

GQ_INLINE __m256i first_words(Index count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(int(count)),
                              _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
GQ_INLINE Vector<float> load(const float* from, Index count) {
    return count == 8 ? load(from) : _mm256_maskload_ps(from, first_words(count));
}
GQ_INLINE Vector<double> load(const double* from, Index count) {
    return count == 4 ? load(from) : _mm256_maskload_pd(from, first_words(2 * count));
}
GQ_INLINE void store(float* to, Vector<float> v, Index count) {
    count == 8 ? store(to, v) : _mm256_maskstore_ps(to, first_words(count), v);
}
GQ_INLINE void store(double* to, Vector<double> v, Index count) {
    count == 4 ? store(to, v) : _mm256_maskstore_pd(to, first_words(2 * count), v);
}
GQ_INLINE Vector<float> root(Vector<float> v) { return _mm256_sqrt_ps(v); }
GQ_INLINE Vector<double> root(Vector<double> v) { return _mm256_sqrt_pd(v); }

#else

template <class T>
GQ_INLINE Vector<T> load(const T* from, Index count) {
    if (count == LANES<T>) return load(from);
    Vector<T> v{};
    GQ_UNROLL
    for (int lane = 0; lane < LANES<T> - 1; ++lane) v[lane] = lane < count ? from[lane] : 0;
    return v;
}
template <class T>
GQ_INLINE void store(T* to, Vector<T> v, Index count) {
    if (count == LANES<T>) return store(to, v);
    GQ_UNROLL
    for (int lane = 0; lane < LANES<T> - 1; ++lane) {
        if (lane < count) to[lane] = v[lane];
    }
}
GQ_INLINE Vector<float> root(Vector<float> v) {
    return Vector<float>{__builtin_sqrtf(v[0]), __builtin_sqrtf(v[1]), __builtin_sqrtf(v[2]),
                         __builtin_sqrtf(v[3])};
}
GQ_INLINE Vector<double> root(Vector<double> v) {
    return Vector<double>{__builtin_sqrt(v[0]), __builtin_sqrt(v[1])};
}

#endif

// For code that takes a number or a vector.
GQ_INLINE double root(double x) { return __builtin_sqrt(x); }
GQ_INLINE double absolute(double x) { return __builtin_fabs(x); }
GQ_INLINE bool any(bool holds) { return holds; }

template <class V>
GQ_INLINE V absolute(V v) {
    using Bits = decltype(v < V{});
    return V(Bits(v) & ~Bits(-V{}));
}

template <class V>
GQ_INLINE V larger(V a, V b) {
    return a > b ? a : b;
}

// Whether a comparison held in any lane.
template <class Mask>
GQ_INLINE bool any(Mask mask) {
#if GQ_VECTOR_BYTES == 64
    return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask)) != 0;
#elif GQ_VECTOR_BYTES == 32
    return _mm256_movemask_epi8(__m256i(mask)) != 0;
#else
    const auto halves = VectorOf<long long, 16>::Type(mask);
    return (halves[0] | halves[1]) != 0;
#endif
}

// A bit for each lane in which a comparison of floats held.
template <class Mask>
GQ_INLINE unsigned lanes_of(Mask mask) {
#if GQ_VECTOR_BYTES == 64
    return _mm512_movepi32_mask(__m512i(mask));
#elif GQ_VECTOR_BYTES == 32
    return _mm256_movemask_ps(__m256(mask));
#else
    return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}

// These lanes of a and then b.
template <int... LANE, class V>
GQ_INLINE V shuffled(V a, V b) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, LANE...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){LANE...});
#endif
}

template <int FIRST, class V, int... LANE>
GQ_INLINE V every_second(V a, V b, std::integer_sequence<int, LANE...> /*lanes*/) {
    return shuffled<(2 * LANE + FIRST)...>(a, b);
}

// The lanes of a and then b, from FIRST in steps of two.
template <int FIRST, class V>
GQ_INLINE V every_second(V a, V b) {
    return every_second<FIRST>(a, b, std::make_integer_sequence<int, sizeof a / sizeof a[0]>{});
}

// De-interleaves the numbers in COUNT vectors. With COUNT = LANES, that is a transpose.
template <int COUNT, class V>
GQ_INLINE void deal(V* v) {
    if constexpr (sizeof(V) == 32 && sizeof v[0][0] == 8 && COUNT == 4) {
        // AVX2 moves lanes quickly only within a half of a vector, or as whole halves.
        const V even[] = {shuffled<0, 4, 2, 6>(v[0], v[1]), shuffled<0, 4, 2, 6>(v[2], v[3])};
        const V odd[] = {shuffled<1, 5, 3, 7>(v[0], v[1]), shuffled<1, 5, 3, 7>(v[2], v[3])};
        v[0] = shuffled<0, 1, 4, 5>(even[0], even[1]);
        v[1] = shuffled<0, 1, 4, 5>(odd[0], odd[1]);
        v[2] = shuffled<2, 3, 6, 7>(even[0], even[1]);
        v[3] = shuffled<2, 3, 6, 7>(odd[0], odd[1]);
        return;
    }
    GQ_UNROLL
    for (int round = 1; round < COUNT; round *= 2) {
        V next[COUNT];
        GQ_UNROLL
        for (Index i = 0; i < COUNT / 2; ++i) {
            next[i] = every_second<0>(v[2 * i], v[2 * i + 1]);
            next[i + COUNT / 2] = every_second<1>(v[2 * i], v[2 * i + 1]);
        }
        GQ_UNROLL
        for (int i = 0; i < COUNT; ++i) v[i] = next[i];
    }
}

template <class V>
GQ_INLINE V add_neighbours(V a, V b) {
    return every_second<0>(a, b) + every_second<1>(a, b);
}

template <class T>
GQ_INLINE T sum_of_lanes(Vector<T> v) {
    GQ_UNROLL
    for (Index width = LANES<T>; width > 1; width /= 2) v = add_neighbours(v, v);
    return v[0];
}

template <class T>
GQ_INLINE Quaternion<T> sum_of_lanes(const Quaternions<T>& q) {
    const Vector<T> wx = add_neighbours(q.c[0], q.c[1]), yz = add_neighbours(q.c[2], q.c[3]);
    if constexpr (LANES<T> == 2) {
        return {{wx[0], wx[1], yz[0], yz[1]}};
    } else {
        Vector<T> v = add_neighbours(wx, yz);
        GQ_UNROLL
        for (Index width = LANES<T>; width > 4; width /= 2) v = add_neighbours(v, v);
        return {{v[0], v[1], v[2], v[3]}};
    }
}

}  // namespace gq::GQ_LEVEL
