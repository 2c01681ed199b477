// The perfect matching of least cost between the rows and the columns of a sparse matrix.
#pragma once

#include "plan.h"

namespace gq {

// The duals satisfy cost ≥ row_duals[i] + column_duals[j] for each entry, with equality for those
// that are matched. Each result has n numbers.
struct Matching {
    Index* rows;  // for each column
    Index *row_duals, *column_duals;
};

// False if there is no perfect matching. The rows that are left over then fill the gaps.
bool match(const Pattern& pattern, const int* costs, const Matching& out);

}  // namespace gq
