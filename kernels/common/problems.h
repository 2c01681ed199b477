// Plain descriptions of work that has been checked. All strides count elements.
//
// The CUDA backend fills these in from Python, so its structs.py mirrors each layout.
#pragma once

#include "algebra.h"

namespace gq {

constexpr int MAX_TERMS = 3;

template <class T>
GQ_INLINE Quaternion<T> read_one(const T* from, Index plane) {
    return {{from[0], from[plane], from[2 * plane], from[3 * plane]}};
}

template <class T>
GQ_INLINE void write_one(T* to, Index plane, const Quaternion<T>& q) {
    to[0] = q.c[0];
    to[plane] = q.c[1];
    to[2 * plane] = q.c[2];
    to[3 * plane] = q.c[3];
}

// A stack of quaternion matrices. A `member` stride of 0 repeats one matrix.
template <class T>
struct View {
    T* data;
    Index plane, member, row, column;

    GQ_INLINE T* at(Index i, Index j) const { return data + i * row + j * column; }
    GQ_INLINE View from(Index i, Index j) const { return {at(i, j), plane, member, row, column}; }
    GQ_INLINE View of(Index index) const { return {data + index * member, plane, 0, row, column}; }
    GQ_INLINE View from_member(Index first) const {
        return {data + first * member, plane, member, row, column};
    }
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

// out = operand.
template <class T>
struct Evaluation {
    Operand<T> operand;
    View<T> out;
    Index batch, m, n;
};

// Up to POWER they have two operands. MODULUS and ANGLE are real, and the last two interleave.
enum class Map : char {
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    POWER,
    INVERSE,
    CONJUGATE,
    EXP,
    LOG,
    SQRT,
    SIGN,
    MODULUS,
    ANGLE,
    ROTATE,
    MIX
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

// rhs ← triangle⁻¹·rhs, where rhs is m×n, and may be stored conjugated.
template <class T>
struct TriangularPanel {
    Operand<T> triangle;
    View<T> rhs;
    bool unit, conjugate_rhs;
    Index batch, m, n;
};

// The table in gpuquat/_backend/tasks.py says what each computes.
enum class Task : char {
    LU,
    CHOLESKY,
    QR,
    SOLVE,
    LSTSQ,
    PINV,
    QSVD,
    SINGULAR,
    SVD,
    FULL_SVD,
    SVDVALS,
    EIGH,
    EIGVALSH,
    HESSENBERG,
    LU_FACTOR,
    DETERMINANT,
    LU_SOLVE,
    UPPER,
    LOWER,
    EXPONENTIAL,
    PIVOTED_QR
};

constexpr int PROBES = 4;

// Small matrices: a is m×n, and b is m×k. A member whose rank is −1 has no valid results.
template <class T>
struct SmallMatrices {
    Task task;
    View<T> a, b, probes, out[2];
    T* reals;  // a contiguous real result
    Index *ranks, *pivots;
    T cutoff;
    Index batch, m, n, k;
};

}  // namespace gq
