// The sweeps of one matrix, with several bulges at once (Braman, Byers and Mathias, 2002).
#pragma once

#include "interleaved.h"
#include "sweeps.h"

namespace gq::GQ_LEVEL {

// A reflector, and the first of its three rows or columns.
struct Step {
    ShortReflector<double> reflector;
    Index k;
};

// What Z has yet to be multiplied by: a unitary matrix on some of its columns, and then reflectors.
class Backlog {
    using M = Matrix<double, false>;

   public:
    Backlog(Index most_steps, Index widest)
        : most_steps_(most_steps), steps_(most_steps), unitary_(widest, widest) {}

    bool has_room(Index steps) const { return count_ + steps <= most_steps_; }
    Step* end() const { return steps_.data() + count_; }
    void add(const Step& step) { steps_[count_++] = step; }

    // Only for an empty backlog.
    void begin_with(const View<double>& unitary, Range columns) {
        columns_ = columns;
        square().load(unitary, 1, false);
    }

    void clear() {
        count_ = 0;
        columns_ = {0, 0};
    }

    double cycles() const { return double(40 * count_ + 8 * width() * width()); }

    // To rows of Z, one in each lane.
    GQ_OUTLINE void apply(const M& rows) const {
        if (width() > 0) {
            const M columns = rows.part(columns_.first, width());
            const Owned<M> negated(rows.rows, width());
            for (Index j = 0; j < width(); ++j) negated.data[j] = -columns.data[j];
            columns.clear();
            subtract_product<M>(columns, negated, square());
        }
        for (const Step* step = steps_.data(); step < end(); ++step) {
            Quaternions<double>* at = rows.data + step->k;
            auto x = at[0], y = at[1], z = at[2];
            step->reflector.from_right(x, y, z);
            at[0] = x;
            at[1] = y;
            at[2] = z;
        }
    }

   private:
    Index width() const { return columns_.last - columns_.first; }
    M square() const { return unitary_.top(width()).part(0, width()); }

    Index most_steps_, count_ = 0;
    Line<M, Step> steps_;
    Owned<M> unitary_;
    Range columns_{0, 0};
};

class Alone {
    using M = Matrix<double, false>;
    static constexpr Index L = LANES<double>;
    static constexpr Index SPACING = 3;  // rows from one bulge to the next
    static constexpr Index FEWEST_SWEEPS =
        8;  // that Z takes at once, so that threads can share them

   public:
    using Number = double;
    using Entry = Quaternion<double>;

    // A sweep has up to `bulges`, and `transform` a matrix of up to `widest` columns.
    Alone(const QrIteration& problem, Index member, Index bulges, Index widest)
        : problem_(problem),
          member_(member),
          n_(problem.n),
          h_(n_),
          blocks_(pieces(problem.vector_rows, L)),
          z_(blocks_ * (n_ + 1)),
          backlogs_{{max(bulges, FEWEST_SWEEPS) * n_, widest}, {bulges * n_, widest}} {
        for (Index i = 0; i < n_; ++i) {
            for (Index j = max(i - 1, Index{0}); j < n_; ++j) {
                h_(i, j) = read_one(given().at(i, j), given().plane);
            }
        }
        for (Index b = 0; b < blocks_; ++b) {
            block(b).load(problem.vectors.of(member).from(b * L, 0), 1, false);
            block(b).data[n_] = {};
        }
    }

    GQ_INLINE Entry get(Index i, Index j) const { return h_(i, j); }
    GQ_INLINE void set(Index i, Index j, const Entry& q) const { h_(i, j) = q; }
    GQ_INLINE View<double> from(Index i, Index j) const { return h_.from(i, j); }
    GQ_INLINE const double* levels() const { return problem_.block_norms + member_ * n_; }
    GQ_INLINE double level(Index i) const { return levels()[i]; }

    template <class Bulge>
    void sweep(double first, Index last, const Bulge& bulge) {
        chase({Index(first), last}, 1, [&](Index, Entry(&x)[3]) { bulge(Index(first), x); });
    }

    // `start(b, x)` puts in the first column of the shift polynomial for bulge b. The bulges move
    // a stretch at a time within a window on the diagonal, and then the threads bring the rows
    // above it and the columns to its right up to date.
    template <class Start>
    void chase(Range active, Index bulges, const Start& start) {
        const auto [first, last] = active;
        if (!backlog_->has_room(bulges * (last - first))) catch_up();
        const Index length = SPACING * (bulges - 1), moves = last - first - 1 + length;
        const Index stretch = bulges == 1 ? moves : 24;
        for (Index done = 0; done < moves; done += stretch) {
            const Index stop = min(done + stretch, moves);
            const Range window{max(first, first + done - length), min(last, first + stop + 2)};
            const Step* steps = backlog_->end();
            for (Index move = done; move < stop; ++move) {
                for (Index b = 0, k = first + move; b < bulges && k >= first; ++b, k -= SPACING) {
                    if (k + 1 >= last) continue;
                    Entry x[3]{};
                    if (k == first) start(b, x);
                    move_bulge(k, x, active, window);
                }
            }
            if (bulges > 1) reflect_outside(steps, active, window);
            checkpoint();
        }
    }

