// The QR iteration of _backend/numpy/francis.py, which also splits most blocks of two rows itself.
//
// It has selects in place of branches, so that each lane may hold a member of a batch. The large
// blocks of a single matrix get early deflation and several shifts at once.
#include "early_deflation.h"
#include "pair.h"

namespace gq::GQ_LEVEL {
namespace {

constexpr double EPS = Limits<double>::EPSILON;
constexpr int PATIENCE = 10, WARY_SWEEPS = 5, MOST_FOR_A_PAIR = 6;

// Where the block begins that ends before row `last`. The entry that parts it becomes zero.
template <class Held, class N = typename Held::Number>
N first_row(const Held& h, Index last, N floor) {
    N first{}, after = max_abs_of(h.get(last - 1, last - 1));
    for (Index k = last - 1; k > 0 && any(first == 0); --k) {
        const N before = max_abs_of(h.get(k - 1, k - 1));
        const auto entry = h.get(k, k - 1);
        const auto parts = (first == 0) & (max_abs_of(entry) <= EPS * (before + after) + floor);
        if (any(parts != 0)) h.set(k, k - 1, select(parts, typename Held::Entry{}, entry));
        first = parts ? N{} + double(k) : first;
        after = before;
    }
    return first;
}

// The first column of (H − shift)·(H − its conjugate) from row k, times a real number.
template <class Held, class N>
void polynomial(const Held& h, Index k, const Shift<N>& shift, Quaternion<N> (&x)[3]) {
    const auto upper = h.get(k, k) - real(shift.real),
               lower = h.get(k + 1, k + 1) - real(shift.real);
    const N shrink = 1 / (max_abs_of(upper) + absolute(shift.imaginary) +
                          max_abs_of(h.get(k + 1, k)) + Limits<double>::TINY);
    const auto below = h.get(k + 1, k) * shrink;
    x[0] = upper * (upper * shrink) + real(shift.imaginary * (shift.imaginary * shrink)) +
           h.get(k, k + 1) * below;
    x[1] = below * upper + lower * below;
    x[2] = h.get(k + 2, k + 1) * below;
}

// One sweep for the members that are active.
template <class Held, class N, class Mask>
void sweep(Held& h, N first, Index last, Mask is_active, int sweeps) {
    const Index i = last - 2;
    const Pair<N> pair(h.get(i, i), h.get(i, i + 1), h.get(i + 1, i), h.get(i + 1, i + 1));
    Shift<N> shift = pair.shift(sweeps >= WARY_SWEEPS);
    if (sweeps % PATIENCE == PATIENCE - 1 && i > 0) {
        const N jolt = max_abs_of(h.get(i + 1, i)) + max_abs_of(h.get(i, i - 1));
        shift = {shift.real + jolt * (0.9 - 0.04 * sweeps), shift.imaginary + jolt * 0.6};
    }
    h.sweep(first, last, [&](Index k, Quaternion<N>(&x)[3]) {
        const auto begins = is_active & (first == double(k));
        if (!any(begins != 0)) return;
        Quaternion<N> start[3];
        k == i ? pair.eigenvector(start) : polynomial(h, k, shift, start);
        for (int r = 0; r < 3; ++r) x[r] = select(begins, start[r], x[r]);
    });
}

// Turns a diagonal entry into the similar complex number of the upper half-plane.
template <class Held, class Mask, class N = typename Held::Number>
void standardise(const Held& h, Index j, Mask is_wanted) {
    using Q = Quaternion<N>;
    const Q entry = h.get(j, j);
    const N zero{}, max_abs = larger(max_abs_of(vector_part(entry)), zero + Limits<double>::TINY);
    const N x = entry.c[1] / max_abs, y = entry.c[2] / max_abs, z = entry.c[3] / max_abs;
    const N length = root(x * x + y * y + z * z);
    // Half-way rotations from i or from −i, whichever is nearer, to the vector part.
    Q turn = select(x >= 0, Q{{length + x, zero, -z, y}}, Q{{-z, y, length - x, zero}});
    turn = select(is_wanted & (length > 0), turn, real(zero + 1));
    const N size = root(squared_modulus(turn));
    for (N& part : turn.c) part /= size;
    h.turn_vector(j, turn);
    h.set(j, j, select(is_wanted, Q{{entry.c[0], length * max_abs, zero, zero}}, entry));
}

// Early deflation, and then one sweep with the shifts that it has found.
class Multishift {
   public:
    // For an active block of n rows.
    static Index window(Index n) {
        return n < SMALLEST ? 0 : min(Index(2 * root(double(n))), Index{128});
    }
    static Index bulges(Index n) { return window(n) / 2; }

