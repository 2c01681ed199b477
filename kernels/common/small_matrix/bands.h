// The implicit QR iteration on small real bidiagonal and tridiagonal matrices, of norm near 1.
//
// LAPACK's is reached through SciPy only, and takes several times as long at these sizes. Each lane
// works out all the rotations, and applies them to its own rows of the vectors.
#pragma once

#include "matrix.h"

namespace gq::GQ_LEVEL {

// W is the type that the iteration works in.
template <class W>
constexpr W ROUNDING = Limits<W>::EPSILON / 2;
// A block takes no shift if its smallest diagonal entry is below this share of its largest.
template <class W>
constexpr W WIDE_RANGE = W(Limits<W>::SINGLE ? 1e-3 : 1e-5);
constexpr Index MOST_SWEEPS = 40;  // for each value; two is usual

GQ_INLINE float magnitude(float x) { return ::fabsf(x); }
GQ_INLINE double magnitude(double x) { return ::fabs(x); }
GQ_INLINE float square_root_of(float x) { return ::sqrtf(x); }
GQ_INLINE double square_root_of(double x) { return ::sqrt(x); }

// The rotation that takes (f, g) to (length, 0).
//
// In float32 it adds a change to each entry, after Rutishauser. Most rotations are small, and the
// rounding of their c would otherwise add up to several eps.
template <class W>
struct Rotation {
    W c = 1, s = 0, length = 0, half_tangent = 0;

    GQ_INLINE Rotation(W f, W g) {
        constexpr W UP = Scaled<W, W>::UP;
        const W squares = f * f + g * g;
        length = squares > Scaled<W, W>::LOW
                     ? square_root_of(squares)
                     : square_root_of((f * UP) * (f * UP) + (g * UP) * (g * UP)) / UP;
        if (length > Limits<W>::TINY) {
            if (Limits<W>::SINGLE && f < 0) length = -length;
            c = f / length;
            s = g / length;
            if constexpr (Limits<W>::SINGLE) half_tangent = s / (1 + c);
        }
    }

    template <class V>
    GQ_INLINE void apply(V& x, V& y) const {
        constexpr bool SINGLE = Limits<W>::SINGLE;
        const V first = SINGLE ? x + s * (y - half_tangent * x) : c * x + s * y;
        y = SINGLE ? y - s * (x + half_tangent * y) : c * y - s * x;
        x = first;
    }

    template <class M>
    GQ_INLINE void apply(const RealVectors<M>& vectors, Index p, Index q) const {
        const auto first = vectors.column(p), second = vectors.column(q);
        for (Index b = 0; b < vectors.blocks(); ++b) apply(first[b], second[b]);
    }
};

template <class M>
void exchange(const RealVectors<M>& vectors, Index p, Index q) {
    for (Index b = 0; b < vectors.blocks(); ++b) {
        const auto first = vectors.column(p)[b];
        vectors.column(p)[b] = vectors.column(q)[b];
        vectors.column(q)[b] = first;
    }
}

// Ascending in sign·value.
template <class Values, class Exchange>
void sort(Index n, Values values, float sign, const Exchange& exchange_vectors) {
    for (Index i = 0; i < n; ++i) {
        Index least = i;
        for (Index j = i + 1; j < n; ++j)
            least = sign * values[j] < sign * values[least] ? j : least;
        if (least == i) continue;
        const auto value = values[least];
        values[least] = values[i];
        values[i] = value;
        exchange_vectors(i, least);
    }
}

// Wilkinson's shift: the eigenvalue of [[a, b], [b, c]] that is nearer to c.
template <class W>
GQ_INLINE W shift_of(W a, W b, W c) {
    const W half = (a - c) / 2, reach = square_root_of(half * half + b * b);
    return reach == 0 ? c - magnitude(b) : c - b * (b / (half < 0 ? half - reach : half + reach));
}

// Calls `sweep(first, last)` on the lowest block that is not yet split, until none is left.
// An entry below `negligible` times the norm counts as zero.
template <class W, class Values, class Sweep>
bool until_diagonal(Index n, Values d, Values e, W negligible, const Sweep& sweep) {
    W norm = 0;
    for (Index i = 0; i < n; ++i) norm += magnitude(d[i]) + (i > 0 ? magnitude(e[i - 1]) : 0);
    if (!(norm <= Limits<W>::LARGEST)) return false;
    const W floor = negligible * norm;
    Index sweeps = 0;
    for (Index last = n - 1; last > 0;) {
        Index first = last;
        for (; first > 0; --first) {
            const W off_diagonal = magnitude(d[first - 1]) + magnitude(d[first]);
            if (magnitude(e[first - 1]) <= ROUNDING<W> * off_diagonal + floor) break;
        }
        if (first > 0) e[first - 1] = 0;
        if (first == last) {
            --last;
        } else if (++sweeps > MOST_SWEEPS * n) {
            return false;
        } else {
            sweep(first, last);
        }
    }
    return true;
}

template <class M, class Values>
struct Bidiagonal {
    using W = typename M::Band;
    Values d, e;
    const RealVectors<M>&left, &right;

