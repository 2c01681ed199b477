// What the kernels share: operands and the epilogue.
//
// The backend joins common/algebra.h and the files of this folder into one source.

constexpr int THREADS = 256;  // in every block of every kernel
constexpr int MAX_TERMS = 3;

extern __shared__ __align__(16) unsigned char shared_bytes[];

// Σ weight·matrix + identity·I, or its adjoint. Each matrix is row-major and dense.
template <class T>
struct Operand {
    const T* matrix[MAX_TERMS];
    T weight[MAX_TERMS];
    T identity;
    Index plane;   // stride between components
    Index member;  // stride between members of the batch; 0 repeats one matrix
    int terms;
    int adjoint;
};

// CuPy passes scalars and pointers, so an operand travels as eleven parameters.
#define OPERAND_PARAMETERS(x)                                                        \
    const T *x##0, const T *x##1, const T *x##2, T x##_w0, T x##_w1, T x##_w2,       \
        T x##_identity, Index x##_plane, Index x##_member, int x##_terms, int x##_adjoint
#define OPERAND(x)                                                                   \
    Operand<T> {                                                                     \
        {x##0, x##1, x##2}, {x##_w0, x##_w1, x##_w2}, x##_identity, x##_plane,       \
            x##_member, x##_terms, x##_adjoint                                       \
    }

// One entry of every term. Reading is apart from summing, so that loads can stay in flight.
template <class T>
struct Entry {
    T value[MAX_TERMS][4];
    bool on_diagonal;

    __device__ __forceinline__ void read(const Operand<T>& from, Index offset, bool inside,
                                         bool diagonal) {
        on_diagonal = inside && diagonal;
#pragma unroll
        for (int t = 0; t < MAX_TERMS; ++t) {
#pragma unroll
            for (int c = 0; c < 4; ++c) {
                value[t][c] = inside && t < from.terms ? from.matrix[t][offset + c * from.plane]
                                                       : T(0);
            }
        }
    }

    __device__ __forceinline__ Quaternion<T> sum(const Operand<T>& from) const {
        Quaternion<T> q;
#pragma unroll
        for (int c = 0; c < 4; ++c) {
            q.c[c] = c == 0 && on_diagonal ? from.identity : T(0);
#pragma unroll
            for (int t = 0; t < MAX_TERMS; ++t) q.c[c] += from.weight[t] * value[t][c];
            if (c > 0 && from.adjoint) q.c[c] = -q.c[c];
        }
        return q;
    }
};

// Adds the addend, stores, mirrors a Hermitian result, and sums what the stopping test needs.
template <class T>
struct Epilogue {
    Operand<T> addend;
    T* out;
    Index batch, m, n, member;
    int hermitian;
    double squares, trace;

    __device__ __forceinline__ void store(Index row, Index column, Quaternion<T> q) {
        if (row >= m || column >= n || (hermitian && column > row)) return;
        Entry<T> entry;
        entry.read(addend, member * addend.member + row * n + column, true, row == column);
        const Quaternion<T> added = entry.sum(addend);
        const bool mirrored = hermitian && row != column;
        T modulus = 0;
#pragma unroll
        for (int c = 0; c < 4; ++c) {
            const T value = hermitian && !mirrored && c > 0 ? T(0) : q.c[c] + added.c[c];
            T* matrix = out + (c * batch + member) * m * n;
            matrix[row * n + column] = value;
            if (mirrored) matrix[column * n + row] = c > 0 ? -value : value;
            if (c == 0 && row == column) trace += value;
            modulus += value * value;
        }
        squares += mirrored ? 2 * modulus : modulus;
    }

    // A fixed tree and one slot per block: no atomics, so the sums are the same in every run.
    __device__ __forceinline__ void write_sums(double* sums) {
        double* tree = reinterpret_cast<double*>(shared_bytes);
        const int thread = threadIdx.x;
        __syncthreads();
        tree[thread] = squares;
        tree[THREADS + thread] = trace;
        for (int width = THREADS / 4; width > 0; width /= 4) {
            __syncthreads();
            if (thread < width) {
                for (double* sum = tree + thread; sum < tree + 2 * THREADS; sum += THREADS) {
                    sum[0] = (sum[0] + sum[width]) + (sum[2 * width] + sum[3 * width]);
                }
            }
        }
        if (thread == 0) {
            sums[2 * Index(blockIdx.x)] = tree[0];
            sums[2 * Index(blockIdx.x) + 1] = tree[THREADS];
        }
    }
};
