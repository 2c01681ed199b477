// The loops of the eight-product GEMM.
//
// For each slice of the inner dimension, all threads pack the left operand. Then each packs a block
// of the right one that fits its core's cache, and runs bands of the left one past it. A band's
// eight real products are recombined on their way to the result.
//
// The tasks take one part of the rows after another. So a thread mostly reads the bands that it has
// packed itself, which is much quicker than reading those of another core.

#include "../runtime/scratch.h"
#include "../runtime/threads.h"
#include "pack.h"
#include "routes.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr Index MOST_ROWS = 1024;  // At most this many rows are packed at once.
constexpr Index MOST_STRIPS = 12;  // in a block of the right operand
constexpr Index REPAYING_ROWS = 128;

struct Span {
    Index first, last;

    GQ_INLINE Index size() const { return max(last - first, Index{0}); }
    GQ_INLINE Span within(Span other) const {
        return {max(first, other.first), min(last, other.last)};
    }
};

// The inner indices at which some of these rows of a left operand may be other than zero.
template <class T>
GQ_INLINE Span support(const Operand<T>& left, Index top, Index rows, Index depth) {
    return Span{left.shape == Shape::UPPER ? top + left.diagonal : 0,
                left.shape == Shape::LOWER ? top + rows + left.diagonal : depth}
        .within({0, depth});
}

// The product of one slice: at most Tile::DEPTH inner indices and MOST_ROWS rows.
template <class T>
class Slice {
    static constexpr Index ROWS = Tile<T>::ROWS, COLUMNS = Tile<T>::COLUMNS;
    static constexpr Index TILE_VECTORS = ROWS * Tile<T>::VECTORS;

   public:
    // The first slice adds `plus`. Later ones add to the result, so they can skip zeros altogether.
    Slice(const Product<T>& problem, bool is_first, T* memory)
        : problem_(problem),
          right_transposed_(transposed(problem.right)),
          is_first_(is_first),
          left_{memory},
          threads_(
              threads_for(4.0 * double(problem.m * problem.k) * double(problem.n) / LANES<T>)) {
        const Index strip_bytes = PackedRight<T>::size(problem.k, COLUMNS) * Index{sizeof(T)};
        const Index strips = max(Index{1}, core_cache_bytes() * 5 / 8 / strip_bytes);
        // Each thread packs its block of the right operand, and needs enough rows to repay that.
        const Index share = problem.n * problem.m / (threads_ * REPAYING_ROWS * COLUMNS) + 1;
        width_ = even_piece(problem.n,
                            min(threads_ > 2 ? min(strips, share) : strips, MOST_STRIPS) * COLUMNS,
                            COLUMNS);
        // The right operand is packed once for each part of the rows. If it is wide and the rows
        // are few, that costs more than splitting the rows saves.
        const Index fewest_parts = problem.n > 4 * problem.m ? 1 : 2;
        const Index parts = min(Index{threads_}, max(fewest_parts, problem.m / REPAYING_ROWS));
        bands_ = pieces(pieces(problem.m, ROWS), parts);
    }

    void pack() const {
        const Index m = problem_.m, k = problem_.k;
        constexpr Index GROUP = max(ROWS, LANES<T>);
        share_tasks(pieces(m, GROUP), threads_, [&](Tasks& tasks) {
            for (Index task = 0; tasks.next(task);) {
                const Index top = task * GROUP, rows = min(GROUP, m - top);
                if (support(problem_.left, top, rows, k).size() > 0) {
                    left_.pack(problem_.left, top, rows, k);
                }
            }
        });
    }

    void multiply() const {
        const Index count = pieces(problem_.m, bands_ * ROWS) * pieces(problem_.n, width_) * bands_;
        share_tasks(count, threads_, [&](Tasks& tasks) { multiply(tasks); });
    }

   private:
    void multiply(Tasks& tasks) const {
        const Index k = problem_.k, packed_size = PackedRight<T>::size(k, width_);
        const Scratch memory(packed_size + 8 * ROWS * width_, sizeof(T));
        const PackedRight<T> right(memory.data<T>(), k, width_);
        auto* products = reinterpret_cast<Vector<T>*>(memory.data<T>() + packed_size);
        const Index across = pieces(problem_.n, width_);
        Index packed = -1;
        for (Index task = 0; tasks.next(task);) {
            const Index part = task / bands_ / across, j = task / bands_ % across * width_;
            const Index i = (part * bands_ + task % bands_) * ROWS;
            if (i >= problem_.m) continue;
            const Index rows = min(ROWS, problem_.m - i), width = min(width_, problem_.n - j);
            const Index columns = problem_.half != Half::BOTH
                                      ? min(width, i + rows + problem_.plus.diagonal - j)
                                      : width;
            if (columns <= 0 || (!is_first_ && inner(i, rows, j, columns).size() == 0)) continue;
            if (packed != j) right.pack(block(problem_.right, 0, 0, j), k, width);
            packed = j;
            multiply_band(right, i, rows, j, columns, products);
            recombine_band(products, i, rows, j, columns);
        }
    }

    GQ_INLINE Span inner(Index i, Index rows, Index j, Index columns) const {
        return support(problem_.left, i, rows, problem_.k)
            .within(support(right_transposed_, j, columns, problem_.k));
    }

