// Divide and conquer for a real tridiagonal or upper bidiagonal matrix (Gu and Eisenstat, 1995).
//
// LAPACK has this too, but finds its roots one by one and on one core. A block's vectors take the
// diagonal block of the results, and its values ascend.
#include "secular.h"

namespace gq::GQ_LEVEL {
namespace {

using N = Vector<double>;
constexpr Index L = LANES<double>, STRIP = 3;  // vectors of rows that are multiplied at once
constexpr double NEGLIGIBLE = 2 * Limits<double>::EPSILON;
constexpr int TOP = 1, BOTTOM = 2;

template <bool IS_SVD>
struct Block {
    Index first, size;
    bool is_wide;  // by one column, whose vector spans the null space

    // A bidiagonal block's middle row belongs to neither half, and its column to the upper.
    Index top() const { return size / 2 + Index{IS_SVD}; }
    Block half(bool is_lower) const {
        return is_lower ? Block{first + top(), size - top(), is_wide}
                        : Block{first, size / 2, IS_SVD};
    }
};

struct Rotation {
    Index kept, cleared;
    double cosine, sine;
};

// A strip of rows times a block of the secular equation's vectors.
GQ_OUTLINE void multiply(const N* strip, const N* vectors, Range inner, N (&out)[L][STRIP]) {
    N sum[L][STRIP]{};
    for (Index k = inner.first; k < inner.last; ++k) {
        const auto* factors = reinterpret_cast<const double*>(vectors + k);
        GQ_UNROLL
        for (Index j = 0; j < L; ++j) {
            GQ_UNROLL
            for (Index v = 0; v < STRIP; ++v) sum[j][v] += factors[j] * strip[k * STRIP + v];
        }
    }
    GQ_UNROLL
    for (Index j = 0; j < L; ++j) {
        GQ_UNROLL
        for (Index v = 0; v < STRIP; ++v) out[j][v] = sum[j][v];
    }
}

// Joins two halves that are solved. In their bases, the block is a diagonal matrix and one vector
// z.
template <bool IS_SVD>
class Merge {
   public:
    Merge(const BandVectors& problem, const Block<IS_SVD>& block)
        : problem_(problem),
          block_(block),
          n_(block.size),
          top_(block.top()),
          values_(problem.values + block.first),
          reals_(4 * (n_ + 1)),
          indices_(6 * (n_ + 1)),
          rotations_(n_ + 1) {}

    bool run() {
        read_halves();
        deflate();
        const double alone = scale_ * absolute(kept_z_[0]);
        if (IS_SVD && absolute(kept_z_[0]) < NEGLIGIBLE) kept_z_[0] = NEGLIGIBLE;
        const Secular<IS_SVD> equation(kept_poles_, kept_z_, count_);
        if (equation.has_failed()) return false;
        for (Index i = 0; i < count_; ++i) z_[i] = scale_ * equation.value(i);
        if (IS_SVD && count_ == 1) z_[0] = alone;
        sort_values();
        turn_vectors(equation, false);
        if (IS_SVD) turn_vectors(equation, true);
        return true;
    }

   private:
    double* corner(double* matrix) const { return matrix + block_.first * (problem_.n + 1); }
    Index columns() const { return n_ + Index{block_.is_wide}; }

    void read_halves() {
        const Index middle = top_ - 1, stride = problem_.n;
        const double off_diagonal =
            columns() > top_ ? problem_.off_diagonal[block_.first + middle] : 0;
        const double own =
            IS_SVD ? problem_.diagonal[block_.first + middle] : absolute(off_diagonal);
        if (IS_SVD) {
            double* left = corner(problem_.left);
            for (Index i = 0; i < middle; ++i)
                left[middle * stride + i] = left[i * stride + middle] = 0;
            left[middle * stride + middle] = 1;
            values_[middle] = 0;
        }
        scale_ = max(max(absolute(own), absolute(off_diagonal)), Limits<double>::TINY);
        for (Index j = 0; j < n_; ++j) scale_ = max(scale_, absolute(values_[j]));
        const double upper = IS_SVD ? own / scale_ : root(own / scale_);
        const double lower = IS_SVD ? off_diagonal / scale_ : (off_diagonal < 0 ? -upper : upper);
        weight_ = IS_SVD ? 1 : upper;
        for (Index j = 0; j < columns(); ++j) {
            const double* column = corner(problem_.right) + j * stride;
            z_[j] = j < top_ ? upper * column[middle] : lower * column[top_];
            given_[j] = j < n_ ? values_[j] : 0;
            halves_[j] = j < top_ ? TOP : BOTTOM;
        }
    }