    // The sweep of Demmel and Kahan. It subtracts nothing, so tiny values keep their digits.
    void sweep_without_shift(Index first, Index last) const {
        Rotation<W> columns(1, 0), rows(1, 0);
        for (Index i = first; i < last; ++i) {
            columns = Rotation<W>(d[i] * columns.c, e[i]);
            if (i > first) e[i - 1] = rows.s * columns.length;
            rows = Rotation<W>(rows.c * columns.length, d[i + 1] * columns.s);
            d[i] = rows.length;
            columns.apply(right, i, i + 1);
            rows.apply(left, i, i + 1);
        }
        const W rest = d[last] * columns.c;
        d[last] = rest * rows.c;
        e[last - 1] = rest * rows.s;
    }

    void operator()(Index first, Index last) const {
        W largest = magnitude(d[last]), least = largest;
        for (Index i = first; i < last; ++i) {
            largest = max(largest, max(magnitude(d[i]), magnitude(e[i])));
            least = min(least, magnitude(d[i]));
        }
        if (least < WIDE_RANGE<W> * largest) {
            sweep_without_shift(first, last);
            return;
        }
        const W unit = 1 / largest;  // so that fourth powers stay in range
        const W p = d[last - 1] * unit, q = d[last] * unit, corner = e[last - 1] * unit;
        const W above = last - 1 > first ? e[last - 2] * unit : 0, top = d[first] * unit;
        const W shift = shift_of(p * p + above * above, p * corner, q * q + corner * corner);
        W f = top * top - shift, bulge = top * (e[first] * unit);
        for (Index i = first; i < last; ++i) {
            const Rotation<W> columns(f, bulge);
            if (i > first) e[i - 1] = columns.length;
            bulge = 0;
            columns.apply(d[i], e[i]);
            columns.apply(bulge, d[i + 1]);
            const Rotation<W> rows(d[i], bulge);
            d[i] = rows.length;
            bulge = 0;
            rows.apply(e[i], d[i + 1]);
            if (i + 1 < last) rows.apply(bulge, e[i + 1]);
            f = e[i];
            columns.apply(right, i, i + 1);
            rows.apply(left, i, i + 1);
        }
    }
};

// Each of these leaves the values in `diagonal`, uses up `off_diagonal`, and returns whether it
// converged.

// Descending singular values.
template <class M, class Values>
GQ_OUTLINE bool bidiagonal_svd(Index n, Values diagonal, Values off_diagonal,
                               const RealVectors<M>& left, const RealVectors<M>& right) {
    using W = typename M::Band;
    constexpr W NEGLIGIBLE = W(Limits<W>::SINGLE ? 0x1p-80 : 0x1p-200);
    left.set_identity();
    right.set_identity();
    if (!until_diagonal(n, diagonal, off_diagonal, NEGLIGIBLE,
                        Bidiagonal<M, Values>{diagonal, off_diagonal, left, right}))
        return false;
    for (Index j = 0; j < n; ++j) {
        for (Index b = 0; diagonal[j] < 0 && b < right.blocks(); ++b) right.column(j)[b] *= -1;
        diagonal[j] = magnitude(diagonal[j]);
    }
    sort(n, diagonal, -1, [&](Index p, Index q) {
        exchange(left, p, q);
        exchange(right, p, q);
    });
    return true;
}

// Ascending eigenvalues.
template <class M, class Values>
GQ_OUTLINE bool tridiagonal_eigh(Index n, Values diagonal, Values off_diagonal,
                                 const RealVectors<M>& vectors) {
    using W = typename M::Band;
    const Values d = diagonal, e = off_diagonal;
    const auto sweep = [&](Index first, Index last) {
        W f = d[first] - shift_of(d[last - 1], e[last - 1], d[last]), bulge = e[first];
        for (Index i = first; i < last; ++i) {
            const Rotation<W> turn(f, bulge);
            if (i > first) e[i - 1] = turn.length;
            const W mixed = (d[i + 1] - d[i]) * turn.s + 2 * turn.c * e[i];
            d[i] += turn.s * mixed;
            d[i + 1] -= turn.s * mixed;
            f = e[i] = turn.c * mixed - e[i];
            bulge = 0;
            if (i + 1 < last) turn.apply(bulge, e[i + 1]);
            turn.apply(vectors, i, i + 1);
        }
    };
    vectors.set_identity();
    if (!until_diagonal(n, d, e, ROUNDING<W> * ROUNDING<W>, sweep)) return false;
    sort(n, d, 1, [&](Index p, Index q) { exchange(vectors, p, q); });
    return true;
}

}  // namespace gq::GQ_LEVEL
