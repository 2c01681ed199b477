// Writing an operand out: adjoints, sums, copies, and the mirror image of a triangle.
#include "operand.h"
#include "runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index TILE = 64;  // of a transposition, so that both sides stay in cache
constexpr double CYCLES_PER_ENTRY = 8;

template <class T>
void mirror_corner(const View<T>& corner, Index n) {
    for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < i; ++j) {
            write_one(corner.at(j, i), corner.plane,
                      conjugate(read_one(corner.at(i, j), corner.plane)));
        }
        write_one(corner.at(i, i), corner.plane, Quaternion<T>{{*corner.at(i, i), 0, 0, 0}});
    }
}

// A plane at a time, so that few streams of memory are open at once.
template <class T>
void copy_transposed(const Operand<T>& operand, View<T> out, Index rows, Index columns) {
    constexpr Index L = LANES<T>;
    View<T> from = operand.matrix[0];
    for (int c = 0; c < 4; ++c, from.data += from.plane, out.data += out.plane) {
        const T weight = component_weight(operand, c);
        for (Index i = 0; i < rows; i += L) {
            const Index height = min(L, rows - i);
            for (Index j = 0; j < columns; j += L) {
                const Index width = min(L, columns - j);
                Vector<T> square[L];
                load_transposed(from.at(i, j), from.column, width, height, weight, square);
                GQ_UNROLL
                for (Index r = 0; r < L; ++r) {
                    if (r < height) store(out.at(i + r, 0) + j, square[r], width);
                }
            }
        }
    }
}

}  // namespace

template <class T>
void evaluate_block(const Operand<T>& operand, const View<T>& out, Index rows, Index columns) {
    if (runs_down(operand_of(out), rows, columns)) {
        return evaluate_block(transposed(operand), out.transposed(), columns, rows);
    }
    const View<T>& first = operand.matrix[0];
    if (is_one_matrix(operand) && first.row == 1 && first.column != 1 && out.column == 1) {
        return copy_transposed(operand, out, rows, columns);
    }
    for_each_vector(operand, rows, columns,
                    [out](Index i, Index j, const Quaternions<T>& q, Index count)
                        GQ_INLINE_LAMBDA { write(out, i, j, q, count); });
}

template <class T>
void evaluate(const Evaluation<T>& problem) {
    const auto& [operand, out, batch, m, n] = problem;
    if (m == 0 || n == 0) return;
    const bool turns = runs_down(operand, m, n) != runs_down(operand_of(out), m, n);
    const Index width = min(n, turns && m >= TILE ? TILE : TILE * TILE);
    const Index height = min(m, round_up(TILE * TILE / width, LANES<T>));
    const Index across = pieces(n, width), tiles = across * pieces(m, height);
    const double cycles = CYCLES_PER_ENTRY * double(height * width);
    parallel_for(batch * tiles, cycles, [&problem, tiles, across, height, width](Index task) {
        const Index member = task / tiles, tile = task % tiles;
        const Index i = tile / across * height, j = tile % across * width;
        evaluate_block(block(problem.operand, member, i, j), problem.out.of(member).from(i, j),
                       min(height, problem.m - i), min(width, problem.n - j));
    });
}

template <class T>
void mirror_lower(const View<T>& stack, Index batch, Index n) {
    constexpr Index BAND = 16;
    const Index bands = pieces(n, BAND);
    parallel_for(batch * bands, CYCLES_PER_ENTRY * double(min(n, BAND) * n) / 2, [&](Index task) {
        const View<T> matrix = stack.of(task / bands);
        const Index top = task % bands * BAND, size = min(BAND, n - top), below = top + size;
        mirror_corner(matrix.from(top, top), size);
        if (below < n) {
            evaluate_block(adjoint(operand_of(matrix.from(below, top))), matrix.from(top, below),
                           size, n - below);
        }
    });
}

template void evaluate_block(const Operand<float>&, const View<float>&, Index, Index);
template void evaluate_block(const Operand<double>&, const View<double>&, Index, Index);
template void evaluate(const Evaluation<float>&);
template void evaluate(const Evaluation<double>&);
template void mirror_lower(const View<float>&, Index, Index);
template void mirror_lower(const View<double>&, Index, Index);

}  // namespace gq::GQ_LEVEL
