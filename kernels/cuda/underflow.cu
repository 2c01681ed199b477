// Finds float32 matrices that the device cannot work on, because it takes subnormals for zeros.
#include "device.h"

namespace gq::cuda {

// As an integer, which orders sizes as floats do, and is not flushed.
GQ_INLINE int max_abs_bits(const View<float>& a, Index i, Index j) {
    int max_abs = 0;
    for (const float part : read_one(a.at(i, j), a.plane).c) {
        max_abs = max(max_abs, __float_as_int(part) & 0x7FFFFFFF);
    }
    return max_abs;
}

// Sets a member's status to −2 if a row or column has a maximum outside 2^±reach that is not zero.
// A thread has an entry, and looks at its neighbours only if that is tiny.
template <class T>
__global__ void __launch_bounds__(THREADS, 1)
    mark_extremes(const View<T> stack, Index batch, Index m, Index n, int reach, Index* status) {
    const Index line = thread_in_grid() / n, member = line / m;
    if (member >= batch) return;
    const View<T> a = stack.of(member);
    const Index row = line % m, column = thread_in_grid() % n;
    const int low = (127 - reach) << 23, high = (127 + reach) << 23;
    const int own = max_abs_bits(a, row, column);
    if (own > high && own < 0x7F800000) status[member] = -2;
    if (own == 0 || own >= low) return;
    const auto is_tiny = [&](const View<T>& lines, Index i, Index length) {
        for (Index j = 0; j < length; ++j) {
            if (static_cast<volatile Index*>(status)[member] == -2) return false;  // known by now
            if (max_abs_bits(lines, i, j) >= low) return false;
        }
        return true;
    };
    if (is_tiny(a, row, n) || is_tiny(a.transposed(), column, m)) status[member] = -2;
}

}  // namespace gq::cuda
