// Packing: an operand's sum, adjoint and eight real factors, formed in one pass.
#pragma once

#include "../operand.h"
#include "tile.h"

namespace gq::GQ_LEVEL {

// The left operand lies in bands of Tile::ROWS rows. A band holds its eight factors in turn.
template <class T>
struct PackedLeft {
    static constexpr Index FACTOR = Tile<T>::ROWS * Tile<T>::LEFT_STRIDE, BAND = 8 * FACTOR;
    T* memory;

    static constexpr Index size(Index rows) { return pieces(rows, Tile<T>::ROWS) * BAND; }

    GQ_INLINE T* row(Index i) const {
        return memory + i / Tile<T>::ROWS * BAND + i % Tile<T>::ROWS * Tile<T>::LEFT_STRIDE;
    }

    // Rows from `top`, which begins a band. The rest of the last band becomes zero.
    __attribute__((noinline)) void pack(const Operand<T>& operand, Index top, Index rows,
                                        Index depth) const {
        const PackedLeft target{row(top)};
        const auto put = [target](Index i, Index p, const Quaternions<T>& q, Index /*count*/)
                             GQ_INLINE_LAMBDA {
                                 auto* to = reinterpret_cast<Vector<T>*>(target.row(i) + p);
                                 write_factors<true>(q, to, FACTOR / LANES<T>);
                             };
        for_each_vector(block(operand, 0, top, 0), rows, depth, put);
        for (Index i = rows; i < round_up(rows, Tile<T>::ROWS / 2); ++i) {
            for (Index p = 0; p < depth; p += LANES<T>) put(i, p, Quaternions<T>{}, 0);
        }
    }
};

// The right operand lies factor by factor, each in strips of Tile::COLUMNS columns.
template <class T>
struct PackedRight {
    T* memory;
    Index strip_size, factor_size;

    GQ_INLINE PackedRight(T* memory, Index depth, Index columns)
        : memory(memory),
          strip_size(depth * Tile<T>::COLUMNS),
          factor_size(size(depth, columns) / 8) {}

    // An odd number of cache lines between the factors keeps their stores in different sets.
    static constexpr Index size(Index depth, Index columns) {
        constexpr Index LINE = CACHE_LINE / sizeof(T);
        return 8 * (pieces(depth * round_up(columns, Tile<T>::COLUMNS), LINE) | 1) * LINE;
    }

    GQ_INLINE T* at(Index p, Index j) const {
        return memory + j / Tile<T>::COLUMNS * strip_size + p * Tile<T>::COLUMNS +
               j % Tile<T>::COLUMNS;
    }

    __attribute__((noinline)) void pack(const Operand<T>& operand, Index depth,
                                        Index columns) const {
        for_each_vector(operand, depth, columns,
                        [target = *this](Index p, Index j, const Quaternions<T>& q, Index /*count*/)
                            GQ_INLINE_LAMBDA {
                                auto* to = reinterpret_cast<Vector<T>*>(target.at(p, j));
                                write_factors<false>(q, to, target.factor_size / LANES<T>);
                            });
    }
};

}  // namespace gq::GQ_LEVEL
