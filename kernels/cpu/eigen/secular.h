// The secular equation 1 + Σ z²/(pole − λ) = 0, with one of its roots in each lane. For singular
// values, the poles and λ stand for their squares.
//
// A root is held as its offset from the nearer pole, which keeps the digits of each difference.
#pragma once

#include "../matrix.h"

namespace gq::GQ_LEVEL {

// Uninitialised, with room to read or write whole vectors past the end.
template <class Value>
class Values {
   public:
    GQ_INLINE explicit Values(Index count) : memory_(count + 2 * LANES<double>, sizeof(Value)) {}
    GQ_INLINE Value& operator[](Index i) const { return memory_.data<Value>()[i]; }

   private:
    Scratch memory_;
};

template <bool IS_SVD>
class Secular {
    using N = Vector<double>;
    static constexpr Index L = LANES<double>;
    static constexpr double EPS = Limits<double>::EPSILON;
    static constexpr int MOST_STEPS = 120;

   public:
    // The poles ascend. No gap between them is near zero, nor is any z.
    Secular(const double* poles, const double* z, Index count)
        : poles_(poles), z_(z), count_(count), origins_(count), offsets_(count), fitted_(count) {
        for (Index j = 0; j < count; ++j) squares_ += z[j] * z[j];
        parallel_for(blocks(), 80 * double(count), [&](Index block) { find_roots(block * L); });
        parallel_for(blocks(), 15 * double(count), [&](Index block) { fit_weights(block * L); });
    }

    Index blocks() const { return pieces(count_, L); }
    bool has_failed() const { return failure_.is_raised(); }

    double value(Index i) const {
        return IS_SVD ? root(origins_[i] * origins_[i] + offsets_[i]) : origins_[i] + offsets_[i];
    }

    // The unit vectors of a block of roots, with the entry for pole j at out[places[j]].
    void vectors(Index block, bool are_left, const Index* places, N* out) const {
        const N origin = load(&origins_[block * L]), offset = load(&offsets_[block * L]);
        N squares{}, recent{};  // in two stages, so that small entries count after a large one
        for (Index j = 0; j < count_; ++j) {
            N entry = fitted_[j] / (gap(splat(poles_[j]), origin) - offset);
            if (are_left) entry = j == 0 ? splat(-1.0) : entry * poles_[j];
            recent += entry * entry;
            if (j % 32 == 31) {
                squares += recent;
                recent = N{};
            }
            out[places[j]] = entry;
        }
        const N shrink = 1 / root(squares + recent);
        for (Index j = 0; j < count_; ++j) out[j] *= shrink;
    }

   private:
    struct Sums {
        N value, size, slope_below, slope_above;  // the slopes are from the poles on each side
    };

    GQ_INLINE static N gap(N pole, N origin) {
        return IS_SVD ? (pole - origin) * (pole + origin) : pole - origin;
    }

    // Lanes past the end repeat the last.
    GQ_INLINE N lanes_from(const double* values, Index first) const {
        N found{};
        for (Index lane = 0; lane < L; ++lane) found[lane] = values[min(first + lane, count_ - 1)];
        return found;
    }

    Sums sums_at(N origin, N offset) const {
        Sums sums{splat(1.0), splat(1.0), {}, {}};
        for (Index j = 0; j < count_; ++j) {
            const N distance = gap(splat(poles_[j]), origin) - offset, ratio = z_[j] / distance;
            sums.value += z_[j] * ratio;
            sums.size += absolute(z_[j] * ratio);
            sums.slope_below += distance < 0 ? ratio * ratio : N{};
            sums.slope_above += distance < 0 ? N{} : ratio * ratio;
        }
        return sums;
    }

    // Each step solves a model with the two poles beside the root (Li, 1993), within a bracket.
    void find_roots(Index first) {
        const N lower = lanes_from(poles_, first), upper = lanes_from(poles_, first + 1);
        const auto is_last = lower == upper;
        const N width = is_last ? splat(4 * squares_) : gap(upper, lower);
        Sums sums = sums_at(lower, width / 2);
        const auto is_high = sums.value < 0;
        const N origin = is_high ? upper : lower, other = is_high ? -width : width;
        const N own = is_high ? lanes_from(z_, first + 1) : lanes_from(z_, first);
        N offset = other / 2, low = is_high ? offset : N{}, high = is_high ? N{} : offset;
        auto is_open = width > 0;
        for (int step = 0; step < MOST_STEPS; ++step) {
            // The nearer pole stands for all on its side. Where that is slow, it keeps its own
            // weight in every other step, whose rounding is too coarse to end on.
            const bool is_own = step == 0 || (step > 4 && step % 2 == 0);
            const N near = (is_high ? sums.slope_above : sums.slope_below), far = other - offset;
            const N lumped = near * offset * offset;
            const N weight = is_own ? (is_last ? lumped : own * own) : lumped;
            const N moved = is_own ? larger(near - weight / (offset * offset), N{}) : N{};
            const N rest = ((is_high ? sums.slope_below : sums.slope_above) + moved) * far * far;
            const N level = sums.value + weight / offset - rest / far;
            const N sum = level * other + weight + rest, difference = sum - 2 * weight;
            const N spread = root(difference * difference + 4 * weight * rest);
            const N next =
                sum > 0 ? 2 * weight * other / (sum + spread) : (sum - spread) / (2 * level);

            const N ulps = 2 * EPS * absolute(offset);
            auto is_found = (absolute(sums.value) <= 4 * EPS * sums.size) |
                            (absolute(next - offset) <= ulps) | (high - low <= ulps);
            if (is_own) is_found = N{} > 0;
            const N otherwise = (is_found | (next == offset)) ? offset : (low + high) / 2;
            offset = is_open ? (((next > low) & (next < high)) ? next : otherwise) : offset;
            is_open &= ~is_found;
            if (!any(is_open)) break;
            sums = sums_at(origin, offset);
            low = sums.value < 0 ? offset : low;
            high = sums.value < 0 ? high : offset;
        }
        if (any(is_open)) failure_.raise();
        store(&origins_[first], origin);
        store(&offsets_[first], offset);
    }

    // The z for which these roots are exact. With that, the vectors come out orthogonal (Gu and
    // Eisenstat, 1995).
    void fit_weights(Index first) const {
        const N poles = lanes_from(poles_, first);
        N product = splat(1.0);
        for (Index i = 0; i < count_; ++i) {
            const N apart = gap(splat(poles_[i]), poles);
            product *=
                (offsets_[i] - gap(poles, splat(origins_[i]))) / (apart == 0 ? splat(1.0) : apart);
        }
        store(&fitted_[first], lanes_from(z_, first) < 0 ? -root(product) : root(product));
    }

    const double *poles_, *z_;
    Index count_;
    double squares_ = 0;
    Values<double> origins_, offsets_, fitted_;
    Flag failure_;
};

}  // namespace gq::GQ_LEVEL
