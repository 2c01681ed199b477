// Nested dissection. Distances from a few far-apart nodes serve as coordinates, the best level set
// of those is the first separator, and the moves of Fiduccia and Mattheyses (1982) improve it.
#include <algorithm>
#include <array>
#include <limits>
#include <numeric>
#include <queue>
#include <tuple>

#include "../runtime/threads.h"
#include "ordering.h"

namespace gq {
namespace {

constexpr int LEAF = 200;  // Minimum degree orders a part this small just as well.
constexpr int UNSEEN = -1;
constexpr double LEAST_SHARE = 0.15;  // of the nodes, on each side of a separator
constexpr double NEVER = std::numeric_limits<double>::infinity();

enum Side : unsigned char { LEFT, RIGHT, BETWEEN };
using Sizes = std::array<int, 3>;  // of each side

// A connected subgraph, numbered by the distance from its first node.
struct Part {
    Graph graph;
    std::vector<int> labels;  // the numbers of its nodes in the whole graph
};

// The connected components that are larger than a leaf, without the nodes that are between.
std::vector<Part> components(const Graph& graph, const std::vector<int>& labels,
                             const std::vector<Side>& sides) {
    std::vector<Part> parts;
    std::vector<int> numbers(graph.size(), UNSEEN), queue;
    Part part;
    for (int root = 0; root < graph.size(); ++root) {
        if (sides[root] == BETWEEN || numbers[root] != UNSEEN) continue;
        queue.assign(1, root);
        numbers[root] = 0;
        part.graph.starts.assign(1, 0);
        part.graph.neighbours.clear();
        for (size_t next = 0; next < queue.size(); ++next) {
            for (const int other : graph.around(queue[next])) {
                if (sides[other] == BETWEEN) continue;
                if (numbers[other] == UNSEEN) {
                    numbers[other] = int(queue.size());
                    queue.push_back(other);
                }
                part.graph.neighbours.push_back(numbers[other]);
            }
            part.graph.starts.push_back(Index(part.graph.neighbours.size()));
        }
        if (queue.size() <= LEAF) continue;
        part.labels.clear();
        for (const int node : queue) part.labels.push_back(labels[node]);
        parts.push_back(part);
    }
    return parts;
}

std::vector<int> distances_from(const Graph& graph, int root) {
    std::vector<int> distances(graph.size(), UNSEEN), queue(graph.size());
    distances[root] = 0;
    queue[0] = root;
    for (int next = 0, end = 1; next < end; ++next) {
        const int node = queue[next];
        for (const int other : graph.around(node)) {
            if (distances[other] != UNSEEN) continue;
            distances[other] = distances[node] + 1;
            queue[end++] = other;
        }
    }
    return distances;
}

int farthest(const std::vector<int>& distances) {
    return int(std::max_element(distances.begin(), distances.end()) - distances.begin());
}

// A separator is good if it is small and its sides are even.
double cost_of(const Sizes& sizes) {
    const double left = sizes[LEFT], right = sizes[RIGHT], between = sizes[BETWEEN];
    if (std::min(left, right) < LEAST_SHARE * (left + right + between)) return NEVER;
    return between * (1 / left + 1 / right);
}

class Bisection {
   public:
    explicit Bisection(const Graph& graph) : graph_(graph), sides_(graph.size(), LEFT) {}

    double cost() const { return cost_; }
    const std::vector<Side>& sides() const { return sides_; }

    // Takes the best level set of a coordinate, if that is better than the separator so far. At
    // level t, the separator holds the nodes up to t that have a neighbour above t.
    void try_levels(const std::vector<int>& coordinate) {
        const int n = graph_.size();
        const auto [lowest, highest] = std::minmax_element(coordinate.begin(), coordinate.end());
        const int base = *lowest, levels = *highest - base + 1;
        std::vector<int> reach(n), entering(levels), leaving(levels);
        for (int node = 0; node < n; ++node) {
            int top = coordinate[node];
            for (const int other : graph_.around(node)) top = std::max(top, coordinate[other]);
            reach[node] = top;
            ++entering[coordinate[node] - base];
            ++leaving[top - base];
        }
        int best = UNSEEN;
        Sizes sizes{0, n, 0};
        for (int level = 0; level < levels; ++level) {
            sizes[RIGHT] -= entering[level];
            sizes[BETWEEN] += entering[level] - leaving[level];
            sizes[LEFT] += leaving[level];
            if (cost_of(sizes) >= cost_) continue;
            cost_ = cost_of(sizes);
            sizes_ = sizes;
            best = level;
        }
        if (best == UNSEEN) return;
        const int cut = best + base;
        for (int node = 0; node < n; ++node) {
            sides_[node] = coordinate[node] > cut ? RIGHT : reach[node] > cut ? BETWEEN : LEFT;
        }
    }

