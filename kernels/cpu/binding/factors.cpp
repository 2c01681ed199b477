// The sparse direct solver: the matching, the plan and the factors.
#include <algorithm>
#include <limits>
#include <memory>
#include <vector>

#include "../sparse/matching.h"
#include "../sparse/multifrontal.h"
#include "call.h"

namespace gq {
namespace {

struct BoundPlan {
    const Level* level;
    std::shared_ptr<const SparsePlan> plan;
};

struct BoundFactors {
    std::unique_ptr<SparseFactors> factors;
    bool is_busy = false;  // while one thread advances them, without the GIL
};

Pattern pattern_of(const Array& columns, const Array& starts) {
    const Index n = starts.count() - 1, stored = columns.count();
    if (n < 1 || n >= std::numeric_limits<int>::max()) starts.refuse("be for 1 to 2³¹ − 2 rows");
    const Pattern pattern{columns.indices(stored, n), starts.indices(n + 1, stored + 1), int(n)};
    const bool is_whole = pattern.starts[0] == 0 && pattern.starts[n] == stored;
    if (!is_whole || !std::is_sorted(pattern.starts, pattern.starts + n + 1))
        starts.refuse("rise from 0 to the number of entries");
    return pattern;
}

nb::tuple match_rows(const Bound& /*self*/, nb::handle costs_object, nb::handle columns_object,
                     nb::handle starts_object) {
    const Array costs(costs_object, "costs"), columns(columns_object, "columns");
    const Array starts(starts_object, "starts");
    const Pattern pattern = pattern_of(columns, starts);
    const int* given = costs.dense<int>({columns.count()});
    const nb::object result = new_array({3, pattern.n}, DType::INT64);
    auto* out = Array(result, "out").data<Index>();
    const Matching matching{out, out + pattern.n, out + 2 * Index{pattern.n}};
    bool is_perfect = false;
    run(10 * double(columns.count()), [&] { is_perfect = match(pattern, given, matching); });
    return nb::make_tuple(result, is_perfect);
}

BoundPlan plan_factors(const Bound& self, nb::handle columns_object, nb::handle starts_object,
                       nb::handle matched_object, bool dissect) {
    const Array columns(columns_object, "columns"), starts(starts_object, "starts");
    const Array matched(matched_object, "matched");
    const Pattern pattern = pattern_of(columns, starts);
    const Index* rows = matched.indices(pattern.n, pattern.n);
    std::vector<bool> is_taken(pattern.n);
    for (int j = 0; j < pattern.n; ++j) {
        if (is_taken[rows[j]]) matched.refuse("be a permutation");
        is_taken[rows[j]] = true;
    }
    BoundPlan bound{self.level, nullptr};
    run(10 * double(columns.count() + pattern.n),
        [&] { bound.plan = std::make_shared<SparsePlan>(pattern, rows, dissect); });
    return bound;
}

nb::object column_order(const BoundPlan& self) {
    const std::vector<int>& order = self.plan->column_order;
    nb::object result = new_array({Index(order.size())}, DType::INT64);
    std::copy(order.begin(), order.end(), Array(result, "out").data<Index>());
    return result;
}

BoundFactors start(const BoundPlan& self, bool is_definite, double most_entries) {
    return {std::make_unique<SparseFactors>(*self.level, self.plan, is_definite, most_entries)};
}

bool has_status(const BoundFactors& self, SparseFactors::Status status) {
    return !self.is_busy && self.factors->status() == status;
}

// The share of the work that is done, or None if there is no pivot.
nb::object advance(BoundFactors& self, nb::handle values_object) {
    if (!has_status(self, SparseFactors::Status::UNFINISHED))
        throw nb::value_error("the factorization cannot go on");
    SparseFactors& factors = *self.factors;
    const Array values(values_object, "values");
    const auto* entries =
        reinterpret_cast<const Quaternion<double>*>(values.dense<double>({factors.values(), 4}));
    self.is_busy = true;  // An exception leaves it so, and the factors unusable.
    run(10 * double(factors.values()), [&] { factors.advance(entries); });
    self.is_busy = false;
    if (factors.status() == SparseFactors::Status::NO_PIVOT) return nb::none();
    return nb::float_(factors.progress());
}

nb::object solve(const BoundFactors& self, nb::handle rhs_object) {
    if (!has_status(self, SparseFactors::Status::DONE))
        throw nb::value_error("the factorization is not done");
    const SparseFactors& factors = *self.factors;
    const Array rhs(rhs_object, "rhs");
    rhs.require_dtype(DType::FLOAT64);
    rhs.require_stack();
    const Index columns = rhs.columns();
    rhs.require_stack(1, factors.size(), columns);
    nb::object result = new_array({4, 1, factors.size(), columns}, DType::FLOAT64);
    const Array out(result, "out", Access::WRITE);
    const View<double> given = rhs.view<double>(), solution = out.view<double>();
    run(double(factors.entries()) * double(columns),
        [&] { factors.solve(given, solution, columns); });
    return result;
}

}  // namespace

void bind_factors(nb::module_& module, nb::class_<Bound>& kernels) {
    kernels.def("match_rows", match_rows);
    kernels.def("plan_factors", plan_factors);
    nb::class_<BoundPlan>(module, "SparsePlan")
        .def("work", [](const BoundPlan& self) { return self.plan->work; })
        .def("entries_needed",
             [](const BoundPlan& self, int factors) { return self.plan->entries_needed(factors); })
        .def("order", column_order)
        .def("start", start);
    nb::class_<BoundFactors>(module, "SparseFactors")
        .def("advance", advance)
        .def("is_done",
             [](const BoundFactors& self) { return has_status(self, SparseFactors::Status::DONE); })
        .def("entries", [](const BoundFactors& self) { return self.factors->entries(); })
        .def("solve", solve);
}

}  // namespace gq
