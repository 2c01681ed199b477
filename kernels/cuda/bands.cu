// One reflector of a reduction to bidiagonal or tridiagonal form, as in Panels.band_panel.
//
// The part that is left to reduce is a − ours·theirsᴴ. To reflect a row, the backend passes the
// adjoint.
#include "../common/columns/operations.h"
#include "../common/reflector.h"

namespace gq::cuda {

constexpr int IMAGE_ROWS = 8;  // Each block of band_image forms this many rows.

// Column j is reflected from row i down. The `known` columns of `ours` and `theirs` are done, and
// v and its image go to column `place`.
template <class T>
struct BandStep {
    View<T> a, ours, theirs, taus;
    View<T> dots;  // a column for oursᴴ·v·τ
    T* values;
    Index values_each, rows, columns, i, j, known, place;
    bool conjugate, hermitian;
};

// Entry (row, column) of a − ours·theirsᴴ.
template <class T>
GQ_INLINE Quaternion<T> remaining(const BandStep<T>& step, Index member, Index row, Index column) {
    const View<T> ours = step.ours.of(member), theirs = step.theirs.of(member);
    const auto given = read_one(step.a.of(member).at(row, column), step.a.plane);
    Quaternion<T> sum{};
    for (Index k = 0; k < step.known; ++k) {
        add_product(sum, read_one(ours.at(row, k), ours.plane),
                    conjugate(read_one(theirs.at(column, k), theirs.plane)));
    }
    return select(step.conjugate, conjugate(given), given) - sum;
}

// A block for each member.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) band_reflector(const BandStep<T> step) {
    const Index member = blockIdx.x, first = step.i + thread_in_block();
    const View<T> v = step.ours.of(member).from(0, step.place);
    T* value = step.values + member * step.values_each + step.place;
    if (step.hermitian && first == step.i) value[-1] = remaining(step, member, step.j, step.j).c[0];
    if (step.i == step.rows) return;
    T max_abs = 0, squares = 0;
    Quaternion<T> head{};
    for (Index row = first; row < step.rows; row += THREADS) {
        const Quaternion<T> x = remaining(step, member, row, step.j);
        write_one(v.at(row, 0), v.plane, x);
        max_abs = larger(max_abs, max_abs_of(x));
        head = select(row == step.i, x, head);
    }
    max_abs = fold_block(shared<T>(), max_abs, [](T a, T b) { return larger(a, b); });
    const T scale = unit_scale<T>(max_abs);
    for (Index row = first; row < step.rows; row += THREADS) {
        squares += squared_modulus(read_one(v.at(row, 0), v.plane) * scale);
    }
    const T length = root(fold_block(shared<T>(), squares, Add{}));
    const Reflector<T> made(fold_block(shared<Quaternion<T>>(), head * scale, Add{}), length);
    for (Index row = first; row < step.rows; row += THREADS) {
        const Quaternion<T> rest = read_one(v.at(row, 0), v.plane) * scale * made.inverse;
        write_one(v.at(row, 0), v.plane, select(row == step.i, real(T(1)), rest));
    }
    if (first != step.i) return;
    *value = made.top / scale;
    write_one(step.taus.of(member).at(0, step.place), step.taus.plane, made.tau);
}

// aᴴ·v·τ for the columns after j, and oursᴴ·v·τ. A warp reads a patch of 4 rows and 8 columns, so
// it uses whole sectors whichever way a is stored. Of a Hermitian a, it reads the lower triangle.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) band_image(const BandStep<T> step, Index blocks) {
    const Index member = blockIdx.x / blocks, later = step.columns - step.j - 1;
    const int thread = thread_in_block();
    const Index output = blockIdx.x % blocks * IMAGE_ROWS + thread % IMAGE_ROWS;
    const bool is_dot = output >= later, exists = output < later + step.known;
    const Index column = is_dot ? output - later : step.j + 1 + output;
    const View<T> ours = step.ours.of(member), from = is_dot ? ours : step.a.of(member);
    Quaternion<T> sum{};
    for (Index row = step.i + thread / IMAGE_ROWS; exists && row < step.rows;
         row += THREADS / IMAGE_ROWS) {
        const bool is_above = step.hermitian && !is_dot && row < column;
        const auto q = read_one(is_above ? from.at(column, row) : from.at(row, column), from.plane);
        const bool is_transposed = is_above || (step.conjugate && !is_dot);
        add_product(sum, select(is_transposed, q, conjugate(q)),
                    read_one(ours.at(row, step.place), ours.plane));
    }
    for (int distance = IMAGE_ROWS; distance < WARP; distance *= 2) {
        sum = sum + from_partner(FULL_WARP, sum, distance);
    }
    Quaternion<T>* parts = shared<Quaternion<T>>() + thread % IMAGE_ROWS;
    if (thread % WARP < IMAGE_ROWS) parts[thread / WARP * Index{IMAGE_ROWS}] = sum;
    __syncthreads();
    if (thread >= IMAGE_ROWS || !exists) return;
    for (int warp = 1; warp < WARPS; ++warp) sum = sum + parts[warp * Index{IMAGE_ROWS}];
    const View<T> to = is_dot ? step.dots.of(member) : step.theirs.of(member).from(0, step.place);
    write_one(to.at(column, 0), to.plane,
              sum * read_one(step.taus.of(member).at(0, step.place), step.taus.plane));
}

// Takes the earlier reflectors' part from the image. A block for each member.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) band_finish(const BandStep<T> step) {
    const Index member = blockIdx.x, first = step.j + 1 + thread_in_block();
    const View<T> ours = step.ours.of(member), theirs = step.theirs.of(member);
    const View<T> dots = step.dots.of(member);
    const auto tau = read_one(step.taus.of(member).at(0, step.place), step.taus.plane);
    T overlap = 0;
    for (Index row = first; row < step.columns; row += THREADS) {
        Quaternion<T> sum{};
        for (Index k = 0; k < step.known; ++k) {
            add_product(sum, read_one(theirs.at(row, k), theirs.plane),
                        read_one(dots.at(k, 0), dots.plane));
        }
        const auto image = read_one(theirs.at(row, step.place), theirs.plane) - sum;
        write_one(theirs.at(row, step.place), theirs.plane, image);
        if (!step.hermitian) continue;
        overlap += (conjugate(read_one(ours.at(row, step.place), ours.plane) * tau) * image).c[0];
    }
    if (!step.hermitian) return;
    // Both sides at once: a − w·vᴴ − v·wᴴ with w = image − v·(vτ)ᴴ·image/2.
    const T half = fold_block(shared<T>(), overlap, Add{}) / 2;
    for (Index row = first; row < step.columns; row += THREADS) {
        const auto v = read_one(ours.at(row, step.place), ours.plane);
        const auto w = read_one(theirs.at(row, step.place), theirs.plane) - v * half;
        write_one(theirs.at(row, step.place), theirs.plane, w);
        write_one(theirs.at(row, step.known), theirs.plane, v);
        write_one(ours.at(row, step.known), ours.plane, w);
    }
}

}  // namespace gq::cuda
