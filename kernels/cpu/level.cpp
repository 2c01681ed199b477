#include "level.h"

namespace gq::GQ_LEVEL {

template <class T>
constexpr Kernels<T> KERNELS{product<T>, evaluate<T>, entrywise<T>, reduce<T>, sparse_product<T>};

const Level LEVEL{KERNELS<float>, KERNELS<double>};

}  // namespace gq::GQ_LEVEL
