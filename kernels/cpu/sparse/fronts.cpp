// The dense work on one front of a sparse factorization. Its pivots are its last rows and columns,
// and are taken from the end. So a pivot's row is contiguous, even in a lower triangle, and the
// update stays where it is, at the top left.
#include "../operand.h"
#include "../runtime/threads.h"

namespace gq::GQ_LEVEL {
namespace {

using Entry = Quaternion<double>;
constexpr Index L = LANES<double>;
constexpr Index THIN = 12;   // Fewer pivots than this do not repay packing for a product.
constexpr Index SMALL = 32;  // Nor does a front of this height.
constexpr Index LU_PANEL = 32;
// A pivot has at least this share of the largest entry in its row. The one on the diagonal is kept
// if it has that share of the best that there is.
constexpr double THRESHOLD = 0.1, DIAGONAL_THRESHOLD = 0.5;

// The rows of a front are padded to whole vectors.
GQ_INLINE Quaternions<double> vector_at(const View<double>& F, Index i, Index j, Index count = L) {
    return read_dense(F.at(i, 0) + j, F.plane, count);
}

GQ_INLINE void set_vector(const View<double>& F, Index i, Index j, const Quaternions<double>& q) {
    write_dense(F.at(i, 0) + j, F.plane, q, L);
}

GQ_INLINE Entry entry_at(const View<double>& F, Index i, Index j) {
    return read_one(F.at(i, 0) + j, F.plane);
}

GQ_INLINE Entry inverse_of(const Entry& q) { return Scaled<double, double>(q).inverse(); }

// Copies the row of pivot p into a factor.
GQ_INLINE void pack_row(const View<double>& F, Index p, const Entry& inverse_pivot, Entry* to) {
    Index j = 0;
    for (; j + L <= p; j += L) write_spread(to[j].c, 1, 4, vector_at(F, p, j), L);
    for (; j < p; ++j) to[j] = entry_at(F, p, j);
    to[p] = inverse_pivot;
}

// Cholesky

template <int ROWS>
GQ_INLINE void subtract_from_rows(const View<double> F, Index i, Range pivots) {
    for (Index j = 0; j < i + ROWS; j += L) {
        Quaternions<double> sum[ROWS];
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r) sum[r] = vector_at(F, i + r, j);
        for (Index p = pivots.first; p < pivots.last; ++p) {
            const Quaternions<double> right = vector_at(F, p, j);
            GQ_UNROLL
            for (int r = 0; r < ROWS; ++r) {
                add_product(sum[r], -conjugate(entry_at(F, p, i + r)), right);
            }
        }
        GQ_UNROLL
        for (int r = 0; r < ROWS; ++r) set_vector(F, i + r, j, sum[r]);
    }
}

// These rows of the lower triangle, less Uᴴ·U for the rows U of the pivots.
void subtract_gram(const View<double>& F, Range rows, Range pivots) {
    const Index height = rows.last - rows.first, k = pivots.last - pivots.first;
    if (k >= THIN && height >= THIN && rows.last > SMALL) {
        const View<double> U = F.from(pivots.first, 0);
        const auto subtract = [&](Index column, Index width, Half half) {
            const View<double> target = F.from(rows.first, column);
            product<double>(
                {adjoint(operand_of(U.from(0, rows.first), -1.0)), operand_of(U.from(0, column)),
                 operand_of(target), target, 1, height, k, width, half},
                Route::PACKED);
        };
        subtract(0, rows.first, Half::BOTH);
        subtract(rows.first, height, Half::LOWER);
        return;
    }
    parallel_for(pieces(height, 2), 8 * double(k * pieces(rows.last, L)), [&](Index pair) {
        const Index i = rows.first + 2 * pair;
        i + 1 < rows.last ? subtract_from_rows<2>(F, i, pivots)
                          : subtract_from_rows<1>(F, i, pivots);
    });
}

// For rows from which all later pivots have been subtracted. False if a pivot is not positive.
bool factor_rows(const View<double>& F, Range rows, const FactorBlock& factor) {
    if (rows.last - rows.first >= 2 * THIN) {
        const Index middle = (rows.first + rows.last) / 2;
        if (!factor_rows(F, {middle, rows.last}, factor)) return false;
        subtract_gram(F, {rows.first, middle}, {middle, rows.last});
        return factor_rows(F, {rows.first, middle}, factor);
    }
    for (Index p = rows.last - 1; p >= rows.first; --p) {
        if (p + 1 < rows.last) subtract_from_rows<1>(F, p, {p + 1, rows.last});
        const double square = *F.at(p, p);
        if (!(square > 0)) return false;
        const double inverse = 1 / root(square);
        for (Index j = 0; j < p; j += L) set_vector(F, p, j, vector_at(F, p, j) * inverse);
        pack_row(F, p, real(inverse), factor.upper + packed_entries(p + 1, factor.m));
    }
    return true;
}

// LU

template <class N>
GQ_INLINE N size_of(const Quaternion<N>& q) {
    return absolute(q.c[0]) + absolute(q.c[1]) + absolute(q.c[2]) + absolute(q.c[3]);
}

template <class N>
GQ_INLINE void exchange(N& a, N& b) {
    const N kept = a;
    a = b;
    b = kept;
}

// Threshold pivoting along rows, which leaves U with a unit diagonal. Only the rows and columns
// from `reach` on are fully summed, so only those can hold a pivot.
class RowPivoting {
   public:
    RowPivoting(const FrontElimination& problem, int* rows, int* columns, Index top)
        : F_(problem.matrix),
          rows_(rows),
          columns_(columns),
          m_(problem.factor->m),
          reach_(problem.reach),
          top_(top),
          is_blocked_(top > SMALL && top - reach_ > 4) {}

