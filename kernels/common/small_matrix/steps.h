// Factoring small matrices for later, and substituting with factors that are given.
//
// These take only well-scaled matrices, and defer all others.
#pragma once

#include "../columns/elimination.h"
#include "group.h"

namespace gq::GQ_LEVEL {

template <class T>
GQ_INLINE auto is_moderate(Vector<T> size) {
    constexpr T FAR = T(Limits<T>::SINGLE ? 0x1p30 : 0x1p250);
    return (size <= FAR) & (size >= 1 / FAR);
}

// LU of the first columns, where max_abs.py would scale no row or column. Pivots then stay
// those of the general route.
template <class M>
struct EvenLu {
    using T = typename M::Real;
    Record<M, typename M::Integer> pivots;
    typename M::Integer is_trusted;

    EvenLu(const M& all, Index n) : pivots(n) {
        const M a = all.part(0, n);
        const auto largest = max_abs(a), least = largest / 64;
        is_trusted = is_moderate<T>(largest);
        const Owned<M> rows(n, 1);
        rows.clear();
        for (Index j = 0; j < n; ++j) {
            typename M::Number column{};
            for (Index b = 0; b < a.blocks(); ++b) {
                const auto size = max_abs_of(a.column(j)[b]);
                column = larger(column, size);
                rows.column(0)[b] = real(larger(rows.column(0)[b].c[0], size));
            }
            is_trusted &= M::largest(column) >= least;
        }
        scale<M>(rows, 1 / largest);
        is_trusted &= smallest<M>(rows) >= T(1) / 64;
        factor_lu<M>(all, n, pivots.data());
        is_trusted &= max_abs(a) < 1024 * largest;
    }
};

struct LuFactor {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        const Index n = group.problem.n, count = Group<M>::probe_count(n);
        const Owned<M> all(n, n + count), original(n, n + count);
        const M a = all.part(0, n), x = all.part(n, count), residual = original.part(n, count);
        group.load(a, group.problem.a);
        group.load_probes(x);
        original.copy(all);
        const EvenLu<M> lu(all, n);
        group.store(a, 0);
        for (Index member = M::rank(); member < group.count; member += M::TEAM) {
            Index* pivots = group.problem.pivots + (group.first + member) * n;
            for (Index i = 0; i < n; ++i) pivots[i] = of_member(lu.pivots[i], member);
        }
        substitute_backward(a, n, x);
        subtract_product(residual, original.part(0, n), x);
        const auto condition = norm(original.part(0, n)) * norm(x);
        group.report(lu.is_trusted & (group.problem.cutoff * condition < 1) &
                     (norm(residual) <= 16 * Limits<T>::EPSILON * condition));
    }
};

// A fraction, a power of two, and the logarithm of their product.
struct Determinant {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        const Index n = group.problem.n;
        const Owned<M> a(n, n);
        const Line<M, typename M::Number> sizes(n);
        group.load(a, group.problem.a);
        const EvenLu<M> lu(a, n);
        typename M::Number largest{}, least = splat(Limits<T>::LARGEST);
        for (Index i = 0; i < n; ++i) {
            sizes[i] = root(squared_modulus(a.get(i, i)));
            largest = larger(largest, sizes[i]);
            least = sizes[i] < least ? sizes[i] : least;
        }
        for (Index member = M::rank(); member < group.count; member += M::TEAM) {
            double fraction = 1;
            int exponent = 0;
            for (int i = 0, carry = 0; i < n; ++i, exponent += carry) {
                fraction = ::frexp(fraction * of_member(sizes[i], member), &carry);
            }
            T* out = group.problem.reals + 3 * (group.first + member);
            out[0] = T(fraction);
            out[1] = T(exponent);
            out[2] = T(::log(2 * fraction) + (exponent - 1) * 0.6931471805599453);
        }
        group.report(lu.is_trusted & (256 * least > largest));
    }
};

// With an upper triangle, or after the swaps and the lower triangle of LU.
struct Substitute {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        const SmallMatrices<T>& problem = group.problem;
        const Index n = problem.n;
        const Owned<M> all(n, n + problem.k);
        const M a = all.part(0, n), x = all.part(n, problem.k);
        group.load(a, problem.a);
        group.load(x, problem.b);
        auto is_trusted = M::integer(-1);
        if (problem.task == Task::LU_SOLVE) {
            for (Index i = 0; i < n; ++i) {
                const bool is_row = problem.pivots[i] >= i && problem.pivots[i] < n;
                is_trusted &= M::integer(is_row ? -1 : 0);
                x.swap_rows(i, M::integer(is_row ? problem.pivots[i] : i));
            }
            substitute_forward<M>(all, {n, all.columns}, {0, n});
        } else {
            keep_triangle(a, false, false);
        }
        is_trusted &= is_moderate<T>(max_abs(a));
        for (Index i = 0; i < n; ++i) is_trusted &= is_moderate<T>(max_abs_of(a.get(i, i)));
        substitute_backward(a, n, x);
        group.store(x, 0);
        for (Index j = 0; j < x.columns; ++j) is_trusted &= is_moderate<T>(max_abs(x.part(j, 1)));
        group.report(is_trusted);
    }
};

}  // namespace gq::GQ_LEVEL
