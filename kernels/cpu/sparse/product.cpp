// A sparse matrix times a dense one.
#include <cstdint>

#include "../operand.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index ROWS_PER_TASK = 256;

// Calls `add(entry, column)` along row i. Returns whether its indices are valid.
template <class I, class T, class Add>
GQ_INLINE bool along_row(const SparseProduct<T>& problem, Index i, Add add) {
    const auto* starts = static_cast<const I*>(problem.starts);
    const auto* columns = static_cast<const I*>(problem.columns);
    const Index first = starts[i], last = starts[i + 1];
    if (first < 0 || last > problem.stored) return false;
    for (Index at = first; at < last; ++at) {
        const Index column = columns[at];
        if (std::uint64_t(column) >= std::uint64_t(problem.k)) return false;
        add(problem.entries[at], column);
    }
    return true;
}

// The lanes hold an entry's components, so a product is four multiply-adds and no shuffle.
template <class I, class T>
bool times_column(const SparseProduct<T> problem, Index first, Index last) {
    constexpr int WIDTH = min(LANES<T>, Index{4}), PARTS = 4 / WIDTH;
    using Part = typename VectorOf<T, WIDTH * sizeof(T)>::Type;
    const View<T> dense = problem.dense, out = problem.out;
    for (Index i = first; i < last; ++i) {
        Part sums[4][PARTS]{};
        const auto add = [&](const Quaternion<T>& entry, Index row) GQ_INLINE_LAMBDA {
            const T* from = dense.at(row, 0);
            GQ_UNROLL
            for (int h = 0; h < PARTS; ++h) {
                Part part;
                __builtin_memcpy(&part, entry.c + Index{h} * WIDTH, sizeof part);
                GQ_UNROLL
                for (int c = 0; c < 4; ++c) sums[c][h] += part * from[c * dense.plane];
            }
        };
        if (!along_row<I>(problem, i, add)) return false;
        Quaternion<T> by_unit[4];
        GQ_UNROLL
        for (int both = 0; both < 16; ++both) {
            const int unit = both / 4, c = both % 4;
            by_unit[unit].c[c] = sums[c][unit / WIDTH][unit % WIDTH];
        }
        write_one(out.at(i, 0), out.plane, join_units(by_unit));
    }
    return true;
}

// The lanes hold a strip of columns.
template <class I, class T>
bool times_columns(const SparseProduct<T> problem, Index first, Index last) {
    const View<T> dense = problem.dense;
    for (Index i = first; i < last; ++i) {
        for (Index j = 0; j < problem.n; j += LANES<T>) {
            const Index count = min(LANES<T>, problem.n - j);
            Quaternions<T> sum{};
            const auto add = [&](const Quaternion<T>& entry, Index row) GQ_INLINE_LAMBDA {
                add_product(sum, entry, read_dense(dense.at(row, 0) + j, dense.plane, count));
            };
            if (!along_row<I>(problem, i, add)) return false;
            write_dense(problem.out.at(i, 0) + j, problem.out.plane, sum, count);
        }
    }
    return true;
}

template <class I, class T>
bool multiply_rows(const SparseProduct<T>& problem, Index first, Index last) {
    return (problem.n == 1 ? times_column<I, T> : times_columns<I, T>)(problem, first, last);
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
        double(6 * problem.stored + 20 * problem.m) * double(pieces(problem.n, LANES<T>));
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