    // The rows and columns from here on are eliminated.
    Index top() const { return top_; }

    // Tries each row once. False if one is zero.
    bool run() {
        const Index start = top_;
        for (Index untried = reach_; untried < top_;) {
            const Index stop = top_, first = is_blocked_ ? max(untried, top_ - LU_PANEL) : untried;
            if (!factor_panel(first)) return false;
            if (is_blocked_ && top_ < stop) update_above(first, {top_, stop});
            // The rows that have failed change places with untried ones.
            const Index failed = top_ - first;
            for (Index at = 0; at < min(failed, first - untried); ++at) {
                swap_rows(untried + at, top_ - 1 - at);
                swap_columns(untried + at, top_ - 1 - at);
            }
            untried += failed;
        }
        if (is_blocked_) subtract_product({0, reach_}, {0, reach_}, {top_, start});
        return true;
    }

   private:
    bool factor_panel(Index first) {
        for (Index i = top_ - 1; i >= first; --i) {
            const double largest = largest_in(i, 0);
            if (largest == 0) return false;
            const double best = reach_ == 0 ? largest : largest_in(i, reach_);
            if (best < THRESHOLD * largest) continue;
            Index j = i;
            if (size_of(entry_at(F_, i, i)) < max(DIAGONAL_THRESHOLD * best, THRESHOLD * largest)) {
                for (j = top_ - 1; j > reach_ && size_of(entry_at(F_, i, j)) < best;) --j;
            }
            --top_;
            swap_rows(i, top_);
            swap_columns(j, top_);
            eliminate(top_, is_blocked_ ? first : 0);
        }
        return true;
    }

    double largest_in(Index i, Index first) const {
        Vector<double> lanes{};
        for (Index j = first; j < top_; j += L) {
            lanes = larger(lanes, size_of(vector_at(F_, i, j, min(L, top_ - j))));
        }
        double largest = 0;
        for (int lane = 0; lane < L; ++lane) largest = max(largest, lanes[lane]);
        return largest;
    }

    // Divides row p by its pivot, and subtracts it from the rows from `first` on.
    void eliminate(Index p, Index first) const {
        const View<double> F = F_;
        const Quaternions<double> inverse = repeated(inverse_of(entry_at(F, p, p)));
        const Index whole = p / L * L;
        for (Index j = 0; j < whole; j += L) set_vector(F, p, j, inverse * vector_at(F, p, j));
        // In the last vector, the lanes from p on belong to L and must stay.
        const Quaternions<double> tail = inverse * vector_at(F, p, whole, p - whole);
        const auto is_in_u = lane_numbers<double>() < double(p - whole);
        set_vector(F, p, whole, select(is_in_u, tail, vector_at(F, p, whole)));
        for (Index i = first; i < p; ++i) {
            const Entry multiplier = -entry_at(F, i, p);
            for (Index j = 0; j < p; j += L) {
                Quaternions<double> sum = vector_at(F, i, j);
                add_product(sum, multiplier, j < whole ? vector_at(F, p, j) : tail);
                set_vector(F, i, j, sum);
            }
        }
    }

    // The rows above a panel. Their block that is not fully summed waits for one product at the
    // end.
    void update_above(Index first, Range pivots) const {
        const Index k = pivots.last - pivots.first;
        if (first == 0) return;
        Operand<double> triangle = operand_of(F_.from(pivots.first, pivots.first));
        triangle.shape = Shape::LOWER;
        triangular_panel<double>(
            {adjoint(triangle), F_.from(0, pivots.first).transposed(), true, true, 1, k, first});
        subtract_product({reach_, first}, {0, top_}, pivots);
        subtract_product({0, reach_}, {reach_, top_}, pivots);
    }

