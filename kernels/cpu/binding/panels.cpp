// The panels of the factorizations, and the passes around them. Most work in place.
#include <algorithm>

#include "call.h"

namespace gq {
namespace {

class Stack : public Array {
   public:
    Stack(nb::handle object, const char* name, Access access) : Array(object, name, access) {
        require_stack();
    }

    void require_like(const Array& other, Index rows, Index columns) const {
        require_dtype(other.dtype());
        require_stack(other.members(), rows, columns);
    }

    double work(Index depth) const { return double(count()) * double(depth + 4) / 16; }
};

// Contiguous, with a row for each member.
class Table : public Array {
   public:
    Table(nb::handle object, const char* name, Access access, DType dtype,
          std::initializer_list<Index> shape)
        : Array(object, name, access) {
        require_dtype(dtype);
        require_shape(shape);
        require_contiguous();
    }
};

void lu_panel(const Bound& self, nb::handle matrix, Index start, Index stop,
              nb::handle pivots_object) {
    const Stack a(matrix, "matrix", Access::WRITE);
    const Table pivots(pivots_object, "pivots", Access::WRITE, DType::INT64,
                       {a.members(), std::min(a.rows(), a.columns())});
    if (start < 0 || stop < start || stop > a.rows() || stop > a.columns())
        a.refuse("hold the panel");
    if (a.rows() >= Index{1} << 30) a.refuse("have fewer than 2**30 rows");
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const LuPanel<T> problem{
            a.view<T>(), pivots.data<Index>(), a.members(), a.rows(), a.columns(), start, stop};
        run(a.work(stop - start), [&] { kernels.lu_panel(problem); });
    });
}

void swap_rows(const Bound& self, nb::handle matrix, nb::handle pivots_object) {
    const Stack a(matrix, "matrix", Access::WRITE);
    const Array pivots(pivots_object, "pivots");
    const Index count = pivots.checked_size(0);
    if (a.members() != 1 || count > a.rows()) a.refuse("be one matrix with a row for each pivot");
    const Index* rows = pivots.indices(count, a.rows());
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        const auto view = a.view<decltype(zero)>();
        run(double(count * a.columns()),
            [&] { kernels.swap_rows(view, a.columns(), rows, count); });
    });
}

void householder_panel(const Bound& self, nb::handle panel, nb::handle vectors,
                       nb::handle triangle) {
    const Stack a(panel, "panel", Access::WRITE), v(vectors, "vectors", Access::WRITE);
    const Stack t(triangle, "triangle", Access::WRITE);
    if (a.rows() < a.columns()) a.refuse("have no more columns than rows");
    v.require_like(a, a.rows(), a.columns());
    t.require_like(a, a.columns(), a.columns());
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const HouseholderPanel<T> problem{a.view<T>(), v.view<T>(), t.view<T>(),
                                          a.members(), a.rows(),    a.columns()};
        run(a.work(a.columns()), [&] { kernels.householder_panel(problem); });
    });
}

void cholesky_panel(const Bound& self, nb::handle block) {
    const Stack a(block, "block", Access::WRITE);
    a.require_like(a, a.rows(), a.rows());
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        const auto view = a.view<decltype(zero)>();
        run(a.work(a.rows()), [&] { kernels.cholesky_panel(view, a.members(), a.rows()); });
    });
}

nb::object pivoted_cholesky_panel(const Bound& self, nb::handle gram_object, nb::handle rows_object,
                                  nb::handle remaining_object, nb::handle floors_object) {
    const Stack gram(gram_object, "gram", Access::READ), rows(rows_object, "rows", Access::WRITE);
    const Index batch = gram.members(), count = rows.rows(), n = gram.rows();
    gram.require_like(gram, n, n);
    rows.require_like(gram, count, n);
    if (count > n) rows.refuse("be no more than the matrix has");
    const Table remaining(remaining_object, "remaining", Access::WRITE, gram.dtype(), {batch, n});
    const Table floors(floors_object, "floors", Access::READ, gram.dtype(), {batch});
    nb::object out = new_array({batch, count}, DType::INT64);
    const Array pivots(out, "pivots", Access::WRITE);
    in_precision(self, gram, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const PivotedCholeskyPanel<T> problem{gram.view<T>(),
                                              rows.view<T>(),
                                              remaining.data<T>(),
                                              floors.data<T>(),
                                              pivots.data<Index>(),
                                              batch,
                                              count,
                                              n};
        run(rows.work(count), [&] { kernels.pivoted_cholesky_panel(problem); });
    });
    return out;
}

