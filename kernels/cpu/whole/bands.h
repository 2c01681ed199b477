// The implicit QR iteration on small real bidiagonal and tridiagonal matrices, of norm near 1.
//
// LAPACK's is reached through SciPy only, and takes several times as long at these sizes.
#pragma once

#include "../simd.h"

namespace gq::GQ_LEVEL {

// Real n×n vectors, one after another and `stride` apart. The stride is a whole number of vectors.
// With no memory, they are not formed.
struct RealVectors {
    double* data;
    Index n, stride;
};

// Each leaves the values in `diagonal`, uses up `beside`, and returns whether it converged.

// Descending singular values.
bool bidiagonal_svd(Index n, double* diagonal, double* beside, RealVectors left, RealVectors right);

// Ascending eigenvalues.
bool tridiagonal_eigh(Index n, double* diagonal, double* beside, RealVectors vectors);

}  // namespace gq::GQ_LEVEL
