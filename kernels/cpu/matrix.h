// The working copy that the algorithms of common/columns and common/small_matrix run on.
//
// A column is a run of blocks, and a block is one vector of quaternions. Its lanes are either
// neighbouring rows of one matrix, or with ACROSS the same entry of several members of a batch. A
// single entry is a vector too: in the first case all its lanes are equal. So an algorithm is
// written once, with selects in place of branches, and serves both.
#pragma once

#include <math.h>  // the names that NVRTC has too

#include "operand.h"
#include "runtime/scratch.h"
#include "runtime/threads.h"

namespace gq::GQ_LEVEL {

#define GQ_OUTLINE __attribute__((noinline))

constexpr int SIDE_BY_SIDE = REGISTERS / 8;  // columns whose sums fit in registers
constexpr bool CAN_RECURSE = true;
constexpr bool HAS_FAST_STACK = true;

// The value of one member.
template <class V>
GQ_INLINE auto of_member(V values, Index member) {
    return values[member];
}

// Calls `function` on each lane of the vectors, which it may change.
template <class Function, class First, class... V>
GQ_INLINE void each_lane(Function function, First& first, V&... others) {
    for (unsigned lane = 0; lane < sizeof first / sizeof first[0]; ++lane) {
        using T = decltype(+first[0]);
        function(reinterpret_cast<T*>(&first)[lane], reinterpret_cast<T*>(&others)[lane]...);
    }
}

template <class T>
GQ_INLINE Vector<T> not_a_number() {
    return splat(T(__builtin_nan("")));
}

// The reciprocal of the power of two at or below a normal number.
template <class V>
GQ_INLINE V inverse_power(V x) {
    using Integer = decltype(x < V{});
    const auto one = Integer(V{} + 1), exponent = Integer(x) & Integer(V{} + __builtin_inff());
    return V(one + (one - exponent));
}

template <class Work>
GQ_OUTLINE void share_blocks(Range all, Index operations_each, const Work& work) {
    const Index count = all.last - all.first, each = pieces(512, operations_each);
    // A helper pays from less work than elsewhere, since the last call has just woken it.
    parallel_for(pieces(count, each), double(40 * each * operations_each), [&](Index task) {
        work(Range{all.first + task * each, all.first + min(count, (task + 1) * each)});
    });
}

template <class T, bool ACROSS>
struct Matrix {
    using Real = T;
    using Number = Vector<T>;
    using Band = double;                            // what the QR iteration works in
    using Integer = decltype(Number{} < Number{});  // a comparison gives these too
    using Entry = Quaternions<T>;
    using Column = Entry*;
    static constexpr Index BLOCK = ACROSS ? 1 : LANES<T>;    // rows in a block
    static constexpr Index MEMBERS = ACROSS ? LANES<T> : 1;  // The copy holds this many matrices.

    // On a GPU a team of threads shares the matrix. Here one thread has it all.
    template <class Work>
    GQ_INLINE void deal_columns(Range all, Column v, Work work) const {
        work(*this, all, v);
    }
    // The blocks of a tall matrix may go to other threads, though.
    template <class Work>
    GQ_INLINE static void deal_blocks(Range all, Index operations_each, const Work& work) {
        constexpr Index LEAST_SHARED = 3072;  // operations, each on one block
        if (ACROSS || (all.last - all.first) * operations_each < LEAST_SHARED) return work(all);
        share_blocks(all, operations_each, work);
    }
    static constexpr Index TEAM = 1;
    static constexpr Index rank() { return 0; }
    GQ_INLINE static void sync() {}
    GQ_INLINE Entry peek(Index i, Index j) const { return get(i, j); }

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

    GQ_INLINE static void set_member(Number& values, Index member, T value) {
        if constexpr (ACROSS) {
            values[member] = value;
        } else {
            values = splat(value);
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

    // From one matrix, for every member.
    void load_repeated(const View<T>& from) const {
        for (Index j = 0; j < columns; ++j) {
            for (Index i = 0; i < rows; i += BLOCK) {
                column(j)[i / BLOCK] = ACROSS ? repeated(read_one(from.at(i, j), from.plane))
                                              : read(from.transposed(), j, i, min(BLOCK, rows - i));
            }
        }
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
        deal_blocks({0, blocks()}, columns, [&](Range some) {
            for (Index b = some.first; b < some.last; ++b) {
                evaluate_block(conjugated(outside(stack, b, adjoint), adjoint), inside(b), columns,
                               lanes_used(b, count));
            }
        });
    }

    __attribute__((noinline)) void store(const View<T>& stack, Index count, bool adjoint) const {
        if (!ACROSS && columns == 1 && !adjoint) {
            for (Index b = 0; b < blocks(); ++b) {
                write(stack.transposed(), 0, b * BLOCK, data[b], lanes_used(b, count));
            }
            return;
        }
        deal_blocks({0, blocks()}, columns, [&](Range some) {
            for (Index b = some.first; b < some.last; ++b) {
                evaluate_block(conjugated(inside(b), adjoint), outside(stack, b, adjoint), columns,
                               lanes_used(b, count));
            }
        });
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
template <class M, class V>
class Line {
   public:
    GQ_INLINE explicit Line(Index count) : memory_(count + 1, sizeof(V)) {}
    GQ_INLINE V* data() const { return memory_.data<V>(); }
    GQ_INLINE V& operator[](Index i) const { return data()[i]; }

   private:
    Scratch memory_;
};

template <class M, class V>
using Record = Line<M, V>;

// A real n×n matrix of doubles for one member, which starts as the identity. It may have no rows.
template <class M>
class RealVectors {
   public:
    explicit RealVectors(Index n) : n_(n), blocks_(pieces(n, LANES<double>)), line_(n * blocks_) {}

    GQ_INLINE Index blocks() const { return blocks_; }
    GQ_INLINE Vector<double>* column(Index j) const { return line_.data() + j * blocks_; }

    void set_identity() const {
        __builtin_memset(line_.data(), 0, n_ * blocks_ * sizeof(Vector<double>));
        for (Index i = 0; i < n_; ++i) values(i)[i] = 1;
    }

    // As the real parts at the top left of this member.
    void copy_to(const M& matrix, Index member) const {
        for (Index j = 0; j < n_; ++j) matrix.set_real(j, member, values(j), n_);
    }

   private:
    GQ_INLINE double* values(Index j) const { return reinterpret_cast<double*>(column(j)); }

    Index n_, blocks_;
    Line<M, Vector<double>> line_;
};

// Calls `work(M{}, first, count)` on all members of a batch: one to a lane, where that pays, or
// else one at a time. `cycles(M{})` is the cost of a call.
template <class T, class Cycles, class Work>
void share_members(Index batch, Index entries_each, const Cycles& cycles, const Work& work) {
    const auto share = [&](auto matrix) {
        constexpr Index MEMBERS = decltype(matrix)::MEMBERS;
        parallel_for(pieces(batch, MEMBERS), cycles(matrix), [&](Index task) {
            work(matrix, task * MEMBERS, min(MEMBERS, batch - task * MEMBERS));
        });
    };
    constexpr Index MOST_ENTRIES_ACROSS = 500;  // so that the copies stay in a core's cache
    const bool is_across = entries_each <= MOST_ENTRIES_ACROSS && batch >= LANES<T>;
    is_across ? share(Matrix<T, true>{}) : share(Matrix<T, false>{});
}

}  // namespace gq::GQ_LEVEL