    // Moves the z of a column into the last one that was kept.
    void absorb(Index j) {
        double& z = kept_z_[count_ - 1];
        const double length = root(z * z + z_[j] * z_[j]);
        rotations_[turns_++] = {kept_[count_ - 1], j, z / length, z_[j] / length};
        halves_[kept_[count_ - 1]] |= halves_[j];
        z = length;
    }

    // A column is done if its z is negligible, or can be moved to one with the same value.
    void deflate() {
        const auto keep = [&](Index j) {
            kept_poles_[count_] = given_[j] / scale_;
            kept_z_[count_] = z_[j];
            kept_[count_++] = j;
        };
        const Index upper_end = top_ - Index{IS_SVD};
        kept_z_[0] = 0;
        if (IS_SVD) keep(upper_end);
        if (block_.is_wide && absolute(z_[n_]) > NEGLIGIBLE) absorb(n_);
        for (Index upper = 0, lower = top_, finished = 0; upper < upper_end || lower < n_;) {
            const bool is_upper =
                lower == n_ || (upper < upper_end && given_[upper] <= given_[lower]);
            const Index j = is_upper ? upper++ : lower++;
            const bool counts = absolute(z_[j]) * weight_ > NEGLIGIBLE;
            if (counts &&
                (count_ == 0 || given_[j] / scale_ - kept_poles_[count_ - 1] > NEGLIGIBLE)) {
                keep(j);
                continue;
            }
            if (counts) absorb(j);
            done_[finished++] = j;
        }
        // In this order, each half's rows are zero in one stretch of columns, which is skipped.
        Index place = 0;
        for (const int kind : {TOP, TOP | BOTTOM, BOTTOM}) {
            if (kind == (TOP | BOTTOM)) inner_[1] = {place, count_};
            if (kind == BOTTOM) inner_[0] = {0, place};
            for (Index i = 0; i < count_; ++i) {
                if (halves_[kept_[i]] == kind) places_[kept_[i]] = kept_places_[i] = place++;
            }
        }
        done_[n_ - count_] = n_;
        for (Index i = count_; i < columns(); ++i) places_[done_[i - count_]] = i;
    }

    // `targets_` gets the new column of each root, which z holds, and then of each that was done.
    void sort_values() const {
        for (Index j = 0, found = 0, finished = 0; j < n_; ++j) {
            const bool is_root =
                count_ + finished == n_ || (found < count_ && z_[found] <= given_[done_[finished]]);
            targets_[is_root ? found : count_ + finished] = j;
            values_[j] = is_root ? z_[found++] : given_[done_[finished++]];
        }
        targets_[n_] = n_;
    }

    void turn_vectors(const Secular<IS_SVD>& equation, bool are_left) const {
        const Scratch memory(equation.blocks() * count_, sizeof(N));
        N* vectors = memory.data<N>();
        parallel_for(equation.blocks(), 20 * double(count_), [&](Index block) {
            equation.vectors(block, are_left, kept_places_, vectors + block * count_);
        });
        const Index size = are_left ? n_ : columns(), upper = pieces(top_, STRIP * L);
        const double cycles = double(count_ * count_ + 20 * size);
        parallel_for(upper + pieces(size - top_, STRIP * L), cycles, [&](Index strip) {
            const Index first =
                strip < upper ? strip * STRIP * L : top_ + (strip - upper) * STRIP * L;
            turn_strip({first, strip < upper ? top_ : size}, size, vectors, are_left);
        });
    }

