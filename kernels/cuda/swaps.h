// The row swaps of a panel of LU.
#pragma once

#include "device.h"

namespace gq::cuda {

template <class T>
GQ_INLINE const Index* panel_pivots(const LuPanel<T>& panel, Index member) {
    return panel.pivots + member * min(panel.m, panel.n) + panel.start;
}

// Which row the panel's swaps bring to this one.
template <class T>
GQ_INLINE Index row_before_swaps(const LuPanel<T>& panel, Index member, Index row) {
    const Index* pivots = panel_pivots(panel, member);
    for (int j = int(panel.stop - panel.start) - 1; j >= 0; --j) {
        row = row == panel.start + j ? pivots[j] : row == pivots[j] ? panel.start + j : row;
    }
    return row;
}

// The blocks that a member's swaps take.
template <class T>
GQ_INLINE Index swap_blocks(const LuPanel<T>& panel) {
    return pieces(4 * panel.n, THREADS);
}

// One block's share of the swaps in the columns outside `done`. Each thread has one component of
// one column, and reads all its rows before it writes any, so that it waits for memory once.
template <class T>
GQ_INLINE void swap_outside(const LuPanel<T>& panel, Range done, Index member, Index block) {
    const int width = int(panel.stop - panel.start), thread = thread_in_block();
    Index *targets = shared<Index>(), *sources = targets + Index{2} * PANEL;
    if (thread < 2 * PANEL) {
        const int step = min(thread / 2, width - 1);
        const Index row = thread % 2 == 0 ? panel.start + step : panel_pivots(panel, member)[step];
        targets[thread] = row;
        sources[thread] = row_before_swaps(panel, member, row);
    }
    __syncthreads();
    const Index line = block * THREADS + thread, column = line % panel.n;
    if (line >= 4 * panel.n || (column >= done.first && column < done.last)) return;
    const View<T> a = panel.matrix.of(member);
    T* part = a.at(0, column) + line / panel.n * a.plane;
    T values[2 * PANEL];
    GQ_UNROLL
    for (int k = 0; k < 2 * PANEL; ++k) values[k] = part[sources[k] * a.row];
    GQ_UNROLL
    for (int k = 0; k < 2 * PANEL; ++k) part[targets[k] * a.row] = values[k];
}

}  // namespace gq::cuda
