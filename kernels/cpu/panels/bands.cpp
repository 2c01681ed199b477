// The panels of the reductions to real tridiagonal and bidiagonal form.
//
// The matrix is not changed. It stands for A − P·Qᴴ, and each reflector adds a column to P and to
// Q. Above the row at which its reflector starts, such a column is zero if it holds the reflector's
// vector, and otherwise never used.
#include "../../common/columns/householder.h"
#include "passes.h"

namespace gq::GQ_LEVEL {
namespace {

template <class T>
class Panel {
    using M = Columns<T>;
    static constexpr Index L = LANES<T>;

   public:
    Panel(const BandPanel<T>& problem, Index member)
        : problem_(problem),
          member_(member),
          a_(problem.matrix.of(member)),
          p_(problem.m, 2 * problem.width),
          q_(problem.n, 2 * problem.width),
          long_(problem.m, 2),
          short_(problem.n, 2),
          inner_(1, 2 * problem.width) {
        p_.clear();
        q_.clear();
        long_.clear();
        short_.clear();
    }

    void run() const {
        problem_.is_hermitian ? tridiagonal_steps() : bidiagonal_steps();
        p_.store(problem_.p.of(member_), 1, false);
        q_.store(problem_.q.of(member_), 1, false);
    }

   private:
    void tridiagonal_steps() const {
        const M c = long_.part(0, 1), z = long_.part(1, 1);
        for (Index j = 0, known = 0; j < problem_.width; ++j, known += 2) {
            current_column(c, j, j, known);
            value(known) = c.get(j, 0).c[0][0];
            if (j + 1 == problem_.n) return;
            const M v = q_.part(known + 1, 1), w = q_.part(known, 1);
            reflector(c, j + 1, known + 1, v, z);
            // With x = (A − Q·Pᴴ)·z, the change is v·wᴴ + w·vᴴ for w = x − v·zᴴx/2.
            const Index top = (j + 1) / L * L;
            hermitian_pass(a_.from(top, top), from_row(z, top), from_row(w, top));
            correct(w, j + 1, q_, p_, known, z, j + 1);
            Quaternions<T> dot;
            column_dots<1>(z.data, w.data, 0, {top / L, z.blocks()}, &dot);
            const Vector<T> half = M::total(dot.c[0]) / 2;
            for (Index b = top / L; b < w.blocks(); ++b) w.data[b] = w.data[b] - v.data[b] * half;
            p_.part(known, 1).copy(v);
            p_.part(known + 1, 1).copy(w);
            checkpoint();
        }
    }

    void bidiagonal_steps() const {
        const M c = long_.part(0, 1), z = long_.part(1, 1), r = short_.part(0, 1),
                z_row = short_.part(1, 1);
        current_column(c, 0, 0, 0);
        for (Index j = 0, known = 0; j < problem_.width; ++j, known += 2) {
            const T length = reflector(c, j, known, p_.part(known, 1), z);
            if (j + 1 == problem_.n) return;

            // y = Aᴴ·z. The last pass left Aᴴ·c there, and z is e₁ − c/length.
            const M y = q_.part(known, 1);
            const Index top = (j + 1) / L * L;
            from_row(r, top).load(a_.transposed().from(top, j), 1, false);
            for (Index b = top / L; b < r.blocks(); ++b) r.data[b] = conjugate(r.data[b]);
            if (j > 0 && length * length > Limits<T>::TINY) {
                for (Index b = top / L; b < y.blocks(); ++b)
                    y.data[b] = r.data[b] - y.data[b] * (1 / length);
            } else {
                z_row.clear();
                c.clear();
                two_sided_pass(a_.from(0, top), j, from_row(z_row, top), c, z, from_row(y, top));
            }
            correct(y, j + 1, q_, p_, known, z, j);

            // Reflecting a row is reflecting a column of the adjoint, Aᴴ − Q·Pᴴ.
            subtract_product<true, M>(r, {top / L, r.blocks()}, {0, 1}, q_, {0, known + 1},
                                      row_of(p_, j, known + 1));
            reflector(r, j + 1, known + 1, q_.part(known + 1, 1), z_row);

            // One pass finishes x = (A − P·Qᴴ)·z, finds the next column c, and starts its y.
            const M x = p_.part(known + 1, 1);
            const bool is_last = j + 1 == problem_.width;
            correct(x, j + 1, p_, q_, known + 1, z_row, j + 1);
            current_column(c, j + 1, j + 1, known + 1);
            two_sided_pass(a_.from(0, top), j + 1, from_row(z_row, top), x, c,
                           from_row(is_last ? r : q_.part(known + 2, 1), top));
            checkpoint();
        }
    }

    // A column from row i down, which begins a block.
    static M from_row(const M& column, Index i) {
        return {column.data + i / L, column.rows - i, 1, column.stride - i / L};
    }

    // The first entries of row i, as a matrix of one row.
    M row_of(const M& matrix, Index i, Index count) const {
        const M row{inner_.data, 1, count, 1};
        for (Index k = 0; k < count; ++k) row.set(0, k, matrix.get(i, k));
        return row;
    }

    // Column j of A − P·Qᴴ, from the block of row i down.
    void current_column(const M& c, Index i, Index j, Index known) const {
        const Index top = i / L * L;
        from_row(c, top).load(a_.from(top, j), 1, false);
        subtract_product<true, M>(c, {i / L, c.blocks()}, {0, 1}, p_, {0, known},
                                  row_of(q_, j, known));
    }

    // y −= left·rightᴴ·z from row i down, where z is zero above row `first`.
    void correct(const M& y, Index i, const M& left, const M& right, Index known, const M& z,
                 Index first) const {
        const M dots{inner_.data, known, 1, inner_.columns};
        const Range rows{first / L, z.blocks()};
        const Index operations = SIDE_BY_SIDE * (rows.last - rows.first);
        M::deal_blocks({0, pieces(known, SIDE_BY_SIDE)}, operations, [&](Range groups) {
            const Range own{groups.first * SIDE_BY_SIDE, min(known, groups.last * SIDE_BY_SIDE)};
            for_each_dot(z.data, right, rows, own,
                         [&](Index k, const auto& dot) { dots.set(k, 0, conjugate(dot)); });
        });
        subtract_product<false, M>(y, {i / L, y.blocks()}, {0, 1}, left, {0, known}, dots);
    }

    // The reflector that makes c real from row i down: writes v and z = v·τ, and records the rest.
    T reflector(const M& c, Index i, Index place, const M& v, const M& z) const {
        const Quaternions<T> tau = make_reflector(c, i, 0, v.data);
        for (Index b = 0; b < v.blocks(); ++b) z.data[b] = v.data[b] * tau;
        write(problem_.taus.of(member_), 0, place, tau, 1);
        return value(place) = c.get(i, 0).c[0][0];
    }

    T& value(Index place) const { return problem_.values[member_ * 2 * problem_.width + place]; }

    const BandPanel<T>& problem_;
    Index member_;
    View<T> a_;
    Owned<M> p_, q_, long_, short_, inner_;
};

}  // namespace

template <class T>
void band_panel(const BandPanel<T>& problem) {
    const double cycles = double(problem.width) * (double(4 * problem.m * problem.n) + 5000);
    parallel_for(problem.width > 0 ? problem.batch : 0, cycles,
                 [&](Index member) { Panel<T>(problem, member).run(); });
}

template void band_panel(const BandPanel<float>&);
template void band_panel(const BandPanel<double>&);

}  // namespace gq::GQ_LEVEL
