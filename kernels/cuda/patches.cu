// The patch kernels of image completion, as Pictures describes them. None uses atomics.
#include "device.h"

namespace gq::cuda {

constexpr int SIDE = 8, PIXELS = SIDE * SIDE;
constexpr int MOST_NEIGHBOURS = 64, MOST_PLANES = THREADS / PIXELS;

template <class T>
struct Patches {
    const T* image;
    const Index* starts;
    Index count, width, area, planes, neighbours;
    T levelled;

    GQ_INLINE Index pixel(Index start, int p) const { return start + p / SIDE * width + p % SIDE; }
};

template <class T>
__global__ void __launch_bounds__(THREADS, 1) patch_energies(const Patches<T> work, T* energies) {
    const Index start = thread_in_grid();
    if (start >= work.area) return;
    T sum = 0, squares = 0;
    for (int p = 0; p < PIXELS; ++p) {
        const T value = work.image[min(work.pixel(start, p), work.area - 1)];
        sum += value;
        squares += value * value;
    }
    energies[start] = squares - sum * sum * (work.levelled * (2 - work.levelled) / PIXELS);
}

// Unsigned integers in the order of the numbers.
GQ_INLINE unsigned ordered(float x) {
    const int bits = __float_as_int(x);
    return bits < 0 ? ~unsigned(bits) : unsigned(bits) | 0x80000000U;
}

// The sum over the lanes before this one.
GQ_INLINE int sum_before(int value) {
    int before = 0;
    for (int distance = 1; distance < WARP; distance *= 2) {
        const int other = from_partner(FULL_WARP, value, distance);
        before += (thread_in_block() & distance) != 0 ? other : 0;
        value += other;
    }
    return before;
}

// A warp takes a patch, and each lane one column of its window. Of equally near ones, the first.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    nearest_patches(const Patches<T> work, const T* energies, const Index* corners, Index* found) {
    const Index patch = thread_in_grid() / WARP;
    if (patch >= work.count) return;
    const int lane = thread_in_block() % WARP, wanted = int(work.neighbours);
    const Index start = work.starts[patch], top = corners[patch] + lane;
    T* own = shared<T>() + thread_in_block() / WARP * PIXELS;
    const T upper = work.image[work.pixel(start, lane)];
    const T lower = work.image[work.pixel(start, lane + WARP)];
    const T level = fold_lanes(FULL_WARP, WARP, upper + lower, Add{}) *
                    (work.levelled * (2 - work.levelled) / PIXELS);
    own[lane] = upper - level;
    own[lane + WARP] = lower - level;
    __syncwarp(FULL_WARP);

    T dots[WARP]{};
    GQ_KEEP_LOOP
    for (int j = 0; j < SIDE; ++j) {
        GQ_UNROLL
        for (int row = 0; row < WARP + SIDE - 1; ++row) {
            const T value = work.image[top + row * work.width + j];
            GQ_UNROLL
            for (int i = 0; i < SIDE; ++i) {
                if (row >= i && row - i < WARP) dots[row - i] += value * own[i * SIDE + j];
            }
        }
    }
    unsigned keys[WARP];
    GQ_UNROLL
    for (int row = 0; row < WARP; ++row) {
        const Index place = top + row * work.width;
        keys[row] = place == start ? ~0U : min(ordered(energies[place] - 2 * dots[row]), ~1U);
    }
    const auto own_below = [&](unsigned limit) {
        int count = 0;
        GQ_UNROLL
        for (const unsigned key : keys) count += int(key < limit);
        return count;
    };
    // Bisection finds the key of the farthest that is wanted.
    unsigned last = 0;
    int nearer = 0;
    GQ_KEEP_LOOP
    for (unsigned bit = 0x80000000U; bit != 0 && nearer < wanted; bit /= 2) {
        const int count = fold_lanes(FULL_WARP, WARP, own_below(last | bit), Add{});
        if (count > wanted) continue;
        last |= bit;
        nearer = count;
    }
    int place = sum_before(own_below(last));
    int tie = nearer + sum_before(own_below(last + 1) - own_below(last));
    GQ_UNROLL
    for (int row = 0; row < WARP; ++row) {
        const int slot = keys[row] < last ? place++ : keys[row] == last ? tie++ : wanted;
        if (slot < wanted) found[patch * wanted + slot] = top + row * work.width;
    }
}

// Sixteen values that a warp reads together.
template <class T>
struct alignas(16) Quarter {
    T values[PIXELS / MOST_PLANES];
};

