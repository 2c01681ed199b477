// D = A·B + C in one launch, where A, B and C are sums of matrices of any strides.
//
// A block computes a BM×BN tile. Its eight warps each take one of the eight real products, so a
// thread holds a TM×TN block of a plain real GEMM. The warps meet again in the epilogue.
#include "operands.h"

namespace gq::cuda {

constexpr int DEPTH = 8;  // of a slice of the inner dimension: a 32-byte sector of floats

// By the sign bit, which leaves the few double-precision units of most devices to the product.
GQ_INLINE double negated_if(bool negate, double x) {
    return __longlong_as_double(__double_as_longlong(x) ^ Index(negate) << 63);
}
GQ_INLINE float negated_if(bool negate, float x) { return negate ? -x : x; }

// Moves one operand's slices from global memory, through registers, into eight shared planes.
// EXTENT is the tile's size along the operand's outer index: rows of A, columns of B.
//
// A thread keeps to one outer index, and past the matrix's edge it repeats the last one, whose
// results are never stored. The incomplete slice comes first. So the main loop tests no bounds.
template <class T, bool LEFT, int EXTENT, int TERMS>
class TileLoader {
    static constexpr int SHARERS = THREADS / EXTENT;  // threads for one outer index
    static constexpr int ENTRIES = DEPTH / SHARERS;   // for each of them, SHARERS apart
    static constexpr int BANKS = 128 / sizeof(T);

   public:
    // The padding keeps vector reads aligned, and gives each of a warp's writes its own bank.
    static constexpr int STRIDE = EXTENT + BANKS / SHARERS;
    static constexpr int PLANE = DEPTH * STRIDE;

    GQ_INLINE TileLoader(const Operand<T>& from, Index member, Range outer, Index start, T* planes)
        : from_(from) {
        // Neighbouring threads read neighbouring addresses, whichever way the operand lies.
        const View<T> first = view(0);
        const bool along_inner = first.column * first.column <= first.row * first.row;
        const int thread = thread_in_block();
        const int place = along_inner ? thread / SHARERS : thread % EXTENT;
        depth_ = along_inner ? thread % SHARERS : thread / EXTENT;
        planes_ = planes + depth_ * STRIDE + place;
        const Index row = min(outer.first + place, outer.last - 1), column = start + depth_;
        to_diagonal_ = row - column + (LEFT ? from.diagonal : -from.diagonal);
        GQ_UNROLL
        for (int t = 0; t < TERMS; ++t) next_[t] = view(t).of(member).at(row, column);
    }

    // Reads the next slice, but for its first `skipped` indices. Summing is left to `stage`, so
    // that the loads stay in flight meanwhile.
    GQ_INLINE void fetch(int skipped) {
        GQ_UNROLL
        for (int i = 0; i < ENTRIES; ++i) {
            const bool is_inside = skipped == 0 || depth_ + i * SHARERS >= skipped;
            identity_[i] = is_inside && to_diagonal_ == Index{i} * SHARERS ? from_.identity : T(0);
            GQ_UNROLL
            for (int t = 0; t < TERMS; ++t) {
                if (is_inside && (t == 0 || t < from_.terms)) {
                    held_[i][t] = read_one(next_[t], from_.matrix[t].plane);
                }
                next_[t] += SHARERS * view(t).column;
            }
        }
        to_diagonal_ -= DEPTH;
    }

    GQ_INLINE void stage() const {
        GQ_UNROLL
        for (int i = 0; i < ENTRIES; ++i) {
            Quaternion<T> q = real(identity_[i]);
            GQ_UNROLL
            for (int t = 0; t < TERMS; ++t) {
                const T weight = from_.weight[t],
                        signed_weight = negated_if(from_.conjugate, weight);
                GQ_UNROLL
                for (int c = 0; c < 4; ++c) {
                    q.c[c] += (c == 0 ? weight : signed_weight) * held_[i][t].c[c];
                }
            }
            write_factors<LEFT>(q, planes_ + i * SHARERS * STRIDE, PLANE);
        }
    }

   private:
    // With the outer index along its rows.
    GQ_INLINE View<T> view(int t) const {
        return LEFT ? from_.matrix[t] : from_.matrix[t].transposed();
    }

    const Operand<T>& from_;
    const T* next_[TERMS];
    T* planes_;
    Index to_diagonal_;
    int depth_;
    Quaternion<T> held_[ENTRIES][TERMS]{};
    T identity_[ENTRIES];
};

// A thread's COUNT rows or columns of the tile. The lanes' vectors lie side by side, so a warp
// reads consecutive words or broadcasts one: no bank conflicts.
template <class T, int COUNT, int LANES>
struct Fragment {
    static constexpr int WIDTH = 16 / sizeof(T);
    static_assert(LANES <= 8, "one read spans the banks at most once");

    struct __align__(16) Pack {
        T at[WIDTH];
    } packs[COUNT / WIDTH];

    GQ_INLINE static int position(int lane, int i) {
        return (i / WIDTH * LANES + lane) * WIDTH + i % WIDTH;
    }

