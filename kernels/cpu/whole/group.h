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
        if (z.rows <= PROBES) return z.set_identity();
        z.clear();
        for (Index j = 0; j < PROBES; ++j) {
            if constexpr (M::MEMBERS > 1) {
                for (Index i = 0; i < z.rows; ++i) {
                    z.set(i, j, repeated(read_one(problem.probes.at(i, j), problem.probes.plane)));
                }
            } else {
                for (Index i = 0; i < z.rows; i += M::BLOCK) {
                    z.column(j)[i / M::BLOCK] =
                        read(problem.probes.transposed(), j, i, min(M::BLOCK, z.rows - i));
                }
            }
        }
    }

    // Each member's status: its rank where its results can be trusted, and otherwise −1.
    GQ_INLINE void report(typename M::Integer is_trusted, typename M::Integer rank) const {
        for (Index lane = 0; lane < count; ++lane) {
            problem.ranks[first + lane] = is_trusted[lane] != 0 ? rank[lane] : -1;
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

// Runs `Algorithm::run(group)` on all members: one to a lane, where that pays, or else one at a
// time.
template <class Algorithm, class T>
void for_each_group(const Whole<T>& problem, double passes) {
    const auto run = [&](auto matrix) {
        using M = decltype(matrix);
        const double side = double(min(problem.m, problem.n) + problem.k + 8);
        const double cycles =
            passes * side * side * double(8 * pieces(max(problem.m, problem.n), M::BLOCK));
        parallel_for(pieces(problem.batch, M::MEMBERS), cycles, [&](Index task) {
            const Index first = task * M::MEMBERS;
            Algorithm::run(Group<M>{problem, first, min(M::MEMBERS, problem.batch - first)});
        });
    };
    constexpr Index MOST_ENTRIES_ACROSS = 500;  // so that the copies stay in a core's cache
    const bool is_tiny = problem.m * (problem.n + problem.k) <= MOST_ENTRIES_ACROSS;
    is_tiny&& problem.batch >= LANES<T> ? run(Matrix<T, true>{}) : run(Matrix<T, false>{});
}

}  // namespace gq::GQ_LEVEL
