// Entrywise maps and reductions, over any number of axes.
#include <algorithm>
#include <bitset>
#include <cstdlib>
#include <functional>
#include <numeric>

#include "call.h"

namespace gq {
namespace {

bool continues(const Axes& axes, Index size, Index step) {
    return axes.rank > 0 && axes.step[axes.rank - 1] == size * step;
}

// Adds an innermost loop, or lengthens the last one.
void append(Axes& axes, Index size, Index step, bool joins) {
    if (!joins) axes.size[axes.rank++] = 1;
    axes.size[axes.rank - 1] *= size;
    axes.step[axes.rank - 1] = step;
}

void close(Axes& axes) {
    if (axes.rank == 0) append(axes, 1, 1, false);
}

// The axes of a tensor of lower rank line up with the last ones.
int own_axis(const Array& a, int axis, int rank) { return axis - (rank - a.rank()); }

Index step_along(const Array& a, int axis, int rank) {
    return own_axis(a, axis, rank) > 0 ? a.step(own_axis(a, axis, rank)) : 0;
}

// Over the entries of `shape`, whose axis 0 is that of the components. A result that is not
// `given` is contiguous.
void run_map(const Bound& self, Map map, const Array& a, const Array& b, const Index* shape,
             int rank, const Array& result, bool is_given) {
    bool is_valid = true;
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        Entrywise<T> problem;
        problem.map = map;
        problem.count = std::accumulate(shape + 1, shape + rank, Index{1}, std::multiplies<>());
        problem.a.data = a.data<T>();
        problem.b.data = b.data<T>();
        problem.a.plane = a.step(0);
        problem.b.plane = b.step(0);
        problem.out_plane = is_given ? result.step(0) : problem.count;
        Axes &left = problem.a.axes, &right = problem.b.axes, &out = problem.out_axes;
        left.rank = right.rank = out.rank = 0;
        Index rest = problem.count;
        for (int axis = 1; axis < rank && rest > 0; ++axis) {
            const Index size = shape[axis], step_a = step_along(a, axis, rank);
            if (size == 1) continue;
            rest /= size;
            const Index step_b = map == Map::MIX ? 0 : step_along(b, axis, rank);
            const Index step_out = is_given ? result.step(axis) : rest;
            const bool joins = continues(left, size, step_a) && continues(right, size, step_b) &&
                               continues(out, size, step_out);
            append(left, size, step_a, joins);
            append(right, size, step_b, joins);
            append(out, size, step_out, joins);
        }
        for (Axes* axes : {&left, &right, &out}) close(*axes);
        run(double(problem.count), [&] {
            // A zero divisor must be found before anything is overwritten.
            problem.out = nullptr;
            if (is_given && (map == Map::DIVIDE || map == Map::INVERSE)) {
                is_valid = kernels.entrywise(problem);
            }
            problem.out = result.data<T>();
            is_valid = is_valid && kernels.entrywise(problem);
        });
    });
    if (!is_valid) {
        PyErr_SetString(PyExc_ZeroDivisionError, "a zero quaternion has no inverse");
        throw nb::python_error();
    }
}

nb::object checked_map(const Bound& self, Map map, const Array& a, const Array& b, nb::handle out) {
    a.require_tensor();
    b.require_dtype(a.dtype());
    if (b.rank() != a.rank()) b.refuse("have as many axes as the other operand");
    if (map != Map::ROTATE) b.require_tensor();
    if (map == Map::ROTATE && b.size(0) != 3) b.refuse("have three components");
    Index shape[MAX_AXES];
    if (broadcast_shape(a, b, shape) == 0) b.refuse("broadcast with the other");
    if (out.is_none()) return entrywise(self, map, a, b, nullptr);
    const Array result(out, "out", Access::WRITE);
    result.require_dtype(a.dtype());
    bool fits = map < Map::POWER || (map > Map::POWER && map < Map::MODULUS);
    fits = fits && result.rank() == a.rank();
    for (int axis = 0; fits && axis < a.rank(); ++axis) fits = result.size(axis) == shape[axis];
    if (!fits) result.refuse("fit the other operands");
    return entrywise(self, map, a, b, &result);
}

// out[..., :] = a[:, ...]·matrix. It may be the memory of `a`, entry for entry.
void mix(const Bound& self, nb::handle a_object, nb::handle matrix_object, nb::handle out) {
    const Array a(a_object, "a"), matrix(matrix_object, "matrix"),
        result(out, "out", Access::WRITE);
    a.require_tensor();
    matrix.require_dtype(a.dtype());
    result.require_dtype(a.dtype());
    const bool is_square = matrix.rank() == 2 && matrix.size(0) == 4 && matrix.size(1) == 4;
    if (!is_square || matrix.step(0) != 4 || matrix.step(1) != 1)
        matrix.refuse("be 4×4 and contiguous");
    if (result.rank() != a.rank()) result.refuse("have as many axes as a");
    Index shape[MAX_AXES], step = 1;
    for (int axis = a.rank() - 1; axis >= 0; --axis) {
        const Index size = a.size((axis + 1) % a.rank());
        shape[axis] = a.size(axis);
        const bool is_dense = size == 1 || a.count() == 0 || result.step(axis) == step;
        if (result.size(axis) != size || !is_dense)
            result.refuse("be contiguous, with the components of a last");
        step *= size;
    }
    run_map(self, Map::MIX, a, matrix, shape, a.rank(), result, false);
}

template <Map MAP>
nb::object unary(const Bound& self, nb::handle a, nb::handle out) {
    const Array operand(a, "a");
    return checked_map(self, MAP, operand, operand, out);
}

template <Map MAP>
nb::object binary(const Bound& self, nb::handle a, nb::handle b, nb::handle out) {
    return checked_map(self, MAP, Array(a, "a"), Array(b, "b"), out);
}