    GQ_INLINE Fragment(const T* line, int lane) {
        GQ_UNROLL
        for (int v = 0; v < COUNT / WIDTH; ++v) {
            packs[v] = reinterpret_cast<const Pack*>(line)[v * LANES + lane];
        }
    }

    GQ_INLINE T operator[](int i) const { return packs[i / WIDTH].at[i % WIDTH]; }
};

struct TilePlace {
    Index row, column;
};

// A Hermitian result launches only the tiles that reach the lower triangle: RATIO·(i + 1) in row i.
template <int RATIO>
GQ_INLINE TilePlace lower_tile(Index tile) {
    const Index square = tile / RATIO;
    auto row = Index(::sqrtf(2.0F * float(square)));
    while (row * (row + 1) / 2 > square) --row;
    return {row, tile - RATIO * (row * (row + 1) / 2)};
}

// An operand has at most as many terms as its parameter says, and the other weights are zero.
template <class T, int BM, int BN, int TM, int TN, int LEFT_TERMS, int RIGHT_TERMS>
__global__ void __launch_bounds__(THREADS, 1)
    gemm(const Product<T> product, const Split split, Index tiles, double* sums, int measure) {
    constexpr int LANES_M = BM / TM, LANES_N = BN / TN;
    static_assert(LANES_M * LANES_N == WARP && BM % BN == 0, "one warp covers the tile");
    using Left = TileLoader<T, true, BM, LEFT_TERMS>;
    using Right = TileLoader<T, false, BN, RIGHT_TERMS>;
    using Rows = Fragment<T, TM, LANES_M>;
    using Columns = Fragment<T, TN, LANES_N>;

    const int thread = thread_in_block(), warp = thread / WARP;
    const int lane_m = thread % WARP / LANES_N, lane_n = thread % LANES_N;
    const Index result = blockIdx.x / tiles, tile = blockIdx.x % tiles;
    const Index member = result / split.count, across = pieces(product.n, BN);
    const TilePlace place = product.half == Half::BOTH ? TilePlace{tile / across, tile % across}
                                                       : lower_tile<BM / BN>(tile);
    const Index top = place.row * BM, left = place.column * BN;
    const Range rows{top, min(top + BM, product.m)}, columns{left, min(left + BN, product.n)};
    const Range inner = inner_range(product, split, result % split.count, rows, columns);

    T* left_planes = shared<T>();
    T* right_planes = left_planes + 8 * Left::PLANE;
    T sum[TM][TN] = {};
    int slices = int(pieces(inner.last - inner.first, DEPTH));
    if (slices > 0) {
        const Index start = inner.last - Index(slices) * DEPTH;
        Left a(product.left, member, rows, start, left_planes);
        Right b(product.right, member, columns, start, right_planes);
        a.fetch(int(inner.first - start));
        b.fetch(int(inner.first - start));
        GQ_KEEP_LOOP
        for (; slices > 0; --slices) {
            a.stage();
            b.stage();
            __syncthreads();
            if (slices > 1) {  // the next slice travels while this one is multiplied
                a.fetch(0);
                b.fetch(0);
            }
            GQ_UNROLL
            for (int j = 0; j < DEPTH; ++j) {
                const Rows x(left_planes + warp * Left::PLANE + j * Left::STRIDE, lane_m);
                const Columns y(right_planes + warp * Right::PLANE + j * Right::STRIDE, lane_n);
                GQ_UNROLL
                for (int r = 0; r < TM; ++r) {
                    GQ_UNROLL
                    for (int s = 0; s < TN; ++s) sum[r][s] += x[r] * y[s];
                }
            }
            __syncthreads();
        }
    }

    // The eight products of the whole tile would not fit in shared memory, but a quarter does.
    constexpr int STRIPS = TM / 4, QUARTER = STRIPS * THREADS;
    static_assert(LANES_M * BN == THREADS,
                  "a register row of each lane is an entry for each thread");
    static_assert(QUARTER <= Left::PLANE + Right::PLANE);
    Epilogue<T> epilogue{product, measure != 0 ? sums : nullptr};
    GQ_KEEP_LOOP
    for (int quarter = 0; quarter < 4; ++quarter) {
        GQ_UNROLL
        for (int r = 0; r < TM; ++r) {
            if (r / STRIPS != quarter) continue;
            T* line = shared<T>() + warp * QUARTER + r % STRIPS * THREADS + lane_m * BN;
            GQ_UNROLL
            for (int s = 0; s < TN; ++s) line[Columns::position(lane_n, s)] = sum[r][s];
        }
        __syncthreads();
        GQ_KEEP_LOOP
        for (int strip = 0; strip < STRIPS; ++strip) {
            const Index row = top + Rows::position(thread / BN, quarter * STRIPS + strip);
            const Index column = left + thread % BN;
            if (!epilogue.wants(row, column)) continue;
            epilogue.store(result, row, column,
                           recombine(shared<T>() + strip * THREADS + thread, QUARTER));
        }
        __syncthreads();
    }
    epilogue.write_sums();
}

}  // namespace gq::cuda
