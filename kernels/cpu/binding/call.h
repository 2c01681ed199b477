// Calling a kernel: in the right precision, without the GIL, and open to Ctrl-C.
#pragma once

#include "array.h"

namespace gq {

// The Python class, which holds one level's kernels.
struct Bound {
    const Level* level;
};

void bind_products(nb::class_<Bound>& kernels);
void bind_maps(nb::class_<Bound>& kernels);
void bind_panels(nb::class_<Bound>& kernels);
void bind_eigen(nb::class_<Bound>& kernels);
void bind_small_matrix(nb::class_<Bound>& kernels);
void bind_sparse(nb::class_<Bound>& kernels);
void bind_factors(nb::module_& module, nb::class_<Bound>& kernels);
void bind_pictures(nb::class_<Bound>& kernels);
void bind_rotations(nb::class_<Bound>& kernels);
void bind_allocation(nb::module_& module);
void bind_fast_paths(nb::module_& module);

// Makes a method of the class try a compiled function first, which takes this many arguments and
// returns NotImplemented for what it leaves to the method.
void try_first(nb::handle kind, const char* name, nb::object compiled, int arguments);

// The shape (4, ...) to which two tensors broadcast, and its rank; 0 if they do not.
int broadcast_shape(const Array& a, const Array& b, Index* shape);
// For operands that have been checked. The result is new, unless there is an `out`.
nb::object entrywise(const Bound& self, Map map, const Array& a, const Array& b, const Array* out);
// The sum of all the entries of a tensor.
nb::object total(const Bound& self, const Array& a);

// Calls `work(kernels, T{})` for the array's number type T.
template <class Work>
auto in_precision(const Bound& self, const Array& array, const Work& work) {
    if (array.dtype() == DType::FLOAT32) return work(self.level->in_single, float{});
    array.require_dtype(DType::FLOAT64);
    return work(self.level->in_double, double{});
}

void run_released(void (*work)(const void*), const void* context);

// Runs a kernel that takes about this many quaternion operations. A short one keeps the GIL, since
// getting it back from a busy thread takes milliseconds.
template <class Work>
void run(double operations, const Work& work) {
    if (operations < 5000) return work();
    run_released([](const void* context) { (*static_cast<const Work*>(context))(); }, &work);
}

}  // namespace gq
