// The implicit QR iteration on small real bidiagonal and tridiagonal matrices, of norm near 1.
//
// LAPACK's is reached through SciPy only, and takes several times as long at these sizes. Each lane
// works out all the rotations, and applies them to its own rows of the vectors.
#pragma once

#include "matrix.h"

namespace gq::GQ_LEVEL {

constexpr double ROUNDING = Limits<double>::EPSILON / 2;
constexpr double WIDE_RANGE = 1e-5;  // of a block's diagonal, where a shift would swamp its least
constexpr Index MOST_SWEEPS = 40;    // for each value; two is usual

// The rotation that takes (f, g) to (length, 0).
struct Rotation {
    double c = 1, s = 0, length = 0;

    GQ_INLINE Rotation(double f, double g) {
        const double squares = f * f + g * g;
        length = squares > 0x1p-900 ? ::sqrt(squares) : ::hypot(f, g);
        if (length > Limits<double>::TINY) {
            c = f / length;
            s = g / length;
        }
    }

    template <class V>
    GQ_INLINE void apply(V& x, V& y) const {
        const V first = c * x + s * y;
        y = c * y - s * x;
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
void sort(Index n, Values values, double sign, const Exchange& exchange_vectors) {
    for (Index i = 0; i < n; ++i) {
        Index least = i;
        for (Index j = i + 1; j < n; ++j)
            least = sign * values[j] < sign * values[least] ? j : least;
        if (least == i) continue;
        const double value = values[least];
        values[least] = values[i];
        values[i] = value;
        exchange_vectors(i, least);
    }
}

// Wilkinson's shift: the eigenvalue of [[a, b], [b, c]] that is nearer to c.
GQ_INLINE double shift_of(double a, double b, double c) {
    const double half = (a - c) / 2, reach = ::sqrt(half * half + b * b);
    return b == 0 ? c : c - b * (b / (half + ::copysign(reach, half)));
}

// Calls `sweep(first, last)` on the lowest block that is not yet split, until none is left.
// An entry below `negligible` times the norm counts as zero.
template <class Values, class Sweep>
bool until_diagonal(Index n, Values d, Values e, double negligible, const Sweep& sweep) {
    double norm = 0;
    for (Index i = 0; i < n; ++i) norm += ::fabs(d[i]) + (i > 0 ? ::fabs(e[i - 1]) : 0);
    if (!(norm <= Limits<double>::LARGEST)) return false;
    const double floor = negligible * norm;
    Index sweeps = 0;
    for (Index last = n - 1; last > 0;) {
        Index first = last;
        for (; first > 0; --first) {
            const double beside = ::fabs(d[first - 1]) + ::fabs(d[first]);
            if (::fabs(e[first - 1]) <= ROUNDING * beside + floor) break;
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
    Values d, e;
    const RealVectors<M>&left, &right;

    // The sweep of Demmel and Kahan. It subtracts nothing, so tiny values keep their digits.
    void sweep_without_shift(Index first, Index last) const {
        Rotation columns(1, 0), rows(1, 0);
        for (Index i = first; i < last; ++i) {
            columns = Rotation(d[i] * columns.c, e[i]);
            if (i > first) e[i - 1] = rows.s * columns.length;
            rows = Rotation(rows.c * columns.length, d[i + 1] * columns.s);
            d[i] = rows.length;
            columns.apply(right, i, i + 1);
            rows.apply(left, i, i + 1);
        }
        const double rest = d[last] * columns.c;
        d[last] = rest * rows.c;
        e[last - 1] = rest * rows.s;
    }

    void operator()(Index first, Index last) const {
        double largest = ::fabs(d[last]), least = largest;
        for (Index i = first; i < last; ++i) {
            largest = max(largest, max(::fabs(d[i]), ::fabs(e[i])));
            least = min(least, ::fabs(d[i]));
        }
        if (least < WIDE_RANGE * largest) {
            sweep_without_shift(first, last);
            return;
        }
        const double p = d[last - 1], q = d[last], corner = e[last - 1];
        const double above = last - 1 > first ? e[last - 2] : 0;
        const double shift = shift_of(p * p + above * above, p * corner, q * q + corner * corner);
        double f = d[first] * d[first] - shift, bulge = d[first] * e[first];
        for (Index i = first; i < last; ++i) {
            const Rotation columns(f, bulge);
            if (i > first) e[i - 1] = columns.length;
            bulge = 0;
            columns.apply(d[i], e[i]);
            columns.apply(bulge, d[i + 1]);
            const Rotation rows(d[i], bulge);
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

// Each of these leaves the values in `diagonal`, uses up `beside`, and returns whether it
// converged.

// Descending singular values.
template <class M, class Values>
GQ_OUTLINE bool bidiagonal_svd(Index n, Values diagonal, Values beside, const RealVectors<M>& left,
                               const RealVectors<M>& right) {
    left.set_identity();
    right.set_identity();
    if (!until_diagonal(n, diagonal, beside, 0x1p-200,
                        Bidiagonal<M, Values>{diagonal, beside, left, right}))
        return false;
    for (Index j = 0; j < n; ++j) {
        for (Index b = 0; diagonal[j] < 0 && b < right.blocks(); ++b) right.column(j)[b] *= -1;
        diagonal[j] = ::fabs(diagonal[j]);
    }
    sort(n, diagonal, -1, [&](Index p, Index q) {
        exchange(left, p, q);
        exchange(right, p, q);
    });
    return true;
}

// Ascending eigenvalues.
template <class M, class Values>
GQ_OUTLINE bool tridiagonal_eigh(Index n, Values diagonal, Values beside,
                                 const RealVectors<M>& vectors) {
    const Values d = diagonal, e = beside;
    const auto sweep = [&](Index first, Index last) {
        double f = d[first] - shift_of(d[last - 1], e[last - 1], d[last]), bulge = e[first];
        for (Index i = first; i < last; ++i) {
            const Rotation turn(f, bulge);
            if (i > first) e[i - 1] = turn.length;
            const double mixed = (d[i + 1] - d[i]) * turn.s + 2 * turn.c * e[i];
            d[i] += turn.s * mixed;
            d[i + 1] -= turn.s * mixed;
            f = e[i] = turn.c * mixed - e[i];
            bulge = 0;
            if (i + 1 < last) turn.apply(bulge, e[i + 1]);
            turn.apply(vectors, i, i + 1);
        }
    };
    vectors.set_identity();
    if (!until_diagonal(n, d, e, ROUNDING * ROUNDING, sweep)) return false;
    sort(n, d, 1, [&](Index p, Index q) { exchange(vectors, p, q); });
    return true;
}

}  // namespace gq::GQ_LEVEL
