// New arrays. The C library returns large blocks to the system, and a fresh page then costs more
// than a factorization spends on it. So the last few that were freed are kept.
#include <algorithm>
#include <cstring>

#include "../runtime/threads.h"
#include "call.h"

namespace gq {
namespace {

#ifdef GQ_SANITIZE
constexpr size_t MOST_KEPT = 0;
#else
constexpr size_t MOST_KEPT = 64 << 20;
#endif
constexpr size_t SMALLEST_KEPT = 128 << 10;
constexpr int MOST_BLOCKS = 24;

// NumPy calls this with the GIL, so it needs no lock.
class Kept {
   public:
    Kept()
        : numpy_(static_cast<PyDataMem_Handler*>(
                     PyCapsule_GetPointer(PyDataMem_DefaultHandler, "mem_handler"))
                     ->allocator),
          handler_{"gpuquat", 1, {this, allocate, allocate_zeros, resize, release}},
          capsule_(PyCapsule_New(&handler_, "mem_handler", nullptr)) {}

    PyObject* capsule() const { return capsule_; }

    void keep_at_most(int count, size_t bytes) {
        while (count_ > count || bytes_ > bytes) {
            const Block oldest = take(blocks_);
            numpy_.free(numpy_.ctx, oldest.memory, oldest.bytes);
        }
    }

   private:
    struct Block {
        void* memory;
        size_t bytes;
    };

    Block take(Block* block) {
        const Block found = *block;
        std::copy(block + 1, blocks_ + count_--, block);
        bytes_ -= found.bytes;
        return found;
    }

    static void* allocate(void* context, size_t bytes) {
        Kept& self = *static_cast<Kept*>(context);
        for (int i = self.count_ - 1; i >= 0; --i) {
            if (self.blocks_[i].bytes == bytes) return self.take(self.blocks_ + i).memory;
        }
        // Each step of a factorization needs a little less than the one before.
        for (int i = self.count_ - 1; i >= 0; --i) {
            const Block block = self.blocks_[i];
            if (block.bytes < bytes || block.bytes > 2 * bytes) continue;
            if (void* memory = resize(context, block.memory, bytes)) {
                self.take(self.blocks_ + i);
                return memory;
            }
        }
        if (void* memory = self.numpy_.malloc(self.numpy_.ctx, bytes)) return memory;
        self.keep_at_most(0, 0);
        return self.numpy_.malloc(self.numpy_.ctx, bytes);
    }

    static void* allocate_zeros(void* context, size_t count, size_t bytes_each) {
        const PyDataMemAllocator& numpy = static_cast<Kept*>(context)->numpy_;
        return numpy.calloc(numpy.ctx, count, bytes_each);
    }

    static void* resize(void* context, void* memory, size_t bytes) {
        const PyDataMemAllocator& numpy = static_cast<Kept*>(context)->numpy_;
        return numpy.realloc(numpy.ctx, memory, bytes);
    }

    static void release(void* context, void* memory, size_t bytes) {
        Kept& self = *static_cast<Kept*>(context);
        if (bytes < SMALLEST_KEPT || bytes > MOST_KEPT / 2) {
            self.numpy_.free(self.numpy_.ctx, memory, bytes);
            return;
        }
        self.keep_at_most(MOST_BLOCKS - 1, MOST_KEPT - bytes);
        self.blocks_[self.count_++] = {memory, bytes};
        self.bytes_ += bytes;
    }

    PyDataMemAllocator numpy_;
    PyDataMem_Handler handler_;
    PyObject* capsule_;
    Block blocks_[MOST_BLOCKS]{};
    int count_ = 0;
    size_t bytes_ = 0;
};

nb::object checked(PyObject* object) {
    if (object == nullptr) throw nb::python_error();
    return nb::steal(object);
}

// The threads share the page faults of a fresh array, which cost more than the zeros.
nb::object zeros(const nb::tuple& sizes, bool is_single) {
    constexpr Index CHUNK = 1 << 18;
    Index shape[MAX_AXES];
    if (sizes.size() > MAX_AXES) throw nb::value_error("the shape has too many axes");
    std::transform(sizes.begin(), sizes.end(), shape,
                   [](nb::handle n) { return nb::cast<Index>(n); });
    nb::object result =
        new_array(shape, int(sizes.size()), is_single ? DType::FLOAT32 : DType::FLOAT64);
    const Array array(result, "zeros", Access::WRITE);
    const Index bytes = PyArray_NBYTES(array.raw());
    run(double(bytes) / 256, [&] {
        parallel_for((bytes + CHUNK - 1) / CHUNK, double(CHUNK) / 8, [&](Index chunk) {
            std::memset(array.data<char>() + chunk * CHUNK, 0,
                        std::min(CHUNK, bytes - chunk * CHUNK));
        });
    });
    return result;
}

nb::object to_float32(nb::handle values) {
    constexpr Index CHUNK = 1 << 15;
    const Array from(values, "values");
    from.require_dtype(DType::FLOAT64);
    from.require_stack();
    from.require_contiguous();
    Index shape[MAX_AXES];
    for (int axis = 0; axis < from.rank(); ++axis) shape[axis] = from.size(axis);
    nb::object result = new_array(shape, from.rank(), DType::FLOAT32);
    const Array to(result, "result", Access::WRITE);
    const Index count = from.count();
    run(double(count) / 16, [&] {
        parallel_for((count + CHUNK - 1) / CHUNK, double(CHUNK), [&](Index chunk) {
            const Index first = chunk * CHUNK, last = std::min(first + CHUNK, count);
            std::transform(from.data<double>() + first, from.data<double>() + last,
                           to.data<float>() + first, [](double value) { return float(value); });
        });
    });
    return result;
}

}  // namespace

nb::object new_array(const Index* shape, int rank, DType dtype) {
    constexpr int TYPES[] = {NPY_FLOAT32, NPY_FLOAT64, NPY_INT32, NPY_INT64};
    npy_intp sizes[MAX_AXES + 1];
    std::copy(shape, shape + rank, sizes);
    double bytes = dtype == DType::FLOAT32 || dtype == DType::INT32 ? 4 : 8;
    for (int axis = 0; axis < rank; ++axis) bytes *= double(shape[axis]);
    // A program that has set an allocator of its own keeps that.
    if (bytes < SMALLEST_KEPT || !checked(PyDataMem_GetHandler()).is(PyDataMem_DefaultHandler)) {
        return checked(PyArray_SimpleNew(rank, sizes, TYPES[int(dtype)]));
    }
    static Kept kept;
    const nb::object before = checked(PyDataMem_SetHandler(kept.capsule()));
    PyObject* array = PyArray_SimpleNew(rank, sizes, TYPES[int(dtype)]);
    {
        const nb::error_scope pending;
        Py_XDECREF(PyDataMem_SetHandler(before.ptr()));
    }
    return checked(array);
}

void bind_allocation(nb::module_& module) {
    module.def("zeros", zeros);
    module.def("to_float32", to_float32);
}

}  // namespace gq
