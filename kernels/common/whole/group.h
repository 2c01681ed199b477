// The members of a batch that one task takes from their inputs to their results.
#pragma once

#include "../columns/operations.h"

namespace gq::GQ_LEVEL {

template <class M>
struct Group {
    using T = typename M::Real;

    const Whole<T>& problem;
    Index first, count;

    GQ_INLINE void load(const M& to, const View<T>& stack, bool adjoint = false) const {
        to.load(from_first(stack), count, adjoint);
    }
    GQ_INLINE void store(const M& from, int result, bool adjoint = false) const {
        from.store(from_first(problem.out[result]), count, adjoint);
    }

    struct Hermitian {
        typename M::Number peak;
        typename M::Integer is_hermitian;
    };

    // (A + Aᴴ)/2.
    Hermitian load_hermitian(const M& a) const {
        const Owned<M> mirror(a.rows, a.rows);
        load(a, problem.a);
        load(mirror, problem.a, true);
        const auto largest = peak(a);
        typename M::Number skew{};
        for (Index j = 0; j < a.columns; ++j) {
            for (Index b = 0; b < a.blocks(); ++b) {
                skew = larger(skew, peak_of(a.column(j)[b] - mirror.column(j)[b]));
                a.column(j)[b] = (a.column(j)[b] + mirror.column(j)[b]) * T(0.5);
            }
        }
        return {largest, M::largest(skew) <= root(splat(Limits<T>::EPSILON)) * largest};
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

   private:
    GQ_INLINE View<T> from_first(View<T> stack) const {
        stack.data += first * stack.member;
        return stack;
    }
};

}  // namespace gq::GQ_LEVEL
