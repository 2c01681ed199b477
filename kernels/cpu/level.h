// The kernels of one instruction-set level. The build compiles each source file beside this one
// once for each level, with GQ_LEVEL naming the namespace.
//
// Those files use no function of the standard library that could be compiled into them: the linker
// would keep one copy for all levels, and it might be the AVX-512 one.
#pragma once

#include "../common/counting.h"
#include "problems.h"

namespace gq::GQ_LEVEL {

template <class T>
void product(const Product<T>& given, Route route);
template <class T>
void evaluate(const Evaluation<T>& problem);
template <class T>
bool entrywise(const Entrywise<T>& problem);
template <class T>
bool interleave(const Entrywise<T>& problem);
template <class T>
void reduce(const Reduction<T>& problem);
template <class T>
bool sparse_product(const SparseProduct<T>& given);
template <class T>
void lu_panel(const LuPanel<T>& problem);
template <class T>
void householder_panel(const HouseholderPanel<T>& problem);
template <class T>
void cholesky_panel(const View<T>& block, Index batch, Index n);
template <class T>
void pivoted_cholesky_panel(const PivotedCholeskyPanel<T>& problem);
template <class T>
void triangular_panel(const TriangularPanel<T>& problem);
template <class T>
void copy_triangle(const Rearrangement<T>& problem, bool lower, bool unit);
template <class T>
void permute_columns(const Rearrangement<T>& problem, const Index* order);
template <class T>
void hermitian_part(const Rearrangement<T>& problem, double* skews);
template <class T>
void whole_factorization(const Whole<T>& problem);
template <class T>
void whole_solution(const Whole<T>& problem);
template <class T>
void whole_pseudoinverse(const Whole<T>& problem);
template <class T>
void whole_spectrum(const Whole<T>& problem);
template <class T>
void band_panel(const BandPanel<T>& problem);
template <class T>
void blur(const Blur<T>& problem);
template <class T>
bool rotations(const Rotations<T>& problem);
template <class T>
void running_products(const Rearrangement<T>& problem);
void whole_exponential(const Whole<double>& problem);
void qr_iteration(const QrIteration& problem);
void recurrence(const Recurrence& problem);
bool band_vectors(const BandVectors& problem);
void factor_incompletely(const IncompleteFactorization& problem);
bool substitute(const Substitution& problem);
void add_block(const BlockAddition& problem);
void solve_front(const FrontSolution& problem);
void nearest_patches(const PatchSearch& job);
void condition_patches(const PatchModel& job);
void add_patches(const PatchSum& job);

extern const Level LEVEL;

constexpr Index magnitude(Index a) { return a < 0 ? -a : a; }

// The size of equal pieces, in whole units, when none may be longer than `most`.
constexpr Index even_piece(Index size, Index most, Index unit) {
    return round_up(pieces(size, pieces(size, most)), unit);
}

}  // namespace gq::GQ_LEVEL
