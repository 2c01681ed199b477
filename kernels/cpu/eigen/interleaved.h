// Matrices whose entries each fill a short vector. Reflecting three of their columns is then as
// quick as reflecting three rows, however short those are.
#pragma once

#include "../../common/columns/operations.h"

namespace gq::GQ_LEVEL {

// The four components of one quaternion, in vectors of WIDTH lanes.
template <int WIDTH>
struct ComponentsIn {
    static constexpr int PARTS = 4 / WIDTH;
    typename VectorOf<double, 8 * WIDTH>::Type part[PARTS];

    GQ_INLINE static ComponentsIn of(const Quaternion<double>& q) {
        ComponentsIn found;
        __builtin_memcpy(found.part, q.c, sizeof q);
        return found;
    }

    GQ_INLINE static ComponentsIn repeating(double x) {
        ComponentsIn found{};
        GQ_UNROLL
        for (auto& lanes : found.part) lanes = x - lanes;
        return found;
    }

    GQ_INLINE void store(Quaternion<double>& q) const { __builtin_memcpy(q.c, part, sizeof q); }

    // Multiplying by unit number UNIT moves component c to c ^ UNIT, and changes some signs.
    template <int UNIT>
    GQ_INLINE ComponentsIn moved() const {
        if constexpr (WIDTH == 4) {
            return {{shuffled<UNIT, 1 ^ UNIT, 2 ^ UNIT, 3 ^ UNIT>(part[0], part[0])}};
        } else {
            constexpr int FIRST = 2 * (UNIT / 2), LANE = UNIT % 2;
            return {{shuffled<FIRST + LANE, FIRST + 1 - LANE>(part[0], part[1]),
                     shuffled<FIRST + LANE, FIRST + 1 - LANE>(part[1], part[0])}};
        }
    }

    // These work lane by lane.
    GQ_INLINE ComponentsIn operator+(ComponentsIn other) const {
        GQ_UNROLL
        for (int p = 0; p < PARTS; ++p) other.part[p] = part[p] + other.part[p];
        return other;
    }
    GQ_INLINE ComponentsIn operator-(ComponentsIn other) const {
        GQ_UNROLL
        for (int p = 0; p < PARTS; ++p) other.part[p] = part[p] - other.part[p];
        return other;
    }
    GQ_INLINE ComponentsIn operator*(ComponentsIn other) const {
        GQ_UNROLL
        for (int p = 0; p < PARTS; ++p) other.part[p] = part[p] * other.part[p];
        return other;
    }
};

using Components = ComponentsIn<LANES<double> == 2 ? 2 : 4>;

enum class Side : char { LEFT, RIGHT };

// The map x → x·q, or from the left x → conj(q)·x: the two halves of a similarity.
class Multiplier {
   public:
    GQ_INLINE Multiplier(const Quaternion<double>& q, Side side) {
        static constexpr Quaternion<double> SIGNS[2][3] = {
            {{{1, -1, 1, -1}}, {{1, -1, -1, 1}}, {{1, 1, -1, -1}}},
            {{{-1, 1, 1, -1}}, {{-1, -1, 1, 1}}, {{-1, 1, -1, 1}}}};
        weights_[0] = Components::repeating(q.c[0]);
        GQ_UNROLL
        for (int c = 1; c < 4; ++c) {
            weights_[c] = Components::repeating(q.c[c]) * Components::of(SIGNS[int(side)][c - 1]);
        }
    }

    GQ_INLINE Components times(const Components& x) const {
        return with_vector_part(x * weights_[0], x);
    }
    GQ_INLINE Components added(const Components& sum, const Components& x) const {
        return with_vector_part(sum + x * weights_[0], x);
    }
    // With conj(q) in place of q.
    GQ_INLINE Components conjugate_added(const Components& sum, const Components& x) const {
        const Components far = x.moved<2>();
        return sum + x * weights_[0] - x.moved<1>() * weights_[1] - far * weights_[2] -
               far.moved<1>() * weights_[3];
    }

   private:
    GQ_INLINE Components with_vector_part(const Components& sum, const Components& x) const {
        const Components far = x.moved<2>();
        return sum + x.moved<1>() * weights_[1] + far * weights_[2] + far.moved<1>() * weights_[3];
    }

    Components weights_[4];
};

// An n×n matrix that starts as zeros. It has a spare row and column, which stand in for the third
// of a sweep's last reflector.
class Interleaved {
   public:
    using Entry = Quaternion<double>;

    // An odd number of cache lines between the rows spreads a column over the sets of the cache.
    explicit Interleaved(Index n)
        : stride_(2 * (pieces(n + 1, 2) | 1)), memory_((n + 1) * stride_, sizeof(Entry)) {
        __builtin_memset(memory_.data<Entry>(), 0, (n + 1) * stride_ * sizeof(Entry));
    }

    GQ_INLINE Entry& operator()(Index i, Index j) const {
        return memory_.data<Entry>()[i * stride_ + j];
    }
    GQ_INLINE View<double> from(Index i, Index j) const {
        return {(*this)(i, j).c, 1, 0, 4 * stride_, 4};
    }

    // A transformation from the left mixes rows from k on, in these columns. One from the right
    // mixes columns, in these rows. Calls `mix(first entry, distance to the others)` for each.
    template <class Mix>
    GQ_INLINE void for_each_line(Side side, Index k, Range lines, const Mix& mix) const {
        const Index along = side == Side::LEFT ? 1 : stride_;
        const Index across = side == Side::LEFT ? stride_ : 1;
        Entry* entry = memory_.data<Entry>() + k * across + lines.first * along;
        for (Index line = lines.first; line < lines.last; ++line, entry += along)
            mix(entry, across);
    }

   private:
    Index stride_;
    Scratch memory_;
};

}  // namespace gq::GQ_LEVEL
