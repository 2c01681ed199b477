// The elimination tree of an ordering, and the choice between the orderings.
#include "ordering.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "../runtime/threads.h"

namespace gq {
namespace {

// Below this many multiply-adds for each edge, a dissection takes longer than it can save.
constexpr double WORTH_DISSECTING = 2000;

std::vector<int> inverse_of(const std::vector<int>& order) {
    std::vector<int> positions(order.size());
    for (size_t at = 0; at < order.size(); ++at) positions[order[at]] = int(at);
    return positions;
}

// Liu's algorithm. A node's parent is the first later one that its column of the factor reaches.
std::vector<int> parents_in(const Graph& graph, const std::vector<int>& order) {
    const int n = graph.size();
    const std::vector<int> positions = inverse_of(order);
    std::vector<int> parents(n, n), ancestors(n, n);
    for (int i = 0; i < n; ++i) {
        for (const int other : graph.around(order[i])) {
            for (int j = positions[other]; j < i;) {
                const int above = ancestors[j];
                ancestors[j] = i;
                if (above == n) parents[j] = i;
                j = above;
            }
        }
    }
    return parents;
}

// For each node its position, right after all those below it.
std::vector<int> postorder(const std::vector<int>& parents) {
    const int n = int(parents.size());
    std::vector<int> sizes(n + 1, 1), positions(n + 1, n), last_free(n + 1, n - 1);
    for (int node = 0; node < n; ++node) sizes[parents[node]] += sizes[node];
    for (int node = n - 1; node >= 0; --node) {
        positions[node] = last_free[parents[node]];
        last_free[parents[node]] -= sizes[node];
        last_free[node] = positions[node] - 1;
    }
    return positions;
}

// A row of the factor holds the paths from its edges up to itself. So count 1 where a path starts,
// −1 where it meets the one before or ends, and sum over subtrees (Gilbert, Ng and Peyton, 1994).
std::vector<int> column_counts(const Graph& graph, const EliminationTree& tree) {
    const int n = graph.size();
    const std::vector<int> positions = inverse_of(tree.order);
    std::vector<int> counts(n + 1), ancestors(n + 1);
    std::iota(ancestors.begin(), ancestors.end(), 0);
    std::vector<int> latest = ancestors;  // for each row, where its latest path started
    for (int j = 0; j < n; ++j) {
        for (const int other : graph.around(tree.order[j])) {
            const int i = positions[other];
            if (i < j) continue;
            int meeting = latest[i];
            while (ancestors[meeting] != meeting) {
                meeting = ancestors[meeting] = ancestors[ancestors[meeting]];
            }
            ++counts[j];
            --counts[meeting];
            latest[i] = j;
        }
        ancestors[j] = tree.parents[j];
    }
    for (int j = 0; j < n; ++j) counts[tree.parents[j]] += counts[j];
    counts.pop_back();
    return counts;
}

EliminationTree tree_of(const Graph& graph, const std::vector<int>& order) {
    checkpoint();
    const std::vector<int> parents = parents_in(graph, order), positions = postorder(parents);
    EliminationTree tree{order, parents, {}, 0};
    for (int at = 0; at < graph.size(); ++at) {
        tree.order[positions[at]] = order[at];
        tree.parents[positions[at]] = positions[parents[at]];
    }
    tree.counts = column_counts(graph, tree);
    for (const double count : tree.counts) tree.work += (count + 1) * (count + 2) / 2;
    return tree;
}

}  // namespace

EliminationTree fill_reducing_tree(const Graph& graph, bool dissect) {
    const int n = graph.size();
    const double edges = double(graph.neighbours.size()) / 2, mean_degree = 2 * edges / n;
    const double hub_degree = std::min(10 * std::sqrt(n), std::max(50 * mean_degree, 1000.0));
    std::vector<Role> roles(n, Role::FREE);
    std::vector<int> hubs;
    for (int node = 0; node < n; ++node) {
        if (graph.degree(node) > hub_degree) hubs.push_back(node);
    }
    for (const int node : hubs) roles[node] = Role::HUB;
    const auto tree_with = [&](const std::vector<int>& separators) {
        for (const int node : separators) roles[node] = Role::SEPARATOR;
        std::vector<int> order = minimum_degree(graph, roles);
        order.insert(order.end(), separators.begin(), separators.end());
        order.insert(order.end(), hubs.begin(), hubs.end());
        return tree_of(graph, order);
    };
    EliminationTree tree = tree_with({});
    if (dissect && tree.work > WORTH_DISSECTING * (edges + n)) {
        EliminationTree dissected = tree_with(nested_separators(graph, roles));
        if (dissected.work < tree.work) tree = std::move(dissected);
    }
    return tree;
}

}  // namespace gq
