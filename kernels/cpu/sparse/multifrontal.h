// Multifrontal Cholesky and LU factors.
//
// A front sums some entries of the matrix and the updates of its children. Its pivots are
// eliminated as a dense matrix's, and what remains of it, the *update*, waits for its parent. Each
// front sums in a fixed order, so the factors do not depend on the number of threads.
#pragma once

#include <memory>
#include <vector>

#include "../problems.h"
#include "../runtime/system.h"
#include "plan.h"

namespace gq {

struct FreeAligned {
    void operator()(void* memory) const { free_aligned(memory); }
};

template <class T>
using Buffer = std::unique_ptr<T, FreeAligned>;

class SparseFactors {
   public:
    enum class Status : char { UNFINISHED, DONE, NO_PIVOT };

    // With `is_definite`, a Cholesky factor. A front that delayed pivots have grown to more than
    // `most_entries` throws std::bad_alloc.
    SparseFactors(const Level& level, std::shared_ptr<const SparsePlan> plan, bool is_definite,
                  double most_entries);

    // Factors the next stage of the plan, given the matrix's values.
    void advance(const Quaternion<double>* values);

    Status status() const { return status_; }
    double progress() const { return work_done_ / work_; }
    Index size() const { return Index(column_order_.size()); }
    Index values() const { return values_; }
    Index entries() const { return entries_; }

    void solve(const View<double>& rhs, const View<double>& out, Index columns) const;

   private:
    struct Workspace {
        std::vector<int> positions;
        std::vector<Index> places;
    };

    struct Update {
        Buffer<double> memory;
        int reach;  // The rows and columns from here on are delayed pivots.
    };

    void run_stage(const SparsePlan::Stage& stage, const Quaternion<double>* values);
    void factor_front(int index, const Quaternion<double>* values, Workspace& workspace);
    void label_front(int index, std::vector<int>& positions);
    void assemble(int index, const View<double>& matrix, const Quaternion<double>* values,
                  std::vector<Index>& places);
    void finish();

    const Level& level_;
    std::shared_ptr<const SparsePlan> plan_;  // until the factors are done
    bool is_definite_;
    double most_entries_;
    std::vector<FactorBlock> blocks_;
    Buffer<Quaternion<double>> planned_values_;
    Buffer<int> planned_labels_;
    std::vector<Buffer<Quaternion<double>>> grown_;  // for the fronts that got delayed pivots
    std::vector<Update> updates_;
    std::vector<int> row_order_, column_order_;
    Status status_ = Status::UNFINISHED;
    size_t stage_ = 0;
    double work_ = 0, work_done_ = 0;
    Index values_, entries_ = 0;
};

}  // namespace gq
