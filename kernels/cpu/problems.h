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

// The operands' axes have the same sizes, and `out` is contiguous. A map of one operand ignores b.
// For ROTATE, b has three components. For MIX, it is a dense 4×4 matrix, which no axis moves.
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
