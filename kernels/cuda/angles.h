// Takes the quarter turns off an angle of any size, exactly (Payne and Hanek, 1983). CUDA's own
// sine does this in a loop over local memory.
#pragma once

#include "device.h"

namespace gq::cuda {

using Word = unsigned long long;

// The bits of 1/2π, from 64 places before the point.
__device__ const Word TURNS_IN_A_RADIAN[] = {0,
                                             0x28BE60DB9391054A,
                                             0x7F09D5F47D4D3770,
                                             0x36D8A5664F10E410,
                                             0x7F9458EAF7AEF158,
                                             0x6DC91B8E909374B8,
                                             0x01924BBA82746487,
                                             0x3F877AC72C4A69CF,
                                             0xBA208D7D4BAED121,
                                             0x3A671C09AD17DF90,
                                             0x4E64758E60D4CE7D,
                                             0x272117E2EF7E4A0E,
                                             0xC7FE25FFF7816603,
                                             0xFBCBC462D6829B47,
                                             0xDB4D9FB3C9F2C26D,
                                             0xD3D18FD9A797FA8B,
                                             0x5D49EEB1FAF97C5E,
                                             0xCF41CE7DE294A4BA,
                                             0x9AFED7EC47E35742,
                                             0x1580CC11BF1EDAEA};

// For an angle of at least 1. Gives what is left, in turns; `quarters` is from −1 to 2.
GQ_INLINE double beyond_quarters(double angle, int& quarters) {
    const Word bits = __double_as_longlong(angle), top = Word{1} << 52;
    const Word digits = bits % top + top;
    // Earlier bits of the table give whole turns, and those after three words are too small.
    const int first = int(bits >> 52) - 1075 + 64, shift = first % 64;
    const auto word = [&](int i) {
        const Word* pair = TURNS_IN_A_RADIAN + first / 64 + i;
        return pair[0] << shift | pair[1] >> 1 >> (63 - shift);
    };
    const Word middle = digits * word(1), low = middle + __umul64hi(digits, word(2));
    const Word high = digits * word(0) + __umul64hi(digits, word(1)) + Word{low < middle};
    const Word nearest = (high + (Word{1} << 61)) >> 62;
    quarters = nearest == 3 ? -1 : int(nearest);
    const auto rest = static_cast<long long>(high - (nearest << 62));
    return (double(rest) + double(low) * 0x1p-64) * 0x1p-64 + 0 * angle;  // NaN if not finite
}

}  // namespace gq::cuda
