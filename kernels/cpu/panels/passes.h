// The passes over a whole matrix that each step of a reduction makes. Memory bounds them, so each
// reads the matrix once. Their bands of rows are fixed by the shape, and so is their rounding.
#pragma once

#include "../../common/columns/operations.h"

namespace gq::GQ_LEVEL {

template <class T>
using Columns = Matrix<T, false>;

// y = the sum of what `add_band(band, count, sum)` adds to a column of zeros for each band.
template <class T, class AddBand>
void sum_bands(const Columns<T>& y, Index entries, const AddBand& add_band) {
    Index count = 1;
    // Each band costs a column that moves between cores, so it must have many rows.
    while (count < 64 && 3000 * count * count <= entries) count *= 2;
    const Owned<Columns<T>> sums(y.rows, count);
    parallel_for(count, double(32 * entries) / double(count * LANES<T>), [&](Index band) {
        sums.part(band, 1).clear();
        add_band(band, count, sums.part(band, 1));
    });
    Columns<T>::deal_blocks({0, y.blocks()}, 2 * count, [&](Range some) {
        for (Index b = some.first; b < some.last; ++b) {
            Quaternions<T> sum = sums.data[b];
            for (Index band = 1; band < count; ++band) sum = sum + sums.column(band)[b];
            y.data[b] = sum;
        }
    });
}

// Adds to y what rows i to i + ROWS of a lower triangle give to the product of x with its Hermitian
// matrix. The rows lie in one block.
template <int ROWS, class T>
GQ_INLINE void add_rows(const View<T>& a, Index i, const Columns<T>& x, const Columns<T>& y) {
    constexpr Index L = LANES<T>;
    Quaternions<T> dots[ROWS]{}, own[ROWS];
    GQ_UNROLL
    for (int r = 0; r < ROWS; ++r) own[r] = x.get(i + r, 0);
    const auto add_block = [&](Index b, bool is_last) GQ_INLINE_LAMBDA {
        Quaternions<T> sum = y.data[b];
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r) {
            Quaternions<T> entries = read(a, i + r, b * L, is_last ? i + r - b * L : L);
            fetch(a.at(i + r + ROWS, b * L), a.plane);
            add_product(dots[r], entries, x.data[b]);
            add_product(sum, conjugate(entries), own[r]);
        }
        y.data[b] = sum;
    };
    for (Index b = 0; b < i / L; ++b) add_block(b, false);
    add_block(i / L, true);
    GQ_UNROLL
    for (int r = 0; r < ROWS; ++r) {
        y.set(i + r, 0,
              y.get(i + r, 0) + Columns<T>::total(dots[r]) + own[r] * *a.at(i + r, i + r));
    }
}

// y = a·x from the lower triangle of a Hermitian matrix.
template <class T>
void hermitian_pass(const View<T>& a, const Columns<T>& x, const Columns<T>& y) {
    const Index n = x.rows;
    sum_bands(y, n * n / 2, [&](Index band, Index count, const Columns<T>& sum) {
        const auto edge = [&](Index at) {  // between bands of equal area
            return min(n,
                       round_up(Index(double(n) * __builtin_sqrt(double(at) / double(count))), 2));
        };
        Index i = edge(band);
        for (; i + 2 <= edge(band + 1); i += 2) add_rows<2>(a, i, x, sum);
        if (i < edge(band + 1)) add_rows<1>(a, i, x, sum);
    });
}

// For each of these rows of a: x += a·z, then c −= x, and then y += aᴴ·c while the row is in cache.
template <int ROWS, class T>
GQ_INLINE void two_sided_rows(const View<T>& a, Index i, const Columns<T>& z, const Columns<T>& x,
                              const Columns<T>& c, const Columns<T>& y) {
    constexpr Index L = LANES<T>;
    const Index n = z.rows;
    Quaternions<T> sums[ROWS]{};
    for (Index j = 0; j < n; j += L) {
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r)
            add_product(sums[r], read(a, i + r, j, min(L, n - j)), z.data[j / L]);
    }
    GQ_UNROLL
    for (int r = 0; r < ROWS; ++r) {
        Quaternions<T> image = x.get(i + r, 0) + Columns<T>::total(sums[r]);
        sums[r] = c.get(i + r, 0) - image;
        x.set(i + r, 0, image);
        c.set(i + r, 0, sums[r]);
    }
    for (Index j = 0; j < n; j += L) {
        Quaternions<T> sum = y.data[j / L];
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r) {
            fetch(a.at(i + r + ROWS, j), a.plane);
            add_product(sum, conjugate(read(a, i + r, j, min(L, n - j))), sums[r]);
        }
        y.data[j / L] = sum;
    }
}

// The same for all rows from `first` on, with y starting at zero.
template <class T>
void two_sided_pass(const View<T>& a, Index first, const Columns<T>& z, const Columns<T>& x,
                    const Columns<T>& c, const Columns<T>& y) {
    const Index rows = x.rows - first;
    sum_bands(y, rows * z.rows, [&](Index band, Index count, const Columns<T>& sum) {
        const Index end = first + rows * (band + 1) / count;
        Index i = first + rows * band / count;
        for (; i + 2 <= end; i += 2) two_sided_rows<2>(a, i, z, x, c, sum);
        if (i < end) two_sided_rows<1>(a, i, z, x, c, sum);
    });
}

}  // namespace gq::GQ_LEVEL
