// Conversions and interpolation of rotations, on flat arrays.
#include "call.h"

namespace gq {
namespace {

template <class T>
View<T> line_of(const Array& tensor) {
    return {tensor.data<T>(), tensor.step(0), 0, 0, tensor.step(1)};
}

Index length_of(const Array& tensor) {
    tensor.require_shape({4, tensor.checked_size(1)});
    return tensor.size(1);
}

template <class Describe>
nb::object convert(const Bound& self, const Array& first, const nb::object& out,
                   const Describe& describe) {
    const Array result(out, "out");
    bool is_valid = true;
    in_precision(self, first, [&](const auto& kernels, auto zero) {
        auto problem = describe(zero);
        problem.out = result.data<decltype(zero)>();
        run(double(problem.count), [&] { is_valid = kernels.rotations(problem); });
    });
    if (is_valid) return out;
    PyErr_SetString(PyExc_ZeroDivisionError, "a zero quaternion is no rotation");
    throw nb::python_error();
}

nb::object to_matrices(const Bound& self, nb::handle object) {
    const Array q(object, "q");
    const Index count = length_of(q);
    return convert(self, q, new_array({count, 3, 3}, q.dtype()), [&](auto zero) {
        using T = decltype(zero);
        return Rotations<T>{Conversion::TO_MATRICES, line_of<T>(q), {}, nullptr, 0, nullptr, count};
    });
}

nb::object from_matrices(const Bound& self, nb::handle object) {
    const Array m(object, "matrices");
    const Index count = m.checked_size(0);
    return convert(self, m, new_array({4, count}, m.dtype()), [&](auto zero) {
        using T = decltype(zero);
        const T* entries = m.dense<T>({count, 3, 3});
        return Rotations<T>{Conversion::FROM_MATRICES, {}, {}, entries, 9, nullptr, count};
    });
}

nb::object slerp(const Bound& self, nb::handle p_object, nb::handle q_object, nb::handle t_object) {
    const Array p(p_object, "p"), q(q_object, "q"), t(t_object, "t");
    const Index count = length_of(p);
    q.require_shape({4, count});
    t.require_shape({count});
    q.require_dtype(p.dtype());
    t.require_dtype(p.dtype());
    return convert(self, p, new_array({4, count}, p.dtype()), [&](auto zero) {
        using T = decltype(zero);
        return Rotations<T>{Conversion::SLERP, line_of<T>(p), line_of<T>(q), t.data<T>(),
                            t.step(0),         nullptr,       count};
    });
}

}  // namespace

void bind_rotations(nb::class_<Bound>& kernels) {
    kernels.def("to_matrices", to_matrices);
    kernels.def("from_matrices", from_matrices);
    kernels.def("slerp", slerp);
}

}  // namespace gq
