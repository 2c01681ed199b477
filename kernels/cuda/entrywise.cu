// Maps that touch each entry once.
#include "angles.h"
// functions.h needs the definitions above.
#include "../common/functions.h"

namespace gq::cuda {

template <class T>
struct Entries {
    const T* data;
    Index plane;
    Axes axes;

    GQ_INLINE Quaternion<T> operator[](Index i) const {
        return read_one(data + axes.offset(i), plane);
    }
};

// MODULUS and ANGLE give a real part alone.
template <Map MAP, class T>
GQ_INLINE Quaternion<T> mapped(const Quaternion<T>& p, Quaternion<T> q, int* has_zero) {
    if constexpr (MAP == Map::DIVIDE || MAP == Map::INVERSE) {
        const Scaled<T, T> scaled(q);
        if (scaled.squares == 0) *has_zero = 1;
        q = scaled.inverse();
    }
    if constexpr (MAP == Map::MULTIPLY || MAP == Map::DIVIDE) q = p * q;
    if constexpr (MAP == Map::POWER) {
        if (Scaled<T, T>(p).squares == 0 && q.c[0] < 0) *has_zero = 1;
        q = power<T>(p, q.c[0]);
    }
    if constexpr (MAP >= Map::CONJUGATE && MAP <= Map::SIGN) q = function_of<MAP, T>(p);
    if constexpr (MAP == Map::ANGLE) q = real(Polar<T, T>(p).angle());
    if constexpr (MAP == Map::MODULUS || MAP == Map::ROTATE) {
        const Scaled<T, T> scaled(p);
        if (MAP == Map::ROTATE && scaled.squares == 0) *has_zero = 1;
        q = MAP == Map::ROTATE ? rotated(scaled, q) : real(scaled.modulus(root(scaled.squares)));
    }
    return q;
}

// Whether it is not zero, and so far from 1 that it or a product of two could be flushed.
GQ_INLINE bool is_extreme(const Quaternion<float>& q) {
    int max_abs = 0;
    for (const float part : q.c) max_abs = max(max_abs, __float_as_int(part) & 0x7FFFFFFF);
    return max_abs != 0 && (max_abs < (127 - 50) << 23 || max_abs > (127 + 50) << 23);
}

// Such rare entries of float32 are worked on in float64, as are powers and tiny exponentials.
template <Map MAP, class T>
GQ_INLINE Quaternion<T> without_flushing(const Quaternion<T>& p, const Quaternion<T>& q,
                                         int* has_zero) {
    if constexpr (Limits<T>::SINGLE) {
        const auto wide = [](const Quaternion<T>& x) -> Quaternion<double> {
            return {{widened(x.c[0]), widened(x.c[1]), widened(x.c[2]), widened(x.c[3])}};
        };
        if (MAP == Map::POWER || (MAP == Map::EXP && p.c[0] < -64) || is_extreme(p) ||
            is_extreme(q)) {
            const auto x = mapped<MAP>(wide(p), wide(q), has_zero);
            return {{narrowed(x.c[0]), narrowed(x.c[1]), narrowed(x.c[2]), narrowed(x.c[3])}};
        }
    }
    return mapped<MAP>(p, q, has_zero);
}

// `out` is contiguous. A map of one operand ignores b, and only one that divides sets `has_zero`.
// For ROTATE, b has three components, and so has each entry of `out`.
template <class T, Map MAP>
__global__ void __launch_bounds__(THREADS, 1)
    entrywise(const Entries<T> a, const Entries<T> b, T* out, Index count, int* has_zero) {
    const Index i = thread_in_grid();
    if (i >= count) return;
    const Quaternion<T> p = a[i];
    Quaternion<T> q = MAP <= Map::POWER ? b[i] : p;
    if constexpr (MAP == Map::ROTATE) {
        const T* v = b.data + b.axes.offset(i);
        q = {{0, v[0], v[b.plane], v[2 * b.plane]}};
    }
    const Quaternion<T> result = without_flushing<MAP>(p, q, has_zero);
    if constexpr (MAP == Map::ROTATE) {
        for (int c = 0; c < 3; ++c) out[3 * i + c] = result.c[c + 1];
    } else if constexpr (MAP == Map::ANGLE || MAP == Map::MODULUS) {
        out[i] = result.c[0];
    } else {
        write_one(out + i, count, result);
    }
}

}  // namespace gq::cuda
