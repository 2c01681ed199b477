// What every kernel starts from: the thread's place, and sums across threads.
//
// The backend joins a kernel's file and what that includes into one source. CuPy compiles functions
// for the device unless they say otherwise.
#pragma once

#pragma nv_diag_suppress 177  // no kernel uses every constant of the headers

#define GQ_LEVEL cuda
#define GQ_UNROLL _Pragma("unroll")
#define GQ_KEEP_LOOP _Pragma("unroll 1")

#include "../common/counting.h"
#include "../common/problems.h"

extern __shared__ __align__(16) unsigned char shared_bytes[];

namespace gq::cuda {

constexpr int THREADS = 256;  // in a block, unless the kernel says otherwise
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr int PANEL = 16;  // the most columns in a panel of LU or QR
constexpr unsigned FULL_WARP = 0xFFFFFFFF;

GQ_INLINE int thread_in_block() { return int(threadIdx.x); }
GQ_INLINE Index thread_in_grid() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

GQ_INLINE float root(float x) { return ::sqrtf(x); }
GQ_INLINE double root(double x) { return ::sqrt(x); }

// Conversions that keep float32's subnormals, which CuPy's flags make the plain ones flush.
GQ_INLINE double widened(double x) { return x; }
GQ_INLINE double widened(float x) {
    const int bits = __float_as_int(x);
    if ((bits & 0x7F800000) != 0) return x;
    return (bits & 0x7FFFFF) * (bits < 0 ? -0x1p-149 : 0x1p-149);
}
GQ_INLINE float narrowed(double x) {
    if (!(::fabs(x) < 0x1p-126)) return float(x);
    const int sign = __double_as_longlong(x) < 0 ? -0x7FFFFFFF - 1 : 0;
    return __int_as_float(sign | int(::rint(::fabs(x) * 0x1p149)));
}

template <class V>
GQ_INLINE V* shared() {
    return reinterpret_cast<V*>(shared_bytes);
}

template <class V>
GQ_INLINE V from_partner(unsigned mask, V value, int distance) {
    return __shfl_xor_sync(mask, value, distance);
}

template <class T>
GQ_INLINE Quaternion<T> from_partner(unsigned mask, Quaternion<T> q, int distance) {
    GQ_UNROLL
    for (T& part : q.c) part = from_partner(mask, part, distance);
    return q;
}

// Joins the values of each run of `lanes` threads, a power of two up to a warp. All get the same
// bits, provided that the order of its operands makes no difference to `join`.
template <class V, class Join>
GQ_INLINE V fold_lanes(unsigned mask, int lanes, V value, Join join) {
    for (int distance = 1; distance < lanes; distance *= 2) {
        value = join(value, from_partner(mask, value, distance));
    }
    return value;
}

// The same for a whole block, through `slots` in shared memory: one for each warp.
template <class V, class Join>
GQ_INLINE V fold_block(V* slots, V value, Join join) {
    value = fold_lanes(FULL_WARP, WARP, value, join);
    __syncthreads();
    if (thread_in_block() % WARP == 0) slots[thread_in_block() / WARP] = value;
    __syncthreads();
    value = slots[0];
    for (int warp = 1; warp < THREADS / WARP; ++warp) value = join(value, slots[warp]);
    return value;
}

struct Add {
    template <class V>
    GQ_INLINE V operator()(const V& a, const V& b) const {
        return a + b;
    }
};

// Up to four nested loops over an array, the innermost last.
struct Axes {
    Index size[4], step[4];

    // Of element `index` of the first RANK loops.
    template <int RANK = 4>
    GQ_INLINE Index offset(Index index) const {
        Index sum = 0;
        GQ_UNROLL
        for (int axis = RANK - 1; axis >= 0; --axis) {
            // Dividing is slow. An early return would make some compilers copy the loops to the
            // stack.
            const Index outer = index < size[axis] ? 0 : index / size[axis];
            sum += (index - outer * size[axis]) * step[axis];
            index = outer;
        }
        return sum;
    }
};

}  // namespace gq::cuda
