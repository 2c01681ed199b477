// What the binding hands to the kernels: plain descriptions of work that it has checked.
//
// Every instruction-set level includes this file, so a function here must be GQ_INLINE. All strides
// count elements.
#pragma once

#include "../common/algebra.h"

namespace gq {

constexpr int MAX_TERMS = 3;
constexpr int MAX_AXES = 64;  // NumPy's limit

// A stack of quaternion matrices. A `member` stride of 0 repeats one matrix.
template <class T>
struct View {
    T* data;
    Index plane, member, row, column;

    GQ_INLINE T* at(Index i, Index j) const { return data + i * row + j * column; }
    GQ_INLINE View from(Index i, Index j) const { return {at(i, j), plane, member, row, column}; }
    GQ_INLINE View of(Index index) const { return {data + index * member, plane, 0, row, column}; }
    GQ_INLINE View transposed() const { return {data, plane, member, column, row}; }
};

enum class Shape : char { FULL, LOWER, UPPER };

// Σ weight·matrix + identity·I, conjugated or not. An adjoint has its strides swapped already.
template <class T>
struct Operand {
    View<T> matrix[MAX_TERMS];
    T weight[MAX_TERMS];
    int terms;
    T identity;
    Index diagonal;  // column minus row on the diagonal, which moves when a block is taken
    bool conjugate;
    Shape shape;  // the other triangle holds zeros, and may be skipped
};

// Which entries of a result are formed. LOWER leaves those above the diagonal undefined, and
// MIRRORED fills them in to make a Hermitian matrix.
enum class Half : char { BOTH, MIRRORED, LOWER };

// out = left·right + plus.
template <class T>
struct Product {
    Operand<T> left, right, plus;
    View<T> out;
    Index batch, m, k, n;
    Half half;
};

// How a product is formed. Tests name one; everyone else leaves the choice to the kernel.
enum class Route : char { BEST, PACKED, DIRECT, DOTS };

// out = operand.
template <class T>
struct Evaluation {
    Operand<T> operand;
    View<T> out;
    Index batch, m, n;
};

// Nested loops, the innermost last. There is always at least one.
struct Axes {
    int rank;
    Index size[MAX_AXES], step[MAX_AXES];
};

template <class T>
struct Entries {
    const T* data;
    Index plane;
    Axes axes;
};

enum class Map : char { ADD, SUBTRACT, MULTIPLY, DIVIDE, INVERSE, CONJUGATE, MODULUS };

// The operands' axes have the same sizes, and `out` is contiguous. A map of one operand ignores b.
template <class T>
struct Entrywise {
    Map map;
    Entries<T> a, b;
    T* out;
    Index count;
};

enum class Statistic : char { SUM, SQUARES, PEAK };

// Of real numbers. `out` is contiguous over the kept axes.
template <class T>
struct Reduction {
    Statistic statistic;
    const T* data;
    Axes kept, reduced;
    double* out;
};

// A CSR matrix of 4m rows, its components one below another, times k×n dense quaternions.
template <class T>
struct SparseProduct {
    const T* values;
    const void *columns, *starts;
    bool has_wide_indices;
    Index stored;
    View<T> dense, out;
    Index m, k, n;
};

// Columns `start` to `stop`, from row `start` down. Rows are swapped along their whole length.
template <class T>
struct LuPanel {
    View<T> matrix;
    Index* pivots;  // min(m, n) for each member
    Index batch, m, n, start, stop;
};

// panel = (I − vectors·triangle·vectorsᴴ)·R, and R takes the place of the panel's top.
template <class T>
struct HouseholderPanel {
    View<T> panel, vectors, triangle;
    Index batch, m, n;
};

template <class T>
struct PivotedCholeskyPanel {
    View<T> gram, rows;
    T* remaining;  // the diagonal that is not yet accounted for
    const T* floors;
    Index* pivots;
    Index batch, count, n;
};

// sides ← triangle⁻¹·sides, for m×n sides that are stored conjugated or not.
template <class T>
struct TriangularPanel {
    Operand<T> triangle;
    View<T> sides;
    bool unit, conjugate_sides;
    Index batch, m, n;
};

// The first `width` steps from an m×n matrix, with m ≥ n, to a real upper bidiagonal one; or from
// the lower triangle of a Hermitian one to a tridiagonal one. Each step has two places in the
// results.
template <class T>
struct BandPanel {
    View<T> matrix, p, q, taus;
    T* values;  // the diagonal and the band beside it, in turn
    Index batch, m, n, width;
    bool is_hermitian;
};

// On rows and columns `first` to `last`. With no rows of vectors, nothing outside them is updated.
template <class T>
struct FrancisSweep {
    View<T> hessenberg, vectors;
    Quaternion<T> start[3];  // the first column of the shift polynomial
    Index n, vector_rows, first, last;
};

template <class T>
struct Rearrangement {
    View<T> source, out;
    Index batch, m, n;
};

enum class Task : char {
    LU,
    CHOLESKY,
    QR,
    SOLVE,
    LSTSQ,
    PINV,
    SVD,
    SVDVALS,
    EIGH,
    EIGVALSH,
    HESSENBERG
};

constexpr int PROBES = 4;

// Whole small matrices: a is m×n, and b is m×k. A member whose rank is −1 has no valid results.
template <class T>
struct Whole {
    Task task;
    View<T> a, b, probes, out[2];
    T* reals;  // a contiguous real result
    Index* ranks;
    T cutoff;
    Index batch, m, n, k;
};

// One level's kernels. Those that return false met a zero divisor or an index out of range.
template <class T>
struct Kernels {
    void (*product)(const Product<T>&, Route);
    void (*evaluate)(const Evaluation<T>&);
    bool (*entrywise)(const Entrywise<T>&);
    void (*reduce)(const Reduction<T>&);
    bool (*sparse_product)(const SparseProduct<T>&);
    void (*lu_panel)(const LuPanel<T>&);
    void (*householder_panel)(const HouseholderPanel<T>&);
    void (*cholesky_panel)(const View<T>&, Index batch, Index n);
    void (*pivoted_cholesky_panel)(const PivotedCholeskyPanel<T>&);
    void (*triangular_panel)(const TriangularPanel<T>&);
    void (*copy_triangle)(const Rearrangement<T>&, bool lower, bool unit);
    void (*permute_columns)(const Rearrangement<T>&, const Index* order);
    void (*hermitian_part)(const Rearrangement<T>&, double* skews);
    void (*band_panel)(const BandPanel<T>&);
    void (*francis_sweep)(const FrancisSweep<T>&);
    void (*whole)(const Whole<T>&);
};

struct Level {
    Kernels<float> in_single;
    Kernels<double> in_double;
};

}  // namespace gq
