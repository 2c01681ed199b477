#include "bands.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr double ROUNDING = Limits<double>::EPSILON / 2;
constexpr double WIDE_RANGE = 1e-5;  // of a block's diagonal, where a shift would swamp its least
constexpr Index MOST_SWEEPS = 40;    // for each value; two is usual

double size_of(double x) { return __builtin_fabs(x); }

// The rotation that takes (f, g) to (length, 0).
struct Rotation {
    double c = 1, s = 0, length = 0;

    GQ_INLINE Rotation(double f, double g) {
        const double squares = f * f + g * g;
        length = squares > 0x1p-900 ? __builtin_sqrt(squares) : __builtin_hypot(f, g);
        if (length > Limits<double>::TINY) {
            c = f / length;
            s = g / length;
        }
    }

    GQ_INLINE void apply(double& x, double& y) const {
        const double first = c * x + s * y;
        y = c * y - s * x;
        x = first;
    }

    GQ_INLINE void apply(const RealVectors& vectors, Index p, Index q) const {
        if (vectors.data == nullptr) return;
        double *first = vectors.data + p * vectors.stride,
               *second = vectors.data + q * vectors.stride;
        for (Index i = 0; i < vectors.n; i += LANES<double>) {
            const Vector<double> x = load(first + i), y = load(second + i);
            store(first + i, c * x + s * y);
            store(second + i, c * y - s * x);
        }
    }
};

void set_identity(const RealVectors& vectors) {
    if (vectors.data == nullptr) return;
    __builtin_memset(vectors.data, 0, vectors.n * vectors.stride * sizeof(double));
    for (Index i = 0; i < vectors.n; ++i) vectors.data[i * vectors.stride + i] = 1;
}

void exchange(const RealVectors& vectors, Index p, Index q) {
    for (Index i = 0; vectors.data != nullptr && i < vectors.n; i += LANES<double>) {
        double *first = vectors.data + p * vectors.stride + i,
               *second = vectors.data + q * vectors.stride + i;
        const Vector<double> x = load(first);
        store(first, load(second));
        store(second, x);
    }
}

// Ascending in sign·value.
void sort(Index n, double* values, double sign, const RealVectors& first,
          const RealVectors& second) {
    for (Index i = 0; i < n; ++i) {
        Index least = i;
        for (Index j = i + 1; j < n; ++j)
            least = sign * values[j] < sign * values[least] ? j : least;
        if (least == i) continue;
        const double value = values[least];
        values[least] = values[i];
        values[i] = value;
        exchange(first, i, least);
        exchange(second, i, least);
    }
}

// Wilkinson's shift: the eigenvalue of [[a, b], [b, c]] that is nearer to c.
double shift_of(double a, double b, double c) {
    const double half = (a - c) / 2, reach = __builtin_sqrt(half * half + b * b);
    return b == 0 ? c : c - b * (b / (half + __builtin_copysign(reach, half)));
}

// Calls `sweep(first, last)` on the lowest block that is not yet split, until none is left.
// An entry below `negligible` times the norm counts as zero.
template <class Sweep>
bool until_diagonal(Index n, const double* d, double* e, double negligible, const Sweep& sweep) {
    double norm = 0;
    for (Index i = 0; i < n; ++i) norm += size_of(d[i]) + (i > 0 ? size_of(e[i - 1]) : 0);
    if (!(norm <= Limits<double>::LARGEST)) return false;
    const double floor = negligible * norm;
    Index sweeps = 0;
    for (Index last = n - 1; last > 0;) {
        Index first = last;
        for (; first > 0; --first) {
            const double beside = size_of(d[first - 1]) + size_of(d[first]);
            if (size_of(e[first - 1]) <= ROUNDING * beside + floor) break;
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

struct Bidiagonal {
    double *d, *e;
    RealVectors left, right;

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
        double largest = size_of(d[last]), least = largest;
        for (Index i = first; i < last; ++i) {
            largest = max(largest, max(size_of(d[i]), size_of(e[i])));
            least = min(least, size_of(d[i]));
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

}  // namespace

bool bidiagonal_svd(Index n, double* diagonal, double* beside, RealVectors left,
                    RealVectors right) {
    set_identity(left);
    set_identity(right);
    if (!until_diagonal(n, diagonal, beside, 0x1p-200, Bidiagonal{diagonal, beside, left, right}))
        return false;
    for (Index j = 0; j < n; ++j) {
        for (Index i = 0; diagonal[j] < 0 && right.data != nullptr && i < n; ++i) {
            right.data[j * right.stride + i] *= -1;
        }
        diagonal[j] = size_of(diagonal[j]);
    }
    sort(n, diagonal, -1, left, right);
    return true;
}

bool tridiagonal_eigh(Index n, double* diagonal, double* beside, RealVectors vectors) {
    double *d = diagonal, *e = beside;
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
    set_identity(vectors);
    if (!until_diagonal(n, d, e, ROUNDING * ROUNDING, sweep)) return false;
    sort(n, d, 1, vectors, {});
    return true;
}

}  // namespace gq::GQ_LEVEL
