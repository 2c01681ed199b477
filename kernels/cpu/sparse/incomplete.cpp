// An incomplete factorization A ≈ D·L·U of a sparse matrix, row by row with column pivoting (after
// Saad's ILUTP), and solving with its two unit triangles.
#include "../runtime/scratch.h"
#include "../runtime/threads.h"
#include "../simd.h"

namespace gq::GQ_LEVEL {
namespace {

using Entry = Quaternion<double>;
using Four = VectorOf<double, sizeof(Entry)>::Type;

constexpr double LEAST_PIVOT = 0.01;  // of the largest square, for the diagonal to stay the pivot
constexpr double VANISHED = 1e-28, SUBSTITUTE = 1e-8;  // squares, of the row's largest

// The positions that a row has yet to eliminate, lowest first.
class Heap {
   public:
    explicit Heap(int* memory) : items_(memory) {}
    bool is_empty() const { return count_ == 0; }
    void push(int item) {
        Index at = count_++;
        for (; at > 0 && items_[(at - 1) / 2] > item; at = (at - 1) / 2)
            items_[at] = items_[(at - 1) / 2];
        items_[at] = item;
    }
    int pop() {
        const int lowest = items_[0], item = items_[--count_];
        Index at = 0;
        for (Index child = 1; child < count_; at = child, child = 2 * at + 1) {
            child += Index{child + 1 < count_ && items_[child + 1] < items_[child]};
            if (items_[child] >= item) break;
            items_[at] = items_[child];
        }
        items_[at] = item;
        return lowest;
    }

   private:
    int* items_;
    Index count_ = 0;
};

// Until the end, entries go by their columns in A, since pivoting moves their positions.
class Eliminator {
   public:
    Eliminator(const IncompleteFactorization& problem, const Scratch& entries, const Scratch& reals,
               const Scratch& integers)
        : job_(problem),
          row_(entries.data<Entry>()),
          size_(reals.data<double>()),
          position_(integers.data<int>()),
          last_row_(position_ + problem.n),
          lower_(last_row_ + problem.n),
          upper_(lower_ + problem.n),
          pending_(upper_ + problem.n) {
        for (int j = 0; j < job_.n; ++j) job_.order[j] = position_[j] = j, last_row_[j] = -1;
        job_.starts[0] = 0;
    }

    void run() {
        const double least = job_.tolerance * job_.tolerance;
        double threshold = least;
        for (i_ = 0; i_ < job_.n; ++i_) {
            if (i_ % 64 == 0) checkpoint();
            read_row();
            eliminate(threshold);
            choose_pivot();
            // A row may use what the rows so far have earned. If it has to drop more, so will
            // its successors, which keeps their work in bounds too.
            const double share = double(read_) / double(max(job_.stored, Index{1}));
            const Index room = min(Index(double(job_.room) * share), job_.room) - used_;
            while (kept(threshold) > room) threshold = threshold > 0 ? 2 * threshold : VANISHED;
            write_row(threshold);
            threshold = larger(least, threshold * 0.75);
        }
        for (Index e = 0; e < used_; ++e) job_.columns[e] = position_[job_.columns[e]];
    }

   private:
    GQ_INLINE Entry& entry(int column) {
        if (last_row_[column] != i_) {
            last_row_[column] = i_;
            row_[column] = {};
            if (position_[column] < i_) {
                pending_.push(position_[column]);
            } else {
                upper_[uppers_++] = column;
            }
        }
        return row_[column];
    }

    void read_row() {
        lowers_ = uppers_ = 0;
        max_abs_ = 0;
        entry(int(job_.order[i_]));
        for (int c = 0; c < 4; ++c) {
            const Index* range = job_.given_starts + c * job_.n + job_.rows[i_];
            for (Index e = range[0]; e < range[1]; ++e, ++read_) {
                Entry& q = entry(int(job_.given_columns[e]));
                q.c[c] += job_.given_values[e];
                max_abs_ = larger(max_abs_, squared_modulus(q));
            }
        }
        if (max_abs_ == 0) max_abs_ = 1;
    }

    void eliminate(double threshold) {
        while (!pending_.is_empty()) {
            const Index k = pending_.pop();
            const auto column = int(job_.order[k]);
            const Entry factor = row_[column];
            const double weight = larger(1 / max_abs_, squared_modulus(job_.inverse_pivots[k]));
            size_[column] = squared_modulus(factor) * weight;
            if (!(size_[column] > threshold)) continue;
            lower_[lowers_++] = column;
            const double w = factor.c[0], x = factor.c[1], y = factor.c[2], z = factor.c[3];
            const Four times[4] = {{w, x, y, z}, {-x, w, z, -y}, {-y, -z, w, x}, {-z, y, -x, w}};
            for (Index e = job_.starts[2 * k + 1], end = job_.starts[2 * k + 2]; e < end; ++e) {
                const double* u = job_.values[e].c;
                Entry& target = entry(job_.columns[e]);
                Four sum;
                __builtin_memcpy(&sum, &target, sizeof sum);
                sum -= times[0] * u[0] + times[1] * u[1] + times[2] * u[2] + times[3] * u[3];
                __builtin_memcpy(&target, &sum, sizeof sum);
            }
        }
    }

