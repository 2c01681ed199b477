// A panel of QR in registers: a block takes a leaf of 256 rows, and half a warp one column.
//
// Of a taller panel, the first rows (the head) stay, and each leaf of the others (the body) is
// shrunk to its triangular factor. The reflectors of that short panel are then spread over the
// leaves again. Spreading keeps lengths and leaves the head alone, so they are the tall panel's.
#include "../common/columns/operations.h"
#include "../common/reflector.h"

namespace gq::cuda {

constexpr int SLOTS = THREADS / PANEL;  // rows that a thread holds
constexpr unsigned HALF_WARP = 0xFFFF;

template <class T>
struct Leaves {
    View<T> head, body, head_vectors, body_vectors;
    View<T> factors, triangles;  // a square for each leaf, one below another
    Index head_rows, body_rows, columns, leaves;
};

template <class V, class Join>
GQ_INLINE V fold_column(V value, Join join) {
    return fold_lanes(HALF_WARP << (thread_in_block() & PANEL), PANEL, value, join);
}

// Turns a column, from row j down, into u for a reflector I − u·τ·uᴴ. Lane i gets row i of R.
// The other columns wait for this, so u is not yet divided by its first entry, which goes to `top`.
template <class T>
GQ_INLINE void reflector_in_place(Quaternion<T> (&x)[SLOTS], int j, Quaternion<T>& r,
                                  Quaternion<T>& tau, Quaternion<T>& top) {
    const int lane = thread_in_block() % PANEL;
    r = select(lane < j, x[0], Quaternion<T>{});
    x[0] = select(lane < j, Quaternion<T>{}, x[0]);
    T max_abs = 0, squares = 0;
    GQ_UNROLL
    for (const Quaternion<T>& q : x) max_abs = larger(max_abs, max_abs_of(q));
    const T scale = unit_scale<T>(fold_column(max_abs, [](T a, T b) { return larger(a, b); }));
    GQ_UNROLL
    for (Quaternion<T>& q : x) {
        q = q * scale;
        squares += squared_modulus(q);
    }
    const Reflector<T> made(x[0], root(fold_column(squares, Add{})));
    if (lane != j) return;
    r = real(made.top / scale);
    tau = made.inverse * made.tau * conjugate(made.inverse);
    top = x[0] = made.gap;
}

template <class T>
__global__ void __launch_bounds__(THREADS, 1) householder_leaf(const Leaves<T> work) {
    const auto leaves = unsigned(work.leaves);
    const Index member = blockIdx.x / leaves, leaf = blockIdx.x % leaves;
    const int column = thread_in_block() / PANEL, lane = thread_in_block() % PANEL;
    const int width = int(work.columns);
    Quaternion<T> x[SLOTS] = {};
    // Only a thread's first row can be in the head.
    const auto each_row = [&](const View<T>& head, const View<T>& body, auto move) {
        const Index first = leaf * THREADS + lane - work.head_rows;
        T* place = body.of(member).at(first, column);
        GQ_UNROLL
        for (int s = 0; s < SLOTS; ++s, place += PANEL * body.row) {
            if (s == 0 && lane < work.head_rows) {
                move(head.of(member).at(lane, column), head.plane, x[0]);
            } else if (first + s * Index{PANEL} < work.body_rows) {
                move(place, body.plane, x[s]);
            }
        }
    };
    if (column < width) {
        each_row(work.head, work.body,
                 [](const T* from, Index plane, Quaternion<T>& q) { q = read_one(from, plane); });
    }

    // Two places for v take turns, so that the next one is made while this one is still read.
    Quaternion<T>* taus = shared<Quaternion<T>>() + 2 * THREADS;
    Quaternion<T>* tops = taus + PANEL;
    Quaternion<T>* overlaps = tops + PANEL;  // vₖᴴ·vⱼ·τⱼ, by columns j
    Quaternion<T>& r = overlaps[THREADS + thread_in_block()];
    GQ_KEEP_LOOP
    for (int j = 0; j < width; ++j) {
        Quaternion<T>* v = shared<Quaternion<T>>() + j % 2 * THREADS + lane;
        if (column == j) {
            reflector_in_place(x, j, r, taus[j], tops[j]);
            GQ_UNROLL
            for (int s = 0; s < SLOTS; ++s) v[s * Index{PANEL}] = x[s];
        }
        __syncthreads();
        Quaternion<T> dot{};
        GQ_UNROLL
        for (int s = 0; s < SLOTS; ++s) add_product(dot, conjugate(v[s * Index{PANEL}]), x[s]);
        dot = conjugate(taus[j]) * fold_column(dot, Add{});
        __syncwarp(FULL_WARP);  // so that v is read again: there are no registers to keep it in
        if (column < j && lane == 0) overlaps[j * PANEL + column] = conjugate(dot);
        if (column <= j) continue;
        GQ_UNROLL
        for (int s = 0; s < SLOTS; ++s) add_product(x[s], v[s * Index{PANEL}], -dot);
    }
    __syncthreads();
    Quaternion<T> t{};  // entry (column, lane) of the triangle
    GQ_KEEP_LOOP
    for (int j = 0; j < width; ++j) {
        const auto sum =
            fold_column(lane < j ? t * overlaps[j * PANEL + lane] : Quaternion<T>{}, Add{});
        t = select(lane == j && column <= j, select(column == j, taus[j], -sum), t);
    }

    if (column >= width) return;
    const Quaternion<T> inverse = conjugate(tops[column]) * (1 / squared_modulus(tops[column]));
    GQ_UNROLL
    for (Quaternion<T>& q : x) q = q * inverse;
    x[0] = select(lane == column, real(T(1)), x[0]);
    each_row(work.head_vectors, work.body_vectors,
             [](T* to, Index plane, const Quaternion<T>& q) { write_one(to, plane, q); });
    if (lane >= width) return;
    const View<T> factor = work.factors.of(member), triangle = work.triangles.of(member);
    write_one(factor.at(leaf * width + lane, column), factor.plane, r);
    write_one(triangle.at(leaf * width + column, lane), triangle.plane,
              tops[column] * t * conjugate(tops[lane]));
}

// Each leaf's V becomes (I − V·T·Vᴴ)·[C; 0], where C is its part of the short panel's vectors,
// which are given as the `factors`.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) householder_spread(const Leaves<T> work) {
    const Index member = blockIdx.x / work.leaves, leaf = blockIdx.x % work.leaves;
    const int thread = thread_in_block(), down = thread / PANEL, across = thread % PANEL;
    const int width = int(work.columns);
    const Index rows = work.body_rows - leaf * THREADS;
    const View<T> vectors = work.body_vectors.of(member).from(leaf * THREADS, 0);
    const auto entry = [&](const View<T>& from, bool exists) {
        return exists && max(down, across) < width ? read_one(from.at(down, across), from.plane)
                                                   : Quaternion<T>{};
    };
    Quaternion<T>*c = shared<Quaternion<T>>(), *left = c + THREADS, *right = left + THREADS;
    const auto triangle = entry(work.triangles.of(member).from(leaf * width, 0), true);
    c[thread] = entry(work.factors.of(member).from(leaf * width, 0), true);
    left[across * PANEL + down] = conjugate(entry(vectors, down < rows));
    const auto multiply = [&](const Quaternion<T>* by) {
        Quaternion<T> sum{};
        __syncthreads();
        for (int k = 0; k < PANEL; ++k) {
            add_product(sum, left[down * PANEL + k], by[k * PANEL + across]);
        }
        __syncthreads();
        right[thread] = sum;
    };
    multiply(c);
    left[thread] = -triangle;
    multiply(right);
    __syncthreads();

    if (thread >= rows) return;
    Quaternion<T> v[PANEL];
    GQ_UNROLL
    for (int k = 0; k < PANEL; ++k) {
        v[k] = k < width ? read_one(vectors.at(thread, k), vectors.plane) : Quaternion<T>{};
    }
    GQ_KEEP_LOOP
    for (int j = 0; j < width; ++j) {
        Quaternion<T> sum = thread < PANEL ? c[thread * PANEL + j] : Quaternion<T>{};
        GQ_UNROLL
        for (int k = 0; k < PANEL; ++k) add_product(sum, v[k], right[k * PANEL + j]);
        write_one(vectors.at(thread, j), vectors.plane, sum);
    }
}

}  // namespace gq::cuda
