// Shortest augmenting paths, as in MC64 (Duff and Koster, 2001).
#include "matching.h"

#include <algorithm>
#include <functional>
#include <limits>
#include <tuple>

#include "../runtime/threads.h"

namespace gq {
namespace {

constexpr int NONE = -1;
constexpr Index FAR = std::numeric_limits<Index>::max();

class Matcher {
   public:
    Matcher(const Pattern& pattern, const int* costs, const Matching& out)
        : pattern_(pattern),
          costs_(costs),
          out_(out),
          column_of_(pattern.n, NONE),
          reached_from_(pattern.n),
          distances_(pattern.n, FAR) {}

    bool run() {
        start_greedily();
        bool is_perfect = true;
        for (int row = 0; row < pattern_.n; ++row) {
            if (column_of_[row] == NONE) is_perfect &= augment_from(row);
        }
        for (int row = 0, column = 0; row < pattern_.n; ++row) {
            if (column_of_[row] != NONE) continue;
            while (out_.rows[column] != NONE) ++column;
            out_.rows[column] = row;
        }
        return is_perfect;
    }

   private:
    // Calls `visit(column, cost)` along a row, with the costs less their duals.
    template <class Visit>
    void along(int row, Visit visit) const {
        for (Index at = pattern_.starts[row]; at < pattern_.starts[row + 1]; ++at) {
            const int column = int(pattern_.columns[at]);
            visit(column, costs_[at] - out_.row_duals[row] - out_.column_duals[column]);
        }
    }

    void pair(int row, int column) {
        column_of_[row] = column;
        out_.rows[column] = row;
    }

    // Each row and each column gets an entry of cost zero. The diagonal has the first choice.
    void start_greedily() {
        const int n = pattern_.n;
        std::fill_n(out_.rows, n, NONE);
        std::fill_n(out_.row_duals, n, 0);
        std::fill_n(out_.column_duals, n, 0);
        std::vector<Index> least_in_column(n, FAR);
        for (int row = 0; row < n; ++row) {
            Index least = FAR;
            along(row, [&](int /*column*/, Index cost) { least = std::min(least, cost); });
            out_.row_duals[row] = least == FAR ? 0 : least;
            along(row, [&](int column, Index cost) {
                least_in_column[column] = std::min(least_in_column[column], cost);
            });
        }
        for (int j = 0; j < n; ++j) {
            out_.column_duals[j] = least_in_column[j] == FAR ? 0 : least_in_column[j];
        }
        for (const bool is_for_diagonal : {true, false}) {
            for (int row = 0; row < n; ++row) {
                along(row, [&](int column, Index cost) {
                    if (cost != 0 || (is_for_diagonal && column != row)) return;
                    if (column_of_[row] == NONE && out_.rows[column] == NONE) pair(row, column);
                });
            }
        }
    }

    // Dijkstra's search, through matched columns and their rows, for the nearest free column.
    bool augment_from(int root) {
        Index shortest = FAR, age = 0;
        int end = NONE;
        queue_.clear();
        touched_.clear();
        const auto expand = [&](int row, Index distance) {
            if (++expansions_ % 4096 == 0) checkpoint();
            along(row, [&](int column, Index cost) {
                const Index further = distance + cost;
                if (further >= distances_[column] || further >= shortest) return;
                if (distances_[column] == FAR) touched_.push_back(column);
                distances_[column] = further;
                reached_from_[column] = row;
                if (out_.rows[column] == NONE) {
                    shortest = further;
                    end = column;
                } else {
                    queue_.emplace_back(further, ++age, column);
                    std::push_heap(queue_.begin(), queue_.end(), std::greater<>());
                }
            });
        };
        expand(root, 0);
        while (!queue_.empty() && std::get<0>(queue_.front()) < shortest) {
            const auto [distance, order, column] = queue_.front();
            std::pop_heap(queue_.begin(), queue_.end(), std::greater<>());
            queue_.pop_back();
            if (distance == distances_[column]) expand(int(out_.rows[column]), distance);
        }
        if (end == NONE) {
            // No free column lies beyond these, now or later. This keeps other searches out.
            for (const int column : touched_) distances_[column] = -1;
            return false;
        }
        out_.row_duals[root] += shortest;
        for (const int column : touched_) {
            if (const Index slack = shortest - distances_[column]; slack > 0) {
                out_.column_duals[column] -= slack;
                out_.row_duals[out_.rows[column]] += slack;
            }
            distances_[column] = FAR;
        }
        while (end != NONE) {
            const int row = reached_from_[end], released = column_of_[row];
            pair(row, end);
            end = released;
        }
        return true;
    }

    const Pattern& pattern_;
    const int* costs_;
    const Matching& out_;
    std::vector<int> column_of_, reached_from_, touched_;
    std::vector<Index> distances_;
    std::vector<std::tuple<Index, Index, int>> queue_;  // the distance, the age, the column
    Index expansions_ = 0;
};

}  // namespace

bool match(const Pattern& pattern, const int* costs, const Matching& out) {
    return Matcher(pattern, costs, out).run();
}

}  // namespace gq
