// A panel of LU in registers: a block takes a leaf of 256 rows, and a thread one row.
//
// A taller panel holds a tournament (Grigori, Demmel and Xiang, 2011). Each leaf sends on the rows
// that it would pivot on, and the winners among those are the pivots.
#include "swaps.h"

namespace gq::cuda {

template <class T>
struct Round {
    LuPanel<T> panel;
    const Index* entrants;  // `count` rows for each member, or −1; null for all from `start` down
    Index* winners;         // a panel's width for each leaf; null in the last round
    View<T> top;            // the panel's first rows, saved before the factors replace them
    Index count, leaves;
};

template <class T>
struct Candidate {
    T size;
    Index row;
};

// A tie goes to the upper row. A thread with no row to offer has a negative size.
template <class T>
GQ_INLINE bool beats(const Candidate<T>& a, const Candidate<T>& b) {
    return a.size > b.size || (a.size == b.size && a.row < b.row);
}

// What a warp offers for the next pivot.
template <class T>
struct alignas(16) Offer {
    Quaternion<T> entries[PANEL];
    Candidate<T> candidate;
};

// Makes entry j of a row its multiplier, and takes that multiple of the pivot's row from the rest.
template <class T>
GQ_INLINE void eliminate(Quaternion<T> (&row)[PANEL], int j, const Quaternion<T>* pivot) {
    const Scaled<T, T> scaled(pivot[j]);
    const T inverse = scaled.squares > 0 ? 1 / scaled.squares : 0;
    row[j] = row[j] * scaled.scale * (conjugate(scaled.value) * inverse);
    GQ_UNROLL
    for (int k = j + 1; k < PANEL; ++k) add_product(row[k], -row[j], pivot[k]);
}

template <class T>
GQ_INLINE void read_row(Quaternion<T> (&row)[PANEL], const View<T>& from, Index i, int width) {
    GQ_UNROLL
    for (int k = 0; k < PANEL; ++k) {
        row[k] = k < width ? read_one(from.at(i, k), from.plane) : Quaternion<T>{};
    }
}

template <class T>
GQ_INLINE void write_row(const Quaternion<T> (&row)[PANEL], const View<T>& to, Index i, int width) {
    GQ_UNROLL
    for (int k = 0; k < PANEL; ++k) {
        if (k < width) write_one(to.at(i, k), to.plane, row[k]);
    }
}

// Rows are not swapped: each thread follows the place that its own would be in.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) lu_leaf(const Round<T> round) {
    const LuPanel<T>& panel = round.panel;
    const Index member = blockIdx.x / round.leaves, start = panel.start;
    const Index seat = blockIdx.x % round.leaves * THREADS + thread_in_block();
    const int width = int(panel.stop - start);
    Index origin = seat < round.count ? start + seat : -1;
    if (origin >= 0 && round.entrants != nullptr)
        origin = round.entrants[member * round.count + seat];
    const View<T> columns = panel.matrix.of(member).from(0, start);
    Quaternion<T> row[PANEL];
    read_row(row, columns, origin, origin < 0 ? 0 : width);
    const bool ends_tournament = round.entrants != nullptr && round.winners == nullptr;
    const int down = thread_in_block() / PANEL, across = thread_in_block() % PANEL;
    if (ends_tournament && max(down, across) < width) {
        write_one(round.top.of(member).at(down, across), round.top.plane,
                  read_one(columns.at(start + down, across), columns.plane));
    }

    Index place = origin;
    bool is_waiting = origin >= 0;
    GQ_UNROLL
    for (int j = 0; j < PANEL; ++j) {
        if (j >= width) continue;  // with a break, `row` goes to the stack on sm_120
        const Scaled<T, T> scaled(row[j]);
        const T modulus = root(scaled.squares) * scaled.unscale;
        const Candidate<T> own{!is_waiting   ? T(-1)
                               : modulus > 0 ? modulus
                                             : T(0),
                               is_waiting ? place : thread_in_block()};
        Candidate<T> best = own;
        for (int distance = 1; distance < WARP; distance *= 2) {
            const Candidate<T> other{from_partner(FULL_WARP, best.size, distance),
                                     from_partner(FULL_WARP, best.row, distance)};
            if (beats(other, best)) best = other;
        }
        // Two sets of offers take turns, so that one barrier is enough for a column.
        Offer<T>* offers = shared<Offer<T>>() + j % 2 * WARPS;
        if (best.row == own.row && best.size == own.size) {
            Offer<T>& offer = offers[thread_in_block() / WARP];
            offer.candidate = own;
            GQ_UNROLL
            for (int k = j; k < PANEL; ++k) offer.entries[k] = row[k];
        }
        __syncthreads();
        const Offer<T>* chosen = offers;
        for (int warp = 1; warp < WARPS; ++warp) {
            if (beats(offers[warp].candidate, chosen->candidate)) chosen = offers + warp;
        }
        const Index pivot = chosen->candidate.size < 0 ? -1 : chosen->candidate.row;
        const bool has_won = is_waiting && place == pivot;
        if (has_won || (pivot < 0 && thread_in_block() == 0)) {
            if (round.winners != nullptr) {
                round.winners[Index(blockIdx.x) * width + j] = has_won ? origin : -1;
            } else {
                panel.pivots[member * min(panel.m, panel.n) + start + j] = pivot;
            }
        }
        is_waiting = is_waiting && !has_won;
        place = has_won ? start + j : place == start + j ? pivot : place;
        if (is_waiting) eliminate(row, j, chosen->entries);
    }
    if (round.winners != nullptr || origin < 0 || (ends_tournament && is_waiting)) return;
    write_row(row, columns, place, width);
}

// After a tournament, which has put the winners' factors at the panel's top. A member's first
// blocks form the other rows' multipliers, and its further blocks swap rows outside the panel.
template <class T>
__global__ void __launch_bounds__(THREADS, 1) lu_finish(const Round<T> round) {
    const LuPanel<T>& panel = round.panel;
    const Index blocks = round.leaves + swap_blocks(panel);
    const Index member = blockIdx.x / blocks, block = blockIdx.x % blocks;
    if (block >= round.leaves) {
        swap_outside(panel, {panel.start, panel.stop}, member, block - round.leaves);
        return;
    }
    const int width = int(panel.stop - panel.start);
    const View<T> corner = panel.matrix.of(member).from(panel.start, panel.start);
    const int down = thread_in_block() / PANEL, across = thread_in_block() % PANEL;
    Quaternion<T>* upper = shared<Quaternion<T>>();
    upper[thread_in_block()] = max(down, across) < width
                                   ? read_one(corner.at(down, across), corner.plane)
                                   : Quaternion<T>{};
    __syncthreads();
    const Index i = block * THREADS + thread_in_block();
    if (i < width || i >= round.count) return;
    // The place that a winner has left goes to one of the first rows.
    const Index origin = row_before_swaps(panel, member, panel.start + i) - panel.start;
    Quaternion<T> row[PANEL];
    read_row(row, origin < width ? round.top.of(member) : corner, origin, width);
    GQ_UNROLL
    for (int j = 0; j < PANEL; ++j) {
        if (j < width) eliminate(row, j, upper + j * PANEL);
    }
    write_row(row, corner, i, width);
}

}  // namespace gq::cuda
