// A sparse matrix times a dense one. Each component has a pattern of its own, so a real matrix
// costs a quarter of a full one.
#include <cstdint>

#include "operand.h"
#include "runtime/scratch.h"
#include "runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index ROWS_PER_TASK = 256;

// One row times a strip of columns, which `entry_of(row)` reads. Returns whether its indices are
// valid.
template <class I, class T, class N, class EntryOf>
GQ_INLINE bool row_product(const SparseProduct<T>& problem, Index i, Quaternion<N>& result,
                           EntryOf entry_of) {
    const auto* starts = static_cast<const I*>(problem.starts);
    const auto* columns = static_cast<const I*>(problem.columns);
    Quaternion<N> sums[4]{};
    GQ_UNROLL
    for (int c = 0; c < 4; ++c) {
        const Index first = starts[c * problem.m + i], last = starts[c * problem.m + i + 1];
        if (first < 0 || last > problem.stored) return false;
        for (Index entry = first; entry < last; ++entry) {
            const Index column = columns[entry];
            if (column < 0 || column >= problem.k) return false;
            sums[c] = sums[c] + entry_of(column) * problem.values[entry];
        }
    }
    result = join_units(sums);
    return true;
}

template <class I, class T>
bool multiply_rows(const SparseProduct<T>& problem, Index first, Index last) {
    const View<T> dense = problem.dense, out = problem.out;
    for (Index i = first; i < last; ++i) {
        if (problem.n == 1) {
            Quaternion<T> q;
            const auto entry_of = [&](Index row) {
                return read_one(dense.at(row, 0), dense.plane);
            };
            if (!row_product<I>(problem, i, q, entry_of)) return false;
            write_one(out.at(i, 0), out.plane, q);
            continue;
        }
        for (Index j = 0; j < problem.n; j += LANES<T>) {
            const Index count = min(LANES<T>, problem.n - j);
            const auto entry_of = [&](Index row) GQ_INLINE_LAMBDA {
                return read_dense(dense.at(row, j), dense.plane, count);
            };
            Quaternions<T> q;
            if (!row_product<I>(problem, i, q, entry_of)) return false;
            write(out, i, j, q, count);
        }
    }
    return true;
}

}  // namespace

template <class T>
bool sparse_product(const SparseProduct<T>& given) {
    SparseProduct<T> problem = given;
    const bool needs_copy = problem.n > 1 && problem.dense.column != 1;
    const Padded<T> layout(problem.k, problem.n);
    const Scratch copy(needs_copy ? layout.size() : 0, sizeof(T));
    if (needs_copy) {
        problem.dense = layout.at(copy.data<T>());
        evaluate<T>({operand_of(given.dense), problem.dense, 1, problem.k, problem.n});
    }
    const auto multiply =
        problem.has_wide_indices ? multiply_rows<std::int64_t, T> : multiply_rows<std::int32_t, T>;
    const Index tasks = pieces(problem.m, ROWS_PER_TASK);
    const double cycles =
        double(4 * problem.stored + 20 * problem.m) * double(pieces(problem.n, LANES<T>));
    Flag failed;
    parallel_for(tasks, cycles / double(max(tasks, Index{1})), [&](Index task) {
        const Index first = task * ROWS_PER_TASK;
        if (!multiply(problem, first, min(first + ROWS_PER_TASK, problem.m))) failed.raise();
    });
    return !failed.is_raised();
}

template bool sparse_product(const SparseProduct<float>&);
template bool sparse_product(const SparseProduct<double>&);

}  // namespace gq::GQ_LEVEL
