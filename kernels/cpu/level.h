// The kernels of one instruction-set level. The build compiles each source file beside this one
// once for each level, with GQ_LEVEL naming the namespace.
//
// Those files use no function of the standard library that could be compiled into them: the linker
// would keep one copy for all levels, and it might be the AVX-512 one.
#pragma once

#include "../common/counting.h"
#include "problems.h"

namespace gq::GQ_LEVEL {

#define GQ_DECLARE(Result, name, ...) Result name(__VA_ARGS__);
#define GQ_DECLARE_TEMPLATE(Result, name, ...) \
    template <class T>                         \
    Result name(__VA_ARGS__);

GQ_KERNELS_IN_BOTH_PRECISIONS(GQ_DECLARE_TEMPLATE)
GQ_KERNELS_IN_ONE_PRECISION(GQ_DECLARE)

// Parts of `entrywise` and `small_matrix` that are compiled in files of their own.
template <class T>
bool interleave(const Entrywise<T>& problem);
template <class T>
void small_factorization(const SmallMatrices<T>& problem);
template <class T>
void small_solution(const SmallMatrices<T>& problem);
template <class T>
void small_pseudoinverse(const SmallMatrices<T>& problem);
template <class T>
void small_spectrum(const SmallMatrices<T>& problem);
void small_exponential(const SmallMatrices<double>& problem);

extern const Level LEVEL;

constexpr Index magnitude(Index a) { return a < 0 ? -a : a; }

// The size of equal pieces, in whole units, when none may be longer than `most`.
constexpr Index even_piece(Index size, Index most, Index unit) {
    return round_up(pieces(size, pieces(size, most)), unit);
}

}  // namespace gq::GQ_LEVEL
