#include "levels.h"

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

std::vector<NamedLevel> available_levels() {
    std::vector<NamedLevel> levels;
#ifdef GQ_HAS_AVX512
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2")) {
        levels.push_back({"avx512", &avx512::LEVEL});
    }
#endif
#ifdef GQ_HAS_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        levels.push_back({"avx2", &avx2::LEVEL});
    }
#endif
    levels.push_back({"portable", &portable::LEVEL});
    return levels;
}

}  // namespace gq
