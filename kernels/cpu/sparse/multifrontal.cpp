#include "multifrontal.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <functional>
#include <new>
#include <numeric>

#include "../runtime/threads.h"

namespace gq {
namespace {

using Entry = Quaternion<double>;
using Front = SparsePlan::Front;
constexpr int NONE = SparsePlan::NONE;
constexpr Index LINE = 8;              // doubles in a cache line, and in the widest vector
constexpr double WORTH_SHARING = 1e6;  // multiply-adds, from which one front keeps threads busy

struct NoPivot : std::exception {};

template <class T>
Buffer<T> allocate(Index count) {
    const Index bytes = std::max(count, Index{1}) * Index{sizeof(T)};
    void* memory = allocate_aligned(bytes, bytes >= 16 * HUGE_PAGE ? HUGE_PAGE : 64);
    if (memory == nullptr) throw std::bad_alloc();
    return Buffer<T>(static_cast<T*>(memory));
}

// The four components of a row lie together, each padded to whole vectors. In a large front, one
// further line keeps a column from falling into a few sets of the cache.
View<double> front_view(double* memory, Index m) {
    const Index plane = (m + LINE - 1) / LINE * LINE;
    return {memory, plane, 0, 4 * plane + (m > 4 * LINE ? LINE : 0), 1};
}

void set_to_zero(const View<double>& matrix, Index m, bool lower) {
    if (m <= 4 * LINE) {
        std::fill_n(matrix.data, m * matrix.row, 0.0);
        return;
    }
    parallel_for(m, double(2 * m), [&](Index i) {
        const Index length = lower ? (i / LINE + 1) * LINE : matrix.plane;
        for (int c = 0; c < 4; ++c) std::fill_n(matrix.at(i, 0) + c * matrix.plane, length, 0.0);
    });
}

}  // namespace

SparseFactors::SparseFactors(const Level& level, std::shared_ptr<const SparsePlan> plan,
                             bool is_definite, double most_entries)
    : level_(level),
      plan_(std::move(plan)),
      is_definite_(is_definite),
      most_entries_(most_entries),
      grown_(is_definite ? 0 : plan_->fronts.size()),
      updates_(plan_->fronts.size()),
      row_order_(plan_->row_order),
      column_order_(plan_->column_order),
      values_(Index(plan_->entries.size())) {
    const Index factors = is_definite ? 1 : 2;
    Index entries = 0, labels = 0;
    for (const Front& front : plan_->fronts) {
        entries += factors * front.factor_entries();
        labels += factors * front.height();
        work_ += front_work(front);
    }
    planned_values_ = allocate<Entry>(entries);
    planned_labels_ = allocate<int>(labels);
    // Solving reads one factor at a time, so each lies in one piece.
    Entry* upper = planned_values_.get();
    int* columns = planned_labels_.get();
    const Index to_lower = is_definite ? 0 : entries / 2, to_rows = is_definite ? 0 : labels / 2;
    blocks_.reserve(plan_->fronts.size());
    for (const Front& front : plan_->fronts) {
        blocks_.push_back({upper + to_lower, upper, columns + to_rows, columns, 0, 0});
        upper += front.factor_entries();
        columns += front.height();
    }
}

void SparseFactors::advance(const Entry* values) {
    const SparsePlan::Stage& stage = plan_->stages[stage_];
    status_ = Status::NO_PIVOT;  // A stage that throws cannot be taken up again.
    try {
        run_stage(stage, values);
    } catch (const NoPivot&) {
        return;
    }
    for (const SparsePlan::Task& task : stage) work_done_ += task.work;
    if (++stage_ == plan_->stages.size()) {
        finish();
    } else {
        status_ = Status::UNFINISHED;
    }
}

void SparseFactors::run_stage(const SparsePlan::Stage& stage, const Entry* values) {
    const auto run = [&](const SparsePlan::Task& task, Workspace& workspace) {
        for (int at = task.first; at < task.last; ++at) {
            if (at % 64 == 0) checkpoint();
            factor_front(plan_->schedule[at], values, workspace);
        }
    };
    double work = 0;
    for (const SparsePlan::Task& task : stage) work += task.work;
    // A task that would keep the other threads waiting runs alone, and shares out its products.
    size_t alone = 0;
    for (Workspace workspace; alone < stage.size(); ++alone) {
        const SparsePlan::Task& task = stage[alone];
        const Front& top = plan_->fronts[plan_->schedule[task.last - 1]];
        if (task.work * thread_limit() < 1.25 * work || front_work(top) < WORTH_SHARING) break;
        run(task, workspace);
        work -= task.work;
    }
    std::atomic<size_t> next{alone};  // Whoever is free takes the largest that is left.
    share_tasks(Index(stage.size() - alone), threads_for(work), [&](Tasks& tasks) {
        Workspace workspace;
        for (Index ticket = 0; tasks.next(ticket);) run(stage[next++], workspace);
    });
}

// The positions of a front descend, so that its own come last. The pivots that its children have
// delayed follow those.
void SparseFactors::label_front(int index, std::vector<int>& positions) {
    const Front& front = plan_->fronts[index];
    const int stop = front.first + front.size;
    const auto add = [&](int position) {
        if (position >= stop) positions.push_back(position);
    };
    positions.clear();
    for (Index at = front.first_entry; at < front.last_entry; ++at) {
        add(std::max(plan_->entries[at].row, plan_->entries[at].column));
    }
    int delayed = 0;
    for (int child = front.first_child; child != NONE; child = plan_->fronts[child].next_sibling) {
        std::for_each_n(blocks_[child].columns, updates_[child].reach, add);
        delayed += blocks_[child].m - blocks_[child].pivots - updates_[child].reach;
    }
    std::sort(positions.begin(), positions.end(), std::greater<>());
    positions.erase(std::unique(positions.begin(), positions.end()), positions.end());
    const int reach = updates_[index].reach = int(positions.size());
    for (int position = stop - 1; position >= front.first; --position)
        positions.push_back(position);

    FactorBlock& block = blocks_[index];
    block.m = int(positions.size()) + delayed;
    if (delayed > 0) {
        if (double(block.m) * block.m > most_entries_) throw std::bad_alloc();
        const Index entries = packed_entries(reach, block.m);
        const Index labels = 2 * Index{block.m} * Index{sizeof(int)} / Index{sizeof(Entry)} + 1;
        grown_[index] = allocate<Entry>(2 * entries + labels);
        block.upper = grown_[index].get();
        block.lower = block.upper + entries;
        block.columns = reinterpret_cast<int*>(block.lower + entries);
        block.rows = block.columns + block.m;
    }
    int* rows = std::copy(positions.begin(), positions.end(), block.rows);
    int* columns = std::copy(positions.begin(), positions.end(), block.columns);
    for (int child = front.first_child; child != NONE; child = plan_->fronts[child].next_sibling) {
        const FactorBlock& below = blocks_[child];
        const int first = updates_[child].reach, last = below.m - below.pivots;
        rows = std::copy(below.rows + first, below.rows + last, rows);
        columns = std::copy(below.columns + first, below.columns + last, columns);
    }
}

void SparseFactors::assemble(int index, const View<double>& matrix, const Entry* values,
                             std::vector<Index>& places) {
    const Front& front = plan_->fronts[index];
    const int* positions = blocks_[index].columns;
    const int reach = updates_[index].reach, stop = front.first + front.size;
    const auto place_of = [&](int position) -> Index {
        if (position < stop) return reach + stop - 1 - position;
        return std::lower_bound(positions, positions + reach, position, std::greater<>()) -
               positions;
    };
    set_to_zero(matrix, blocks_[index].m, is_definite_);
    for (Index at = front.first_entry; at < front.last_entry; ++at) {
        const auto [row, column, source] = plan_->entries[at];
        if (is_definite_ && row > column) continue;
        write_one(matrix.at(place_of(row), place_of(column)), matrix.plane, values[source]);
    }
    Index next_delayed = reach + front.size;
    for (int child = front.first_child; child != NONE; child = plan_->fronts[child].next_sibling) {
        const FactorBlock& below = blocks_[child];
        Update& update = updates_[child];
        places.resize(below.m - below.pivots);
        std::transform(below.columns, below.columns + update.reach, places.begin(), place_of);
        for (size_t at = update.reach; at < places.size(); ++at) places[at] = next_delayed++;
        level_.add_update({matrix, front_view(update.memory.get(), below.m), places.data(),
                           Index(places.size()), is_definite_});
        update.memory.reset();
    }
}

void SparseFactors::factor_front(int index, const Entry* values, Workspace& workspace) {
    label_front(index, workspace.positions);
    FactorBlock& block = blocks_[index];
    Update& update = updates_[index];
    update.memory = allocate<double>(block.m * front_view(nullptr, block.m).row);
    const View<double> matrix = front_view(update.memory.get(), block.m);
    assemble(index, matrix, values, workspace.places);
    const FrontElimination problem{matrix, &block, update.reach};
    if (!(is_definite_ ? level_.cholesky_front(problem) : level_.lu_front(problem)))
        throw NoPivot();
    if (block.pivots == block.m) update.memory.reset();
}

// Pivoting has paired rows with other columns. Each row now gets the position of its column, so
// that both triangular solves can work in one vector.
void SparseFactors::finish() {
    const std::shared_ptr<const SparsePlan> plan = std::move(plan_);
    updates_ = std::vector<Update>();
    for (const FactorBlock& block : blocks_) {
        entries_ += (is_definite_ ? 1 : 2) * packed_entries(block.m - block.pivots, block.m);
    }
    if (!is_definite_) {
        std::vector<int> partners(row_order_.size());
        for (const FactorBlock& block : blocks_) {
            for (int p = block.m - block.pivots; p < block.m; ++p) {
                partners[block.rows[p]] = block.columns[p];
                row_order_[block.columns[p]] = plan->row_order[block.rows[p]];
            }
        }
        for (const FactorBlock& block : blocks_) {
            for (int at = 0; at < block.m; ++at) block.rows[at] = partners[block.rows[at]];
        }
    }
    status_ = Status::DONE;
}

void SparseFactors::solve(const View<double>& rhs, const View<double>& out, Index columns) const {
    level_.solve_factored({blocks_.data(), row_order_.data(), column_order_.data(), rhs, out,
                           Index(blocks_.size()), entries_, size(), columns});
}

}  // namespace gq