    // It ends up first among the upper entries, where the diagonal began.
    void choose_pivot() {
        Index best = 0;
        for (Index e = 0; e < uppers_; ++e) {
            size_[upper_[e]] = squared_modulus(row_[upper_[e]]);
            if (size_[upper_[e]] > size_[upper_[best]]) best = e;
        }
        const int diagonal = upper_[0], other = upper_[best];
        if (size_[other] <= VANISHED * max_abs_) {
            row_[diagonal] = real(__builtin_sqrt(size_[diagonal] = SUBSTITUTE * max_abs_));
        } else if (size_[diagonal] < LEAST_PIVOT * size_[other]) {
            upper_[0] = other, upper_[best] = diagonal;
            job_.order[position_[diagonal] = position_[other]] = diagonal;
            job_.order[position_[other] = i_] = other;
        }
        const double square = size_[upper_[0]],
                     weight = 1 / (square < max_abs_ ? square : max_abs_);
        job_.inverse_pivots[i_] = conjugate(row_[upper_[0]]) * (1 / square);
        for (Index e = 1; e < uppers_; ++e) size_[upper_[e]] *= weight;
    }

    Index kept(double threshold) const {
        Index count = 0;
        for (Index e = 0; e < lowers_; ++e) count += Index{size_[lower_[e]] > threshold};
        for (Index e = 1; e < uppers_; ++e) count += Index{size_[upper_[e]] > threshold};
        return count;
    }

    void write_row(double threshold) {
        const auto write = [&](const int* columns, Index count) {
            for (Index e = 0; e < count; ++e) {
                if (!(size_[columns[e]] > threshold)) continue;
                job_.values[used_] = job_.inverse_pivots[i_] * row_[columns[e]];
                job_.columns[used_++] = columns[e];
            }
            return used_;
        };
        job_.starts[2 * Index{i_} + 1] = write(lower_, lowers_);
        job_.starts[2 * Index{i_} + 2] = write(upper_ + 1, uppers_ - 1);
    }

    const IncompleteFactorization job_;
    Entry* row_;
    double* size_;  // of each entry: its square, relative to the row's or its pivot's
    int *position_, *last_row_, *lower_, *upper_;
    Heap pending_;
    int i_ = 0;
    Index lowers_ = 0, uppers_ = 0, read_ = 0, used_ = 0;
    double max_abs_ = 0;
};

// x[i] −= (one half of row i)·x. Returns whether its indices are valid.
GQ_INLINE bool subtract_row(const Substitution& problem, Index half, Entry* x) {
    const Index first = problem.starts[half], last = problem.starts[half + 1];
    if (first < 0 || last > problem.stored) return false;
    Four sums[4]{};
    for (Index e = first; e < last; ++e) {
        const Index column = problem.columns[e];
        if (column < 0 || column >= problem.n) return false;
        Four known;
        __builtin_memcpy(&known, x + column, sizeof known);
        GQ_UNROLL
        for (int c = 0; c < 4; ++c) sums[c] += known * problem.values[e].c[c];
    }
    Entry parts[4];
    __builtin_memcpy(parts, sums, sizeof parts);
    x[half / 2] = x[half / 2] - join_units(parts);
    return true;
}

}  // namespace

void factor_incompletely(const IncompleteFactorization& problem) {
    const Scratch entries(problem.n, sizeof(Entry)), reals(problem.n, sizeof(double));
    const Scratch integers(5 * problem.n, sizeof(int));
    Eliminator(problem, entries, reals, integers).run();
}

bool substitute(const Substitution& problem) {
    Flag failed;
    parallel_for(problem.count, double(4 * problem.stored + 40 * problem.n), [&](Index side) {
        Entry* x = problem.rhs + side * problem.n;
        bool is_valid = true;
        for (Index i = 0; i < problem.n; ++i) is_valid &= subtract_row(problem, 2 * i, x);
        for (Index i = problem.n; i-- > 0;) is_valid &= subtract_row(problem, 2 * i + 1, x);
        if (!is_valid) failed.raise();
    });
    return !failed.is_raised();
}

}  // namespace gq::GQ_LEVEL
