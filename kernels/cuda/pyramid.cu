// Whole images: mirrored margins, and the two steps of a smooth fill.
#include "device.h"

namespace gq::cuda {

constexpr int FILL_TILE = 32;  // the side of the square that a block of `relax` holds

// Both are stacks of one member, with a plane for each channel.
template <class T>
struct Resampling {
    View<T> from, to;
    Index planes, from_height, from_width, height, width;
};

// Where a place outside a line lies within it, when its ends are mirrors.
GQ_INLINE Index mirrored(Index place, Index size) {
    if (place >= 0 && place < size) return place;
    place = (place < 0 ? -1 - place : place) % (2 * size);
    return place < size ? place : 2 * size - 1 - place;
}

template <class T>
__global__ void __launch_bounds__(THREADS, 1) mirror(const Resampling<T> work) {
    const Index row = thread_in_grid() / work.width, column = thread_in_grid() % work.width;
    if (row >= work.height) return;
    const Index margin = (work.width - work.from_width) / 2;
    const T* from = work.from.at(mirrored(row - margin, work.from_height),
                                 mirrored(column - margin, work.from_width));
    for (Index c = 0; c < work.planes; ++c) {
        work.to.at(row, column)[c * work.to.plane] = from[c * work.from.plane];
    }
}

// Sums of 2×2 pixels, each over its divisor.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) halve(const Resampling<T> work, const T* divisors) {
    const Index row = thread_in_grid() / work.width, column = thread_in_grid() % work.width;
    for (Index c = 0; row < work.height && c < work.planes; ++c) {
        T sum = 0;
        for (int corner = 0; corner < 4; ++corner) {
            const Index i = 2 * row + corner % 2, j = 2 * column + corner / 2;
            if (i < work.from_height && j < work.from_width) {
                sum += work.from.at(i, j)[c * work.from.plane];
            }
        }
        work.to.at(row, column)[c * work.to.plane] = sum / divisors[thread_in_grid()];
    }
}

// As Pictures.relaxed, for a tile of one plane. Each sweep spoils `radius` more of its rim.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    relax(const Resampling<T> work, const T* planes, const T* missing, const T* taps, int radius,
          int sweeps) {
    constexpr int CELLS = FILL_TILE * FILL_TILE, EACH = CELLS / THREADS;
    const int rim = radius * sweeps, core = FILL_TILE - 2 * rim;
    const Index across = pieces(work.width, core), tiles = across * pieces(work.height, core);
    const Index c = blockIdx.x / tiles, top = blockIdx.x % tiles / across * core - rim;
    const Index left = blockIdx.x % across * core - rim;
    const int x = thread_in_block() % FILL_TILE, first = thread_in_block() / FILL_TILE * EACH;
    T given[EACH], is_missing[EACH], guess[EACH];
    GQ_UNROLL
    for (int k = 0; k < EACH; ++k) {
        const Index i = mirrored(top + first + k, work.height), j = mirrored(left + x, work.width);
        given[k] = planes[(c * work.height + i) * work.width + j];
        is_missing[k] = missing[i * work.width + j];
        guess[k] = work.from.at(i / 2, j / 2)[c * work.from.plane] * is_missing[k] + given[k];
    }
    const auto filter = [&](T* cells, int step) {
        GQ_UNROLL
        for (int k = 0; k < EACH; ++k) cells[(first + k) * FILL_TILE + x] = guess[k];
        __syncthreads();
        GQ_UNROLL
        for (int k = 0; k < EACH; ++k) {
            guess[k] = 0;
            for (int tap = -radius; tap <= radius; ++tap) {
                const int cell = (first + k) * FILL_TILE + x + tap * step;
                guess[k] += taps[tap + radius] * cells[cell & (CELLS - 1)];
            }
        }
    };
    for (int sweep = 0; sweep < sweeps; ++sweep) {
        filter(shared<T>(), FILL_TILE);
        filter(shared<T>() + CELLS, 1);
        GQ_UNROLL
        for (int k = 0; k < EACH; ++k) guess[k] = guess[k] * is_missing[k] + given[k];
    }
    GQ_UNROLL
    for (int k = 0; k < EACH; ++k) {
        const int y = first + k;
        const bool is_core = min(x, y) >= rim && max(x, y) < rim + core;
        if (is_core && top + y < work.height && left + x < work.width) {
            work.to.at(top + y, left + x)[c * work.to.plane] = guess[k];
        }
    }
}

}  // namespace gq::cuda
