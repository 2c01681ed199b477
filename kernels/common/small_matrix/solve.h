// Small systems, square or overdetermined. The tests are those of the general routes, with
// cruder bounds: a close call is left to them.
#pragma once

#include "../columns/elimination.h"
#include "../columns/householder.h"
#include "group.h"

namespace gq::GQ_LEVEL {

// The right-hand sides and probes that stand beside a matrix of n columns.
template <class M>
class System {
    using T = typename M::Real;

   public:
    Owned<M> all;
    M a, rhs, b, probes;

    explicit System(const Group<M>& group)
        : all(group.problem.m,
              group.problem.n + group.problem.k + Group<M>::probe_count(group.problem.n)),
          a(all.part(0, group.problem.n)),
          rhs(all.part(a.columns, all.columns - a.columns)),
          b(rhs.part(0, group.problem.k)),
          probes(rhs.part(b.columns, rhs.columns - b.columns)),
          group_(group),
          factors_(b.columns) {
        group.load(a, group.problem.a);
        group.load(b, group.problem.b);
        const auto scale_a = balance(a);
        for (Index j = 0; j < b.columns; ++j) {
            const auto is_zero = max_abs(b.part(j, 1)) == 0;
            const auto scale_b = balance(b.part(j, 1));
            factors_[j] = is_zero ? scale_a : scale_a / scale_b;
            is_in_range_ &= is_zero | (factors_[j] * scale_b == scale_a);
        }
    }

    // From the solution in the top rows of b.
    void finish(typename M::Integer is_trusted) const {
        const M x = b.top(a.columns);
        for (Index j = 0; j < x.columns; ++j) scale(x.part(j, 1), factors_[j]);
        group_.store(x, 0);
        group_.report(is_trusted & is_in_range_ & (max_abs(x) >= 0));
    }

   private:
    const Group<M>& group_;
    Line<M, typename M::Number> factors_;
    typename M::Integer is_in_range_ = M::integer(-1);
};

struct Solve {
    template <class M>
    static void run(const Group<M>& group) {
        using T = typename M::Real;
        const Index n = group.problem.n;
        const System<M> system(group);
        const Owned<M> factors(n, 1), original(n, system.all.columns);
        auto is_trusted = M::integer(-1);

        // Equilibrate the rows and then the columns, as far as that keeps the squares in range.
        constexpr T WIDEST = 1 / Limits<T>::EPSILON;
        balance_rows<M>(system.all.part(0, n + system.b.columns), n, factors);
        is_trusted &= max_abs<M>(factors) < WIDEST;
        for (Index j = 0; j < n; ++j) factors.set(j, 0, real(balance(system.a.part(j, 1))));
        is_trusted &= max_abs<M>(factors) < WIDEST;

        group.load_probes(system.probes);
        original.copy(system.all);
        const Record<M, typename M::Integer> pivots(n);
        factor_lu<M>(system.all, n, pivots.data());
        substitute_backward(system.a, n, system.rhs);

        const M residual = original.part(n, system.rhs.columns);
        const auto size = norm(original.part(0, n)), reach = ROUNDING * Limits<T>::EPSILON * size;
        subtract_product(residual, original.part(0, n), system.rhs);
        for (Index j = 0; j < residual.columns; ++j) {
            const auto allowed = reach * norm(system.rhs.part(j, 1));
            is_trusted &= (norm(residual.part(j, 1)) <= allowed) & (allowed <= Limits<T>::LARGEST);
        }
        is_trusted &= group.problem.cutoff * size * norm(system.probes) < 1;
        scale_rows<M>(system.b, factors);
        system.finish(is_trusted);
    }

    static constexpr float ROUNDING = 16;  // in units of eps, as in _systems/stability.py
};

struct LeastSquares {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n;
        const System<M> system(group);
        const auto size = norm(system.a);
        const Reflectors<M> reflectors(system.all.part(0, n + system.b.columns), n);
        group.load_probes(system.probes.top(n));
        substitute_backward(system.a, n, system.rhs);
        system.finish(group.problem.cutoff * size * norm(system.probes.top(n)) < 0.25F);
    }
};

}  // namespace gq::GQ_LEVEL
