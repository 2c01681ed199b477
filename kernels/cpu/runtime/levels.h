// The instruction-set levels that this processor can run.
#pragma once

#include <string>
#include <vector>

#include "../problems.h"

namespace gq {

struct NamedLevel {
    std::string name;
    const Level* kernels;
};

// The fastest first.
std::vector<NamedLevel> available_levels();

}  // namespace gq
