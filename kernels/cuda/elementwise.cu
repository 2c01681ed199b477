// Kernels that touch each entry once: the Hamilton product, the adjoint, and the packing and
// unpacking around a batched cuBLAS call.

constexpr int SIDE = 16;  // a block covers SIDE×SIDE entries of one matrix

struct Position {
    Index member, top, left;
    int down, across;

    __device__ __forceinline__ Position(Index rows, Index columns) {
        const Index tiles_across = (columns + SIDE - 1) / SIDE;
        const Index tiles = tiles_across * ((rows + SIDE - 1) / SIDE);
        member = blockIdx.x / tiles;
        top = blockIdx.x % tiles / tiles_across * SIDE;
        left = blockIdx.x % tiles_across * SIDE;
        down = threadIdx.x / SIDE;
        across = threadIdx.x % SIDE;
    }

    __device__ __forceinline__ Index row() const { return top + down; }
    __device__ __forceinline__ Index column() const { return left + across; }
};

// This thread's entry of a rows×columns operand. An adjoint is turned in shared memory, so that
// both the reads and the caller's writes run along rows.
template <class T>
__device__ __forceinline__ Quaternion<T> read_entry(const Operand<T>& from, const Position& at,
                                                    Index rows, Index columns) {
    const Index row = from.adjoint ? at.top + at.across : at.row();
    const Index column = from.adjoint ? at.left + at.down : at.column();
    const Index offset = from.adjoint ? column * rows + row : row * columns + column;
    Entry<T> entry;
    entry.read(from, at.member * from.member + offset, row < rows && column < columns, row == column);
    Quaternion<T> q = entry.sum(from);
    if (from.adjoint) {
        T(*tile)[SIDE][SIDE + 1] = reinterpret_cast<T(*)[SIDE][SIDE + 1]>(shared_bytes);
#pragma unroll
        for (int c = 0; c < 4; ++c) tile[c][at.across][at.down] = q.c[c];
        __syncthreads();
#pragma unroll
        for (int c = 0; c < 4; ++c) q.c[c] = tile[c][at.down][at.across];
    }
    return q;
}

// Writes the operand out as a (4, batch, rows, columns) tensor. This is the adjoint's kernel.
template <class T>
__global__ void __launch_bounds__(THREADS)
    evaluate(OPERAND_PARAMETERS(a), T* out, Index batch, Index rows, Index columns) {
    const Position at(rows, columns);
    const Quaternion<T> q = read_entry(OPERAND(a), at, rows, columns);
    if (at.row() >= rows || at.column() >= columns) return;
#pragma unroll
    for (int c = 0; c < 4; ++c) {
        out[((c * batch + at.member) * rows + at.row()) * columns + at.column()] = q.c[c];
    }
}

// Writes the operand's eight real factors as an (8, batch, rows, columns) tensor.
template <class T, bool LEFT>
__global__ void __launch_bounds__(THREADS)
    pack(OPERAND_PARAMETERS(a), T* out, Index batch, Index rows, Index columns) {
    const Position at(rows, columns);
    const Quaternion<T> q = read_entry(OPERAND(a), at, rows, columns);
    if (at.row() >= rows || at.column() >= columns) return;
    write_factors<LEFT>(q, out + (at.member * rows + at.row()) * columns + at.column(),
                        batch * rows * columns);
}

// Recombines an (8, batch, m, n) tensor of real products, with the epilogue of the fused kernel.
template <class T>
__global__ void __launch_bounds__(THREADS)
    unpack(const T* products, OPERAND_PARAMETERS(c), T* out, double* sums, Index batch, Index m,
           Index n, int hermitian, int measure) {
    const Position at(m, n);
    Epilogue<T> epilogue{OPERAND(c), out, batch, m, n, at.member, hermitian, 0.0, 0.0};
    if (at.row() < m && at.column() < n) {
        const T* first = products + (at.member * m + at.row()) * n + at.column();
        epilogue.store(at.row(), at.column(), recombine(first, batch * m * n));
    }
    if (measure) epilogue.write_sums(sums);
}

// out = a·b, entry by entry. An operand whose size is 1 stands for every entry.
template <class T>
__global__ void __launch_bounds__(THREADS)
    hamilton(const T* a, Index a_size, const T* b, Index b_size, T* out, Index size) {
    const Index i = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (i >= size) return;
    Quaternion<T> p, q;
#pragma unroll
    for (int c = 0; c < 4; ++c) {
        p.c[c] = a[c * a_size + (a_size == 1 ? 0 : i)];
        q.c[c] = b[c * b_size + (b_size == 1 ? 0 : i)];
    }
    const Quaternion<T> product = p * q;
#pragma unroll
    for (int c = 0; c < 4; ++c) out[c * size + i] = product.c[c];
}
