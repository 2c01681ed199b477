// The working copy that column-by-column algorithms run on.
//
// A column is a run of blocks, and a block is one vector of quaternions. Its lanes are either
// neighbouring rows of one matrix, or with ACROSS the same entry of several members of a batch. A
// single entry is a vector too: in the first case all its lanes are equal. So an algorithm is
// written once, with selects in place of branches, and serves both.
#pragma once

#include "../operand.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {

struct Range {
    Index first, last;
};

template <class T, bool ACROSS>
struct Matrix {
    using Real = T;
    using Number = Vector<T>;
    using Integer = decltype(Number{} < Number{});  // a comparison gives these too
    using Entry = Quaternions<T>;
    static constexpr Index BLOCK = ACROSS ? 1 : LANES<T>;    // rows in a block
    static constexpr Index MEMBERS = ACROSS ? LANES<T> : 1;  // that are held at once

    Entry* data;  // the rows that pad the last block hold zeros
    Index rows, columns, stride;

    // An odd stride spreads a row over the sets of the cache.
    static constexpr Index stride_for(Index rows) { return pieces(rows, BLOCK) | 1; }

    GQ_INLINE Index blocks() const { return pieces(rows, BLOCK); }
    GQ_INLINE Entry* column(Index j) const { return data + j * stride; }
    GQ_INLINE Matrix part(Index first, Index count) const {
        return {column(first), rows, count, stride};
    }
    GQ_INLINE Matrix top(Index count) const { return {data, count, columns, stride}; }

    GQ_INLINE Entry get(Index i, Index j) const {
        if constexpr (ACROSS) return column(j)[i];
        return repeated(read_one(address(i, j), BLOCK));
    }

    GQ_INLINE void set(Index i, Index j, const Entry& q) const {
        if constexpr (ACROSS) {
            column(j)[i] = q;
        } else {
            write_one(address(i, j), BLOCK, {{q.c[0][0], q.c[1][0], q.c[2][0], q.c[3][0]}});
        }
    }

    // For each lane of block b, how far its row lies below row i.
    GQ_INLINE static Number below(Index b, Index i) {
        const Number first = splat(T(b * BLOCK - i));
        return ACROSS ? first : first + lane_numbers<T>();
    }

    GQ_INLINE static Integer integer(Index value) {
        return Integer{} + decltype(+Integer{}[0])(value);
    }

    GQ_INLINE static Integer row_numbers(Index b) {
        return integer(b * BLOCK) + __builtin_convertvector(below(0, 0), Integer);
    }

    // Joins the rows of a block into one value for each member.
    template <class V, class Join>
    GQ_INLINE static V fold(V v, Join join) {
        GQ_UNROLL
        for (Index width = BLOCK; width > 1; width /= 2) {
            v = join(every_second<0>(v, v), every_second<1>(v, v));
        }
        return v;
    }

    GQ_INLINE static Number total(Number v) {
        return fold(v, [](Number a, Number b) { return a + b; });
    }
    GQ_INLINE static Entry total(const Entry& q) {
        if constexpr (ACROSS) return q;
        return repeated(sum_of_lanes<T>(q));
    }
    GQ_INLINE static Number largest(Number v) {
        return fold(v, [](Number a, Number b) { return larger(a, b); });
    }

    // Rows `row` and `other` change places; `other` lies no higher, and may differ between members.
    void swap_rows(Index row, Integer other) const {
        if constexpr (ACROSS) {
            for (Index i = row + 1; i < rows; ++i) {
                const Integer swaps = other == integer(i);
                if (!any(swaps)) continue;
                for (Index j = 0; j < columns; ++j) {
                    Entry upper = get(row, j), lower = get(i, j);
                    set(row, j, select(swaps, lower, upper));
                    set(i, j, select(swaps, upper, lower));
                }
            }
        } else if (other[0] != row) {
            T *p = address(row, 0), *q = address(other[0], 0);
            for (Index j = 0; j < columns; ++j, p += stride * 4 * BLOCK, q += stride * 4 * BLOCK) {
                const Quaternion<T> upper = read_one(p, BLOCK);
                write_one(p, BLOCK, read_one(q, BLOCK));
                write_one(q, BLOCK, upper);
            }
        }
    }

