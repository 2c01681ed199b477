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

// Over the entries of `shape`, whose axis 0 is that of the components.
void run_map(const Bound& self, Map map, const Array& a, const Array& b, const Index* shape,
             const Array& result) {
    bool is_valid = true;
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        Entrywise<T> problem;
        problem.map = map;
        problem.out = result.data<T>();
        problem.count = std::accumulate(shape + 1, shape + a.rank(), Index{1}, std::multiplies<>());
        problem.a.data = a.data<T>();
        problem.b.data = b.data<T>();
        problem.a.plane = a.step(0);
        problem.b.plane = b.step(0);
        Axes &left = problem.a.axes, &right = problem.b.axes;
        left.rank = right.rank = 0;
        for (int axis = 1; axis < a.rank(); ++axis) {
            const Index size = shape[axis], step_b = map == Map::MIX ? 0 : b.step(axis);
            if (size == 1) continue;
            const bool joins =
                continues(left, size, a.step(axis)) && continues(right, size, step_b);
            append(left, size, a.step(axis), joins);
            append(right, size, step_b, joins);
        }
        close(left);
        close(right);
        run(double(problem.count), [&] { is_valid = kernels.entrywise(problem); });
    });
    if (!is_valid) {
        PyErr_SetString(PyExc_ZeroDivisionError, "a zero quaternion has no inverse");
        throw nb::python_error();
    }
}

nb::object entrywise(const Bound& self, Map map, const Array& a, const Array& b) {
    const bool rotates = map == Map::ROTATE;
    a.require_tensor();
    b.require_dtype(a.dtype());
    if (b.rank() != a.rank()) b.refuse("have as many axes as the other operand");
    if (!rotates) b.require_tensor();
    if (rotates && b.size(0) != 3) b.refuse("have three components");
    Index shape[MAX_AXES + 1] = {4};
    for (int axis = 1; axis < a.rank(); ++axis) {
        shape[axis] = a.size(axis) == 1 ? b.size(axis) : a.size(axis);
        if (b.size(axis) != 1 && b.size(axis) != shape[axis]) b.refuse("broadcast with the other");
    }
    shape[a.rank()] = 3;
    const int skipped = map >= Map::MODULUS ? 1 : 0;
    nb::object out = new_array(shape + skipped, a.rank() - (rotates ? 0 : skipped), a.dtype());
    run_map(self, map, a, b, shape, Array(out, "out", Access::WRITE));
    return out;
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
    run_map(self, Map::MIX, a, matrix, shape, result);
}

template <Map MAP>
nb::object unary(const Bound& self, nb::handle a) {
    const Array operand(a, "a");
    return entrywise(self, MAP, operand, operand);
}

template <Map MAP>
nb::object binary(const Bound& self, nb::handle a, nb::handle b) {
    return entrywise(self, MAP, Array(a, "a"), Array(b, "b"));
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
    int by_stride[MAX_AXES];
    for (int axis = 0; axis < a.rank(); ++axis) shape[axis] = is_reduced[axis] ? 1 : a.size(axis);
    std::iota(by_stride, by_stride + a.rank(), 0);
    std::sort(by_stride, by_stride + a.rank(),
              [&](int p, int q) { return std::abs(a.step(p)) > std::abs(a.step(q)); });
    nb::object out = new_array(shape, a.rank(), DType::FLOAT64);
    const Array result(out, "out", Access::WRITE);
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        Reduction<T> problem;
        problem.statistic = STATISTIC;
        problem.data = a.data<T>();
        problem.out = result.data<double>();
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
    return out;
}

}  // namespace

void bind_maps(nb::class_<Bound>& kernels) {
    kernels.def("add", binary<Map::ADD>);
    kernels.def("subtract", binary<Map::SUBTRACT>);
    kernels.def("hamilton", binary<Map::MULTIPLY>);
    kernels.def("quotient", binary<Map::DIVIDE>);
    kernels.def("inverse", unary<Map::INVERSE>);
    kernels.def("conjugate", unary<Map::CONJUGATE>);
    kernels.def("modulus", unary<Map::MODULUS>);
    kernels.def("exp", unary<Map::EXP>);
    kernels.def("log", unary<Map::LOG>);
    kernels.def("sqrt", unary<Map::SQRT>);
    kernels.def("sign", unary<Map::SIGN>);
    kernels.def("angle", unary<Map::ANGLE>);
    kernels.def("power", binary<Map::POWER>);
    kernels.def("rotate", binary<Map::ROTATE>);
    kernels.def("mix", mix);
    kernels.def("sums", reduce<Statistic::SUM>);
    kernels.def("squares", reduce<Statistic::SQUARES>);
    kernels.def("peaks", reduce<Statistic::PEAK>);
}

}  // namespace gq
