// Small matrices in one call.
#include <algorithm>
#include <cstdint>

#include "call.h"

namespace gq {
namespace {

constexpr Index LARGEST_SIDE = 1024;  // a member is one task, which Ctrl-C seldom cuts short

// The shapes of a task's results. Those that it lacks have no rows.
struct Shapes {
    Index stacks[2][2];
    Index reals[2];  // with no columns, a vector
};

// Also checks the shape of `a`. There are `k` right-hand sides.
Shapes result_shapes(Task task, const Array& a, Index k) {
    const Index m = a.rows(), n = a.columns(), size = std::min(m, n);
    const auto square = [&](Shapes shapes) {
        if (m != n) a.refuse("be square");
        return shapes;
    };
    const auto solution = [&] {
        if (m < n) a.refuse("have no more columns than rows");
        if (k == 0) throw nb::value_error("this task needs right-hand sides");
        return Shapes{{{n, k}}, {}};
    };
    switch (task) {
        case Task::PINV:
        case Task::QSVD:
            return {{{n, m}}, {}};
        case Task::FULL_SVD:
            return {{{m, m}, {n, n}}, {size}};
        case Task::SVD:
            return {{{m, size}, {size, n}}, {size}};
        case Task::SVDVALS:
            return {{}, {size}};
        case Task::LU:
            return {{{m, size}, {size, n}}, {m, m}};
        case Task::QR:
        case Task::PIVOTED_QR:
            return {{{m, size}, {size, n}}, {}};
        case Task::LSTSQ:
            return solution();
        case Task::SOLVE:
        case Task::LU_SOLVE:
        case Task::UPPER:
        case Task::LOWER:
            return square(solution());
        case Task::LU_FACTOR:
        case Task::CHOLESKY:
            return square({{{n, n}}, {}});
        case Task::DETERMINANT:
            return square({{}, {3}});
        case Task::SINGULAR:
            return square({});
        case Task::EIGH:
            return square({{{n, n}}, {n}});
        case Task::EIGVALSH:
            return square({{}, {n}});
        case Task::HESSENBERG:
            return square({{{n, n}, {n, n}}, {}});
        case Task::EXPONENTIAL:
            a.require_dtype(DType::FLOAT64);
            return square({{{n, n}}, {}});
    }
    throw nb::value_error("there is no such task");
}

// Returns the results, each member's rank or −1, and whether no member has −1.
nb::tuple small_matrix(const Bound& self, std::int8_t number, nb::handle a_object,
                       nb::handle b_object, double cutoff, nb::handle probes_object,
                       nb::handle pivots_object) {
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
    const auto task = static_cast<Task>(number);
    const Shapes shapes = result_shapes(task, a, k);
    const bool is_small = std::max({m, n, k}) <= LARGEST_SIDE || task == Task::HESSENBERG;
    if (std::min(m, n) < 1 || !is_small) a.refuse("be small, and not empty");
    if (task == Task::PINV || task == Task::LU_FACTOR || k > 0) {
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
    if (task == Task::LU_FACTOR || task == Task::PIVOTED_QR) {
        add(pivots, is_single ? new_array({n}, DType::INT64) : new_array({batch, n}, DType::INT64));
    } else if (task == Task::LU_SOLVE) {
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
        const SmallMatrices<T> problem{task,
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
        run(double(a.count()) * double(n + k) / 8, [&] { kernels.small_matrix(problem); });
    });
    return nb::make_tuple(results, ranks_object,
                          std::find(first, first + batch, -1) == first + batch);
}

}  // namespace

void bind_small_matrix(nb::class_<Bound>& kernels) {
    using nb::arg;
    kernels.def("small_matrix", small_matrix, arg("task"), arg("a"), arg("b").none(), arg("cutoff"),
                arg("probes").none(), arg("pivots") = nb::none());
}

}  // namespace gq
