// The exponential of small matrices, as in _functions/exponential.py, where no norm is large
// enough to call for a second run.
#include "groups.h"

namespace gq::GQ_LEVEL {
namespace {

struct Exponential {
    static constexpr double REACH = 0.68, HARMLESS_NORM = 64;

    template <class M>
    static void run(const Group<M>& group) {
        using N = typename M::Number;
        const Index n = group.problem.n;
        const Owned<M> all(n, 6 * n), ones(n, 1);
        const auto power = [&](Index k) { return all.part((k - 1) * n, n); };
        const auto add_to_diagonal = [](const M& x, Index i, N value) {
            x.set(i, i, x.get(i, i) + real(value));
        };

        // Products are subtracted, so the even powers are held negated.
        group.load(power(1), group.problem.a);
        const auto is_harmless = norm(power(1)) < HARMLESS_NORM * root(double(n));
        all.part(n, 3 * n).clear();
        for (Index k = 2; k <= 4; ++k) subtract_product(power(k), power(k - 1), power(1));
        N cubes = norm(power(3)), fourths = norm(power(4)), factor = splat(1.0);
        while (true) {
            const auto is_far = is_harmless & ((cubes > REACH * REACH * REACH) |
                                               (fourths > REACH * REACH * REACH * REACH));
            if (!any(is_far)) break;
            cubes = is_far ? cubes / 8 : cubes;
            fourths = is_far ? fourths / 16 : fourths;
            factor = is_far ? factor / 2 : factor;
        }
        scale(power(4), factor * factor * factor * factor);

        M e = power(5), next = power(6);
        for (int first = 12; first >= 0; first -= 4) {
            double weight = 1;
            for (int k = 2; k <= first; ++k) weight /= k;
            const N a = factor * (weight / (first + 1)), b = a * factor / (-first - 2.0),
                    c = b * factor / (-first - 3.0);
            for (Index j = 0; j < n; ++j) {
                for (Index i = 0; i < e.blocks(); ++i) {
                    next.column(j)[i] = power(1).column(j)[i] * a + power(2).column(j)[i] * b +
                                        power(3).column(j)[i] * c;
                }
                if (first > 0) add_to_diagonal(next, j, splat(weight));
            }
            if (first < 12) subtract_product(next, power(4), e);
            const M older = e;
            e = next;
            next = older;
        }

        // The result is diag(ones) + e. A one stays apart while adding it would round e's entry
        // away.
        ones.clear();
        for (Index i = 0; i < n; ++i) ones.set(i, 0, real(splat(1.0)));
        for (; any(factor < 1); factor *= 2) {
            for (Index i = 0; i < n; ++i) {
                const N one = ones.get(i, 0).c[0], joins = e.get(i, i).c[0] < -0.5 ? one : N{};
                add_to_diagonal(e, i, joins);
                ones.set(i, 0, real(one - joins));
            }
            next.clear();
            subtract_product(next, e, e);
            for (Index j = 0; j < n; ++j) {
                const N own = ones.get(j, 0).c[0];
                for (Index i = 0; i < e.blocks(); ++i) {
                    auto& entry = e.column(j)[i];
                    entry = select(factor < 1,
                                   entry * (ones.data[i].c[0] + own) - next.column(j)[i], entry);
                }
            }
        }
        for (Index i = 0; i < n; ++i) add_to_diagonal(e, i, ones.get(i, 0).c[0]);
        group.store(e, 0);
        group.report(is_harmless & (max_abs(e) >= 0));
    }
};

}  // namespace

void small_exponential(const SmallMatrices<double>& problem) {
    for_each_group<Exponential>(problem, 8);
}

}  // namespace gq::GQ_LEVEL
