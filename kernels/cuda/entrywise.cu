// Maps that touch each entry once.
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

// `out` is contiguous. A map of one operand ignores b, and only one that divides sets `has_zero`.
// For ROTATE, b has three components, and so has each entry of `out`.
template <class T, Map MAP>
__global__ void __launch_bounds__(THREADS, 1)
    entrywise(const Entries<T> a, const Entries<T> b, T* out, Index count, int* has_zero) {
    const Index i = thread_in_grid();
    if (i >= count) return;
    const Quaternion<T> p = a[i];
    Quaternion<T> q = MAP <= Map::POWER ? b[i] : p;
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
    if constexpr (MAP == Map::ROTATE) {
        const Scaled<T, T> scaled(p);
        const T* v = b.data + b.axes.offset(i);
        if (scaled.squares == 0) *has_zero = 1;
        q = rotated(scaled, {{0, v[0], v[b.plane], v[2 * b.plane]}});
        for (int c = 0; c < 3; ++c) out[3 * i + c] = q.c[c + 1];
    } else if constexpr (MAP == Map::ANGLE) {
        out[i] = Polar<T, T>(p).angle();
    } else if constexpr (MAP == Map::MODULUS) {
        const Scaled<T, T> scaled(p);
        out[i] = scaled.modulus(root(scaled.squares));
    } else {
        write_one(out + i, count, q);
    }
}

}  // namespace gq::cuda
