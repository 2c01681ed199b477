// A matrix times a few columns, and long inner products: one pass along the left factor's rows.
#include "routes.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr int MOST_COLUMNS = REGISTERS / 8;

// The right factor is transposed.
template <class T>
struct Member {
    Index index, k, n;
    View<T> a, b;
    bool conjugate_a;
    Weights<T> weighted;
    Epilogue<T> finish;
};

// Columns from j on, COLUMNS at a time and then the rest.
template <int COLUMNS, class T>
GQ_INLINE void multiply_row(const Member<T>& member, Index i, Index j) {
    const auto& [index, k, n, a, b, conjugate_a, weighted, finish] = member;
    for (; j + COLUMNS <= n; j += COLUMNS) {
        Quaternions<T> sum[COLUMNS]{};
        Index p = 0;
        if (COLUMNS == 1 && a.column == 1 && !conjugate_a) {
            // Two sums, since each step of one waits for the last.
            Quaternions<T> second{};
            const T *row = a.at(i, 0), *column = b.at(j, 0);
            for (constexpr Index L = LANES<T>; p + 2 * L <= k; p += 2 * L) {
                add_product(sum[0], read_dense(row + p, a.plane, L),
                            read_dense(column + p, b.plane, L));
                add_product(second, read_dense(row + p + L, a.plane, L),
                            read_dense(column + p + L, b.plane, L));
            }
            sum[0] = sum[0] + second;
        }
        for (; p < k; p += LANES<T>) {
            const Index count = min(LANES<T>, k - p);
            Quaternions<T> left = read(a, i, p, count);
            if (conjugate_a) left = conjugate(left);
            GQ_UNROLL
            for (int s = 0; s < COLUMNS; ++s) {
                add_product(sum[s], left, read_dense(b.at(j + s, 0) + p, b.plane, count));
            }
        }
        GQ_UNROLL
        for (int s = 0; s < COLUMNS; ++s) {
            finish(index, i, j + s, repeated(weighted(sum_of_lanes<T>(sum[s]))), 1);
        }
    }
    if constexpr (COLUMNS > 1) {
        if (j < n) multiply_row<COLUMNS / 2>(member, i, j);
    }
}

}  // namespace

template <class T>
void dot_products(const Product<T>& problem, bool conjugate, Index first_member, Index members) {
    const auto& [left, right, plus, out, batch, m, k, n, half] = problem;
    const Operand<T> columns = transposed(right);
    const Factor<T> a(left, m, k, !is_one_matrix(left)), b(columns, n, k, !is_plain(columns));
    Member<T> member{0,
                     k,
                     n,
                     {},
                     {},
                     is_one_matrix(left) && left.conjugate,
                     Weights<T>(a, b, conjugate),
                     Epilogue<T>(problem)};
    for (member.index = first_member; member.index < first_member + members; ++member.index) {
        member.a = a.matrix(member.index);
        member.b = b.matrix(member.index);
        for (Index i = 0; i < m; ++i) multiply_row<MOST_COLUMNS>(member, i, 0);
    }
}

template void dot_products(const Product<float>&, bool, Index, Index);
template void dot_products(const Product<double>&, bool, Index, Index);

}  // namespace gq::GQ_LEVEL
