// The symbolic factorization: all that the pattern of a square sparse matrix decides.
#pragma once

#include <vector>

#include "ordering.h"

namespace gq {

// A square matrix in CSR form, whose indices have been checked.
struct Pattern {
    const Index *columns, *starts;
    int n;
};

// Rows and columns are named by their *positions* in the order of elimination.
struct SparsePlan {
    static constexpr int NONE = -1;

    // A dense matrix, in which `size` consecutive positions are eliminated together. It also holds
    // the `reach` later positions that those are coupled to.
    struct Front {
        int first, size, reach;
        int first_child = NONE, next_sibling = NONE;
        Index first_entry = 0, last_entry = 0;  // in `entries`

        Index height() const { return Index{size} + reach; }
        Index factor_entries() const { return Index{size} * reach + Index{size} * (size + 1) / 2; }
    };

    struct Entry {
        int row, column;
        Index source;  // its index among the matrix's values
    };

    // A piece of the tree for one thread: the fronts `schedule[first]` to `schedule[last − 1]`.
    struct Task {
        int first, last;
        double work;
    };

    // Tasks that do not depend on each other, with the largest first.
    using Stage = std::vector<Task>;

    // Row `matched[j]` is brought to the diagonal in column j.
    SparsePlan(const Pattern& pattern, const Index* matched, bool dissect);

    // About the most entries that are held at once, with one factor or two.
    double entries_needed(int factors) const;

    std::vector<int> row_order, column_order;  // the matrix's row and column at each position
    std::vector<Front> fronts;                 // children before their parents
    std::vector<Entry> entries;
    std::vector<int> schedule;
    std::vector<Stage> stages;
    double work = 0;  // the multiply-adds of a Cholesky factorization
};

// The time that a front takes, in multiply-adds.
double front_work(const SparsePlan::Front& front);

}  // namespace gq
