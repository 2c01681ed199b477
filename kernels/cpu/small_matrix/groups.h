// Runs an algorithm for small matrices on all members of a batch.
#pragma once

#include "../../common/small_matrix/group.h"

namespace gq::GQ_LEVEL {

template <class Algorithm, class T>
void for_each_group(const SmallMatrices<T>& problem, double passes) {
    const auto cycles = [&](auto matrix) {
        const double side = double(min(problem.m, problem.n) + problem.k + 8);
        const Index blocks = pieces(max(problem.m, problem.n), decltype(matrix)::BLOCK);
        return passes * side * side * double(8 * blocks);
    };
    const auto run = [&](auto matrix, Index first, Index count) {
        Algorithm::run(Group<decltype(matrix)>{problem, first, count});
    };
    share_members<T>(problem.batch, problem.m * (problem.n + problem.k), cycles, run);
}

}  // namespace gq::GQ_LEVEL