    void turn_strip(Range rows, Index size, const N* vectors, bool are_left) const {
        double* matrix = corner(are_left ? problem_.left : problem_.right) + rows.first;
        const bool is_lower = rows.first >= top_;
        const Index used = min(STRIP, pieces(rows.last - rows.first, L));
        const auto lanes = [&](Index v) { return min(L, rows.last - rows.first - v * L); };
        const auto put = [&](Index place, const N* column) {
            for (Index v = 0; v < used; ++v) {
                store(matrix + targets_[place] * problem_.n + v * L, column[v], lanes(v));
            }
        };
        const Values<N> strip(size * STRIP);
        for (Index j = 0; j < size; ++j) {
            for (Index v = 0; v < STRIP; ++v) {
                const bool is_there = v < used && (j >= top_) == is_lower;
                strip[places_[j] * STRIP + v] =
                    is_there ? load(matrix + j * problem_.n + v * L, lanes(v)) : N{};
            }
        }
        for (Index i = 0; i < turns_; ++i) {
            const Rotation& turn = rotations_[i];
            if (are_left && turn.kept == top_ - 1) continue;  // the rows for zeros need no turning
            for (Index v = 0; v < used; ++v) {
                N &p = strip[places_[turn.kept] * STRIP + v],
                  &q = strip[places_[turn.cleared] * STRIP + v];
                const N sum = turn.cosine * p + turn.sine * q;
                q = turn.cosine * q - turn.sine * p;
                p = sum;
            }
        }
        for (Index place = count_; place < size; ++place) put(place, &strip[place * STRIP]);
        for (Index first = 0; first < count_; first += L) {
            N found[L][STRIP];
            multiply(&strip[0], vectors + first / L * count_, inner_[int{is_lower}], found);
            for (Index j = 0; j < min(L, count_ - first); ++j) put(first + j, found[j]);
        }
    }

    const BandVectors& problem_;
    Block<IS_SVD> block_;
    Index n_, top_, count_ = 0, turns_ = 0;
    double *values_, scale_ = 0, weight_ = 0;
    Range inner_[2]{};
    Values<double> reals_;
    Values<Index> indices_;
    Values<Rotation> rotations_;
    double *given_ = &reals_[0], *z_ = given_ + n_ + 1, *kept_poles_ = z_ + n_ + 1,
           *kept_z_ = kept_poles_ + n_ + 1;
    Index *halves_ = &indices_[0], *kept_ = halves_ + n_ + 1, *done_ = kept_ + n_ + 1,
          *places_ = done_ + n_ + 1, *kept_places_ = places_ + n_ + 1,
          *targets_ = kept_places_ + n_ + 1;
};

// All but the blocks that lie `depth` halvings down, which are solved already.
template <bool IS_SVD>
bool solve(const BandVectors& problem, const Block<IS_SVD>& block, int depth) {
    const Index i = block.first;
    if (depth == 0) return true;
    if (block.size > Index{!IS_SVD}) {
        return solve(problem, block.half(false), depth - 1) &&
               solve(problem, block.half(true), depth - 1) && Merge<IS_SVD>(problem, block).run();
    }
    if (!IS_SVD) {
        problem.values[i] = problem.diagonal[i] -
                            (i > 0 ? absolute(problem.off_diagonal[i - 1]) : 0) -
                            (i + 1 < problem.n ? absolute(problem.off_diagonal[i]) : 0);
    }
    if (!IS_SVD || block.is_wide) problem.right[i * (problem.n + 1)] = 1;
    return true;
}

// Small blocks go to a thread each, and the merges of large ones share their own work.
template <bool IS_SVD>
bool solve(const BandVectors& problem) {
    constexpr Index LARGEST_TASK = 128;
    const Block<IS_SVD> all{0, problem.n, false};
    int depth = 0;
    while (problem.n >> depth > LARGEST_TASK) ++depth;
    Flag failure;
    parallel_for(Index{1} << depth, 1e6, [&](Index path) {
        Block<IS_SVD> block = all;
        for (int level = 0; level < depth; ++level) block = block.half((path >> level & 1) != 0);
        if (!solve(problem, block, -1)) failure.raise();
    });
    return !failure.is_raised() && solve(problem, all, depth);
}

}  // namespace

bool band_vectors(const BandVectors& problem) {
    return problem.left != nullptr ? solve<true>(problem) : solve<false>(problem);
}

}  // namespace gq::GQ_LEVEL