    // The real parts at the top of column j, for the member in this lane.
    GQ_INLINE void set_real(Index j, Index lane, const double* values, Index count) const {
        for (Index i = 0; i < count; ++i) address(i, j)[lane] = T(values[i]);
    }

    void clear() const { __builtin_memset(data, 0, columns * stride * sizeof(Entry)); }

    void copy(const Matrix& source) const {
        for (Index j = 0; j < columns; ++j) {
            __builtin_memcpy(column(j), source.column(j), source.blocks() * sizeof(Entry));
        }
    }

    void set_identity() const {
        clear();
        for (Index i = 0; i < min(rows, columns); ++i) set(i, i, real(splat(T(1))));
    }

    // From `count` members of a stack, or from their adjoints.
    __attribute__((noinline)) void load(const View<T>& stack, Index count, bool adjoint) const {
        if (!ACROSS && columns == 1 && !adjoint) {
            for (Index b = 0; b < blocks(); ++b) {
                data[b] = read(stack.transposed(), 0, b * BLOCK, lanes_used(b, count));
            }
            return;
        }
        if (ACROSS && count < MEMBERS) clear();
        for (Index j = 0; !ACROSS && rows > 0 && j < columns; ++j) column(j)[blocks() - 1] = {};
        for (Index b = 0; b < blocks(); ++b) {
            evaluate_block(conjugated(outside(stack, b, adjoint), adjoint), inside(b), columns,
                           lanes_used(b, count));
        }
    }

    __attribute__((noinline)) void store(const View<T>& stack, Index count, bool adjoint) const {
        for (Index b = 0; b < blocks(); ++b) {
            if (!ACROSS && columns == 1 && !adjoint) {
                write(stack.transposed(), 0, b * BLOCK, data[b], lanes_used(b, count));
                continue;
            }
            evaluate_block(conjugated(inside(b), adjoint), outside(stack, b, adjoint), columns,
                           lanes_used(b, count));
        }
    }

   private:
    GQ_INLINE T* address(Index i, Index j) const {
        const auto row = static_cast<unsigned long long>(i);  // so that dividing is a shift
        return reinterpret_cast<T*>(column(j) + row / BLOCK) + row % BLOCK;
    }

    // Block b of every column, and the same entries of a stack, as matrices of columns × lanes.
    GQ_INLINE View<T> inside(Index b) const {
        return {reinterpret_cast<T*>(data + b), LANES<T>, 0, stride * 4 * LANES<T>, 1};
    }
    GQ_INLINE static View<T> outside(const View<T>& stack, Index b, bool adjoint) {
        const View<T> view = adjoint ? stack.transposed() : stack;
        return {view.at(b * BLOCK, 0), view.plane, 0, view.column, ACROSS ? view.member : view.row};
    }
    GQ_INLINE Index lanes_used(Index b, Index count) const {
        return ACROSS ? count : min(BLOCK, rows - b * BLOCK);
    }
};

// A matrix with memory of its own, uninitialised.
template <class M>
class Owned : public M {
   public:
    GQ_INLINE Owned(Index rows, Index columns)
        : M{nullptr, rows, columns, M::stride_for(rows)},
          memory_(max(columns, Index{1}) * this->stride, sizeof(typename M::Entry)) {
        this->data = memory_.data<typename M::Entry>();
    }

   private:
    Scratch memory_;
};

// Uninitialised values, one vector each.
template <class V>
class Line {
   public:
    GQ_INLINE explicit Line(Index count) : memory_(count + 1, sizeof(V)) {}
    GQ_INLINE V& operator[](Index i) const { return memory_.data<V>()[i]; }

   private:
    Scratch memory_;
};

}  // namespace gq::GQ_LEVEL