void run_reduction(const Bound& self, Statistic statistic, const Array& a,
                   const std::bitset<MAX_AXES>& is_reduced,
                   double* out) {  // NOLINT(readability-non-const-parameter): a kernel writes it
    int by_stride[MAX_AXES];
    std::iota(by_stride, by_stride + a.rank(), 0);
    std::sort(by_stride, by_stride + a.rank(),
              [&](int p, int q) { return std::abs(a.step(p)) > std::abs(a.step(q)); });
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        Reduction<T> problem;
        problem.statistic = statistic;
        problem.data = a.data<T>();
        problem.out = out;
        problem.kept.rank = problem.reduced.rank = 0;
        const auto add = [&](Axes& to, int axis) {
            const Index size = a.size(axis), step = a.step(axis);
            if (size != 1) append(to, size, step, continues(to, size, step));
        };
        for (int axis = 0; axis < a.rank(); ++axis) {
            if (!is_reduced[axis]) add(problem.kept, axis);
            if (is_reduced[by_stride[axis]]) add(problem.reduced, by_stride[axis]);
        }
        close(problem.kept);
        close(problem.reduced);
        run(double(a.count()) / 4, [&] { kernels.reduce(problem); });
    });
}

// In float64, with the reduced axes kept at length 1.
template <Statistic STATISTIC>
nb::object reduce(const Bound& self, nb::handle object, const nb::tuple& axes) {
    const Array a(object, "a");
    std::bitset<MAX_AXES> is_reduced;
    for (const nb::handle item : axes) {
        const int axis = nb::cast<int>(item);
        if (axis < 0 || axis >= a.rank()) a.refuse("have each axis that is reduced");
        is_reduced.set(axis);
    }
    Index shape[MAX_AXES];
    for (int axis = 0; axis < a.rank(); ++axis) shape[axis] = is_reduced[axis] ? 1 : a.size(axis);
    nb::object out = new_array(shape, a.rank(), DType::FLOAT64);
    run_reduction(self, STATISTIC, a, is_reduced, Array(out, "out").data<double>());
    return out;
}

// Along the last axis of (4, lines, length).
nb::object running_products(const Bound& self, nb::handle object) {
    const Array a(object, "a");
    a.require_stack();
    a.require_stack(1, a.rows(), a.columns());
    nb::object out = new_array({4, a.rows(), a.columns()}, a.dtype());
    const Array result(out, "out");
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Rearrangement<T> problem{a.view<T>(), result.view<T>(), 1, a.rows(), a.columns()};
        run(double(a.count()), [&] { kernels.running_products(problem); });
    });
    return out;
}

template <Map MAP>
void define(nb::class_<Bound>& kernels, const char* name) {
    using nb::arg;
    if constexpr (MAP <= Map::POWER || MAP == Map::ROTATE) {
        kernels.def(name, binary<MAP>, arg(), arg(), arg("out") = nb::none());
    } else {
        kernels.def(name, unary<MAP>, arg(), arg("out") = nb::none());
    }
}

}  // namespace

int broadcast_shape(const Array& a, const Array& b, Index* shape) {
    const int rank = std::max(a.rank(), b.rank());
    shape[0] = 4;
    for (int axis = 1; axis < rank; ++axis) {
        const int i = own_axis(a, axis, rank), j = own_axis(b, axis, rank);
        const Index first = i > 0 ? a.size(i) : 1, second = j > 0 ? b.size(j) : 1;
        shape[axis] = first == 1 ? second : first;
        if (second != 1 && second != shape[axis]) return 0;
    }
    return rank;
}

nb::object entrywise(const Bound& self, Map map, const Array& a, const Array& b, const Array* out) {
    Index shape[MAX_AXES + 1];
    const int rank = broadcast_shape(a, b, shape), skipped = map >= Map::MODULUS ? 1 : 0;
    if (out != nullptr) {
        run_map(self, map, a, b, shape, rank, *out, true);
        return nb::borrow(out->object());
    }
    shape[rank] = 3;
    nb::object result =
        new_array(shape + skipped, rank - (map == Map::ROTATE ? 0 : skipped), a.dtype());
    run_map(self, map, a, b, shape, rank, Array(result, "out"), false);
    return result;
}

nb::object total(const Bound& self, const Array& a) {
    double sums[4];
    run_reduction(self, Statistic::SUM, a, ~1ULL, sums);
    nb::object out = new_array({4}, a.dtype());
    in_precision(self, a, [&](const auto&, auto zero) {
        std::copy(sums, sums + 4, Array(out, "out").data<decltype(zero)>());
    });
    return out;
}

void bind_maps(nb::class_<Bound>& kernels) {
    define<Map::ADD>(kernels, "add");
    define<Map::SUBTRACT>(kernels, "subtract");
    define<Map::MULTIPLY>(kernels, "hamilton");
    define<Map::DIVIDE>(kernels, "quotient");
    define<Map::INVERSE>(kernels, "inverse");
    define<Map::CONJUGATE>(kernels, "conjugate");
    define<Map::MODULUS>(kernels, "modulus");
    define<Map::EXP>(kernels, "exp");
    define<Map::LOG>(kernels, "log");
    define<Map::SQRT>(kernels, "sqrt");
    define<Map::SIGN>(kernels, "sign");
    define<Map::ANGLE>(kernels, "angle");
    define<Map::POWER>(kernels, "power");
    define<Map::ROTATE>(kernels, "rotate");
    kernels.def("mix", mix);
    kernels.def("running_products", running_products);
    kernels.def("sums", reduce<Statistic::SUM>);
    kernels.def("squares", reduce<Statistic::SQUARES>);
    kernels.def("max_abs", reduce<Statistic::MAX_ABS>);
}

}  // namespace gq
