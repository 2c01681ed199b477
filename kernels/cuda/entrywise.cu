// Maps that touch each entry once.
#include "device.h"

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
template <class T, Map MAP>
__global__ void __launch_bounds__(THREADS, 1)
    entrywise(const Entries<T> a, const Entries<T> b, T* out, Index count, int* has_zero) {
    const Index i = thread_in_grid();
    if (i >= count) return;
    const Quaternion<T> p = a[i];
    Quaternion<T> q = MAP == Map::MULTIPLY || MAP == Map::DIVIDE ? b[i] : p;
    if constexpr (MAP == Map::DIVIDE || MAP == Map::INVERSE) {
        const Scaled<T, T> scaled(q);
        if (scaled.squares == 0) *has_zero = 1;
        q = scaled.inverse();
    }
    if constexpr (MAP == Map::MULTIPLY || MAP == Map::DIVIDE) q = p * q;
    if constexpr (MAP == Map::CONJUGATE) q = conjugate(p);
    if constexpr (MAP == Map::MODULUS) {
        const Scaled<T, T> scaled(p);
        out[i] = scaled.modulus(root(scaled.squares));
    } else {
        write_one(out + i, count, q);
    }
}

}  // namespace gq::cuda
