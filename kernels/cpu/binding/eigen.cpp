// The iterations and recurrences of the eigensolvers, all in float64.
#include "call.h"

namespace gq {
namespace {

void require_squares(const Array& stack) {
    stack.require_dtype(DType::FLOAT64);
    stack.require_stack();
    stack.require_stack(stack.members(), stack.rows(), stack.rows());
}

nb::object qr_iteration(const Bound& self, nb::handle hessenberg, nb::handle vectors,
                        nb::handle norms_object, int most_sweeps) {
    const Array h(hessenberg, "hessenberg", Access::WRITE), z(vectors, "vectors", Access::WRITE);
    const Array block_norms(norms_object, "block_norms");
    require_squares(h);
    const Index batch = h.members(), n = h.rows();
    z.require_dtype(DType::FLOAT64);
    z.require_stack();
    z.require_stack(batch, z.rows(), n);
    nb::object result = new_array({batch, 2}, DType::INT64);
    const Array stalled(result, "stalled", Access::WRITE);
    const QrIteration problem{h.view<double>(),
                              z.view<double>(),
                              block_norms.dense<double>({batch, n}),
                              stalled.data<Index>(),
                              batch,
                              n,
                              z.rows(),
                              most_sweeps};
    run(double(h.count()) * double(n), [&] { self.level->qr_iteration(problem); });
    return result;
}

nb::object recurrence(const Bound& self, nb::handle triangle, nb::handle norms_object,
                      bool is_root) {
    const Array t(triangle, "triangle"), block_norms(norms_object, "block_norms");
    require_squares(t);
    const Index batch = t.members(), n = t.rows();
    nb::object result = new_array({4, batch, n, n}, DType::FLOAT64);
    const Array out(result, "out", Access::WRITE);
    const Recurrence problem{
        t.view<double>(), out.view<double>(), block_norms.dense<double>({batch, n}), batch, n,
        is_root};
    run(double(t.count()) * double(n) / 16, [&] { self.level->recurrence(problem); });
    return result;
}

// The values, and the vectors as rows; None if a root is not found.
nb::object band_vectors(const Bound& self, nb::handle diagonal_object,
                        nb::handle off_diagonal_object, bool is_symmetric) {
    const Array diagonal(diagonal_object, "diagonal"),
        off_diagonal(off_diagonal_object, "off_diagonal");
    const Index n = diagonal.checked_size(0);
    if (n < 1) diagonal.refuse("have an entry");
    const double *first = diagonal.dense<double>({n}),
                 *second = off_diagonal.dense<double>({n - 1});
    const Array values(new_array({n}, DType::FLOAT64), "values", Access::WRITE);
    const Array vectors(new_array({is_symmetric ? 1 : 2, n, n}, DType::FLOAT64), "vectors",
                        Access::WRITE);
    auto* right = vectors.data<double>();
    const BandVectors problem{
        first, second, values.data<double>(), is_symmetric ? nullptr : right + n * n, right, n};
    bool is_solved = false;
    run(double(n * n), [&] { is_solved = self.level->band_vectors(problem); });
    return is_solved ? nb::object(nb::make_tuple(values.object(), vectors.object())) : nb::none();
}

}  // namespace

void bind_eigen(nb::class_<Bound>& kernels) {
    kernels.def("qr_iteration", qr_iteration);
    kernels.def("recurrence", recurrence);
    kernels.def("band_vectors", band_vectors);
}

}  // namespace gq
