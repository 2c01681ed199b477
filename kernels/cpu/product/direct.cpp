// The product without packing: for small matrices, short inner dimensions and a few rows.
#include "routes.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr int MOST_ROWS = REGISTERS / 8;  // four accumulators each, and room for both factors

template <class T>
struct Member {
    Index index, m, k, n;
    View<T> a, b;
    Weights<T> weighted;
    Epilogue<T> finish;
};

// Rows from i on, ROWS at a time and then the rest.
template <int ROWS, class T>
GQ_INLINE void multiply_rows(const Member<T>& member, Index i) {
    const auto& [index, m, k, n, a, b, weighted, finish] = member;
    for (; i + ROWS <= m; i += ROWS) {
        // Long rows come from memory in more streams than the processor follows by itself, so
        // the first pass asks for those of the next slice.
        const bool streams = i == 0 && n > 8 * LANES<T>;
        for (Index j = 0; j < n; j += LANES<T>) {
            const Index count = min(LANES<T>, n - j);
            Quaternions<T> sum[ROWS]{};
            for (Index p = 0; p < k; ++p) {
                const Quaternions<T> right = read_dense(b.at(p, 0) + j, b.plane, count);
                if (streams) fetch(b.at(p + k, 0) + j, b.plane);
                GQ_UNROLL
                for (int r = 0; r < ROWS; ++r) {
                    add_product(sum[r], read_one(a.at(i + r, p), a.plane), right);
                }
            }
            GQ_UNROLL
            for (int r = 0; r < ROWS; ++r) finish(index, i + r, j, weighted(sum[r]), count);
        }
    }
    if constexpr (ROWS > 1) {
        if (i < m) multiply_rows<ROWS - 1>(member, i);
    }
}

}  // namespace

template <class T>
void direct_product(const Product<T>& problem, bool conjugate, Index first_member, Index members) {
    const auto& [left, right, plus, out, batch, m, k, n, half] = problem;
    const Factor<T> a(left, m, k, !is_one_matrix(left) || left.conjugate);
    const Factor<T> b(right, k, n, !is_plain(right));
    Member<T> member{0, m, k, n, {}, {}, Weights<T>(a, b, conjugate), Epilogue<T>(problem)};
    for (member.index = first_member; member.index < first_member + members; ++member.index) {
        member.a = a.matrix(member.index);
        member.b = b.matrix(member.index);
        multiply_rows<MOST_ROWS>(member, 0);
    }
}

template void direct_product(const Product<float>&, bool, Index, Index);
template void direct_product(const Product<double>&, bool, Index, Index);

}  // namespace gq::GQ_LEVEL
