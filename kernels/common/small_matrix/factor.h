// LU, Cholesky and QR of small matrices.
#pragma once

#include "../columns/elimination.h"
#include "../columns/householder.h"
#include "group.h"

namespace gq::GQ_LEVEL {

// These algorithms scale each column themselves. Only near the ends of the range do they need more,
// and then they leave the matrix to the general route.
template <class T>
GQ_INLINE auto is_in_range(Vector<T> max_abs) {
    constexpr T LOW = Limits<T>::TINY * 0x1p28F;
    return (max_abs <= 1 / LOW) & ((max_abs >= LOW) | (max_abs == 0));
}

struct Lu {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        const SmallMatrices<T>& problem = group.problem;
        const Index m = problem.m, size = min(m, problem.n);
        const Owned<M> a(m, problem.n), lower(m, size);
        const Record<M, typename M::Integer> pivots(size);
        group.load(a, problem.a);
        const auto is_trusted = is_in_range<T>(max_abs<M>(a));
        factor_lu<M>(a, size, pivots.data());
        lower.copy(a);
        keep_triangle<M>(lower, true, true);
        keep_triangle(a.top(size), false, false);
        group.store(lower, 0);
        group.store(a.top(size), 1);

        T* permutations = problem.reals + group.first * m * m;
        for (Index i = M::rank(); i < group.count * m * m; i += M::TEAM) permutations[i] = 0;
        const Line<M, Index> order(m);
        M::sync();
        for (Index member = M::rank(); member < group.count; member += M::TEAM) {
            for (Index i = 0; i < m; ++i) order[i] = i;
            for (Index i = 0; i < m; ++i) {
                const Index other = i < size ? of_member(pivots[i], member) : i;
                permutations[(member * m + order[other]) * m + i] = 1;
                order[other] = order[i];
            }
        }
        group.report(is_trusted);
    }
};

struct Cholesky {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n;
        const Owned<M> a(n, n);
        const auto [largest, is_hermitian] = group.load_hermitian(a);
        factor_cholesky<M>(a);
        group.store(a, 0);
        // A failure spreads to every later column.
        group.report(is_in_range<typename M::Real>(largest) & is_hermitian &
                     (a.get(n - 1, n - 1).c[0] > 0));
    }
};

// Stores Q and R, with the signs that leave no negative entry on the diagonal of R.
template <class M>
void store_qr(const Group<M>& group, const M& a, const Reflectors<M>& reflectors) {
    using T = typename M::Real;
    const Index size = min(a.rows, a.columns);
    const Owned<M> q(a.rows, size), signs(a.rows, 1);
    q.clear();
    signs.clear();
    for (Index j = 0; j < size; ++j) {
        const auto sign = real(a.get(j, j).c[0] < 0 ? splat(T(-1)) : splat(T(1)));
        q.set(j, j, sign);
        signs.set(j, 0, sign);
    }
    scale_rows<M>(a.top(size), signs);
    reflectors.apply(q, true);
    group.store(q, 0);
    group.store(a.top(size), 1);
}

struct Qr {
    template <class M>
    static void run(const Group<M>& group) {
        const Owned<M> a(group.problem.m, group.problem.n);
        group.load(a, group.problem.a);
        const auto is_trusted = is_in_range<typename M::Real>(max_abs<M>(a));
        const Reflectors<M> reflectors(a, min(a.rows, a.columns));
        store_qr<M>(group, a, reflectors);
        group.report(is_trusted);
    }
};

// The longest column of a[j:, j:]. The lengths are found anew, since updating them loses digits.
template <class M>
GQ_OUTLINE typename M::Integer longest_column(M a, Index j) {
    auto found = M::integer(j);
    typename M::Number longest{};
    for (Index k = j; k < a.columns; ++k) {
        const Tail<M> tail(a, j, k);
        const Range rest{tail.blocks.first + 1, tail.blocks.last};
        const auto squares = squared_modulus(tail.first * tail.scale) +
                             column_squares(a.column(k), rest, tail.scale);
        const auto length = root(M::total(squares)) / tail.scale;
        found = length > longest ? M::integer(k) : found;
        longest = larger(longest, length);
    }
    return found;
}

struct PivotedQr {
    template <class M>
    static void run(const Group<M>& group) {
        const Index m = group.problem.m, n = group.problem.n, size = min(m, n);
        const Owned<M> a(m, n);
        const Record<M, typename M::Integer> pivots(size);
        group.load(a, group.problem.a);
        const auto is_trusted = is_in_range<typename M::Real>(max_abs<M>(a));
        const Reflectors<M> reflectors(m, size, 0);
        for (Index j = 0; j < size; ++j) {
            pivots[j] = longest_column<M>(a, j);
            swap_columns<M>(a, j, pivots[j]);
            reflectors.eliminate(a, j);
        }
        store_qr<M>(group, a, reflectors);
        for (Index member = 0; member < group.count; ++member) {
            Index* order = group.problem.pivots + (group.first + member) * n;
            for (Index j = 0; j < n; ++j) order[j] = j;
            for (Index j = 0; j < size; ++j) {
                const Index other = of_member(pivots[j], member), displaced = order[j];
                order[j] = order[other];
                order[other] = displaced;
            }
        }
        group.report(is_trusted);
    }
};

}  // namespace gq::GQ_LEVEL
