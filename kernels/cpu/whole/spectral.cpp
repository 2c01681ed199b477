// The SVD and the Hermitian eigenproblem of whole matrices, through a real band matrix.
#include "../columns/reduction.h"
#include "bands.h"
#include "group.h"

namespace gq::GQ_LEVEL {
namespace {

// Solves each member's real problem, writes its values, and puts its real vectors at the top of
// `left` and `right`. Either has no columns if it is not wanted.
template <class M>
__attribute__((noinline)) void solve_bands(const Group<M>& group, const Bands<M>& bands, Index n,
                                           typename M::Number factor, bool is_svd, M left,
                                           M right) {
    using T = typename M::Real;
    const Index stride = round_up(n, LANES<double>);
    const Scratch memory((2 * n + 2) * stride, sizeof(double));
    double *diagonal = memory.data<double>(), *beside = diagonal + stride;
    const RealVectors u{left.columns > 0 ? beside + stride : nullptr, n, stride};
    const RealVectors v{right.columns > 0 ? beside + (n + 1) * stride : nullptr, n, stride};
    left.clear();
    right.clear();
    typename M::Integer is_trusted{};
    for (Index lane = 0; lane < group.count; ++lane) {
        for (Index i = 0; i < n; ++i) {
            diagonal[i] = bands.diagonal[i][lane];
            beside[i] = i + 1 < n ? bands.beside[i][lane] : 0;
        }
        const bool has_converged = is_svd ? bidiagonal_svd(n, diagonal, beside, u, v)
                                          : tridiagonal_eigh(n, diagonal, beside, u);
        if (!has_converged) continue;
        const double largest = max(-diagonal[0], max(diagonal[0], diagonal[n - 1])) / factor[lane];
        if (!(largest <= Limits<T>::LARGEST)) continue;
        is_trusted[lane] = -1;
        T* values = group.problem.reals + (group.first + lane) * n;
        for (Index j = 0; j < n; ++j) values[j] = T(diagonal[j] / factor[lane]);
        for (Index j = 0; j < left.columns; ++j) left.set_real(j, lane, u.data + j * stride, n);
        for (Index j = 0; j < right.columns; ++j) right.set_real(j, lane, v.data + j * stride, n);
    }
    group.report(is_trusted);
}

struct Svd {
    template <class M>
    static void run(const Group<M>& group) {
        const Whole<typename M::Real>& problem = group.problem;
        const bool is_wide = problem.m < problem.n;
        const Index m = max(problem.m, problem.n), n = min(problem.m, problem.n);
        const Index count = problem.task == Task::SVD ? n : 0;
        const Owned<M> a(m, n), u(m, count), v(n, count);
        group.load(a, problem.a, is_wide);
        const auto factor = balance<M>(a);

        // A long matrix is first shrunk to its triangular factor.
        const bool is_long = 2 * m >= 3 * n + 16;
        const Reflectors<M> shrinking(m, is_long ? n : 0, 0);
        for (Index j = 0; is_long && j < n; ++j) shrinking.eliminate(a, j);
        const Index rows = is_long ? n : m;
        const Reflectors<M> q(rows, n, 0), p(n, n - 1, 1);
        const Bands<M> bands(n);
        bidiagonalise<M>(a.top(rows), q, p, bands);
        solve_bands<M>(group, bands, n, factor, true, u, v);
        if (count == 0) return;
        q.apply(u.top(rows), false);
        shrinking.apply(u, false);
        p.apply(v, false);
        group.store(is_wide ? v : u, 0);
        group.store(is_wide ? u : v, 1, true);
    }
};

struct Eigh {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n, count = group.problem.task == Task::EIGH ? n : 0;
        const Owned<M> a(n, n), v(n, count);
        const auto [largest, is_hermitian] = group.load_hermitian(a);
        // NaN makes a member fail. Halving a subnormal entry has cost it a digit.
        const auto is_fit =
            is_hermitian & ((largest > 0x1p30F * Limits<typename M::Real>::TINY) | (largest == 0));
        const auto factor = is_fit ? balance<M>(a) : splat(typename M::Real(__builtin_nan("")));
        const Reflectors<M> q(n, n - 1, 1);
        const Bands<M> bands(n);
        tridiagonalise<M>(a, q, bands);
        solve_bands<M>(group, bands, n, factor, false, v, v.part(0, 0));
        if (count == 0) return;
        q.apply(v, false);
        group.store(v, 0);
    }
};

struct Hessenberg {
    template <class M>
    static void run(const Group<M>& group) {
        const Index n = group.problem.n;
        const Owned<M> a(n, n), z(n, n);
        const Reflectors<M> q(n, max(n - 2, Index{0}), 1);
        group.load(a, group.problem.a);
        reduce_to_hessenberg<M>(a, q);
        z.set_identity();
        q.apply(z, true);
        group.store(a, 0);
        group.store(z, 1);
        group.report(peak<M>(a) >= 0);
    }
};

}  // namespace

template <class T>
void whole_spectrum(const Whole<T>& problem) {
    if (problem.task == Task::SVD || problem.task == Task::SVDVALS) for_each_group<Svd>(problem, 8);
    if (problem.task == Task::EIGH || problem.task == Task::EIGVALSH)
        for_each_group<Eigh>(problem, 5);
    if (problem.task == Task::HESSENBERG) for_each_group<Hessenberg>(problem, 6);
}

template void whole_spectrum(const Whole<float>&);
template void whole_spectrum(const Whole<double>&);

}  // namespace gq::GQ_LEVEL
