// The single passes that come before and after a factorization.
#include "../../common/columns/operations.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index BAND = 32;  // rows in a task

// Calls `body(member, top, rows)` for each band.
template <class T, class Body>
void for_each_band(const Rearrangement<T>& problem, const Body& body) {
    const Index bands = pieces(problem.m, BAND);
    parallel_for(problem.batch * bands, double(6 * min(BAND, problem.m) * problem.n),
                 [&](Index task) {
                     const Index top = task % bands * BAND;
                     body(task / bands, top, min(BAND, problem.m - top));
                 });
}

}  // namespace

template <class T>
void copy_triangle(const Rearrangement<T>& problem, bool lower, bool unit) {
    const bool is_in_place = problem.source.data == problem.out.data;
    for_each_band(problem, [&](Index member, Index top, Index rows) {
        const View<T> source = problem.source.of(member), out = problem.out.of(member);
        for (Index i = top; i < top + rows; ++i) {
            for (Index j = 0; j < problem.n; j += LANES<T>) {
                const Index count = min(LANES<T>, problem.n - j);
                const bool is_before = j + count <= i, is_after = j > i;
                if (lower ? is_after : is_before) {
                    write(out, i, j, {}, count);
                } else if (!is_in_place || !(is_before || is_after)) {
                    const Vector<T> beyond = lane_numbers<T>() + T(j - i);
                    auto q =
                        select(lower ? beyond <= 0 : beyond >= 0, read(source, i, j, count), {});
                    write(out, i, j, unit ? select(beyond == 0, real(splat(T(1))), q) : q, count);
                }
            }
        }
    });
}

template <class T>
void permute_columns(const Rearrangement<T>& problem, const Index* order) {
    for_each_band(problem, [&](Index member, Index top, Index rows) {
        const View<T> a = problem.out.of(member);
        const Index n = problem.n, *to = order + member * n;
        const Scratch memory(n, sizeof(T));
        T* line = memory.data<T>();
        for (Index task = 0; task < 4 * rows; ++task) {
            T* row = a.at(top + task % rows, 0) + task / rows * a.plane;
            for (Index j = 0; j < n; ++j) line[j] = row[j * a.column];
            for (Index j = 0; j < n; ++j) row[to[j] * a.column] = line[j];
        }
    });
}

template <class T>
void hermitian_part(const Rearrangement<T>& problem, double* skews) {
    const Index bands = pieces(problem.m, BAND);
    const Scratch of_bands(problem.batch * bands, sizeof(double));
    for_each_band(problem, [&](Index member, Index top, Index rows) {
        const View<T> band = problem.source.of(member).from(top, 0),
                      out = problem.out.of(member).from(top, 0);
        Vector<T> skew{};
        for_each_vector(
            adjoint(operand_of(problem.source.of(member).from(0, top))), rows, top + rows,
            [&](Index i, Index j, const Quaternions<T>& mirror, Index count) GQ_INLINE_LAMBDA {
                const Quaternions<T> own = read(band, i, j, count);
                skew = larger(skew, max_abs_of(own - mirror));
                write(out, i, j, (own + mirror) * T(0.5), count);
            });
        for (Index i = 0; i < rows; ++i) {
            for (Index j = top + rows; j < problem.n; j += LANES<T>) {
                write(out, i, j, {}, min(LANES<T>, problem.n - j));
            }
        }
        double& largest = of_bands.data<double>()[member * bands + top / BAND] = 0;
        for (int lane = 0; lane < LANES<T>; ++lane) largest = max(largest, double(skew[lane]));
    });
    reduce<double>({Statistic::MAX_ABS,
                    of_bands.data<double>(),
                    {1, {problem.batch}, {bands}},
                    {1, {bands}, {1}},
                    skews});
}

template void copy_triangle(const Rearrangement<float>&, bool, bool);
template void copy_triangle(const Rearrangement<double>&, bool, bool);
template void permute_columns(const Rearrangement<float>&, const Index*);
template void permute_columns(const Rearrangement<double>&, const Index*);
template void hermitian_part(const Rearrangement<float>&, double*);
template void hermitian_part(const Rearrangement<double>&, double*);

}  // namespace gq::GQ_LEVEL
