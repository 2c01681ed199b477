// Shares the panels of LU, QR and Cholesky out among threads.
#include "../../common/columns/panels.h"

namespace gq::GQ_LEVEL {
namespace {

template <class T>
using Panel = Matrix<T, false>;

template <class T>
double panel_cycles(Index rows, Index columns) {
    return double(rows + 40) * double(columns) * (8 + 8.0 * double(columns) / LANES<T>);
}

constexpr Index LEAF_ROWS = 256;  // A leaf stays in a core's cache.

// leaf ← (I − leaf·triangle·leafᴴ)·[top; 0]
template <class T>
void spread(const View<T>& top, const View<T>& triangle, const View<T>& leaf, Index rows, Index n) {
    const Padded<T> square(n, n), tall(rows, n);
    const Scratch small(2 * square.size(), sizeof(T)), large(tall.size(), sizeof(T));
    const View<T> pair = square.at(small.data<T>()), vectors = tall.at(large.data<T>());
    const auto multiply = [n](const Operand<T>& a, const View<T>& b, const View<T>& out, Index m) {
        product(Product<T>{a, operand_of(b), {}, out, 1, m, n, n, Half::BOTH}, Route::BEST);
    };
    evaluate_block(operand_of(leaf), vectors, rows, n);
    multiply(adjoint(operand_of(vectors)), top, pair.of(0), n);
    multiply(operand_of(triangle, T(-1)), pair.of(0), pair.of(1), n);
    multiply(operand_of(vectors), pair.of(1), leaf, rows);
    Operand<T> sum = operand_of(leaf);
    sum.matrix[sum.terms] = top;
    sum.weight[sum.terms++] = 1;
    evaluate_block(sum, leaf, n, n);
}

// Below its first n rows, a tall panel is cut into leaves, and each is shrunk to its triangular
// factor. The reflectors of that short panel are spread over the leaves again. Spreading keeps
// lengths and leaves the first rows alone, so they are the tall panel's.
template <class T>
void factor_by_leaves(const HouseholderPanel<T>& problem) {
    const Index n = problem.n, rows = problem.m - n, count = rows / max(LEAF_ROWS, 4 * n);
    if (count < 4) return factor_panel<Panel<T>>(problem, 0);
    const Padded<T> layout((count + 1) * n, n);
    const Scratch memory(3 * layout.size(), sizeof(T));
    const View<T> stacks = layout.at(memory.data<T>());
    const View<T> tops = stacks.of(0), vectors = stacks.of(1), triangles = stacks.of(2);
    const auto copy = [n](const View<T>& from, const View<T>& to) {
        evaluate_block(operand_of(from), to, n, n);
    };
    const auto leaf = [&](Index index) {
        const Index first = n + rows * index / count, last = n + rows * (index + 1) / count;
        return HouseholderPanel<T>{problem.panel.from(first, 0),
                                   problem.vectors.from(first, 0),
                                   triangles.from(index * n, 0),
                                   1,
                                   last - first,
                                   n};
    };
    parallel_for(count, 3 * panel_cycles<T>(LEAF_ROWS, n), [&](Index index) {
        factor_panel<Panel<T>>(leaf(index), 0);
        copy(leaf(index).panel, tops.from((index + 1) * n, 0));
    });
    copy(problem.panel, tops);
    factor_by_leaves(HouseholderPanel<T>{tops, vectors, problem.triangle, 1, (count + 1) * n, n});
    copy(tops, problem.panel);
    copy(vectors, problem.vectors);
    parallel_for(count, panel_cycles<T>(LEAF_ROWS, n), [&](Index index) {
        const HouseholderPanel<T> own = leaf(index);
        spread(vectors.from((index + 1) * n, 0), own.triangle, own.vectors, own.m, n);
    });
}

}  // namespace

template <class T>
void swap_rows(const View<T>& a, Index n, const Index* pivots, Index count) {
    constexpr Index STRIP = 128;
    parallel_for(pieces(n, STRIP), double(16 * count * min(STRIP, n)), [&](Index strip) {
        const Index first = strip * STRIP, last = min(first + STRIP, n);
        for (Index i = 0; i < count; ++i) {
            for (Index j = first; j < last && pivots[i] != i; j += LANES<T>) {
                const Index lanes = min(LANES<T>, last - j);
                const Quaternions<T> upper = read(a, i, j, lanes);
                write(a, i, j, read(a, pivots[i], j, lanes), lanes);
                write(a, pivots[i], j, upper, lanes);
            }
        }
    });
}

template <class T>
void lu_panel(const LuPanel<T>& problem) {
    const Index start = problem.start, stop = problem.stop, width = stop - start;
    parallel_for(problem.batch, panel_cycles<T>(problem.m - start, width), [&](Index member) {
        factor_panel<Panel<T>>(problem, member);
        const Index* recorded = problem.pivots + member * min(problem.m, problem.n) + start;
        const Line<Panel<T>, Index> pivots(width);
        for (Index j = 0; j < width; ++j) pivots[j] = recorded[j] - start;
        const View<T> rows = problem.matrix.of(member).from(start, 0);
        swap_rows(rows, start, pivots.data(), width);
        swap_rows(rows.from(0, stop), problem.n - stop, pivots.data(), width);
    });
}

template <class T>
void householder_panel(const HouseholderPanel<T>& problem) {
    parallel_for(problem.batch, 3 * panel_cycles<T>(problem.m, problem.n), [&](Index member) {
        factor_by_leaves(HouseholderPanel<T>{problem.panel.of(member), problem.vectors.of(member),
                                             problem.triangle.of(member), 1, problem.m, problem.n});
    });
}

template <class T>
void cholesky_panel(const View<T>& block, Index batch, Index n) {
    parallel_for(batch, panel_cycles<T>(n, n),
                 [&](Index member) { factor_positive_block<Panel<T>>(block.of(member), n); });
}

template void swap_rows(const View<float>&, Index, const Index*, Index);
template void swap_rows(const View<double>&, Index, const Index*, Index);
template void lu_panel(const LuPanel<float>&);
template void lu_panel(const LuPanel<double>&);
template void householder_panel(const HouseholderPanel<float>&);
template void householder_panel(const HouseholderPanel<double>&);
template void cholesky_panel(const View<float>&, Index, Index);
template void cholesky_panel(const View<double>&, Index, Index);

}  // namespace gq::GQ_LEVEL
