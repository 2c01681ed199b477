// Shares the members of a batch out among lanes and threads.
#pragma once

#include "../../common/whole/group.h"

namespace gq::GQ_LEVEL {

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
