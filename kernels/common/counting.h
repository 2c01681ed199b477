// Small helpers on sizes, which NVRTC and the CPU's levels cannot take from the standard library.
#pragma once

#include "algebra.h"

namespace gq::GQ_LEVEL {

template <class N>
constexpr N min(N a, N b) {
    return b < a ? b : a;
}

template <class N>
constexpr N max(N a, N b) {
    return a < b ? b : a;
}

constexpr Index pieces(Index size, Index piece) { return (size + piece - 1) / piece; }
constexpr Index round_up(Index size, Index unit) { return pieces(size, unit) * unit; }

struct Range {
    Index first, last;
};

}  // namespace gq::GQ_LEVEL