    void subtract_product(Range rows, Range columns, Range pivots) const {
        const View<double> target = F_.from(rows.first, columns.first);
        if (pivots.first == pivots.last) return;
        product<double>({operand_of(F_.from(rows.first, pivots.first), -1.0),
                         operand_of(F_.from(pivots.first, columns.first)), operand_of(target),
                         target, 1, rows.last - rows.first, pivots.last - pivots.first,
                         columns.last - columns.first, Half::BOTH},
                        Route::BEST);
    }

    void swap_rows(Index a, Index b) const {
        if (a == b) return;
        exchange(rows_[a], rows_[b]);
        for (Index j = 0; j < m_; j += L) {
            const Quaternions<double> kept = vector_at(F_, a, j);
            set_vector(F_, a, j, vector_at(F_, b, j));
            set_vector(F_, b, j, kept);
        }
    }

    void swap_columns(Index a, Index b) const {
        if (a == b) return;
        exchange(columns_[a], columns_[b]);
        for (Index i = 0; i < m_; ++i) {
            const Entry kept = entry_at(F_, i, a);
            write_one(F_.at(i, a), F_.plane, entry_at(F_, i, b));
            write_one(F_.at(i, b), F_.plane, kept);
        }
    }

    View<double> F_;
    int *rows_, *columns_;
    Index m_, reach_, top_;
    bool is_blocked_;
};

void take_adjoint(const View<double>& F, Index m) {
    for (Index i = 0; i < m; ++i) {
        for (Index j = 0; j <= i; ++j) {
            const Entry kept = entry_at(F, i, j);
            write_one(F.at(i, j), F.plane, conjugate(entry_at(F, j, i)));
            write_one(F.at(j, i), F.plane, conjugate(kept));
        }
    }
}

// The pivots from `first_by_rows` on have their diagonal in L, and the others in U.
void pack_both(const View<double>& F, const FactorBlock& factor, Index first_by_rows) {
    constexpr Index GROUP = 8;  // So many columns share a cache line.
    const Index m = factor.m, top = m - factor.pivots;
    parallel_for(pieces(factor.pivots, GROUP), double(12 * GROUP * m), [&](Index group) {
        const Index first = top + group * GROUP, last = min(first + GROUP, m);
        Entry* lower[GROUP];
        for (Index p = first; p < last; ++p) {
            const Entry inverse = inverse_of(entry_at(F, p, p)), one = real(1.0);
            const Index offset = packed_entries(p + 1, m);
            pack_row(F, p, p >= first_by_rows ? one : inverse, factor.upper + offset);
            lower[p - first] = factor.lower + offset;
            lower[p - first][p] = p >= first_by_rows ? conjugate(inverse) : one;
        }
        for (Index i = 0; i < last; ++i) {
            for (Index p = max(first, i + 1); p < last; ++p) {
                lower[p - first][i] = conjugate(entry_at(F, i, p));
            }
        }
    });
}

}  // namespace

void add_update(const UpdateAddition& problem) {
    parallel_for(problem.n, 4 * double(problem.n), [&problem](Index i) {
        const auto [front, update, places, n, lower] = problem;
        const Index row = places[i], end = lower ? i + 1 : n;
        for (Index j = 0; j < end;) {
            // Most columns go to the place after their neighbour's.
            if (j + L <= end && places[j + L - 1] == places[j] + L - 1) {
                const auto sum = vector_at(front, row, places[j]) + vector_at(update, i, j);
                set_vector(front, row, places[j], sum);
                j += L;
            } else {
                const Entry sum = entry_at(front, row, places[j]) + entry_at(update, i, j);
                write_one(front.at(row, 0) + places[j], front.plane, sum);
                ++j;
            }
        }
    });
}

bool cholesky_front(const FrontElimination& problem) {
    FactorBlock& factor = *problem.factor;
    const Range pivots{problem.reach, factor.m};
    if (!factor_rows(problem.matrix, pivots, factor)) return false;
    subtract_gram(problem.matrix, {0, problem.reach}, pivots);
    factor.pivots = int(pivots.last - pivots.first);
    return true;
}

bool lu_front(const FrontElimination& problem) {
    FactorBlock& factor = *problem.factor;
    RowPivoting by_rows(problem, factor.rows, factor.columns, factor.m);
    if (!by_rows.run()) return false;
    Index top = by_rows.top();
    // A pivot that is large in its column bounds the growth too. Without this second chance, the
    // negligible columns of a singular matrix would all be delayed into one dense front.
    if (top > problem.reach) {
        take_adjoint(problem.matrix, factor.m);
        RowPivoting by_columns(problem, factor.columns, factor.rows, top);
        if (!by_columns.run()) return false;
        top = by_columns.top();
        take_adjoint(problem.matrix, factor.m);
    }
    factor.pivots = int(factor.m - top);
    pack_both(problem.matrix, factor, by_rows.top());
    return true;
}

}  // namespace gq::GQ_LEVEL
