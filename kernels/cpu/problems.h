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

// out = left·right + plus.
template <class T>
struct Product {
    Operand<T> left, right, plus;
    View<T> out;
    Index batch, m, k, n;
    bool hermitian;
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

// One level's kernels. Those that return false met a zero divisor or an index out of range.
template <class T>
struct Kernels {
    void (*product)(const Product<T>&, Route);
    void (*evaluate)(const Evaluation<T>&);
    bool (*entrywise)(const Entrywise<T>&);
    void (*reduce)(const Reduction<T>&);
    bool (*sparse_product)(const SparseProduct<T>&);
};

struct Level {
    Kernels<float> in_single;
    Kernels<double> in_double;
};

}  // namespace gq
