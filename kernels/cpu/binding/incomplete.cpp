// The incomplete factorization of a sparse matrix, and solving with it.
#include <algorithm>
#include <limits>

#include "call.h"

namespace gq {
namespace {

using Entry = Quaternion<double>;

const Index* indices(const Array& array, Index count, Index limit) {
    const Index* first = array.dense<Index>({count});
    if (std::any_of(first, first + count, [&](Index at) { return at < 0 || at >= limit; }))
        array.refuse("have no index out of range");
    return first;
}

Entry* entries(double* components) { return reinterpret_cast<Entry*>(components); }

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
                                          indices(columns, stored, n),
                                          indices(starts, 4 * n + 1, stored + 1),
                                          indices(rows, n, n),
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
                nb::handle starts_object, nb::handle sides_object) {
    const Array values(values_object, "values"), columns(columns_object, "columns");
    const Array starts(starts_object, "starts"), sides(sides_object, "sides", Access::WRITE);
    const Index stored = columns.count(), count = sides.checked_size(0), n = sides.checked_size(1);
    const Substitution problem{entries(values.dense<double>({stored, 4})),
                               columns.dense<int>({stored}),
                               starts.dense<Index>({2 * n + 1}),
                               entries(sides.dense<double>({count, n, 4})),
                               n,
                               stored,
                               count};
    bool is_valid = true;
    run(double(stored + n) * double(count), [&] { is_valid = self.level->substitute(problem); });
    if (!is_valid) throw nb::value_error("the factors have an index out of range");
}

}  // namespace

void bind_incomplete(nb::class_<Bound>& kernels) {
    kernels.def("factor_incompletely", factor_incompletely);
    kernels.def("substitute", substitute);
}

}  // namespace gq
