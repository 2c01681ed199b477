// Reading and writing up to one vector of quaternions, whatever their strides.
#pragma once

#include "simd.h"

namespace gq::GQ_LEVEL {

template <class T>
__attribute__((noinline)) Vector<T> gather(const T* from, Index step, Index count) {
    Vector<T> v{};
    GQ_UNROLL
    for (int lane = 0; lane < LANES<T>; ++lane) v[lane] = lane < count ? from[lane * step] : 0;
    return v;
}

template <class T>
__attribute__((noinline)) void scatter(T* to, Index step, Vector<T> v, Index count) {
    for (Index lane = 0; lane < count; ++lane) to[lane * step] = v[lane];
}

template <class T>
GQ_INLINE Quaternions<T> repeated(const Quaternion<T>& q) {
    return {{splat(q.c[0]), splat(q.c[1]), splat(q.c[2]), splat(q.c[3])}};
}

template <class T>
GQ_INLINE Quaternions<T> read_dense(const T* from, Index plane, Index count) {
    return {{load(from, count), load(from + plane, count), load(from + 2 * plane, count),
             load(from + 3 * plane, count)}};
}

template <class T>
GQ_INLINE void write_dense(T* to, Index plane, const Quaternions<T>& q, Index count) {
    GQ_UNROLL
    for (int c = 0; c < 4; ++c) store(to + c * plane, q.c[c], count);
}

// Asks for a cache line of each component, which need not exist.
template <class T>
GQ_INLINE void fetch(const T* from, Index plane) {
    GQ_UNROLL
    for (int c = 0; c < 4; ++c) __builtin_prefetch(from + c * plane, 0, 2);
}

// Components side by side, as numpy-quaternion and most files have them.
constexpr bool is_interleaved(Index plane, Index step) { return plane == 1 && step == 4; }

// `count` quaternions that lie `step` apart, and zeros in the other lanes.
template <class T>
GQ_INLINE Quaternions<T> read(const T* from, Index plane, Index step, Index count) {
    if (step == 1) return read_dense(from, plane, count);
    Quaternions<T> q;
    if (is_interleaved(plane, step)) {
        GQ_UNROLL
        for (int c = 0; c < 4; ++c) {
            const Index first = min(c * LANES<T>, 4 * count);
            q.c[c] = load(from + first, min(LANES<T>, 4 * count - first));
        }
        deal<4>(q.c);
    } else {
        GQ_UNROLL
        for (int c = 0; c < 4; ++c) q.c[c] = gather(from + c * plane, step, count);
    }
    return q;
}

template <class T>
GQ_INLINE void write(T* to, Index plane, Index step, const Quaternions<T>& q, Index count) {
    if (step == 1 || count == 1) return write_dense(to, plane, q, count);
    GQ_UNROLL
    for (int c = 0; c < 4; ++c) scatter(to + c * plane, step, q.c[c], count);
}

// `write`, and quick for components that lie side by side.
template <class T>
__attribute__((noinline)) void write_spread(T* to, Index plane, Index step, Quaternions<T> q,
                                            Index count) {
    if (!is_interleaved(plane, step) || count < LANES<T>) return write(to, plane, step, q, count);
    GQ_UNROLL
    for (Index width = 1; width < LANES<T>;
         width *= 2) {  // repeated de-interleaving undoes that of `read`
        q = {{every_second<0>(q.c[0], q.c[1]), every_second<0>(q.c[2], q.c[3]),
              every_second<1>(q.c[0], q.c[1]), every_second<1>(q.c[2], q.c[3])}};
    }
    write_dense(to, LANES<T>, q, count);
}

// Along row i, from column j.
template <class T>
GQ_INLINE Quaternions<T> read(const View<T>& from, Index i, Index j, Index count) {
    return read(from.at(i, j), from.plane, from.column, count);
}

template <class T>
GQ_INLINE void write(const View<T>& to, Index i, Index j, const Quaternions<T>& q, Index count) {
    write(to.at(i, j), to.plane, to.column, q, count);
}

// Walks nested loops one run of the innermost at a time, from a position in their flattened order.
class Cursor {
   public:
    GQ_INLINE Cursor(const Axes& axes, Index position) : axes_(axes) {
        if (axes.rank < 1 || axes.rank > MAX_AXES) __builtin_unreachable();
        length_ = axes.size[axes.rank - 1];
        step_ = axes.step[axes.rank - 1];
        for (int axis = axes.rank - 1; axis >= 0; --axis) {
            const bool carries = position >= axes.size[axis];  // a division is slow
            index_[axis] = carries ? position % axes.size[axis] : position;
            position = carries ? position / axes.size[axis] : 0;
            offset_ += index_[axis] * axes.step[axis];
        }
        within_ = index_[axes.rank - 1];
    }

    GQ_INLINE Index offset() const { return offset_; }
    GQ_INLINE Index run() const { return length_ - within_; }
    GQ_INLINE Index step() const { return step_; }

    // By at most `run()`.
    GQ_INLINE void advance(Index count) {
        within_ += count;
        offset_ += count * step_;
        if (within_ < length_) return;
        offset_ -= length_ * step_;
        within_ = 0;
        for (int axis = axes_.rank - 2; axis >= 0 && axis < MAX_AXES; --axis) {
            offset_ += axes_.step[axis];
            if (++index_[axis] < axes_.size[axis]) return;
            offset_ -= index_[axis] * axes_.step[axis];
            index_[axis] = 0;
        }
    }

   private:
    const Axes& axes_;
    Index length_, step_, within_;  // of the innermost loop
    Index offset_ = 0;
    Index index_[MAX_AXES];
};

}  // namespace gq::GQ_LEVEL