    void multiply_band(const PackedRight<T>& right, Index i, Index rows, Index j, Index columns,
                       Vector<T>* products) const {
        constexpr Index FACTOR = PackedLeft<T>::FACTOR, FACTOR_BYTES = FACTOR * sizeof(T);
        const Index strips = pieces(columns, COLUMNS), share = FACTOR_BYTES / strips;
        const Index pace = min(pieces(share, problem_.k), Index{CACHE_LINE});
        for (Index t = 0; t < 8; ++t) {
            const T* a = left_.row(i) + t * FACTOR;
            for (Index strip = 0; strip < strips; ++strip) {
                const Index first = strip * COLUMNS, width = min(COLUMNS, columns - first);
                const Span span = inner(i, rows, j + first, width);
                const Index p = span.size() > 0 ? span.first : 0;
                if (t * ROWS / 8 < rows) fetch_result(i + t * ROWS / 8, j + first, width);
                tile_kernel<T>(rows, width)(
                    a + p, right.at(p, first) + t * right.factor_size, span.size(),
                    products + (strip * 8 + t) * TILE_VECTORS,
                    reinterpret_cast<const char*>(a + FACTOR) + strip * share, pace);
            }
        }
    }

    // One row of a tile at a time: the whole band at once would stall the core.
    GQ_INLINE void fetch_result(Index i, Index j, Index columns) const {
        const View<T>& out = problem_.out;
        for (Index column = 0; column < columns; column += CACHE_LINE / sizeof(T)) {
            fetch(out.at(i, j + column), out.plane);
        }
    }

    void recombine_band(const Vector<T>* products, Index i, Index rows, Index j,
                        Index columns) const {
        constexpr Index VECTORS = Tile<T>::VECTORS;
        const Epilogue<T> finish(problem_);
        for (Index r = 0; r < rows; ++r) {
            for (Index v = 0; v * LANES<T> < columns; ++v) {
                const Vector<T>* first =
                    products + v / VECTORS * 8 * TILE_VECTORS + r * VECTORS + v % VECTORS;
                finish(0, i + r, j + v * LANES<T>, recombine(first, TILE_VECTORS),
                       min(LANES<T>, columns - v * LANES<T>));
            }
        }
    }

    const Product<T>& problem_;
    Operand<T> right_transposed_;
    bool is_first_;
    PackedLeft<T> left_;
    Index bands_, width_;  // of the rows and columns that are multiplied in one go
    int threads_;
};

// So many rows, inner indices and columns, from row i, inner index p and column j on.
template <class T>
Product<T> part(const Product<T>& problem, Index i, Index rows, Index p, Index depth, Index j,
                Index columns) {
    return {block(problem.left, 0, i, p),
            block(problem.right, 0, p, j),
            block(p == 0 ? problem.plus : operand_of(problem.out), 0, i, j),
            problem.out.from(i, j),
            1,
            min(rows, problem.m - i),
            min(depth, problem.k - p),
            min(columns, problem.n - j),
            problem.half};
}

// Many threads would spend a flat product at barriers, twice for each slice. So they pack many
// slices at once, and then each takes some columns through all of those.
template <class T>
void multiply_flat(const Product<T>& problem, Index depth, Index width, double cycles) {
    constexpr Index MOST_SLICES = 14;  // These fit into the scratch memory that is kept.
    const Index m = problem.m, size = PackedLeft<T>::size(m), across = pieces(problem.n, width);
    const Index all = pieces(problem.k, depth), most = even_piece(all, MOST_SLICES, 1);
    const Scratch memory(most * size, sizeof(T));
    for (Index first = 0; first < all; first += most) {
        const Index count = min(most, all - first);
        const auto run = [&](Index slice, Index j, void (Slice<T>::*step)() const) {
            const Product<T> own = part(problem, 0, m, (first + slice) * depth, depth, j, width);
            (Slice<T>(own, first + slice == 0, memory.data<T>() + slice * size).*step)();
        };
        parallel_for(count, double(8 * m * depth),
                     [&](Index slice) { run(slice, 0, &Slice<T>::pack); });
        parallel_for(across, cycles * double(count) / double(all * across), [&](Index task) {
            for (Index slice = 0; slice < count; ++slice) {
                run(slice, task * width, &Slice<T>::multiply);
            }
        });
    }
}

}  // namespace

template <class T>
void packed_product(const Product<T>& problem) {
    const Index m = problem.m, k = problem.k, n = problem.n;
    const Index depth = even_piece(k, Tile<T>::DEPTH, LANES<T>);
    const double cycles = 4.0 * double(m * k) * double(n) / LANES<T>;
    const Index threads = threads_for(cycles), width = width_for<T>(n, threads);
    if (threads > 2 && m <= FLAT && 3 * pieces(n, width) >= 2 * threads) {
        return multiply_flat(problem, depth, width, cycles);
    }
    const Index height = even_piece(m, MOST_ROWS, Tile<T>::ROWS);
    const Scratch memory(PackedLeft<T>::size(height), sizeof(T));
    for (Index i = 0; i < m; i += height) {
        for (Index p = 0; p < k; p += depth) {
            const Product<T> own = part(problem, i, height, p, depth, 0, n);
            const Slice<T> slice(own, p == 0, memory.data<T>());
            slice.pack();
            slice.multiply();
        }
    }
}

template void packed_product(const Product<float>&);
template void packed_product(const Product<double>&);

}  // namespace gq::GQ_LEVEL
