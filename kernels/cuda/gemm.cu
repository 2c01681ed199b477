// D = A·B + C in one launch, where A, B and C are sums of matrices.
//
// A block computes a BM×BN tile. Its eight warps each take one of the eight real products, so a
// thread holds a TM×TN block of a plain real GEMM. The warps meet again in the epilogue.

template <class T, int WIDTH>
struct __align__(sizeof(T) * WIDTH) Vector {
    T at[WIDTH];
};

// Moves one operand's slices from global memory, through registers, into eight shared planes.
// `EXTENT` is the tile's size along the operand's outer index: rows of A, columns of B.
template <class T, bool LEFT, int EXTENT, int BK>
struct TileLoader {
    // Sixteen bytes of padding keep vector reads aligned and spread the writes over the banks.
    static constexpr int STRIDE = EXTENT + 16 / sizeof(T);
    static constexpr int PLANE = BK * STRIDE;
    static constexpr int ENTRIES = EXTENT * BK / THREADS;
    static_assert(ENTRIES * THREADS == EXTENT * BK, "every thread loads equally many entries");

    Entry<T> held[ENTRIES];

    // Neighbouring threads read neighbouring addresses, whichever way the operand lies.
    __device__ __forceinline__ static void place(bool along_k, int i, int& outer, int& inner) {
        const int entry = threadIdx.x + i * THREADS;
        outer = along_k ? entry / BK : entry % EXTENT;
        inner = along_k ? entry % BK : entry / EXTENT;
    }

    __device__ __forceinline__ void fetch(const Operand<T>& from, Index member, Index first,
                                          Index size, Index k_first, Index k) {
        const bool along_k = LEFT != bool(from.adjoint);
#pragma unroll
        for (int i = 0; i < ENTRIES; ++i) {
            int outer, inner;
            place(along_k, i, outer, inner);
            const Index o = first + outer, j = k_first + inner;
            const Index offset = member * from.member + (along_k ? o * k + j : j * size + o);
            held[i].read(from, offset, o < size && j < k, o == j);
        }
    }

    __device__ __forceinline__ void stage(const Operand<T>& from, T* planes) const {
#pragma unroll
        for (int i = 0; i < ENTRIES; ++i) {
            int outer, inner;
            place(LEFT != bool(from.adjoint), i, outer, inner);
            write_factors<LEFT>(held[i].sum(from), planes + inner * STRIDE + outer, PLANE);
        }
    }
};

// A thread's COUNT rows or columns of the tile. The lanes' vectors lie side by side, so a warp
// reads consecutive words or broadcasts one: no bank conflicts.
template <class T, int COUNT, int LANES>
struct Fragment {
    static constexpr int WIDTH = COUNT * sizeof(T) < 16 ? COUNT : 16 / sizeof(T);
    static_assert(LANES * WIDTH * sizeof(T) <= 128, "one read spans the banks at most once");

    Vector<T, WIDTH> vectors[COUNT / WIDTH];

    __device__ __forceinline__ static int position(int lane, int i) {
        return (i / WIDTH * LANES + lane) * WIDTH + i % WIDTH;
    }

    __device__ __forceinline__ void read(const T* line, int lane) {
#pragma unroll
        for (int v = 0; v < COUNT / WIDTH; ++v) {
            vectors[v] = reinterpret_cast<const Vector<T, WIDTH>*>(line)[v * LANES + lane];
        }
    }

    __device__ __forceinline__ T operator[](int i) const { return vectors[i / WIDTH].at[i % WIDTH]; }
};

// A Hermitian result launches only the tiles that reach the lower triangle: RATIO·(i + 1) in row i.
template <int RATIO>
__device__ __forceinline__ void lower_tile(int tile, int& row, int& column) {
    const int square = tile / RATIO;
    row = int(sqrtf(2.0f * square));
    while (Index(row) * (row + 1) / 2 > square) --row;
    column = tile - int(RATIO * (Index(row) * (row + 1) / 2));
}

template <class T, int BM, int BN, int BK, int TM, int TN>
__global__ void __launch_bounds__(THREADS, 1)
    gemm(OPERAND_PARAMETERS(a), OPERAND_PARAMETERS(b), OPERAND_PARAMETERS(c), T* out, double* sums,
         Index batch, Index m, Index n, int hermitian, int measure, Index k, int tiles) {
    constexpr int LANES_M = BM / TM, LANES_N = BN / TN;
    static_assert(LANES_M * LANES_N == 32 && BM % BN == 0, "one warp covers the tile");
    typedef TileLoader<T, true, BM, BK> LoaderA;
    typedef TileLoader<T, false, BN, BK> LoaderB;
    typedef Fragment<T, TM, LANES_M> Rows;
    typedef Fragment<T, TN, LANES_N> Columns;

    const Operand<T> A = OPERAND(a), B = OPERAND(b);
    const int thread = threadIdx.x, warp = thread / 32;
    const int lane_m = thread % 32 / LANES_N, lane_n = thread % LANES_N;
    const Index member = blockIdx.x / tiles;
    const int tile = blockIdx.x % tiles, tiles_across = int((n + BN - 1) / BN);
    int tile_row = tile / tiles_across, tile_column = tile % tiles_across;
    if (hermitian) lower_tile<BM / BN>(tile, tile_row, tile_column);
    const Index top = Index(tile_row) * BM, left = Index(tile_column) * BN;

    T* planes_a = reinterpret_cast<T*>(shared_bytes);
    T* planes_b = planes_a + 8 * LoaderA::PLANE;
    LoaderA loader_a;
    LoaderB loader_b;
    T product[TM][TN] = {};

    loader_a.fetch(A, member, top, m, 0, k);
    loader_b.fetch(B, member, left, n, 0, k);
    for (Index k_first = 0; k_first < k; k_first += BK) {
        loader_a.stage(A, planes_a);
        loader_b.stage(B, planes_b);
        __syncthreads();
        // The next slice travels while this one is multiplied. Past the end, nothing is read.
        loader_a.fetch(A, member, top, m, k_first + BK, k);
        loader_b.fetch(B, member, left, n, k_first + BK, k);
#pragma unroll
        for (int j = 0; j < BK; ++j) {
            Rows rows;
            Columns columns;
            rows.read(planes_a + warp * LoaderA::PLANE + j * LoaderA::STRIDE, lane_m);
            columns.read(planes_b + warp * LoaderB::PLANE + j * LoaderB::STRIDE, lane_n);
#pragma unroll
            for (int r = 0; r < TM; ++r) {
#pragma unroll
                for (int s = 0; s < TN; ++s) product[r][s] += rows[r] * columns[s];
            }
        }
        __syncthreads();
    }

    // The whole tile would not fit in shared memory, so exchange one register row at a time.
    constexpr int STRIP = LANES_M * BN;
    static_assert(STRIP <= THREADS, "a thread recombines at most one entry of a strip");
    T* exchange = reinterpret_cast<T*>(shared_bytes);
    Epilogue<T> epilogue{OPERAND(c), out, batch, m, n, member, hermitian, 0.0, 0.0};
#pragma unroll
    for (int r = 0; r < TM; ++r) {
        if (r > 0) __syncthreads();
#pragma unroll
        for (int s = 0; s < TN; ++s) {
            exchange[warp * STRIP + lane_m * BN + Columns::position(lane_n, s)] = product[r][s];
        }
        __syncthreads();
        if (thread < STRIP) {
            epilogue.store(top + Rows::position(thread / BN, r), left + thread % BN,
                           recombine(exchange + thread, STRIP));
        }
    }
    if (measure) epilogue.write_sums(sums);
}
