// Writes an operand out: as a copy, an adjoint or a triangle, or as eight factors for cuBLAS.
#include "operands.h"

namespace gq::cuda {

constexpr int SIDE = 16;  // of the square that a block transposes

enum Form : char { QUATERNIONS, LEFT_FACTORS, RIGHT_FACTORS };

// Outside the operand's shape it writes zeros, and with `unit` ones on the diagonal. With `turn`, a
// square passes through shared memory, so that reads run down columns and writes along rows.
template <class T, int FORM>
__global__ void __launch_bounds__(THREADS, 1)
    evaluate(const Evaluation<T> problem, int turn, int unit) {
    const auto read = [&](Index member, Index i, Index j) {
        const Shape shape = problem.operand.shape;
        const Index above = j - i - problem.operand.diagonal;
        if (member >= problem.batch || i >= problem.m || j >= problem.n) return Quaternion<T>{};
        if (shape == (above > 0 ? Shape::LOWER : Shape::UPPER) && above != 0)
            return Quaternion<T>{};
        return unit != 0 && above == 0 ? real(T(1)) : entry_of(problem.operand, member, i, j);
    };
    Index member = 0, i = 0, j = 0;
    Quaternion<T> q;
    if (turn != 0) {
        const Index across = pieces(problem.n, SIDE), squares = across * pieces(problem.m, SIDE);
        const Index square = blockIdx.x % squares;
        const Index top = square / across * SIDE, left = square % across * SIDE;
        const int slow = thread_in_block() / SIDE, fast = thread_in_block() % SIDE;
        constexpr int STRIDE = SIDE + 1, PLANE = SIDE * STRIDE;
        member = blockIdx.x / squares;
        write_one(shared<T>() + fast * STRIDE + slow, PLANE, read(member, top + fast, left + slow));
        __syncthreads();
        q = read_one(shared<T>() + slow * STRIDE + fast, PLANE);
        i = top + slow;
        j = left + fast;
    } else {
        const Index line = thread_in_grid() / problem.n;
        member = line / problem.m;
        i = line % problem.m;
        j = thread_in_grid() % problem.n;
        q = read(member, i, j);
    }
    if (member >= problem.batch || i >= problem.m || j >= problem.n) return;
    T* to = problem.out.of(member).at(i, j);
    if constexpr (FORM == QUATERNIONS) {
        write_one(to, problem.out.plane, q);
    } else {
        write_factors<FORM == LEFT_FACTORS>(q, to, problem.out.plane);
    }
}

}  // namespace gq::cuda
