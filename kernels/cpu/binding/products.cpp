// Products and adjoints.
#include <nanobind/stl/string_view.h>

#include <string_view>

#include "../runtime/threads.h"
#include "call.h"

namespace gq {
namespace {

nb::handle interned(const char* name) { return PyUnicode_InternFromString(name); }

// A stack, a `Sum` of stacks, or None for zero.
class SumArgument {
   public:
    SumArgument(nb::handle object, const char* name) {
        if (object.is_none()) return;
        if (PyArray_Check(object.ptr())) {
            add(1, object, name);
            return;
        }
        static const nb::handle TERMS = interned("terms"), IDENTITY = interned("identity"),
                                ADJOINT = interned("adjoint"), LOWER = interned("lower");
        for (const nb::handle term : nb::cast<nb::tuple>(object.attr(TERMS))) {
            const auto pair = nb::cast<nb::tuple>(term);
            if (pair.size() != 2) throw nb::value_error("a term is a weight and a stack");
            add(nb::cast<double>(pair[0]), pair[1], name);
        }
        identity_ = nb::cast<double>(object.attr(IDENTITY));
        adjoint_ = nb::cast<bool>(object.attr(ADJOINT));
        const nb::object lower = object.attr(LOWER);
        if (!lower.is_none())
            shape_ = nb::cast<bool>(lower) != adjoint_ ? Shape::LOWER : Shape::UPPER;
    }

    const Array& first() const {
        if (terms_ == 0) throw nb::value_error("a factor needs at least one matrix");
        return stacks_[0];
    }
    Index rows() const { return adjoint_ ? first().columns() : first().rows(); }
    Index columns() const { return adjoint_ ? first().rows() : first().columns(); }
    bool is_adjoint() const { return adjoint_; }

    nb::object new_like(Index batch, Index m, Index n) const {
        const DType dtype = first().dtype();
        const bool is_single = batch == 1 && first().rank() == 3;
        return is_single ? new_array({4, m, n}, dtype) : new_array({4, batch, m, n}, dtype);
    }

    // The batch size of this beside operands of size `batch`.
    Index broadcast(Index batch) const {
        for (const Array& stack : stacks_) {
            if (batch == 1) batch = stack.members();
        }
        return batch;
    }

    template <class T>
    Operand<T> operand(DType dtype, Index batch, Index rows, Index columns) const {
        Operand<T> result{{}, {}, terms_, T(identity_), 0, adjoint_, shape_};
        for (int t = 0; t < terms_; ++t) {
            const Array& stack = stacks_[t];
            stack.require_dtype(dtype);
            stack.require_stack(stack.members() == 1 ? 1 : batch, adjoint_ ? columns : rows,
                                adjoint_ ? rows : columns);
            result.matrix[t] = adjoint_ ? stack.view<T>().transposed() : stack.view<T>();
            result.weight[t] = T(weights_[t]);
        }
        return result;
    }

   private:
    void add(double weight, nb::handle stack, const char* name) {
        if (terms_ == MAX_TERMS) throw nb::value_error("an operand has at most 3 terms");
        stacks_[terms_].open(stack, name);
        stacks_[terms_].require_stack();
        weights_[terms_++] = weight;
    }

    Array stacks_[MAX_TERMS];
    double weights_[MAX_TERMS]{};
    int terms_ = 0;
    double identity_ = 0;
    bool adjoint_ = false;
    Shape shape_ = Shape::FULL;
};

Route route_named(std::string_view name) {
    if (name == "best") return Route::BEST;
    if (name == "packed") return Route::PACKED;
    if (name == "direct") return Route::DIRECT;
    if (name == "dots") return Route::DOTS;
    throw nb::value_error("route must be best, packed, direct or dots");
}

// Calls a Python function on this thread while helpers run the kernel. Returns the function's
// result.
template <class Work>
nb::object run_beside(nb::handle meanwhile, double operations, const Work& work) {
    BackgroundTask task(4 * operations, work);
    nb::object result;
    call_python([&] { result = nb::steal(PyObject_CallNoArgs(meanwhile.ptr())); });
    if (!result.is_valid()) throw nb::python_error();
    run(operations, [&] { task.finish(); });
    return result;
}

// Returns `out`, or else what `meanwhile` returns.
nb::object product(const Bound& self, nb::handle left, nb::handle right, nb::handle plus,
                   int half_number, nb::object out, std::string_view route_name,
                   nb::handle meanwhile) {
    const SumArgument a(left, "left"), b(right, "right"), c(plus, "plus");
    const Index m = a.rows(), k = a.columns(), n = b.columns();
    const Index batch = c.broadcast(b.broadcast(a.broadcast(1)));
    const DType dtype = a.first().dtype();
    if (half_number < 0 || half_number > 2) throw nb::value_error("half must be 0, 1 or 2");
    const auto half = Half(half_number);
    const Route route = route_named(route_name);
    if (half == Half::MIRRORED && m != n)
        throw nb::value_error("a Hermitian result must be square");
    if (c.is_adjoint()) throw nb::value_error("plus cannot be an adjoint");
    if (out.is_none()) out = a.new_like(batch, m, n);
    const Array result(out, "out", Access::WRITE);
    result.require_dtype(dtype);
    result.require_stack(batch, m, n);
    return in_precision(self, result, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Product<T> problem{a.operand<T>(dtype, batch, m, k),
                                 b.operand<T>(dtype, batch, k, n),
                                 c.operand<T>(dtype, batch, m, n),
                                 result.view<T>(),
                                 batch,
                                 m,
                                 k,
                                 n,
                                 half};
        const double operations = double(result.count()) * double(k + 1) / 16;
        const auto work = [&] { kernels.product(problem, route); };
        if (!meanwhile.is_none()) return run_beside(meanwhile, operations, work);
        run(operations, work);
        return out;
    });
}

nb::object evaluate(const Bound& self, nb::handle operand) {
    const SumArgument a(operand, "operand");
    const Index batch = a.broadcast(1), m = a.rows(), n = a.columns();
    nb::object out = a.new_like(batch, m, n);
    const Array result(out, "out", Access::WRITE);
    in_precision(self, result, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Evaluation<T> problem{a.operand<T>(result.dtype(), batch, m, n), result.view<T>(),
                                    batch, m, n};
        run(double(result.count()) / 4, [&] { kernels.evaluate(problem); });
    });
    return out;
}

}  // namespace

void bind_products(nb::class_<Bound>& kernels) {
    using nb::arg;
    kernels.def("product", product, arg("left"), arg("right"), arg("plus").none(), arg("half") = 0,
                arg("out") = nb::none(), arg("route") = "best", arg("meanwhile") = nb::none());
    kernels.def("evaluate", evaluate);
}

}  // namespace gq
