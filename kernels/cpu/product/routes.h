// The three ways to form a product, and the epilogue that they share.
#pragma once

#include "../operand.h"
#include "../runtime/scratch.h"
#include "tile.h"

namespace gq::GQ_LEVEL {

constexpr Index FLAT = 128;  // A result with so few rows is shared out by columns.

// The width at which a result's columns make so many tasks, if they are enough for that.
template <class T>
GQ_INLINE Index width_for(Index n, Index tasks) {
    return min(n, max(Tile<T>::COLUMNS, round_up(pieces(n, tasks), LANES<T>)));
}

// Eight real products on packed factors, for one member. It shares its work between threads.
template <class T>
void packed_product(const Product<T>& problem);

// The next two take sixteen products, pack nothing and stay on their thread. With `conjugate`, they
// conjugate the product before they add `plus`.

// Each entry of the left factor times vectors along the rows of the right one.
template <class T>
void direct_product(const Product<T>& problem, bool conjugate, Index first_member, Index members);

// Inner products, with the lanes along the inner dimension.
template <class T>
void dot_products(const Product<T>& problem, bool conjugate, Index first_member, Index members);

// Adds `plus` to a vector of the product, and stores it.
template <class T>
class Epilogue {
   public:
    GQ_INLINE explicit Epilogue(const Product<T>& problem)
        : problem_(problem),
          out_(problem.out),
          addend_(problem.plus.matrix[0]),
          weight_(problem.plus.weight[0]),
          adds_(problem.plus.terms == 1),
          is_plain_(out_.column == 1 && problem.plus.identity == 0 &&
                    (adds_ ? addend_.column == 1 : problem.plus.terms == 0)) {}

    GQ_INLINE void operator()(Index member, Index i, Index j, Quaternions<T> q, Index count) const {
        if (!is_plain_) {
            return in_general(problem_, member, i, j, q.c[0], q.c[1], q.c[2], q.c[3], count);
        }
        if (adds_)
            q = q + read_dense(addend_.of(member).at(i, 0) + j, addend_.plane, count) * weight_;
        write_dense(out_.of(member).at(i, 0) + j, out_.plane, q, count);
    }

   private:
    __attribute__((noinline)) static void in_general(const Product<T>& problem, Index member,
                                                     Index i, Index j, Vector<T> w, Vector<T> x,
                                                     Vector<T> y, Vector<T> z, Index count) {
        Quaternions<T> q{{w, x, y, z}};
        add_entries(q, problem.plus, 0, member, i, j, count);
        write(problem.out.of(member), i, j, q, count);
    }

    const Product<T>& problem_;
    View<T> out_, addend_;
    T weight_;
    bool adds_, is_plain_;
};

// Whether the operand is one matrix, unconjugated, whose rows are contiguous.
template <class T>
GQ_INLINE bool is_plain(const Operand<T>& operand) {
    return is_dense(operand) && !operand.conjugate;
}

// A factor of the unpacked routes as a single matrix, evaluated into scratch memory if need be.
template <class T>
class Factor {
   public:
    GQ_INLINE Factor(const Operand<T>& operand, Index rows, Index columns, bool copies)
        : operand_(operand),
          rows_(rows),
          columns_(columns),
          copies_(copies),
          memory_(copies ? Padded<T>(rows, columns).size() : 0, sizeof(T)) {}

    GQ_INLINE T weight() const { return copies_ ? 1 : operand_.weight[0]; }

    GQ_INLINE View<T> matrix(Index member) const {
        if (!copies_) return operand_.matrix[0].of(member);
        const View<T> copy = Padded<T>(rows_, columns_).at(memory_.data<T>());
        evaluate_block(block(operand_, member, 0, 0), copy, rows_, columns_);
        return copy;
    }

   private:
    const Operand<T>& operand_;
    Index rows_, columns_;
    bool copies_;
    Scratch memory_;
};

// What the product of two `Factor`s is still to be multiplied by, component by component.
template <class T>
struct Weights {
    T real, imaginary;

    GQ_INLINE Weights(const Factor<T>& a, const Factor<T>& b, bool conjugate)
        : real(a.weight() * b.weight()), imaginary(conjugate ? -real : real) {}

    template <class N>
    GQ_INLINE Quaternion<N> operator()(const Quaternion<N>& q) const {
        return {{q.c[0] * real, q.c[1] * imaginary, q.c[2] * imaginary, q.c[3] * imaginary}};
    }
};

}  // namespace gq::GQ_LEVEL
