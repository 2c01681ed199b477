// The working copy that the algorithms of common/columns and common/small_matrix run on.
//
// Where the CPU has the lanes of a vector register, a GPU has a team of threads. Row i belongs to
// thread i mod TEAM, and a block is one row for each thread. The threads do not run in lockstep, so
// they sync before and after one reads a row of another's. They always take the same branches,
// since a decision rests only on values that all of them hold.
#pragma once

#include "team.h"

#define GQ_OUTLINE
#define GQ_INLINE_LAMBDA

namespace gq::cuda {

constexpr int SIDE_BY_SIDE = 2;      // columns whose sums are formed together
constexpr bool CAN_RECURSE = false;  // A thread's share of a column is too short to need it.
constexpr bool HAS_FAST_STACK = false;

// A thread's vector has one lane, and holds one member.
template <class T>
using Vector = T;

template <class T>
GQ_INLINE T splat(T value) {
    return value;
}
template <class V>
GQ_INLINE V of_member(V value, Index /*member*/) {
    return value;
}
template <class Function, class... V>
GQ_INLINE void each_lane(Function function, V&... values) {
    function(values...);
}
GQ_INLINE bool any(bool holds) { return holds; }
GQ_INLINE void checkpoint() {}

GQ_INLINE float absolute(float x) { return ::fabsf(x); }
GQ_INLINE double absolute(double x) { return ::fabs(x); }

template <class V>
GQ_INLINE V larger(V a, V b) {
    return a > b ? a : b;
}

template <class T>
GQ_INLINE T not_a_number() {
    return T(::nanf(""));
}

GQ_INLINE float inverse_power(float x) {
    return __int_as_float(0x7F000000 - (__float_as_int(x) & 0x7F800000));
}
GQ_INLINE double inverse_power(double x) {
    return __longlong_as_double((0x7FELL << 52) - (__double_as_longlong(x) & (0x7FFLL << 52)));
}

template <class T, int SIZE>
struct Matrix : Team<SIZE> {
    using Real = T;
    using Number = T;
    using Band = T;  // what the QR iteration works in: most devices have few units for doubles
    using Integer = int;
    static constexpr Index MEMBERS = 1;
    using Entry = Quaternion<T>;
    using Column = Interleaved<Entry, SIZE>;
    using Team<SIZE>::rank;
    using Team<SIZE>::sync;
    using Team<SIZE>::fold;
    static constexpr Index TEAM = SIZE, BLOCK = SIZE;

    Column data;  // the rows that pad the last block hold zeros
    Index rows, columns, stride;

    GQ_INLINE Index blocks() const { return pieces(rows, BLOCK); }
    GQ_INLINE Column column(Index j) const { return data + j * stride; }
    GQ_INLINE Matrix part(Index first, Index count) const {
        return {{}, column(first), rows, count, stride};
    }
    GQ_INLINE Matrix top(Index count) const { return {{}, data, count, columns, stride}; }

    // Any thread's entry, between two of the caller's calls of `sync`.
    GQ_INLINE Entry& peek(Index i, Index j) const {
        return Column{data.first - rank() + i}[j * stride];
    }

    GQ_INLINE Entry get(Index i, Index j) const {
        sync();
        const Entry q = peek(i, j);
        sync();
        return q;
    }

    GQ_INLINE void set(Index i, Index j, const Entry& q) const {
        if ((i & (TEAM - 1)) == rank()) peek(i, j) = q;
    }

    GQ_INLINE static void set_member(T& to, Index /*member*/, T value) { to = value; }
    GQ_INLINE static int integer(Index value) { return int(value); }
    GQ_INLINE static int row_numbers(Index b) { return int(b * BLOCK) + rank(); }
    // How far this thread's row of block b lies below row i.
    GQ_INLINE static T below(Index b, Index i) { return T(row_numbers(b) - int(i)); }

    template <class V>
    GQ_INLINE static V total(const V& value) {
        return fold(value, Add{});
    }
    // A NaN reaches every thread.
    GQ_INLINE static T largest(T value) {
        return fold(value, [](T a, T b) { return a >= b ? a : b > a ? b : a + b; });
    }

    template <class Work>
    GQ_INLINE static void deal_blocks(Range all, Index /*operations_each*/, Work work) {
        work(all);
    }