    Multishift(Alone& h, const QrIteration& problem) : h_(h), problem_(problem) {}

    // Returns false if it has left this sweep to a single shift.
    bool operator()(double first, Index last, int sweeps) {
        const Range active{Index(first), last};
        const Index n = last - active.first;
        if (n < SMALLEST || last > resumes_at_) return false;
        bool is_done = false;
        if (sweeps < MOST_IN_VAIN) h_.beside_vectors([&] { is_done = deflate_and_sweep(active); });
        // Single sweeps have the remedies for a stall. They take over for some rows, so that many
        // shifts in vain cannot multiply the time.
        if (!is_done) resumes_at_ = last - bulges(n);
        return is_done;
    }

   private:
    static constexpr Index SMALLEST = 75;
    static constexpr int MOST_IN_VAIN = 3;

    bool deflate_and_sweep(Range active) {
        const Index n = active.last - active.first, size = window(n);
        EarlyDeflation deflation(h_, active, size);
        if (!deflation.run(problem_.most_sweeps)) return false;
        const Index deflated = size - deflation.left();
        // Where many have converged, more will without a sweep.
        if (4 * deflated > size) return true;
        h_.chase({active.first, active.last - deflated}, min(bulges(n), deflation.left()),
                 [&](Index bulge, Quaternion<double>(&x)[3]) {
                     const Quaternion<double> value = deflation.eigenvalue(bulge);
                     polynomial(h_, active.first, Shift<double>{value.c[0], value.c[1]}, x);
                 });
        return true;
    }

    Alone& h_;
    const QrIteration& problem_;
    Index resumes_at_ = problem_.n;
};

template <class Held, class Sweep>
void iterate(Held& h, const QrIteration& problem, Sweep multishift) {
    using N = typename Held::Number;
    N stalled_first{}, stalled_last{};
    for (Index last = problem.n; last > 1 && any(stalled_last == 0); --last) {
        const N level = h.level(last - 1), end = N{} + double(last);
        for (int sweeps = 0;; ++sweeps) {
            // An entry is negligible beside its neighbours or, once that stalls, beside its block.
            const double leeway =
                min(double((1 << min(sweeps / 5, 20)) - 1), root(double(problem.n)));
            const N first =
                first_row(h, last, level * (EPS * max(EPS, leeway)) + Limits<double>::TINY);
            const auto is_open = (stalled_last == 0) & (first < end - 1);
            const N most = first == end - 2 ? N{} + MOST_FOR_A_PAIR : N{} + problem.most_sweeps;
            stalled_first = (is_open & (most <= sweeps)) ? first : stalled_first;
            stalled_last = (is_open & (most <= sweeps)) ? end : stalled_last;
            const auto is_active = is_open & (most > sweeps);
            if (!any(is_active != 0)) break;
            if (!multishift(first, last, sweeps)) sweep(h, first, last, is_active, sweeps);
        }
    }
    h.catch_up();
    for (Index j = 0; j < problem.n; ++j) standardise(h, j, stalled_last == 0);
    h.finish(stalled_first, stalled_last);
}

}  // namespace

void qr_iteration(const QrIteration& problem) {
    const Index entries = problem.n * problem.n;
    const auto run = [&](auto matrix, Index first, Index count) {
        if constexpr (decltype(matrix)::MEMBERS > 1) {
            Across h(problem, first, count);
            iterate(h, problem, [](auto, Index, int) { return false; });
        } else {
            Alone h(problem, first, Multishift::bulges(problem.n), Multishift::window(problem.n));
            iterate(h, problem, Multishift(h, problem));
        }
    };
    share_members<double>(
        problem.batch, entries, [&](auto) { return 1000 * double(entries); }, run);
}

}  // namespace gq::GQ_LEVEL