// A block takes a patch. A thread has a quarter of one column of the covariance, and that pixel of
// one plane. The known pixels are eliminated one by one, which leaves the conditional law.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    condition_patches(const Patches<T> work, const T* planes, const T* known,
                      const Index* neighbours, const T* taper, const T* prior, T* result) {
    constexpr int EACH = PIXELS / MOST_PLANES;
    const int thread = thread_in_block(), p = thread % PIXELS, part = thread / PIXELS;
    const int count = int(work.neighbours);
    const Index patch = blockIdx.x, start = work.starts[patch];
    T *group = shared<T>(), *spare = group + MOST_NEIGHBOURS * PIXELS;
    for (int k = thread / WARP; k < count; k += WARPS) {
        const Index from = neighbours[patch * count + k];
        const int lane = thread % WARP;
        const T upper = work.image[work.pixel(from, lane)];
        const T lower = work.image[work.pixel(from, lane + WARP)];
        const T level = fold_lanes(FULL_WARP, WARP, upper + lower, Add{}) * work.levelled / PIXELS;
        group[k * PIXELS + lane] = upper - level;
        group[k * PIXELS + lane + WARP] = lower - level;
    }
    __syncthreads();
    T mean = 0;
    for (int k = 0; k < count; ++k) mean += group[k * PIXELS + p];
    mean /= T(count);
    T residual = part < work.planes ? planes[part * work.area + work.pixel(start, p)] - mean : 0;
    const T half_sum = fold_lanes(FULL_WARP, WARP, residual, Add{});
    if (thread % WARP == 0) spare[thread / WARP] = half_sum;
    __syncthreads();
    residual -= (spare[Index{2} * part] + spare[2 * part + 1]) / PIXELS;
    for (int k = part; k < count; k += MOST_PLANES) group[k * PIXELS + p] -= mean;
    __syncthreads();

    Quarter<T> column{};
    T variance = 0;
    for (int k = 0; k < count; ++k) {
        const T own = group[k * PIXELS + p];
        const auto others = shared<Quarter<T>>()[k * MOST_PLANES + part];
        variance += own * own;
        GQ_UNROLL
        for (int i = 0; i < EACH; ++i) column.values[i] += others.values[i] * own;
    }
    const auto modelled = [&](T sum, int row) {
        return sum * (taper[row * PIXELS + p] / T(count)) + prior[row * PIXELS + p];
    };
    variance = modelled(variance, p);
    GQ_UNROLL
    for (int i = 0; i < EACH; ++i) column.values[i] = modelled(column.values[i], part * EACH + i);

    // Two places for the pivot's column and residuals take turns, so one barrier is enough.
    int turn = 0;
    for (int pivot = 0; pivot < PIXELS; ++pivot) {
        if (!(known[work.pixel(start, pivot)] > 0)) continue;
        T* line = spare + (turn ^= 2 * PIXELS);
        Quarter<T>& quarter = reinterpret_cast<Quarter<T>*>(line)[part];
        if (p == pivot) {
            quarter = column;
            line[PIXELS + part] = residual;
        }
        __syncthreads();
        const T gain = line[p] / line[pivot];
        const Quarter<T> others = quarter;
        residual -= gain * line[PIXELS + part];
        variance -= gain * line[p];
        GQ_UNROLL
        for (int i = 0; i < EACH; ++i) column.values[i] -= gain * others.values[i];
    }
    T* out = result + patch * (work.planes + 1) * PIXELS + p;
    if (part < work.planes) out[part * Index{PIXELS}] = residual;
    if (part == 0) out[work.planes * PIXELS] = variance;
}

// A thread gathers for one pixel, from the first patch's on. Here `starts` ascend, and `order`
// tells where the values of each are.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    add_patches(const Patches<T> work, const Index* order, const T* values, const T* weights,
                T* totals) {
    const Index pixel = work.starts[0] + thread_in_grid();
    if (pixel >= work.area) return;
    T sums[MOST_PLANES]{}, total = 0;
    for (int row = 0; row < SIDE; ++row) {
        const Index last = pixel - row * work.width;
        Index at = 0;
        for (Index end = work.count; at < end;) {
            const Index middle = (at + end) / 2;
            if (work.starts[middle] <= last - SIDE) {
                at = middle + 1;
            } else {
                end = middle;
            }
        }
        for (; at < work.count && work.starts[at] <= last; ++at) {
            const Index patch = order[at], p = row * Index{SIDE} + last - work.starts[at];
            const T weight = weights[patch * PIXELS + p];
            total += weight;
            GQ_UNROLL
            for (int c = 0; c < MOST_PLANES; ++c) {
                if (c >= work.planes) break;
                sums[c] += weight * values[(patch * (work.planes + 1) + c) * PIXELS + p];
            }
        }
    }
    GQ_UNROLL
    for (int c = 0; c < MOST_PLANES; ++c) {
        if (c < work.planes) totals[c * work.area + pixel] += sums[c];
    }
    totals[work.planes * work.area + pixel] += total;
}

}  // namespace gq::cuda
