// Fill-reducing orderings of a symmetric graph. They need no vectors, so one copy serves all
// levels.
#pragma once

#include <vector>

#include "../../common/algebra.h"

namespace gq {

// Consecutive numbers in an array, for a range-based loop.
struct Nodes {
    const int *first, *last;

    const int* begin() const { return first; }
    const int* end() const { return last; }
};

// Each edge is listed at both of its ends, once. There are no loops.
struct Graph {
    std::vector<Index> starts{0};
    std::vector<int> neighbours;

    int size() const { return int(starts.size()) - 1; }
    int degree(int node) const { return int(starts[node + 1] - starts[node]); }
    Nodes around(int node) const {
        return {neighbours.data() + starts[node], neighbours.data() + starts[node + 1]};
    }
};

// Hubs and separators are ordered last. A separator counts in its neighbours' degrees. A hub is
// left out altogether, since it would be visited once for each of its many neighbours.
enum class Role : char { FREE, SEPARATOR, HUB };

// The free nodes, in approximate minimum degree order.
std::vector<int> minimum_degree(const Graph& graph, const std::vector<Role>& roles);

// The separators of a nested dissection of the free nodes, in their order of elimination.
std::vector<int> nested_separators(const Graph& graph, const std::vector<Role>& roles);

// The nodes are renumbered in postorder. The number of nodes stands for the parent of a root.
struct EliminationTree {
    std::vector<int> order;  // the graph's node at each position
    std::vector<int> parents;
    std::vector<int> counts;  // the entries below the diagonal, in each column of the factor
    double work;              // the multiply-adds of a Cholesky factorization
};

// By minimum degree, or with `dissect` by nested dissection if that saves work.
EliminationTree fill_reducing_tree(const Graph& graph, bool dissect);

}  // namespace gq
