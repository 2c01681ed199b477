// The pseudoinverse of small matrices.
//
// Each works on the tall one of A and Aᴴ, called `a`, and forms y with yᴴ = a†. So y has the shape
// of a, and everything runs down columns.
#pragma once

#include "../columns/elimination.h"
#include "../columns/householder.h"
#include "group.h"

namespace gq::GQ_LEVEL {

// −m·z, or with `adjoint` −mᴴ·z.
template <class M>
struct Image : Owned<M> {
    Image(const M& m, const M& z, bool adjoint)
        : Owned<M>(adjoint ? m.columns : m.rows, z.columns) {
        this->clear();
        adjoint ? subtract_adjoint_product<M>(*this, m, z) : subtract_product<M>(*this, m, z);
    }
};

// The check of linalg/_pinv/verify.py for full rank: is y the pseudoinverse of w, within the
// contract? Here w is aᴴ or, if `is_adjoint` is false, the square a itself.
template <class M>
typename M::Integer passes_check(const Group<M>& group, const M& a, bool is_adjoint, const M& y) {
    using T = typename M::Real;
    constexpr T ACCEPTED = 40 * Limits<T>::EPSILON, LARGEST_ERROR = 0.05F, LEEWAY = 0.5F;
    const Index m = a.rows, n = a.columns;
    const auto size_a = norm(a), size_y = norm(y);

    const Owned<M> residual(n, Group<M>::probe_count(n));
    group.load_probes(residual);
    const Image<M> image(y, residual, false);
    scale<M>(residual, splat(T(-1)));
    is_adjoint ? subtract_adjoint_product<M>(residual, a, image)
               : subtract_product<M>(residual, a, image);
    auto error = norm<M>(Image<M>(y, residual, false));
    if (m > n) {
        // What y has outside the range of a. The second pass removes the rounding of the first.
        const Owned<M> rest(m, Group<M>::probe_count(m));
        group.load_probes(rest);
        for (int pass = 0; pass < 2; ++pass) {
            const Image<M> coordinates(a, rest, true);
            scale<M>(coordinates, splat(T(-1)));
            subtract_product<M>(rest, y, coordinates);
        }
        const auto stray = norm<M>(Image<M>(y, rest, true));
        error = root(error * error + stray * stray);
    }
    error /= size_y;

    // Lower bounds on the condition number: a crude one first.
    const auto root_n = root(splat(T(n)));
    auto condition = larger(splat(T(1)), size_a * size_y / T(n));
    if (any(error > ACCEPTED * condition)) {
        const auto stretch = norm<M>(Image<M>(y, image, true)) / norm<M>(image);
        condition = larger(condition,
                           stretch <= Limits<T>::LARGEST ? size_a / root_n * stretch : condition);
    }
    return (norm<M>(residual) < 0.25F) & (size_a * size_y * group.problem.cutoff <= LEEWAY) &
           (error <= ACCEPTED * condition) & (error <= LARGEST_ERROR);
}

// With a smaller pivot, the inverse would be too large to pass that check.
template <class M>
typename M::Number least_pivot(const Group<M>& group, const M& a) {
    return norm(a) * group.problem.cutoff;
}

// Undoes the balancing, stores, and tells whether the result is finite.
template <class M>
typename M::Integer finish(const Group<M>& group, const M& y, typename M::Number factor,
                           bool adjoint) {
    scale(y, factor);
    group.store(y, 0, adjoint);
    return max_abs(y) >= 0;
}

struct ByLu {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n;
        const Owned<M> both(n, 2 * n), a(n, n), row_factors(n, 1);
        const Record<M, typename M::Integer> pivots(n);
        const M x = both.part(n, n);
        group.load(a, group.problem.a);
        const auto factor = balance<M>(a);
        both.part(0, n).copy(a);
        // So that a row's scale does not make it a pivot.
        balance_rows<M>(both.part(0, n), n, row_factors);
        factor_lu<M>(both.part(0, n), n, pivots.data());
        const auto least = least_pivot<M>(group, a);
        auto may_pass = M::integer(-1);
        for (Index j = 0; j < n; ++j) may_pass &= max_abs_of(both.get(j, j)) > least;
        if (!any(may_pass)) return group.report(may_pass);

        // U⁻¹·L⁻¹ has zeros to skip, so the swaps and scales of the rows go to its columns last.
        x.set_identity();
        for (Index j = 0; j < n; j += GROUP<M>) {
            substitute_forward<M>(both, {n + j, n + min(j + GROUP<M>, n)}, {j, n});
        }
        substitute_backward<M>(both, n, x);
        for (Index j = n - 1; j >= 0; --j) swap_columns(x, j, pivots[j]);
        for (Index j = 0; j < n; ++j) scale(x.part(j, 1), row_factors.get(j, 0).c[0]);
        const auto is_trusted = passes_check<M>(group, a, false, x);
        group.report(may_pass & is_trusted & finish(group, x, factor, false));
    }
};

struct ByQr {
    template <class M>
    static void run(const Group<M>& group) {
        const bool is_wide = group.problem.m < group.problem.n;
        const Index m = max(group.problem.m, group.problem.n),
                    n = min(group.problem.m, group.problem.n);
        const Owned<M> y(m, n), a(m, n), inverse(n, n);
        group.load(a, group.problem.a, is_wide);
        const auto factor = balance<M>(a);
        y.copy(a);
        const Reflectors<M> reflectors(m, n, 0);
        const auto least = least_pivot<M>(group, a);
        auto may_pass = M::integer(-1);
        for (Index j = 0; j < n; ++j) {
            reflectors.eliminate(y, j);
            may_pass &= max_abs_of(y.get(j, j)) > least;
            if (!any(may_pass)) return group.report(may_pass);
        }
        inverse.set_identity();
        substitute_backward<M>(y, n, inverse);
        y.clear();
        for (Index j = 0; j < n; ++j) {
            for (Index i = j; i < n; ++i) y.set(i, j, conjugate(inverse.get(j, i)));
        }
        reflectors.apply(y, false);
        const auto is_trusted = passes_check<M>(group, a, true, y);
        group.report(may_pass & is_trusted & finish<M>(group, y, factor, !is_wide));
    }
};

}  // namespace gq::GQ_LEVEL
