// The recurrences of _backend/numpy/recurrences.py, a column at a time.
#include "../../common/columns/operations.h"

namespace gq::GQ_LEVEL {
namespace {

using N = Vector<double>;
using Q = Quaternion<N>;
constexpr double EPS = Limits<double>::EPSILON, ROOT_EPS = 0x1p-26, HUGE_ENTRY = 1e100;

GQ_INLINE Q complex(N re, N im) { return {{re, im, N{}, N{}}}; }

GQ_INLINE Q complex_root(const Q& q) {
    const Scaled<double, N> z(complex(q.c[0], q.c[1]));
    const N big = root((absolute(q.c[0]) + root(z.squares) * z.unscale) / 2);
    const N small = big > 0 ? q.c[1] / (2 * big) : big;
    return select(q.c[0] >= 0, complex(big, small),
                  complex(absolute(small), q.c[1] < 0 ? -big : big));
}

struct Tolerances {
    N noise, near, least;

    // One of the two complex parts of a solution.
    GQ_INLINE Q quotient(const Q& rest, const Q& divisor) const {
        const Scaled<double, N> by(divisor);
        const N size = root(by.squares) * by.unscale;
        const Q inverse = select(size > least, by.inverse(), real(1 / least));
        const auto is_free = (size <= near) & (squared_modulus(rest) <= noise * noise);
        return select(is_free, Q{}, rest * inverse);
    }

    // α·x + x·β = r
    GQ_INLINE Q solve(const Q& alpha, const Q& beta, const Q& r) const {
        const N re = alpha.c[0] + beta.c[0];
        const Q p = quotient(complex(r.c[0], r.c[1]), complex(re, alpha.c[1] + beta.c[1]));
        const Q q = quotient(complex(r.c[2], r.c[3]), complex(re, alpha.c[1] - beta.c[1]));
        return {{p.c[0], p.c[1], q.c[0], q.c[1]}};
    }
};

template <class M>
void run(const Recurrence& problem, Index first, Index count) {
    const Index n = problem.n;
    const bool is_root = problem.is_root;
    const Owned<M> t(n, n), vectors(n, is_root ? 0 : n);
    const M x = is_root ? t : vectors;
    const Line<M, Q> diagonal(n);
    const Line<M, N> block_norms(n);
    t.load(problem.triangle.from_member(first), count, false);
    keep_triangle<M>(t, false, false);
    const N noise = 8 * EPS * larger(norm<M>(t), splat(1 / HUGE_ENTRY));
    for (Index i = 0; i < n; ++i) {
        const double* level = problem.block_norms + first * n + i;
        block_norms[i] = M::MEMBERS > 1 ? gather(level, n, count) : splat(*level);
        diagonal[i] = is_root ? complex_root(t.get(i, i)) : t.get(i, i);
        t.set(i, i, {});
    }
    for (Index j = 0; j < n; ++j) {
        const M column = x.part(j, 1);
        N length = splat(1.0);
        if (!is_root) {
            for (Index b = 0; b < t.blocks(); ++b) column.data[b] = -t.column(j)[b];
            column.set(j, 0, real(length));
        }
        for (Index i = j - 1; i >= 0; --i) {
            const N gap = ROOT_EPS * larger(block_norms[i], block_norms[j]), near = gap + 1e-180;
            const Tolerances tolerances = is_root ? Tolerances{noise, root(gap), N{}}
                                                  : Tolerances{noise * length, near, EPS * near};
            const Q found = tolerances.solve(diagonal[i], is_root ? diagonal[j] : -diagonal[j],
                                             column.get(i, 0));
            for (Index b = pieces(i, M::BLOCK) - 1; b >= 0; --b) {
                add_product(column.data[b], t.column(i)[b], -found);
            }
            column.set(i, 0, found);
            length = larger(length, max_abs_of(found));
            if (!is_root && any(length > HUGE_ENTRY)) {
                scale(column, length > HUGE_ENTRY ? 1 / length : splat(1.0));
                length = length > HUGE_ENTRY ? splat(1.0) : length;
            }
        }
        if (!is_root) scale(column, 1 / norm(column));
        if (n > 128) checkpoint();
    }
    for (Index i = 0; is_root && i < n; ++i) x.set(i, i, diagonal[i]);
    x.store(problem.out.from_member(first), count, false);
}

}  // namespace

void recurrence(const Recurrence& problem) {
    const Index entries = problem.n * problem.n;
    share_members<double>(
        problem.batch, entries, [&](auto) { return 100 * double(entries); },
        [&](auto matrix, Index first, Index count) {
            run<decltype(matrix)>(problem, first, count);
        });
}

}  // namespace gq::GQ_LEVEL