    void refine() {
        constexpr int MOST_PASSES = 12;
        pulled_.resize(graph_.size());
        Side to = sizes_[LEFT] < sizes_[RIGHT] ? LEFT : RIGHT;
        for (int pass = 0, idle = 0; pass < MOST_PASSES && idle < 2; ++pass) {
            idle = move_toward(to) ? 0 : idle + 1;
            to = to == LEFT ? RIGHT : LEFT;
        }
    }

   private:
    void assign(int node, Side side) {
        --sizes_[sides_[node]];
        ++sizes_[side];
        sides_[node] = side;
    }

    // A node that leaves the separator for one side pulls in its neighbours from the other. The
    // cheapest such moves are made, even uphill, and those after the best state are undone.
    bool move_toward(Side to) {
        const Side from = to == LEFT ? RIGHT : LEFT;
        std::priority_queue<std::tuple<int, Index, int>> queue;  // the gain, the age, the node
        Index age = 0;
        const auto offer = [&](int node) { queue.emplace(-pulled_[node], --age, node); };
        const auto enter = [&](int node) {
            const Nodes others = graph_.around(node);
            const auto is_pulled = [&](int other) { return sides_[other] == from; };
            pulled_[node] = int(std::count_if(others.begin(), others.end(), is_pulled));
            offer(node);
        };
        for (int node = 0; node < graph_.size(); ++node) {
            if (sides_[node] == BETWEEN) enter(node);
        }
        const double before = cost_;
        const int patience = 2 * sizes_[BETWEEN];
        std::vector<std::pair<int, Side>> undo;
        for (int idle = 0; idle < patience && !queue.empty();) {
            const int node = std::get<2>(queue.top());
            queue.pop();
            if (sides_[node] != BETWEEN) continue;  // An earlier offer was taken.
            undo.emplace_back(node, BETWEEN);
            assign(node, to);
            for (const int other : graph_.around(node)) {
                if (sides_[other] != from) continue;
                undo.emplace_back(other, from);
                assign(other, BETWEEN);
                enter(other);
                for (const int beside : graph_.around(other)) {
                    if (sides_[beside] != BETWEEN) continue;
                    --pulled_[beside];
                    offer(beside);
                }
            }
            ++idle;
            if (cost_of(sizes_) < cost_) {
                cost_ = cost_of(sizes_);
                undo.clear();
                idle = 0;
            }
        }
        for (; !undo.empty(); undo.pop_back()) assign(undo.back().first, undo.back().second);
        return cost_ < before;
    }

    const Graph& graph_;
    std::vector<Side> sides_;
    std::vector<int> pulled_;  // for each node of the separator, what its move would pull in
    Sizes sizes_{};
    double cost_ = NEVER;
};

struct Split {
    std::vector<int> separator;
    std::vector<Part> parts;
};

// A part without a balanced separator is left to minimum degree.
Split split(const Part& part) {
    constexpr size_t POLES = 3;
    const Graph& graph = part.graph;
    Bisection bisection(graph);
    std::vector<std::vector<int>> coordinates;
    std::vector<int> nearest(graph.size(), graph.size()), difference(graph.size());
    for (int pole = graph.size() - 1; coordinates.size() < POLES; pole = farthest(nearest)) {
        checkpoint();
        std::vector<int> distances = distances_from(graph, pole);
        bisection.try_levels(distances);
        for (const std::vector<int>& earlier : coordinates) {
            std::transform(distances.begin(), distances.end(), earlier.begin(), difference.begin(),
                           std::minus<>());
            bisection.try_levels(difference);
        }
        for (int node = 0; node < graph.size(); ++node) {
            nearest[node] = std::min(nearest[node], distances[node]);
        }
        coordinates.push_back(std::move(distances));
    }
    if (bisection.cost() == NEVER) return {};
    bisection.refine();
    Split found{{}, components(graph, part.labels, bisection.sides())};
    for (int node = 0; node < graph.size(); ++node) {
        if (bisection.sides()[node] == BETWEEN) found.separator.push_back(part.labels[node]);
    }
    return found;
}

}  // namespace

std::vector<int> nested_separators(const Graph& graph, const std::vector<Role>& roles) {
    std::vector<int> labels(graph.size()), separators;
    std::iota(labels.begin(), labels.end(), 0);
    std::vector<Side> sides(graph.size());
    std::transform(roles.begin(), roles.end(), sides.begin(),
                   [](Role role) { return role == Role::FREE ? LEFT : BETWEEN; });
    std::vector<Part> parts = components(graph, labels, sides);
    while (!parts.empty()) {
        std::vector<Split> splits(parts.size());
        const double cycles = 100.0 * double(parts[0].graph.neighbours.size());
        parallel_for(Index(parts.size()), cycles, [&](Index at) { splits[at] = split(parts[at]); });
        parts.clear();
        for (Split& found : splits) {
            separators.insert(separators.end(), found.separator.begin(), found.separator.end());
            std::move(found.parts.begin(), found.parts.end(), std::back_inserter(parts));
        }
    }
    std::reverse(separators.begin(), separators.end());
    return separators;
}

}  // namespace gq
