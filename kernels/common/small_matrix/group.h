// The members of a batch that one task takes from their inputs to their results.
#pragma once

#include "../columns/operations.h"

namespace gq::GQ_LEVEL {

template <class M>
struct Group {
    using T = typename M::Real;

    const SmallMatrices<T>& problem;
    Index first, count;

    GQ_INLINE void load(const M& to, const View<T>& stack, bool adjoint = false) const {
        to.load(stack.from_member(first), count, adjoint);
    }
    GQ_INLINE void store(const M& from, int result, bool adjoint = false) const {
        from.store(problem.out[result].from_member(first), count, adjoint);
    }

    struct Hermitian {
        typename M::Number max_abs;
        typename M::Integer is_hermitian;
    };

    // (A + Aᴴ)/2, and the test of linalg/_symmetry.py without its allowance for cancellation.
    Hermitian load_hermitian(const M& a) const {
        const Owned<M> mirror(a.rows, a.rows), roots(a.rows, 1);
        load(a, problem.a);
        load(mirror, problem.a, true);
        roots.clear();
        for (Index j = 0; j < a.rows; ++j) roots.set(j, 0, real(root(absolute(a.get(j, j).c[0]))));
        const auto largest = max_abs(a), share = root(splat(Limits<T>::EPSILON));
        typename M::Number excess{};
        for (Index j = 0; j < a.columns; ++j) {
            const auto own_root = roots.get(j, 0).c[0];
            for (Index b = 0; b < a.blocks(); ++b) {
                const auto q = a.column(j)[b], other = mirror.column(j)[b];
                const auto allowed =
                    share * max_abs_of(q) + share * own_root * roots.column(0)[b].c[0];
                excess = larger(excess, max_abs_of(q - other) - allowed);
                a.column(j)[b] = (q + other) * T(0.5);
            }
        }
        return {largest, (M::largest(excess) <= 0) & (largest >= 0)};
    }

    // Columns z for which ‖Mz‖ estimates ‖M‖_F: the identity if that is no wider than the probes.
    static constexpr Index probe_count(Index rows) { return min(rows, Index{PROBES}); }
    void load_probes(const M& z) const {
        z.rows <= PROBES ? z.set_identity() : z.load_repeated(problem.probes);
    }

    // Each member's status: its rank where its results can be trusted, and otherwise −1.
    GQ_INLINE void report(typename M::Integer is_trusted, typename M::Integer rank) const {
        for (Index i = M::rank(); i < count; i += M::TEAM) {
            problem.ranks[first + i] = of_member(is_trusted, i) != 0 ? of_member(rank, i) : -1;
        }
    }
    GQ_INLINE void report(typename M::Integer is_trusted) const {
        report(is_trusted, M::integer(min(problem.m, problem.n)));
    }
};

}  // namespace gq::GQ_LEVEL
