// The SVD and the Hermitian eigenproblem of small matrices, through a real band matrix.
#pragma once

#include "../columns/reduction.h"
#include "bands.h"
#include "group.h"

namespace gq::GQ_LEVEL {

// A float32 iteration leaves singular values several eps off. Bisection on the band that it began
// with takes that back, and each thread of a team does it for values of its own.
template <class M, class Values>
GQ_INLINE void polish(const Bands<M>& bands, Index n, Values values) {
    constexpr float EPSILON = Limits<float>::EPSILON;
    for (Index first = 0; first < n; first += M::TEAM) {
        const Index own = min(first + M::rank(), n - 1);
        float value = values[own];
        // The squares that tell a tiny value would underflow.
        for (int step = 8; step > 0 && value > EPSILON; step /= 2) {
            float pivot = -value;
            Index below = 1 - n;  // the negative pivots, less those for the values' mirror images
            for (Index i = 0; i < 2 * n - 1; ++i) {
                const float entry = i % 2 == 0 ? bands.diagonal[i / 2] : bands.off_diagonal[i / 2];
                pivot = -value - entry * entry / pivot;
                pivot = pivot == 0 ? -Limits<float>::TINY : pivot;
                below += Index{pivot < 0};
            }
            value += value * (below >= n - own ? -EPSILON : EPSILON) * float(step);
        }
        // A value that was exact stays so.
        if (magnitude(value - values[own]) < 2 * EPSILON * value) value = values[own];
        for (Index i = first; i < min(first + M::TEAM, n); ++i) {
            values[i] = M::total(i == first + M::rank() ? value : 0);
            if (i > 0) values[i] = min(values[i], values[i - 1]);
        }
    }
}

// Solves each member's real problem. Its values take the place of the diagonal, or NaN does, and
// its real vectors go to the top of `left` and `right`. Either has no columns if it is not wanted.
template <bool IS_SVD, class M>
GQ_OUTLINE void diagonalise(Index members, const Bands<M>& bands, Index n, M left, M right) {
    using T = typename M::Real;
    const Line<M, typename M::Band> diagonal(n), off_diagonal(n);
    const RealVectors<M> u(min(n, left.columns)), v(min(n, right.columns));
    left.clear();
    right.clear();
    for (Index member = 0; member < members; ++member) {
        for (Index i = 0; i < n; ++i) {
            diagonal[i] = of_member(bands.diagonal[i], member);
            off_diagonal[i] = i + 1 < n ? of_member(bands.off_diagonal[i], member) : 0;
        }
        const bool has_converged =
            IS_SVD ? bidiagonal_svd(n, diagonal.data(), off_diagonal.data(), u, v)
                   : tridiagonal_eigh(n, diagonal.data(), off_diagonal.data(), u);
        if constexpr (IS_SVD && Limits<typename M::Band>::SINGLE) polish(bands, n, diagonal.data());
        const T failure = of_member(not_a_number<T>(), 0);
        for (Index i = 0; i < n; ++i) {
            M::set_member(bands.diagonal[i], member, has_converged ? T(diagonal[i]) : failure);
        }
        u.copy_to(left, member);
        v.copy_to(right, member);
    }
}

// Undoes the balancing of sorted values, stores them, and reports whether they are in range.
template <class M>
void store_values(const Group<M>& group, const Bands<M>& bands, Index n,
                  typename M::Number factor) {
    using T = typename M::Real;
    for (Index i = 0; i < n; ++i) {
        bands.diagonal[i] /= factor;
        for (Index member = M::rank(); member < group.count; member += M::TEAM) {
            group.problem.reals[(group.first + member) * n + i] =
                of_member(bands.diagonal[i], member);
        }
    }
    constexpr T LEAST = Limits<T>::TINY / Limits<T>::EPSILON / Limits<T>::EPSILON;
    const auto first = absolute(bands.diagonal[0]), last = absolute(bands.diagonal[n - 1]);
    group.report((first <= Limits<T>::LARGEST) & (last <= Limits<T>::LARGEST) &
                 ((larger(first, last) >= LEAST) | (larger(first, last) == 0)));
}

// The values alone, the thin or the full factors, or with Task::QSVD the pseudoinverse.
struct Svd {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        const SmallMatrices<T>& problem = group.problem;
        const bool is_wide = problem.m < problem.n;
        const Index m = max(problem.m, problem.n), n = min(problem.m, problem.n);
        const Index count = problem.task == Task::SVDVALS ? 0 : n;
        const Owned<M> a(m, n), u(m, problem.task == Task::FULL_SVD ? m : count), v(n, count);
        group.load(a, problem.a, is_wide);
        const auto factor = balance<M>(a);