    // Calls `work(matrix, columns, v)` so that each of these columns is taken once. A sum down a
    // column costs shuffles, so a warp works as four small teams, on different columns.
    template <class Work>
    GQ_INLINE void deal_columns(Range all, Column v, Work work) const {
        if constexpr (SIZE == WARP) {
            constexpr int SMALL = 8, COUNT = SIZE / SMALL;
            const int team = rank() / SMALL;
            const Index each = pieces(all.last - all.first, COUNT), first = all.first + team * each;
            sync();
            work(Matrix<T, SMALL>{{}, {data.first - team * SMALL}, rows, columns, stride * COUNT},
                 Range{first, min(first + each, all.last)},
                 Interleaved<Entry, SMALL>{v.first - team * SMALL});
            sync();
        } else {
            work(*this, all, v);
        }
    }

    GQ_INLINE void swap_rows(Index row, Index other) const {
        sync();
        for (Index j = rank(); j < columns; j += TEAM) {
            const Entry upper = peek(row, j);
            peek(row, j) = peek(other, j);
            peek(other, j) = upper;
        }
        sync();
    }

    GQ_INLINE void clear() const {
        for (Index i = 0; i < columns * stride; ++i) data[i] = {};
    }

    GQ_INLINE void copy(const Matrix& source) const {
        for_each_own([&](Entry& q, Index i, Index j) {
            q = i < source.blocks() * BLOCK ? source.peek(i, j) : q;
        });
    }

    GQ_INLINE void set_identity() const {
        for_each_own([&](Entry& q, Index i, Index j) { q = real(T(i == j && i < rows ? 1 : 0)); });
    }

    // From the first member of a stack, or from its adjoint.
    GQ_INLINE void load(const View<T>& stack, Index /*count*/, bool adjoint) const {
        const View<T> from = adjoint ? stack.transposed() : stack;
        for_each_own([&](Entry& q, Index i, Index j) {
            const Entry found = i < rows ? read_one(from.at(i, j), from.plane) : Entry{};
            q = adjoint ? conjugate(found) : found;
        });
    }
    GQ_INLINE void load_repeated(const View<T>& from) const { load(from, 1, false); }

    GQ_INLINE void store(const View<T>& stack, Index /*count*/, bool adjoint) const {
        const View<T> to = adjoint ? stack.transposed() : stack;
        for_each_own([&](const Entry& q, Index i, Index j) {
            if (i < rows) write_one(to.at(i, j), to.plane, adjoint ? conjugate(q) : q);
        });
    }

   private:
    // Row by row, so that a line of a row-major stack is fetched once.
    template <class Visit>
    GQ_INLINE void for_each_own(Visit visit) const {
        for (Index b = 0; b < blocks(); ++b) {
            GQ_KEEP_LOOP
            for (Index j = 0; j < columns; ++j) visit(column(j)[b], row_numbers(b), j);
        }
    }
};

// A matrix with memory of its own, uninitialised.
template <class M>
class Owned : public M {
   public:
    GQ_INLINE Owned(Index rows, Index columns)
        : M{{}, {}, rows, columns, pieces(rows, M::BLOCK)}, memory_(columns * this->stride) {
        this->data = memory_.data();
    }

   private:
    Line<M, typename M::Entry> memory_;
};

// A real n×n matrix. It may have no rows.
template <class M>
class RealVectors {
   public:
    GQ_INLINE explicit RealVectors(Index n) : n_(n), line_(n * blocks()) {}

    GQ_INLINE Index blocks() const { return pieces(n_, M::BLOCK); }
    GQ_INLINE auto column(Index j) const { return line_.data() + j * blocks(); }

    GQ_INLINE void set_identity() const {
        for (Index j = 0; j < n_; ++j) {
            for (Index b = 0; b < blocks(); ++b) column(j)[b] = M::row_numbers(b) == j ? 1 : 0;
        }
    }

    // As the real parts at the top left.
    GQ_INLINE void copy_to(const M& matrix, Index /*member*/) const {
        for (Index j = 0; j < n_; ++j) {
            for (Index b = 0; b < blocks(); ++b) {
                matrix.column(j)[b].c[0] = column(j)[b];
            }
        }
    }

   private:
    Index n_;
    Line<M, typename M::Real> line_;
};

}  // namespace gq::cuda
