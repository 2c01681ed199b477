// Products, norms and scaling on working copies.
//
// matrix.h is the platform's: cpu/matrix.h, whose lanes are those of a vector register, or
// cuda/matrix.h, whose lanes are threads.
#pragma once

#include "matrix.h"

namespace gq::GQ_LEVEL {

constexpr Index LONGEST_SUM = 64;  // Sums of more blocks are added pairwise.

// The largest absolute component. It may overlook a NaN.
template <class V>
GQ_INLINE V max_abs_of(const Quaternion<V>& q) {
    return larger(larger(absolute(q.c[0]), absolute(q.c[1])),
                  larger(absolute(q.c[2]), absolute(q.c[3])));
}

template <class M>
GQ_INLINE typename M::Entry only_where(typename M::Integer mask, const typename M::Entry& q) {
    return select(mask, q, typename M::Entry{});
}

template <int COUNT, bool ADJOINT, class M>
GQ_INLINE void subtract_columns(const M& c, Range blocks, Index j, const M& a, Range inner,
                                const M& b) {
    for (Index block = blocks.first; block < blocks.last; ++block) {
        typename M::Entry sum[COUNT]{};
        for (Index k = inner.first; k < inner.last; ++k) {
            const auto& left = a.column(k)[block];
            GQ_UNROLL
            for (int s = 0; s < COUNT; ++s) {
                add_product(sum[s], left, ADJOINT ? conjugate(b.peek(j + s, k)) : b.peek(k, j + s));
            }
        }
        GQ_UNROLL
        for (int s = 0; s < COUNT; ++s) c.column(j + s)[block] = c.column(j + s)[block] - sum[s];
    }
}

// c −= a·b or, with ADJOINT, a·bᴴ, on these blocks and columns of c and these columns of a.
template <bool ADJOINT = false, class M>
GQ_OUTLINE void subtract_product(M c, Range blocks, Range columns, M a, Range inner, M b) {
    if (inner.first >= inner.last) return;
    M::sync();  // until the next sync, no lane writes the entries of b that are read
    const Index operations = (columns.last - columns.first) * (inner.last - inner.first);
    M::deal_blocks(blocks, operations, [&](Range some) GQ_INLINE_LAMBDA {
        Index j = columns.first;
        for (; j + SIDE_BY_SIDE <= columns.last; j += SIDE_BY_SIDE) {
            subtract_columns<SIDE_BY_SIDE, ADJOINT>(c, some, j, a, inner, b);
        }
        for (; j < columns.last; ++j) subtract_columns<1, ADJOINT>(c, some, j, a, inner, b);
    });
    M::sync();
}

// c −= a·b
template <class M>
void subtract_product(const M& c, const M& a, const M& b) {
    subtract_product(c, {0, c.blocks()}, {0, c.columns}, a, {0, a.columns}, b);
}

// vᴴ·x for COUNT columns x that lie `stride` apart, not yet summed over the rows of a block.
template <int COUNT, class Column, class Entry>
GQ_OUTLINE void column_dots(Column v, Column x, Index stride, Range blocks, Entry* out) {
    if constexpr (CAN_RECURSE) {
        if (blocks.last - blocks.first > LONGEST_SUM) {
            const Index middle = (blocks.first + blocks.last) / 2;
            Entry rest[COUNT];
            column_dots<COUNT>(v, x, stride, {blocks.first, middle}, out);
            column_dots<COUNT>(v, x, stride, {middle, blocks.last}, rest);
            for (int s = 0; s < COUNT; ++s) out[s] = out[s] + rest[s];
            return;
        }
    }
    Entry sum[COUNT]{};
    for (Index b = blocks.first; b < blocks.last; ++b) {
        const Entry left = conjugate(v[b]);
        GQ_UNROLL
        for (int s = 0; s < COUNT; ++s) add_product(sum[s], left, x[s * stride + b]);
    }
    GQ_UNROLL
    for (int s = 0; s < COUNT; ++s) out[s] = sum[s];
}

// Calls `use(j, vᴴ·x[:, j])` for each of these columns.
template <class M, class Use>
GQ_INLINE void for_each_dot(typename M::Column v, const M& x, Range blocks, Range columns,
                            Use use) {
    typename M::Entry dots[SIDE_BY_SIDE];
    Index j = columns.first;
    for (; j + SIDE_BY_SIDE <= columns.last; j += SIDE_BY_SIDE) {
        column_dots<SIDE_BY_SIDE>(v, x.column(j), x.stride, blocks, dots);
        for (int s = 0; s < SIDE_BY_SIDE; ++s) use(j + s, M::total(dots[s]));
    }
    for (; j < columns.last; ++j) {
        column_dots<1>(v, x.column(j), x.stride, blocks, dots);
        use(j, M::total(dots[0]));
    }
}

// c −= aᴴ·b
template <class M>
GQ_OUTLINE void subtract_adjoint_product(M c, M a, M b) {
    for (Index k = 0; k < a.columns; ++k) {
        for_each_dot(a.column(k), b, {0, a.blocks()}, {0, b.columns},
                     [&](Index j, const auto& dot) { c.set(k, j, c.get(k, j) - dot); });
    }
}

// Σ |scale·x|², not yet summed over the rows of a block.
template <class Column, class Number>
Number column_squares(Column x, Range blocks, Number scale) {
    if constexpr (CAN_RECURSE) {
        if (blocks.last - blocks.first > LONGEST_SUM) {
            const Index middle = (blocks.first + blocks.last) / 2;
            return column_squares(x, {blocks.first, middle}, scale) +
                   column_squares(x, {middle, blocks.last}, scale);
        }
    }
    Number sum{};
    for (Index b = blocks.first; b < blocks.last; ++b) sum += squared_modulus(x[b] * scale);
    return sum;
}

// The Frobenius norm, for a matrix that is far from overflow.
template <class M>
GQ_OUTLINE typename M::Number norm(M a) {
    typename M::Number sum{};
    for (Index j = 0; j < a.columns; ++j) {
        sum += column_squares(a.column(j), {0, a.blocks()}, splat(typename M::Real(1)));
    }
    return root(M::total(sum));
}

// The largest absolute component; NaN unless all are finite.
template <class M>
GQ_OUTLINE typename M::Number max_abs(M a) {
    typename M::Number found{};
    typename M::Entry zeros{};
    for (Index j = 0; j < a.columns; ++j) {
        for (Index b = 0; b < a.blocks(); ++b) {
            found = larger(found, max_abs_of(a.column(j)[b]));
            zeros = zeros + a.column(j)[b] * typename M::Number{};
        }
    }
    return M::largest(found) + M::total(squared_modulus(zeros));
}

// The smallest of the entries' largest components, or 1 if that is less.
template <class M>
GQ_OUTLINE typename M::Number smallest(M a) {
    auto negated = splat(typename M::Real(-1));
    for (Index j = 0; j < a.columns; ++j) {
        for (Index b = 0; b < a.blocks(); ++b) {
            negated =
                larger(negated, M::below(b, a.rows) < 0 ? -max_abs_of(a.column(j)[b]) : negated);
        }
    }
    return -M::largest(negated);
}

// The power of two that brings a magnitude into [1, 2), as far as that power is a normal number.
template <class T>
GQ_INLINE Vector<T> unit_scale(Vector<T> max_abs) {
    const Vector<T> low = splat(Limits<T>::TINY), high = splat(1 / Limits<T>::TINY);
    return inverse_power(max_abs > low ? (max_abs < high ? max_abs : high) : low);
}

template <class M>
GQ_OUTLINE void scale(M a, typename M::Number factor) {
    for (Index j = 0; j < a.columns; ++j) {
        for (Index b = 0; b < a.blocks(); ++b) a.column(j)[b] = a.column(j)[b] * factor;
    }
}

// Brings each member's largest entry close to 1, and returns the factor. NaN spoils a member that
// is not finite.
template <class M>
typename M::Number balance(const M& a) {
    const auto largest = max_abs(a),
               factor = unit_scale<typename M::Real>(largest) + (largest - largest);
    scale(a, factor);
    return factor;
}

// Multiplies each row by the real part of its entry in the column `factors`.
template <class M>
GQ_OUTLINE void scale_rows(M a, M factors) {
    for (Index j = 0; j < a.columns; ++j) {
        for (Index b = 0; b < a.blocks(); ++b) {
            a.column(j)[b] = a.column(j)[b] * factors.column(0)[b].c[0];
        }
    }
}

// Brings each row's largest entry within the first n columns close to 1, and writes the factors.
template <class M>
GQ_OUTLINE void balance_rows(M a, Index n, M factors) {
    for (Index b = 0; b < a.blocks(); ++b) {
        typename M::Number largest{};
        for (Index j = 0; j < n; ++j) largest = larger(largest, max_abs_of(a.column(j)[b]));
        factors.column(0)[b] = real(largest > 0 ? unit_scale<typename M::Real>(largest) : largest);
    }
    scale_rows(a, factors);
}

// `other` lies no further left, and may differ between members.
template <class M>
GQ_OUTLINE void swap_columns(M x, Index j, typename M::Integer other) {
    const Index first = M::MEMBERS > 1 ? j + 1 : Index(of_member(other, 0));
    for (Index i = first; i < (M::MEMBERS > 1 ? x.columns : first + 1); ++i) {
        const typename M::Integer swaps = other == M::integer(i);
        for (Index b = 0; any(swaps) && b < x.blocks(); ++b) {
            const typename M::Entry left = x.column(j)[b], right = x.column(i)[b];
            x.column(j)[b] = select(swaps, right, left);
            x.column(i)[b] = select(swaps, left, right);
        }
    }
}

// A column from row i down, so that the squares of its entries times `scale` are in range.
template <class M>
struct Tail {
    Range blocks;
    typename M::Entry first;  // its first block, without the rows above
    typename M::Number scale;

    GQ_INLINE Tail(const M& a, Index i, Index j) : blocks{i / M::BLOCK, a.blocks()} {
        typename M::Column x = a.column(j);
        first = only_where<M>(M::below(blocks.first, i) >= 0, x[blocks.first]);
        auto largest = max_abs_of(first);
        for (Index b = blocks.first + 1; b < blocks.last; ++b) {
            largest = larger(largest, max_abs_of(x[b]));
        }
        scale = unit_scale<typename M::Real>(M::largest(largest));
    }
};

// Zeros the other triangle. With `unit`, the diagonal becomes 1.
template <class M>
GQ_OUTLINE void keep_triangle(M a, bool lower, bool unit) {
    const auto one = real(splat(typename M::Real(1)));
    for (Index j = 0; j < a.columns; ++j) {
        for (Index b = 0; b < a.blocks(); ++b) {
            const auto distance = M::below(b, j);
            const auto kept = only_where<M>(lower ? distance >= 0 : distance <= 0, a.column(j)[b]);
            a.column(j)[b] = unit ? select(distance == 0, one, kept) : kept;
        }
    }
}

}  // namespace gq::GQ_LEVEL
