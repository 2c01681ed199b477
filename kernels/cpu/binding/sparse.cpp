// Sparse matrices: their product, and their incomplete factors.
#include <algorithm>
#include <limits>

#include "call.h"

namespace gq {
namespace {

using Entry = Quaternion<double>;

Entry* entries(double* components) { return reinterpret_cast<Entry*>(components); }

nb::object sparse_product(const Bound& self, nb::handle values_object, nb::handle columns_object,
                          nb::handle starts_object, nb::handle dense_object) {
    const Array values(values_object, "values"), columns(columns_object, "columns");
    const Array starts(starts_object, "starts"), dense(dense_object, "dense");
    const Index m = std::max(starts.count() - 1, Index{0}), stored = columns.count();
    const bool is_wide = columns.dtype() == DType::INT64;
    for (const Array* vector : {&values, &columns, &starts}) vector->require_contiguous();
    for (const Array* indices : {&columns, &starts}) {
        indices->require_dtype(is_wide ? DType::INT64 : DType::INT32);
    }
    values.require_dtype(dense.dtype());
    values.require_shape({stored, 4});
    starts.require_shape({m + 1});
    dense.require_stack();
    const Index k = dense.rows(), n = dense.columns();
    dense.require_stack(1, k, n);
    nb::object out = new_array({4, m, n}, dense.dtype());
    const Array result(out, "out", Access::WRITE);
    bool is_valid = true;
    in_precision(self, dense, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const SparseProduct<T> problem{values.data<Quaternion<T>>(),
                                       columns.data<void>(),
                                       starts.data<void>(),
                                       is_wide,
                                       stored,
                                       dense.view<T>(),
                                       result.view<T>(),
                                       m,
                                       k,
                                       n};
        run(double(stored + m) * double(n), [&] { is_valid = kernels.sparse_product(problem); });
    });
    if (!is_valid) throw nb::value_error("the sparse matrix has an index out of range");
    return out;
}

nb::tuple factor_incompletely(const Bound& self, nb::handle values_object,
                              nb::handle columns_object, nb::handle starts_object,
                              nb::handle rows_object, double tolerance, Index room) {
    const Array values(values_object, "values"), columns(columns_object, "columns");
    const Array starts(starts_object, "starts"), rows(rows_object, "rows");
    const Index n = rows.count(), stored = values.count();
    if (n > std::numeric_limits<int>::max()) rows.refuse("be fewer than 2³¹");
    const nb::object results[] = {new_array({room, 4}, DType::FLOAT64),
                                  new_array({room}, DType::INT32),
                                  new_array({2 * n + 1}, DType::INT64),
                                  new_array({n, 4}, DType::FLOAT64), new_array({n}, DType::INT64)};
    const auto memory = [&](int which) { return Array(results[which], "out").data<void>(); };
    const IncompleteFactorization problem{values.dense<double>({stored}),
                                          columns.indices(stored, n),
                                          starts.indices(4 * n + 1, stored + 1),
                                          rows.indices(n, n),
                                          static_cast<Entry*>(memory(0)),
                                          static_cast<int*>(memory(1)),
                                          static_cast<Index*>(memory(2)),
                                          static_cast<Entry*>(memory(3)),
                                          static_cast<Index*>(memory(4)),
                                          n,
                                          stored,
                                          room,
                                          tolerance};
    if (!std::is_sorted(problem.given_starts, problem.given_starts + starts.count()))
        starts.refuse("rise");
    run(double(room + stored), [&] { self.level->factor_incompletely(problem); });
    return nb::make_tuple(results[0], results[1], results[2], results[3], results[4]);
}

void substitute(const Bound& self, nb::handle values_object, nb::handle columns_object,
                nb::handle starts_object, nb::handle rhs_object) {
    const Array values(values_object, "values"), columns(columns_object, "columns");
    const Array starts(starts_object, "starts"), rhs(rhs_object, "rhs", Access::WRITE);
    const Index stored = columns.count(), count = rhs.checked_size(0), n = rhs.checked_size(1);
    const Substitution problem{entries(values.dense<double>({stored, 4})),
                               columns.dense<int>({stored}),
                               starts.dense<Index>({2 * n + 1}),
                               entries(rhs.dense<double>({count, n, 4})),
                               n,
                               stored,
                               count};
    bool is_valid = true;
    run(double(stored + n) * double(count), [&] { is_valid = self.level->substitute(problem); });
    if (!is_valid) throw nb::value_error("the factors have an index out of range");
}

}  // namespace

void bind_sparse(nb::class_<Bound>& kernels) {
    kernels.def("sparse_product", sparse_product);
    kernels.def("factor_incompletely", factor_incompletely);
    kernels.def("substitute", substitute);
}

}  // namespace gq
