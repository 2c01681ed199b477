// A small triangle against many right-hand sides, with one of those in each lane.
#include "../operand.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr int MOST_ROWS = REGISTERS / 8;

// The triangle as a lower one, row by row: negated, and with the inverse of its diagonal.
template <class T>
void pack_triangle(const View<T>& from, bool is_conjugate, bool unit, Index m, Quaternion<T>* to) {
    for (Index i = 0; i < m; ++i) {
        for (Index k = 0; k < i + (unit ? 0 : 1); ++k) {
            const Quaternion<T> q = read_one(from.at(i, k), from.plane);
            to[i * m + k] = -(is_conjugate ? conjugate(q) : q);
        }
        to[i * m + i] = unit ? real(T(1)) : Scaled<T, T>(-to[i * m + i]).inverse();
    }
}

// The next right-hand sides lie in more rows than the processor follows by itself.
template <class T>
GQ_INLINE void fetch_strip(const View<T>& rhs, Index m) {
    if (rhs.column == 1) {
        for (Index i = 0; i < m; ++i) fetch(rhs.at(i, LANES<T> - 1), rhs.plane);
        return;
    }
    for (Index j = 0; j < LANES<T>; ++j) {
        for (Index i = 0; i < m; i += CACHE_LINE / sizeof(T)) fetch(rhs.at(i, j), rhs.plane);
    }
}

// Rows from i on, ROWS at a time and then the rest. The rows of x lie `step` apart.
template <int ROWS, class T>
GQ_INLINE void substitute(const Quaternion<T>* triangle, bool unit, Index m, Quaternions<T>* x,
                          Index step, Index i) {
    for (; i + ROWS <= m; i += ROWS) {
        const Quaternion<T>* rows = triangle + i * m;
        Quaternions<T> sum[ROWS]{};
        for (Index k = 0; k < i; ++k) {
            const Quaternions<T>& known = x[k * step];
            GQ_UNROLL
            for (int r = 0; r < ROWS; ++r) add_product(sum[r], rows[r * m + k], known);
        }
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r) {
            Quaternions<T> solved = x[(i + r) * step] + sum[r];
            if (!unit) solved = repeated(rows[r * m + i + r]) * solved;
            x[(i + r) * step] = solved;
            GQ_UNROLL
            for (int s = r + 1; s < ROWS; ++s) add_product(sum[s], rows[s * m + i + r], solved);
        }
    }
    if constexpr (ROWS > 1) substitute<1>(triangle, unit, m, x, step, i);
}

}  // namespace

template <class T>
void triangular_panel(const TriangularPanel<T>& problem) {
    const Index m = problem.m, n = problem.n, across = pieces(n, LANES<T>);
    if (m == 0) return;
    // An upper triangle is a lower one when its rows and columns are counted from the end.
    const bool is_upper = problem.triangle.shape == Shape::UPPER;
    View<T> triangle = problem.triangle.matrix[0];
    if (is_upper) {
        triangle = {triangle.at(m - 1, m - 1), triangle.plane, triangle.member, -triangle.row,
                    -triangle.column};
    }
    const double cycles = double(problem.batch * pieces(n, LANES<T>)) * double(m * (4 * m + 40));
    share_tasks(problem.batch * across, threads_for(cycles), [&](Tasks& tasks) {
        const Scratch packed(m * m, sizeof(Quaternion<T>)), strip(m, sizeof(Quaternions<T>));
        Index held = -1;
        for (Index task = 0; tasks.next(task);) {
            const Index member = task / across, first = task % across * LANES<T>;
            if (held != member) {
                pack_triangle(triangle.of(member), problem.triangle.conjugate, problem.unit, m,
                              packed.data<Quaternion<T>>());
            }
            held = member;
            const Index count = min(LANES<T>, n - first);
            const View<T> rhs = problem.rhs.of(member).from(0, first);
            const View<T> copy{strip.data<T>(), LANES<T>, 0, 4 * LANES<T>, 1};
            auto* x = strip.data<Quaternions<T>>();
            for (Index i = 0; count < LANES<T> && i < m; ++i) x[i] = {};
            evaluate_block(conjugated(rhs, problem.conjugate_rhs), copy, m, count);
            if (first + count < n) fetch_strip(rhs.from(0, LANES<T>), m);
            substitute<MOST_ROWS>(packed.data<Quaternion<T>>(), problem.unit, m,
                                  is_upper ? x + m - 1 : x, is_upper ? -1 : 1, 0);
            evaluate_block(conjugated(copy, problem.conjugate_rhs), rhs, m, count);
        }
    });
}

template void triangular_panel(const TriangularPanel<float>&);
template void triangular_panel(const TriangularPanel<double>&);

}  // namespace gq::GQ_LEVEL
