// What the binding hands to the kernels, beside the work that common/problems.h describes.
//
// Every instruction-set level includes this file, so a function here must be GQ_INLINE. All strides
// count elements.
#pragma once

#include "../common/problems.h"

namespace gq {

constexpr int MAX_AXES = 64;  // NumPy's limit

// How a product is formed. Tests name one; everyone else leaves the choice to the kernel.
enum class Route : char { BEST, PACKED, DIRECT, DOTS };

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

// All the axes have the same sizes. A map of one operand ignores b. With no `out`, it just looks
// for a zero divisor. That of a map which interleaves is contiguous.
// For ROTATE, b has three components. For MIX, it is a dense 4×4 matrix, which no axis moves.
template <class T>
struct Entrywise {
    Map map;
    Entries<T> a, b;
    T* out;
    Index count, out_plane;
    Axes out_axes;
};

enum class Conversion : char { TO_MATRICES, FROM_MATRICES, SLERP };

// Of the first rows of p and q. The `reals` are the matrices, or slerp's times. `out` is
// contiguous. A matrix that is not nearly a rotation gives NaN.
template <class T>
struct Rotations {
    Conversion conversion;
    View<T> p, q;
    const T* reals;
    Index step;
    T* out;
    Index count;
};

enum class Statistic : char { SUM, SQUARES, MAX_ABS };

// A reduction of real numbers. `out` is contiguous over the kept axes.
template <class T>
struct Reduction {
    Statistic statistic;
    const T* data;
    Axes kept, reduced;
    double* out;
};

// The first `width` steps from an m×n matrix, with m ≥ n, to a real upper bidiagonal one; or from
// the lower triangle of a Hermitian one to a tridiagonal one. Each step has two places in the
// results.
template <class T>
struct BandPanel {
    View<T> matrix, p, q, taus;
    T* values;  // diagonal and off-diagonal entries, alternating
    Index batch, m, n, width;
    bool is_hermitian;
};

// `block_norms` has a number for each row of each member. `stalled` gets a block's first row and
// its end, or zeros.
struct QrIteration {
    View<double> hessenberg, vectors;
    const double* block_norms;
    Index* stalled;
    Index batch, n, vector_rows;
    int most_sweeps;
};

// The eigenvectors of upper triangles with complex diagonals, or their square roots.
struct Recurrence {
    View<double> triangle, out;
    const double* block_norms;
    Index batch, n;
    bool is_root;
};

// Of a real upper bidiagonal matrix, or without `left` of a symmetric tridiagonal one. The values
// ascend, and each vector is contiguous.
struct BandVectors {
    const double *diagonal, *off_diagonal;
    double *values, *left, *right;
    Index n;
};

template <class T>
struct Rearrangement {
    View<T> source, out;
    Index batch, m, n;
};

// A CSR matrix of m rows times k×n dense quaternions. The rows of `out` are contiguous.
template <class T>
struct SparseProduct {
    const Quaternion<T>* entries;
    const void *columns, *starts;
    bool has_wide_indices;
    Index stored;
    View<T> dense, out;
    Index m, k, n;
};

// One front's part of the sparse factors. Its pivots are the last of its m rows and columns, and
// are eliminated from the end. For pivot p, `upper` has the row of U and `lower` that of Lᴴ: p
// entries, and then the inverse of the diagonal. For a Cholesky factor, both are the same.
struct FactorBlock {
    Quaternion<double>*lower, *upper;
    int *rows, *columns;  // their positions in the order of elimination
    int m, pivots;
};

// The entries that the pivots from `first` to m − 1 take. The last pivot's row is stored first.
GQ_INLINE Index packed_entries(Index first, Index m) { return (m - first) * (m + first + 1) / 2; }

// front[places[i], places[j]] += update[i, j], for an n×n update or its lower triangle. The places
// ascend.
struct UpdateAddition {
    View<double> front, update;
    const Index* places;
    Index n;
    bool lower;
};

// The first `reach` rows and columns are not fully summed. The rows are padded to whole vectors.
struct FrontElimination {
    View<double> matrix;
    FactorBlock* factor;
    Index reach;
};

// out = A⁻¹·rhs, from `count` blocks with so many `entries`. The right-hand sides are n×columns.
struct FactoredSystem {
    const FactorBlock* blocks;
    const int *row_order, *column_order;  // the row and the column of A at each position
    View<double> rhs, out;
    Index count, entries, n, columns;
};

// The given matrix is real CSR, with its components one below another, and is read in the order of
// `rows`. The results are as in Substitution, with the inverse of each pivot and the column of A
// that it was found in.
struct IncompleteFactorization {
    const double* given_values;
    const Index *given_columns, *given_starts, *rows;
    Quaternion<double>* values;
    int* columns;
    Index* starts;
    Quaternion<double>* inverse_pivots;
    Index* order;
    Index n, stored, room;
    double tolerance;
};

// Row i of the unit lower triangle begins at starts[2i], and that of the upper one at starts[2i+1].
struct Substitution {
    const Quaternion<double>* values;
    const int* columns;
    const Index* starts;
    Quaternion<double>* rhs;  // one after another
    Index n, stored, count;
};

// Contiguous planes, and 2·radius + 1 taps.
template <class T>
struct Blur {
    const T *planes, *taps;
    T* out;
    Index count, height, width, radius;
};

// out[i, j] = Σ weights[t]·source[starts[i] + offsets[t] + j]. Each component of the three arrays
// is contiguous, and real weights have only one.
template <class T>
struct Stencil {
    const T *source, *weights;
    const Index *starts, *offsets;
    T* out;
    Index plane, rows, width, taps;
    bool is_real;
};

// A patch is sought among WINDOW×WINDOW others. protocol/pictures.py explains these three.
constexpr Index PATCH_SIDE = 8, PATCH = PATCH_SIDE * PATCH_SIDE, WINDOW = 32;

struct PatchSearch {
    const float *image, *energies;
    const Index *corners, *starts;
    Index* neighbours;
    Index width, patches, count;
    float levelled;
};

struct PatchModel {
    const float *image, *planes, *known, *taper, *prior;
    const Index *starts, *neighbours;
    float* excesses;
    Index width, pixels, channels, patches, count;
    float levelled;
};

struct PatchSum {
    float* totals;
    const float *values, *weights;
    const Index* starts;
    Index width, pixels, channels, patches;
};

// Every kernel, as X(result, name, parameters...). The declarations in level.h and the tables below
// are made from these two lists. A kernel that returns false met a zero divisor or an index out of
// range, or did not converge.
#define GQ_KERNELS_IN_BOTH_PRECISIONS(X)                                          \
    X(void, product, const Product<T>&, Route)                                    \
    X(void, evaluate, const Evaluation<T>&)                                       \
    X(bool, entrywise, const Entrywise<T>&)                                       \
    X(void, reduce, const Reduction<T>&)                                          \
    X(bool, sparse_product, const SparseProduct<T>&)                              \
    X(void, lu_panel, const LuPanel<T>&)                                          \
    X(void, swap_rows, const View<T>&, Index n, const Index* pivots, Index count) \
    X(void, householder_panel, const HouseholderPanel<T>&)                        \
    X(void, cholesky_panel, const View<T>&, Index batch, Index n)                 \
    X(void, pivoted_cholesky_panel, const PivotedCholeskyPanel<T>&)               \
    X(void, triangular_panel, const TriangularPanel<T>&)                          \
    X(void, copy_triangle, const Rearrangement<T>&, bool lower, bool unit)        \
    X(void, permute_columns, const Rearrangement<T>&, const Index* order)         \
    X(void, hermitian_part, const Rearrangement<T>&, double* skews)               \
    X(void, band_panel, const BandPanel<T>&)                                      \
    X(void, small_matrix, const SmallMatrices<T>&)                                \
    X(void, blur, const Blur<T>&)                                                 \
    X(void, stencil, const Stencil<T>&)                                           \
    X(bool, rotations, const Rotations<T>&)                                       \
    X(void, running_products, const Rearrangement<T>&)

#define GQ_KERNELS_IN_ONE_PRECISION(X)                           \
    X(void, qr_iteration, const QrIteration&)                    \
    X(void, recurrence, const Recurrence&)                       \
    X(bool, band_vectors, const BandVectors&)                    \
    X(void, factor_incompletely, const IncompleteFactorization&) \
    X(bool, substitute, const Substitution&)                     \
    X(void, add_update, const UpdateAddition&)                   \
    X(bool, cholesky_front, const FrontElimination&)             \
    X(bool, lu_front, const FrontElimination&)                   \
    X(void, solve_factored, const FactoredSystem&)               \
    X(void, nearest_patches, const PatchSearch&)                 \
    X(void, condition_patches, const PatchModel&)                \
    X(void, add_patches, const PatchSum&)

#define GQ_KERNEL_POINTER(Result, name, ...) Result (*name)(__VA_ARGS__);

template <class T>
struct Kernels {
    GQ_KERNELS_IN_BOTH_PRECISIONS(GQ_KERNEL_POINTER)
};

// The kernels of one instruction-set level.
struct Level {
    Kernels<float> in_single;
    Kernels<double> in_double;
    GQ_KERNELS_IN_ONE_PRECISION(GQ_KERNEL_POINTER)
};

}  // namespace gq
