// The operands of the fused product: their blocks, their adjoints and their values.
#pragma once

#include "access.h"

namespace gq::GQ_LEVEL {

template <class T>
GQ_INLINE Operand<T> operand_of(const View<T>& matrix, T weight = 1) {
    return {{matrix}, {weight}, 1, 0, 0, false, Shape::FULL};
}

template <class T>
GQ_INLINE Operand<T> conjugated(const View<T>& matrix, bool is_wanted) {
    return {{matrix}, {1}, 1, 0, 0, is_wanted, Shape::FULL};
}

// One member's matrix from row i and column j on.
template <class T>
GQ_INLINE Operand<T> block(Operand<T> operand, Index member, Index i, Index j) {
    for (int t = 0; t < operand.terms; ++t) {
        operand.matrix[t] = operand.matrix[t].of(member).from(i, j);
    }
    operand.diagonal += i - j;
    return operand;
}

template <class T>
GQ_INLINE Operand<T> transposed(Operand<T> operand) {
    for (int t = 0; t < operand.terms; ++t) operand.matrix[t] = operand.matrix[t].transposed();
    operand.diagonal = -operand.diagonal;
    if (operand.shape != Shape::FULL) {
        operand.shape = operand.shape == Shape::LOWER ? Shape::UPPER : Shape::LOWER;
    }
    return operand;
}

template <class T>
GQ_INLINE Operand<T> adjoint(Operand<T> operand) {
    operand.conjugate = !operand.conjugate;
    return transposed(operand);
}

template <class T>
GQ_INLINE bool is_one_matrix(const Operand<T>& operand) {
    return operand.terms == 1 && operand.identity == 0;
}

// Whether the operand is read faster down its columns than along its rows.
template <class T>
GQ_INLINE bool runs_down(const Operand<T>& operand, Index rows, Index columns) {
    const View<T>& first = operand.matrix[0];
    return operand.terms > 0 && rows > 1 &&
           (columns == 1 || magnitude(first.row) < magnitude(first.column));
}

// Adds the entries of row i from column j on to `sum`, but for their conjugation.
template <class T>
GQ_INLINE void add_entries(Quaternions<T>& sum, const Operand<T>& operand, int first_term,
                           Index member, Index i, Index j, Index count) {
    for (int t = first_term; t < operand.terms; ++t) {
        sum = sum + read(operand.matrix[t].of(member), i, j, count) * operand.weight[t];
    }
    const Index lane = i + operand.diagonal - j;
    if (operand.identity != 0 && lane >= 0 && lane < count) {
        sum.c[0] += lane_numbers<T>() == T(lane) ? splat(operand.identity) : Vector<T>{};
    }
}

template <class T>
GQ_INLINE Quaternions<T> entries(const Operand<T>& operand, Index i, Index j, Index count) {
    Quaternions<T> sum = read(operand.matrix[0], i, j, count) * operand.weight[0];
    add_entries(sum, operand, 1, 0, i, j, count);
    return operand.conjugate ? conjugate(sum) : sum;
}

// Whether the operand is one matrix whose rows are contiguous.
template <class T>
GQ_INLINE bool is_dense(const Operand<T>& operand) {
    return is_one_matrix(operand) && operand.matrix[0].column == 1;
}

// What each component of a single matrix is multiplied by.
template <class T>
GQ_INLINE T component_weight(const Operand<T>& operand, int c) {
    return c > 0 && operand.conjugate ? -operand.weight[0] : operand.weight[0];
}

// The transpose of `lines` runs of `length` numbers, which lie `stride` apart, padded with zeros.
template <class T>
GQ_INLINE void load_transposed(const T* from, Index stride, Index lines, Index length, T weight,
                               Vector<T>* square) {
    GQ_UNROLL
    for (Index s = 0; s < LANES<T>; ++s) {
        square[s] = s < lines ? load(from + s * stride, length) * weight : Vector<T>{};
    }
    deal<LANES<T>>(square);
}

template <class T>
__attribute__((noinline)) void transpose_square(const Operand<T>& operand, Index i, Index j,
                                                Index rows, Index columns,
                                                Vector<T> (&square)[4][LANES<T>]) {
    if (is_dense(operand)) {
        const View<T>& from = operand.matrix[0];
        for (int c = 0; c < 4; ++c) {
            Vector<T> lines[LANES<T>];
            load_transposed(from.at(i, j) + c * from.plane, from.row, rows, columns,
                            component_weight(operand, c), lines);
            GQ_UNROLL
            for (Index s = 0; s < LANES<T>; ++s) square[c][s] = lines[s];
        }
        return;
    }
    for (Index s = 0; s < LANES<T>; ++s) {
        auto q = s < rows ? entries(operand, i + s, j, columns) : Quaternions<T>{};
        GQ_UNROLL
        for (int c = 0; c < 4; ++c) square[c][s] = q.c[c];
    }
    for (auto& plane : square) deal<LANES<T>>(plane);
}

// Calls `visit(i, j, quaternions, count)` for each vector along the rows of one matrix. If its
// columns are what lies together in memory, squares are read that way and transposed in registers.
template <class T, class Visit>
GQ_INLINE void for_each_vector(const Operand<T>& operand, Index rows, Index columns, Visit visit) {
    constexpr Index L = LANES<T>;
    if (columns == 1 || !runs_down(operand, rows, columns)) {
        // Copies, which the visitor's stores cannot change.
        View<T> first = operand.matrix[0];
        const T real = operand.weight[0], imaginary = component_weight(operand, 1);
        const bool is_simple = is_dense(operand);
        for (Index i = 0; i < rows; ++i) {
            for (Index j = 0; j < columns; j += L) {
                const Index count = min(L, columns - j);
                Quaternions<T> q;
                if (is_simple) {
                    q = read_dense(first.at(i, 0) + j, first.plane, count);
                    q = {{q.c[0] * real, q.c[1] * imaginary, q.c[2] * imaginary,
                          q.c[3] * imaginary}};
                } else {
                    q = entries(operand, i, j, count);
                }
                visit(i, j, q, count);
            }
        }
        return;
    }
    const Operand<T> transpose = transposed(operand);
    for (Index j = 0; j < columns; j += L) {
        const Index width = min(L, columns - j);
        for (Index i = 0; i < rows; i += L) {
            const Index height = min(L, rows - i);
            Vector<T> square[4][L];
            transpose_square(transpose, j, i, width, height, square);
            for (Index r = 0; r < height; ++r) {
                Quaternions<T> q{{square[0][r], square[1][r], square[2][r], square[3][r]}};
                visit(i + r, j, q, width);
            }
        }
    }
}

// out = operand, for one matrix and on this thread.
template <class T>
void evaluate_block(const Operand<T>& operand, const View<T>& out, Index rows, Index columns);

// Makes each matrix Hermitian from its lower triangle.
template <class T>
void mirror_lower(const View<T>& stack, Index batch, Index n);

// Room for rows×columns quaternions whose planes and rows start on cache lines of different sets.
template <class T>
struct Padded {
    static constexpr Index LINE = CACHE_LINE / sizeof(T);
    Index row, plane;

    GQ_INLINE Padded(Index rows, Index columns)
        : row(columns < LINE ? columns : (pieces(columns, LINE) | 1) * LINE),
          plane((pieces(rows * row, LINE) | 1) * LINE) {}
    GQ_INLINE Index size() const { return 4 * plane; }
    GQ_INLINE View<T> at(T* memory) const { return {memory, plane, size(), row, 1}; }
};

}  // namespace gq::GQ_LEVEL
