// A Householder reflector I − v·τ·vᴴ, where v starts with 1. Since τ is a quaternion, its adjoint
// can leave a real number at the top of a column.
#pragma once

#include "algebra.h"

namespace gq::GQ_LEVEL {

// From the first entry and the length of a column whose squares are in range.
template <class N>
struct Reflector {
    Quaternion<N> gap, inverse;  // the column times the inverse of the gap is the rest of v
    Quaternion<N> tau;
    N top;  // what is left of the column

    GQ_INLINE Reflector(Quaternion<N> head, N length) {
        // A zero column is reflected as if it were e₁, so that τ is never zero.
        const N one = N{} + 1, size = length == 0 ? one : length;
        head.c[0] = length == 0 ? one : head.c[0];
        const N beta = head.c[0] < 0 ? size : -size;  // so that the next line cancels nothing
        gap = head - real(beta);
        inverse = conjugate(gap) * (1 / squared_modulus(gap));
        tau = gap * (-1 / beta);
        top = beta < 0 ? -length : length;
    }
};

}  // namespace gq::GQ_LEVEL
