// The register kernel: one tile of a real product, on packed factors.
#pragma once

#include "../simd.h"

namespace gq::GQ_LEVEL {

template <class T>
struct Tile {
    // Rows × vectors of accumulators, with registers to spare for one line of each factor.
    static constexpr Index ROWS = REGISTERS == 32 ? 8 : 4;
    static constexpr Index VECTORS = 3;
    static constexpr Index COLUMNS = VECTORS * LANES<T>;
    static constexpr Index DEPTH =
        1024 / sizeof(T);  // at most, of one slice of the inner dimension
    static constexpr Index LEFT_STRIDE = DEPTH + CACHE_LINE / sizeof(T);
};

// out = a·b, for rows of `a` that are LEFT_STRIDE apart and rows of `b` that are COLUMNS apart.
// Meanwhile it fetches memory for a later tile, from `ahead` on and `pace` bytes for each row of b.
template <class T, int ROWS, int VECTORS>
__attribute__((noinline)) void multiply_tile(const T* a, const T* b, Index depth, Vector<T>* out,
                                             const char* ahead, Index pace) {
    constexpr Index COLUMNS = Tile<T>::COLUMNS;
    Vector<T> sum[ROWS][VECTORS]{};
#pragma GCC unroll 2
    for (Index p = 0; p < depth; ++p) {
        __builtin_prefetch(ahead + p * pace, 0, 2);
        Vector<T> right[VECTORS];
        GQ_UNROLL
        for (Index v = 0; v < VECTORS; ++v) {
            const T* from = b + p * COLUMNS + v * LANES<T>;
            right[v] = load(from);
            if (v * VECTOR_BYTES % CACHE_LINE == 0) __builtin_prefetch(from + 8 * COLUMNS);
        }
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r) {
            const Vector<T> factor = splat(a[r * Tile<T>::LEFT_STRIDE + p]);
            GQ_UNROLL
            for (int v = 0; v < VECTORS; ++v) sum[r][v] += factor * right[v];
        }
    }
    GQ_UNROLL
    for (int r = 0; r < ROWS; ++r) {
        GQ_UNROLL
        for (int v = 0; v < VECTORS; ++v) out[r * Tile<T>::VECTORS + v] = sum[r][v];
    }
}

// The smallest kernel that covers this many rows and columns.
template <class T>
GQ_INLINE auto tile_kernel(Index rows, Index columns) {
    constexpr int ALL = Tile<T>::ROWS, HALF = ALL / 2;
    const bool is_low = rows <= HALF;
    if (columns > 2 * LANES<T>)
        return is_low ? multiply_tile<T, HALF, 3> : multiply_tile<T, ALL, 3>;
    if (columns > LANES<T>) return is_low ? multiply_tile<T, HALF, 2> : multiply_tile<T, ALL, 2>;
    return is_low ? multiply_tile<T, HALF, 1> : multiply_tile<T, ALL, 1>;
}

}  // namespace gq::GQ_LEVEL
