#include "plan.h"

#include <algorithm>
#include <numeric>

#include "../runtime/threads.h"

namespace gq {
namespace {

using Front = SparsePlan::Front;
constexpr int NONE = SparsePlan::NONE;

// In multiply-adds: to handle a front at all, to pass an entry of it on to its parent, and to keep
// an entry in the factor and read it in each solve.
constexpr double PER_FRONT = 300, PER_PASSED = 8, PER_KEPT = 40;
constexpr double TASKS = 64;  // No piece of the tree gets more than this share of the work.

// The graph of A + Aᵀ, in which each row has the number of the column that it is matched to.
Graph symmetric_graph(const Pattern& pattern, const Index* matched) {
    const int n = pattern.n;
    const auto for_each_edge = [&](auto visit) {
        for (int diagonal = 0; diagonal < n; ++diagonal) {
            const Index row = matched[diagonal];
            for (Index at = pattern.starts[row]; at < pattern.starts[row + 1]; ++at) {
                const int column = int(pattern.columns[at]);
                if (column == diagonal) continue;
                visit(diagonal, column);
                visit(column, diagonal);
            }
        }
    };
    std::vector<Index> ends(n + 1);
    for_each_edge([&](int node, int /*other*/) { ++ends[node + 1]; });
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    Graph graph;
    graph.neighbours.resize(ends[n]);
    for_each_edge([&](int node, int other) { graph.neighbours[ends[node]++] = other; });
    std::vector<int> listed_at(n, NONE);  // An edge that A has both ways is there twice.
    Index kept = 0, at = 0;
    for (int node = 0; node < n; ++node) {
        for (; at < ends[node]; ++at) {
            const int other = graph.neighbours[at];
            if (listed_at[other] != node) graph.neighbours[kept++] = other;
            listed_at[other] = node;
        }
        graph.starts.push_back(kept);
    }
    graph.neighbours.resize(kept);
    return graph;
}

// Whether a child costs less as part of its parent, where its columns are filled up with zeros.
bool should_merge(double size, double reach, double parent_height) {
    const double zeros = size * (parent_height - reach);
    const double extra = zeros * (PER_KEPT + (parent_height + reach + size) / 2);
    return extra < PER_FRONT + PER_PASSED * reach * reach / 2;
}

// Relaxed supernodes. For each node of the tree, the topmost node of its front.
std::vector<int> amalgamate(const EliminationTree& tree) {
    const int n = int(tree.order.size());
    std::vector<int> tops(n), sizes(n, 1), first_child(n + 1, NONE), next_sibling(n);
    std::iota(tops.begin(), tops.end(), 0);
    std::vector<int> children;
    for (int node = 0; node < n; ++node) {
        children.clear();
        for (int child = first_child[node]; child != NONE; child = next_sibling[child]) {
            children.push_back(child);
        }
        // The child with the longest columns needs the fewest zeros.
        std::sort(children.begin(), children.end(), [&](int a, int b) {
            return tree.counts[a] != tree.counts[b] ? tree.counts[a] > tree.counts[b] : a < b;
        });
        for (const int child : children) {
            if (should_merge(sizes[child], tree.counts[child], sizes[node] + tree.counts[node])) {
                tops[child] = node;
                sizes[node] += sizes[child];
            }
        }
        next_sibling[node] = first_child[tree.parents[node]];
        first_child[tree.parents[node]] = node;
    }
    for (int node = n - 1; node >= 0; --node) tops[node] = tops[tops[node]];
    return tops;
}

// Fills in the fronts and the order of the columns.
void form_fronts(SparsePlan& plan, const EliminationTree& tree) {
    const int n = int(tree.order.size());
    const std::vector<int> tops = amalgamate(tree);
    std::vector<int> front_at(n), sizes(n);
    for (const int top : tops) ++sizes[top];
    for (int node = 0, first = 0; node < n; ++node) {
        if (tops[node] != node) continue;
        front_at[node] = int(plan.fronts.size());
        plan.fronts.push_back({first, 0, tree.counts[node]});
        first += sizes[node];
    }
    plan.column_order.resize(n);
    for (int node = 0; node < n; ++node) {
        Front& front = plan.fronts[front_at[tops[node]]];
        plan.column_order[front.first + front.size++] = tree.order[node];
        if (tops[node] == node && tree.parents[node] < n) {
            Front& parent = plan.fronts[front_at[tops[tree.parents[node]]]];
            front.next_sibling = parent.first_child;
            parent.first_child = front_at[node];
        }
    }
}

// An entry goes into the front that eliminates its row or its column, whichever comes first.
void distribute_entries(SparsePlan& plan, const Pattern& pattern) {
    std::vector<int> positions(pattern.n), owners(pattern.n);
    for (int at = 0; at < pattern.n; ++at) positions[plan.column_order[at]] = at;
    for (size_t index = 0; index < plan.fronts.size(); ++index) {
        std::fill_n(owners.begin() + plan.fronts[index].first, plan.fronts[index].size, int(index));
    }
    const auto for_each_entry = [&](auto visit) {
        for (int i = 0; i < pattern.n; ++i) {
            const int row = plan.row_order[i];
            for (Index at = pattern.starts[row]; at < pattern.starts[row + 1]; ++at) {
                const int j = positions[pattern.columns[at]];
                visit(plan.fronts[owners[std::min(i, j)]], SparsePlan::Entry{i, j, at});
            }
        }
    };
    for_each_entry([](Front& front, const SparsePlan::Entry& /*entry*/) { ++front.last_entry; });
    Index total = 0;
    for (Front& front : plan.fronts) {
        front.first_entry = total;
        total += front.last_entry;
        front.last_entry = front.first_entry;
    }
    plan.entries.resize(total);
    for_each_entry([&](Front& front, const SparsePlan::Entry& entry) {
        plan.entries[front.last_entry++] = entry;
    });
}

// From the leaves up, a front joins the tasks of its latest children, unless that would make one
// task too large. Then it starts a task of the next stage.
void schedule_fronts(SparsePlan& plan) {
    const std::vector<Front>& fronts = plan.fronts;
    const int count = int(fronts.size());
    double total = 0;
    for (const Front& front : fronts) total += front_work(front);
    std::vector<int> stage_of(count), roots(count), sizes(count, 1);
    std::iota(roots.begin(), roots.end(), 0);
    std::vector<double> works(count);
    for (int index = 0; index < count; ++index) {
        const int first = fronts[index].first_child;
        int stage = 0;
        for (int child = first; child != NONE; child = fronts[child].next_sibling) {
            stage = std::max(stage, stage_of[child]);
        }
        double joined = works[index] = front_work(fronts[index]);
        for (int child = first; child != NONE; child = fronts[child].next_sibling) {
            if (stage_of[child] == stage) joined += works[child];
        }
        stage_of[index] = first == NONE || joined <= total / TASKS ? stage : stage + 1;
        for (int child = first; child != NONE; child = fronts[child].next_sibling) {
            if (stage_of[child] != stage_of[index]) continue;
            roots[child] = index;
            works[index] += works[child];
            sizes[index] += sizes[child];
        }
    }
    plan.stages.resize(*std::max_element(stage_of.begin(), stage_of.end()) + 1);
    plan.schedule.resize(count);
    std::vector<int> ends(count);  // of the part of each task's list that is still empty
    for (int index = count - 1, end = count; index >= 0; --index) {
        if (roots[index] == index) {
            plan.stages[stage_of[index]].push_back({end - sizes[index], end, works[index]});
            ends[index] = end;
            end -= sizes[index];
        }
        roots[index] = roots[roots[index]];
        plan.schedule[--ends[roots[index]]] = index;
    }
    for (SparsePlan::Stage& stage : plan.stages) {
        std::sort(stage.begin(), stage.end(),
                  [](const auto& a, const auto& b) { return a.work > b.work; });
    }
}

}  // namespace

double front_work(const Front& front) {
    const double size = front.size, reach = front.reach, height = size + reach;
    return PER_FRONT + PER_PASSED * height * height / 2 +
           size * (height * reach + size * size / 3) / 2;
}

SparsePlan::SparsePlan(const Pattern& pattern, const Index* matched, bool dissect) {
    const EliminationTree tree = fill_reducing_tree(symmetric_graph(pattern, matched), dissect);
    work = tree.work;
    form_fronts(*this, tree);
    row_order.reserve(pattern.n);
    for (const int column : column_order) row_order.push_back(int(matched[column]));
    checkpoint();
    distribute_entries(*this, pattern);
    schedule_fronts(*this);
}

double SparsePlan::entries_needed(int factors) const {
    const auto square = [this](int index) {
        return double(fronts[index].height()) * double(fronts[index].height());
    };
    double kept = 0, waiting = 0, most = 0;
    for (const Stage& stage : stages) {
        for (const Task& task : stage) {
            for (int at = task.first; at < task.last; ++at) {
                const Front& front = fronts[schedule[at]];
                kept += factors * double(front.factor_entries());
                waiting += square(schedule[at]);
                most = std::max(most, kept + waiting);
                for (int child = front.first_child; child != NONE;
                     child = fronts[child].next_sibling) {
                    waiting -= square(child);
                }
                if (front.reach == 0) waiting -= square(schedule[at]);
            }
        }
    }
    return most;
}

}  // namespace gq
