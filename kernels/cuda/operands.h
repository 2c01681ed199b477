// Reading an operand's entries, and writing those of a product.
#pragma once

#include "device.h"

namespace gq::cuda {

template <class T>
GQ_INLINE Quaternion<T> entry_of(const Operand<T>& from, Index member, Index i, Index j) {
    Quaternion<T> q = real(j - i == from.diagonal ? from.identity : T(0));
    GQ_UNROLL
    for (int t = 0; t < MAX_TERMS; ++t) {
        if (t >= from.terms) break;
        const View<T>& matrix = from.matrix[t];
        q = q + read_one(matrix.of(member).at(i, j), matrix.plane) * from.weight[t];
    }
    return from.conjugate ? conjugate(q) : q;
}

// The inner dimension is cut into `count` pieces of this length. Piece p of a member goes to
// member·count + p of the result.
struct Split {
    Index count, length;
};

// The part of a piece in which neither factor is known to be zero, for these rows and columns.
template <class T>
GQ_INLINE Range inner_range(const Product<T>& product, const Split& split, Index piece, Range rows,
                            Range columns) {
    Range inner{piece * split.length, min((piece + 1) * split.length, product.k)};
    if (product.left.shape == Shape::LOWER) inner.last = min(inner.last, rows.last);
    if (product.left.shape == Shape::UPPER) inner.first = max(inner.first, rows.first);
    if (product.right.shape == Shape::LOWER) inner.first = max(inner.first, columns.first);
    if (product.right.shape == Shape::UPPER) inner.last = min(inner.last, columns.last);
    return inner;
}

// Adds the addend, stores, mirrors a Hermitian result, and sums what the stopping test needs.
template <class T>
struct Epilogue {
    const Product<T>& product;
    double* sums;  // two for each block; null if they are not wanted
    double squares = 0, trace = 0;

    GQ_INLINE bool wants(Index row, Index column) const {
        return row < product.m && column < product.n &&
               (product.half == Half::BOTH || column <= row);
    }

    GQ_INLINE void store(Index member, Index row, Index column, Quaternion<T> q) {
        const View<T> out = product.out.of(member);
        const bool is_hermitian = product.half == Half::MIRRORED;
        const bool is_mirrored = is_hermitian && row != column;
        q = q + entry_of(product.plus, member, row, column);
        if (is_hermitian && !is_mirrored) q = real(q.c[0]);
        write_one(out.at(row, column), out.plane, q);
        if (is_mirrored) write_one(out.transposed().at(row, column), out.plane, conjugate(q));
        if (sums == nullptr) return;
        squares += (is_mirrored ? 2 : 1) * squared_modulus(q);
        if (row == column) trace += q.c[0];
    }

    // A fixed tree and one slot for each block: no atomics, so every run gives the same sums.
    GQ_INLINE void write_sums() const {
        if (sums == nullptr) return;
        const double all_squares = fold_block(shared<double>(), squares, Add{});
        const double whole_trace = fold_block(shared<double>(), trace, Add{});
        if (thread_in_block() > 0) return;
        sums[2 * Index(blockIdx.x)] = all_squares;
        sums[2 * Index(blockIdx.x) + 1] = whole_trace;
    }
};

}  // namespace gq::cuda
