#include "levels.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace gq {

namespace portable {
extern const Level LEVEL;
}
namespace avx2 {
extern const Level LEVEL;
}
namespace avx512 {
extern const Level LEVEL;
}

#if defined(GQ_HAS_AVX2) || defined(GQ_HAS_AVX512)
namespace {

// Whether the processor has FMA and these bits of its seventh leaf, and the system saves these
// registers. Not every toolchain links what __builtin_cpu_supports needs.
bool supports(unsigned features, unsigned registers) {
    constexpr unsigned BASIC = bit_FMA | bit_OSXSAVE | bit_AVX;
    unsigned a = 0, b = 0, c = 0, d = 0;
    if (__get_cpuid(1, &a, &b, &c, &d) == 0 || (c & BASIC) != BASIC) return false;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & registers) == registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) != 0 &&
           (b & features) == features;
}

}  // namespace
#endif

std::vector<NamedLevel> available_levels() {
    std::vector<NamedLevel> levels;
#ifdef GQ_HAS_AVX512
    if (supports(bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW | bit_BMI2, 0xE6)) {
        levels.push_back({"avx512", &avx512::LEVEL});
    }
#endif
#ifdef GQ_HAS_AVX2
    if (supports(bit_AVX2, 0x6)) levels.push_back({"avx2", &avx2::LEVEL});
#endif
    levels.push_back({"portable", &portable::LEVEL});
    return levels;
}

}  // namespace gq