        // A long matrix is first shrunk to its triangular factor.
        const bool is_long = 2 * m >= 3 * n + 16;
        const Reflectors<M> shrinking(m, is_long ? n : 0, 0);
        for (Index j = 0; is_long && j < n; ++j) shrinking.eliminate(a, j);
        const Index rows = is_long ? n : m;
        const Reflectors<M> q(rows, n, 0), p(n, n - 1, 1);
        const Bands<M> bands(n);
        bidiagonalise<M>(a.top(rows), q, p, bands);
        diagonalise<true, M>(group.count, bands, n, u, v);
        if (count > 0) {
            for (Index j = n; j < u.columns; ++j) u.set(j, j, real(splat(T(1))));
            q.apply(u.top(rows), false);
            shrinking.apply(u, false);
            p.apply(v, false);
        }
        if (problem.task == Task::QSVD) return invert<M>(group, bands, factor, u, v, a);
        store_values(group, bands, n, factor);
        if (count == 0) return;
        // Copies, since a choice between addresses would put both in a GPU's local memory.
        group.store(is_wide ? M(v) : M(u), 0);
        group.store(is_wide ? M(u) : M(v), 1, true);
    }

    // y = u·S†·vᴴ is the adjoint of the tall matrix's pseudoinverse.
    template <class M>
    static void invert(const Group<M>& group, const Bands<M>& bands, typename M::Number factor,
                       const M& u, const M& v, const M& y) {
        using T = typename M::Real;
        constexpr T LEAST = Limits<T>::TINY / Limits<T>::EPSILON;  // its reciprocal is still safe
        const auto largest = bands.diagonal[0], floor = largest * max(group.problem.cutoff, LEAST);
        auto rank = M::integer(0);
        for (Index j = 0; j < v.columns; ++j) {
            const auto value = bands.diagonal[j];
            scale(v.part(j, 1), value > floor ? -1 / value : splat(T(0)));
            rank = value > floor ? rank + 1 : rank;
        }
        y.clear();
        subtract_product<true>(y, {0, y.blocks()}, {0, y.columns}, u, {0, u.columns}, v);
        scale(y, factor);
        group.store(y, 0, group.problem.m >= group.problem.n);
        group.report((largest >= 0) & (max_abs(y) >= 0), rank);
    }
};

// Gives the rank 0 to a square member that is singular beyond doubt. Other units could not save it,
// since with its rows and columns at one scale, no entry is small.
struct Singular {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        constexpr T ZERO = 8 * Limits<T>::EPSILON;  // half of what the solver takes for zero
        const Index n = group.problem.n;
        const Owned<M> a(n, n), factors(n, 1);
        group.load(a, group.problem.a);
        // Twice each, since one factor cannot lift a subnormal maximum all the way.
        for (int pass = 0; pass < 2; ++pass) balance_rows<M>(a, n, factors);
        for (Index j = 0; j < 2 * n; ++j) balance(a.part(j / 2, 1));
        const auto is_even = (smallest<M>(a) > 0x1p-8F) | (max_abs<M>(a) == 0);
        // Made late, since a GPU thread has no registers to spare for them above.
        const Reflectors<M> q(n, n, 0), p(n, n - 1, 1);
        const Bands<M> bands(n);
        bidiagonalise<M>(a, q, p, bands);
        diagonalise<true, M>(group.count, bands, n, a.part(0, 0), a.part(0, 0));
        group.report(is_even & (bands.diagonal[n - 1] <= ZERO * bands.diagonal[0]), M::integer(0));
    }
};

struct Eigh {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n, count = group.problem.task == Task::EIGH ? n : 0;
        const Owned<M> a(n, n), v(n, count);
        const auto [largest, is_hermitian] = group.load_hermitian(a);
        // NaN makes a member fail. Halving a subnormal entry has cost it a digit.
        const auto is_fit =
            is_hermitian & ((largest > 0x1p30F * Limits<typename M::Real>::TINY) | (largest == 0));
        const auto factor = is_fit ? balance<M>(a) : not_a_number<typename M::Real>();
        const Reflectors<M> q(n, n - 1, 1);
        const Bands<M> bands(n);
        tridiagonalise<M>(a, q, bands);
        diagonalise<false, M>(group.count, bands, n, v, v.part(0, 0));
        store_values(group, bands, n, factor);
        if (count == 0) return;
        q.apply(v, false);
        group.store(v, 0);
    }
};

struct Hessenberg {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n;
        const Owned<M> a(n, n), z(n, n);
        const Reflectors<M> q(n, max(n - 2, Index{0}), 1);
        group.load(a, group.problem.a);
        reduce_to_hessenberg<M>(a, q);
        z.set_identity();
        q.apply(z, true);
        group.store(a, 0);
        group.store(z, 1);
        group.report(max_abs<M>(a) >= 0);
    }
};

}  // namespace gq::GQ_LEVEL
