// Whole small matrices in one call.
#include <nanobind/stl/string_view.h>

#include <algorithm>
#include <string_view>

#include "call.h"

namespace gq {
namespace {

constexpr Index LARGEST_SIDE = 1024;  // a member is one task, which Ctrl-C seldom cuts short

// The shapes of a task's results. Those that it lacks have no rows.
struct Results {
    Task task;
    Index stacks[2][2];
    Index reals[2];  // with no columns, a vector
};

Results results_of(std::string_view name, const Array& a, Index k) {
    const Index m = a.rows(), n = a.columns(), size = std::min(m, n);
    if (name == "pinv") return {Task::PINV, {{n, m}}, {}};
    if (name == "qsvd") return {Task::QSVD, {{n, m}}, {}};
    if (name == "full svd") return {Task::FULL_SVD, {{m, m}, {n, n}}, {size}};
    if (name == "svd") return {Task::SVD, {{m, size}, {size, n}}, {size}};
    if (name == "svdvals") return {Task::SVDVALS, {}, {size}};
    if (name == "lu") return {Task::LU, {{m, size}, {size, n}}, {m, m}};
    if (name == "qr") return {Task::QR, {{m, size}, {size, n}}, {}};
    if (m < n) a.refuse("have no more columns than rows");
    if (name == "lstsq" && k > 0) return {Task::LSTSQ, {{n, k}}, {}};
    if (m != n) a.refuse("be square");
    if (name == "solve" && k > 0) return {Task::SOLVE, {{n, k}}, {}};
    if (name == "lu solve" && k > 0) return {Task::LU_SOLVE, {{n, k}}, {}};
    if (name == "upper" && k > 0) return {Task::UPPER, {{n, k}}, {}};
    if (name == "lower" && k > 0) return {Task::LOWER, {{n, k}}, {}};
    if (name == "lu factor") return {Task::LU_FACTOR, {{n, n}}, {}};
    if (name == "determinant") return {Task::DETERMINANT, {}, {3}};
    if (name == "singular") return {Task::SINGULAR, {}, {}};
    if (name == "cholesky") return {Task::CHOLESKY, {{n, n}}, {}};
    if (name == "eigh") return {Task::EIGH, {{n, n}}, {n}};
    if (name == "eigvalsh") return {Task::EIGVALSH, {}, {n}};
    if (name == "hessenberg") return {Task::HESSENBERG, {{n, n}, {n, n}}, {}};
    if (name == "exponential") {
        a.require_dtype(DType::FLOAT64);
        return {Task::EXPONENTIAL, {{n, n}}, {}};
    }
    throw nb::value_error("there is no such task, or it needs right-hand sides");
}

// Returns the results, each member's rank or −1, and whether no member has −1.
nb::tuple whole(const Bound& self, std::string_view name, nb::handle a_object, nb::handle b_object,
                double cutoff, nb::handle probes_object, nb::handle pivots_object) {
    const Array a(a_object, "a");
    Array b, probes, out[2], reals, pivots;
    a.require_stack();
    const Index batch = a.members(), m = a.rows(), n = a.columns();
    Index k = 0;
    if (!b_object.is_none()) {
        b.open(b_object, "b");
        b.require_dtype(a.dtype());
        b.require_stack();
        k = b.columns();
        b.require_stack(batch, m, k);
    }
    const Results shapes = results_of(name, a, k);
    const bool is_small = std::max({m, n, k}) <= LARGEST_SIDE || shapes.task == Task::HESSENBERG;
    if (std::min(m, n) < 1 || !is_small) a.refuse("be small, and not empty");
    if (shapes.task == Task::PINV || shapes.task == Task::LU_FACTOR || k > 0) {
        probes.open(probes_object, "probes");
        probes.require_dtype(a.dtype());
        probes.require_stack();
        probes.require_stack(1, std::max({probes.rows(), m, n}), PROBES);
    }

    const bool is_single = a.rank() == 3;
    nb::list results;
    const auto add = [&](Array& array, const nb::object& object) {
        array.open(object, "out", Access::WRITE);
        results.append(object);
    };
    for (int i = 0; i < 2; ++i) {
        const auto [rows, columns] = shapes.stacks[i];
        if (rows == 0) continue;
        add(out[i], is_single ? new_array({4, rows, columns}, a.dtype())
                              : new_array({4, batch, rows, columns}, a.dtype()));
    }
    if (shapes.reals[0] > 0) {
        const Index shape[] = {batch, shapes.reals[0], shapes.reals[1]};
        const int skipped = is_single ? 1 : 0, rank = shapes.reals[1] > 0 ? 3 : 2;
        add(reals, new_array(shape + skipped, rank - skipped, a.dtype()));
    }
    if (shapes.task == Task::LU_FACTOR) {
        add(pivots, is_single ? new_array({n}, DType::INT64) : new_array({batch, n}, DType::INT64));
    } else if (shapes.task == Task::LU_SOLVE) {
        pivots.open(pivots_object, "pivots");
        pivots.dense<Index>({n});
    }
    const nb::object ranks_object = new_array({batch}, DType::INT64);
    const Array ranks(ranks_object, "ranks", Access::WRITE);
    Index* first = ranks.data<Index>();
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const auto view = [](const Array& array) {
            return array.rank() > 0 ? array.view<T>() : View<T>{};
        };
        const Whole<T> problem{shapes.task,
                               view(a),
                               view(b),
                               view(probes),
                               {view(out[0]), view(out[1])},
                               reals.data<T>(),
                               first,
                               pivots.data<Index>(),
                               T(cutoff),
                               batch,
                               m,
                               n,
                               k};
        run(double(a.count()) * double(n + k) / 8, [&] { kernels.whole(problem); });
    });
    return nb::make_tuple(results, ranks_object,
                          std::find(first, first + batch, -1) == first + batch);
}

}  // namespace

void bind_whole(nb::class_<Bound>& kernels) {
    using nb::arg;
    kernels.def("whole", whole, arg("task"), arg("a"), arg("b").none(), arg("cutoff"),
                arg("probes").none(), arg("pivots") = nb::none());
}

}  // namespace gq