    // Z ← Z·unitary on these columns. It must come first within `beside_vectors`.
    void transform(const View<double>& unitary, Range columns) {
        backlog_->begin_with(unitary, columns);
    }

    // Calls `work`, which goes on with H, while other threads bring Z up to date.
    template <class Work>
    void beside_vectors(const Work& work) {
        Backlog& earlier = *backlog_;
        backlog_ = backlog_ == backlogs_ ? backlogs_ + 1 : backlogs_;
        const auto update = [&] { apply(earlier); };
        BackgroundTask task(double(blocks_) * earlier.cycles(), update);
        work();
        task.finish();
    }

    void catch_up() { apply(*backlog_); }

    void turn_vector(Index j, const Entry& turn) const {
        for (Index b = 0; b < blocks_; ++b) block(b).data[j] = block(b).data[j] * repeated(turn);
    }

    void finish(double first, double last) const {
        evaluate_block(operand_of(h_.from(0, 0)), given(), n_, n_);
        for (Index b = 0; b < blocks_; ++b) {
            block(b).store(problem_.vectors.of(member_).from(b * L, 0), 1, false);
        }
        problem_.stalled[2 * member_] = Index(first);
        problem_.stalled[2 * member_ + 1] = Index(last);
    }

   private:
    GQ_INLINE View<double> given() const { return problem_.hessenberg.of(member_); }

    // Rows of Z, one in each lane.
    GQ_INLINE M block(Index b) const {
        return {z_.data() + b * (n_ + 1), min(L, problem_.vector_rows - b * L), n_, 1};
    }

    void apply(Backlog& backlog) const {
        parallel_for(blocks_, backlog.cycles(), [&](Index b) { backlog.apply(block(b)); });
        backlog.clear();
    }

    // The reflector on the rows from k. Where the bulge is new, `x` has the column that it clears.
    GQ_INLINE void move_bulge(Index k, Entry (&x)[3], Range active, Range window) {
        for (int r = 0; k > active.first && r < 3; ++r) x[r] = h_(k + r, k - 1);
        const Step step{ShortReflector<double>::clearing(x), k};
        backlog_->add(step);
        reflect(step, Side::LEFT, {max(k - 1, active.first), window.last});
        if (k > active.first) h_(k + 1, k - 1) = h_(k + 2, k - 1) = {};
        reflect(step, Side::RIGHT, {window.first, min(k + 4, active.last)});
    }

    void reflect_outside(const Step* steps, Range active, Range window) const {
        constexpr Index STRIP = 16;
        const Step* end = backlog_->end();
        const Index above = pieces(window.first - active.first, STRIP);
        const Index right = pieces(active.last - window.last, STRIP);
        parallel_for(above + right, double(12 * STRIP * (end - steps)), [&](Index strip) {
            const bool is_above = strip < above;
            const Index start =
                is_above ? active.first + strip * STRIP : window.last + (strip - above) * STRIP;
            const Range lines{start, min(start + STRIP, is_above ? window.first : active.last)};
            for (const Step* step = steps; step < end; ++step) {
                reflect(*step, is_above ? Side::RIGHT : Side::LEFT, lines);
            }
        });
    }

    GQ_OUTLINE void reflect(const Step& step, Side side, Range lines) const {
        const Multiplier second(step.reflector.v[0], side), third(step.reflector.v[1], side);
        const Components factor = Components::repeating(-step.reflector.tau);
        h_.for_each_line(side, step.k, lines, [&](Entry* at, Index across) GQ_INLINE_LAMBDA {
            const auto x = Components::of(at[0]), y = Components::of(at[across]),
                       z = Components::of(at[2 * across]);
            const Components dot = (second.added(x, y) + third.times(z)) * factor;
            (x + dot).store(at[0]);
            second.conjugate_added(y, dot).store(at[across]);
            third.conjugate_added(z, dot).store(at[2 * across]);
        });
    }

    const QrIteration& problem_;
    Index member_, n_;
    Interleaved h_;
    Index blocks_;
    Line<M, Quaternions<double>> z_;
    Backlog backlogs_[2];
    Backlog* backlog_ = backlogs_;  // the one that takes new steps
};

}  // namespace gq::GQ_LEVEL