void triangular_panel(const Bound& self, nb::handle triangle, nb::handle rhs, bool lower, bool unit,
                      bool adjoint, bool adjoint_rhs) {
    const Stack t(triangle, "triangle", Access::READ), b(rhs, "rhs", Access::WRITE);
    const Index m = adjoint_rhs ? b.columns() : b.rows(), n = adjoint_rhs ? b.rows() : b.columns();
    t.require_dtype(b.dtype());
    t.require_stack(t.members() == 1 ? 1 : b.members(), m, m);
    in_precision(self, b, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Operand<T> operand{{adjoint ? t.view<T>().transposed() : t.view<T>()},
                                 {1},
                                 1,
                                 0,
                                 0,
                                 adjoint,
                                 lower ? Shape::LOWER : Shape::UPPER};
        const TriangularPanel<T> problem{operand,
                                         adjoint_rhs ? b.view<T>().transposed() : b.view<T>(),
                                         unit,
                                         adjoint_rhs,
                                         b.members(),
                                         m,
                                         n};
        run(b.work(m), [&] { kernels.triangular_panel(problem); });
    });
}

void band_panel(const Bound& self, nb::handle matrix, nb::handle p_object, nb::handle q_object,
                nb::handle taus_object, nb::handle values_object, bool is_hermitian) {
    const Stack a(matrix, "matrix", Access::READ), taus(taus_object, "taus", Access::WRITE);
    const Stack p(p_object, "p", Access::WRITE), q(q_object, "q", Access::WRITE);
    const Index m = a.rows(), n = a.columns(), width = p.columns() / 2;
    if (m < n || (is_hermitian && m != n) || width > n) a.refuse("be tall, and hold the panel");
    p.require_like(a, m, 2 * width);
    q.require_like(a, n, 2 * width);
    taus.require_like(a, 1, 2 * width);
    const Table values(values_object, "values", Access::WRITE, a.dtype(), {a.members(), 2 * width});
    in_precision(self, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const BandPanel<T> problem{
            a.view<T>(), p.view<T>(), q.view<T>(), taus.view<T>(), values.data<T>(),
            a.members(), m,           n,           width,          is_hermitian};
        run(a.work(4 * width), [&] { kernels.band_panel(problem); });
    });
}

// Calls `work(kernels, rearrangement)`.
template <class Work>
void rearrange(const Bound& self, const Stack& source, const Stack& out, const Work& work) {
    out.require_like(source, source.rows(), source.columns());
    in_precision(self, out, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Rearrangement<T> problem{source.view<T>(), out.view<T>(), out.members(), out.rows(),
                                       out.columns()};
        run(out.work(0), [&] { work(kernels, problem); });
    });
}

void copy_triangle(const Bound& self, nb::handle source, nb::handle out, bool lower, bool unit) {
    rearrange(self, Stack(source, "source", Access::READ), Stack(out, "out", Access::WRITE),
              [&](const auto& kernels, const auto& problem) {
                  kernels.copy_triangle(problem, lower, unit);
              });
}

void permute_columns(const Bound& self, nb::handle matrix, nb::handle order_object) {
    const Stack a(matrix, "matrix", Access::WRITE);
    const Table order(order_object, "order", Access::READ, DType::INT64,
                      {a.members(), a.columns()});
    for (Index i = 0; i < order.count(); ++i) {
        const Index column = order.data<Index>()[i];
        if (column < 0 || column >= a.columns()) order.refuse("hold numbers of columns");
    }
    rearrange(self, a, a, [&](const auto& kernels, const auto& problem) {
        kernels.permute_columns(problem, order.data<Index>());
    });
}

nb::object hermitian_part(const Bound& self, nb::handle source, nb::handle out) {
    const Stack a(source, "source", Access::READ);
    a.require_like(a, a.rows(), a.rows());
    nb::object result = new_array({a.members()}, DType::FLOAT64);
    const Array skews(result, "skews", Access::WRITE);
    rearrange(self, a, Stack(out, "out", Access::WRITE),
              [&](const auto& kernels, const auto& problem) {
                  kernels.hermitian_part(problem, skews.data<double>());
              });
    return result;
}

}  // namespace

void bind_panels(nb::class_<Bound>& kernels) {
    kernels.def("lu_panel", lu_panel);
    kernels.def("householder_panel", householder_panel);
    kernels.def("cholesky_panel", cholesky_panel);
    kernels.def("swap_rows", swap_rows);
    kernels.def("pivoted_cholesky_panel", pivoted_cholesky_panel);
    kernels.def("triangular_panel", triangular_panel);
    kernels.def("band_panel", band_panel);
    kernels.def("copy_triangle", copy_triangle);
    kernels.def("permute_columns", permute_columns);
    kernels.def("hermitian_part", hermitian_part);
}

}  // namespace gq
