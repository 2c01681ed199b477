// NumPy arrays, checked and described in the kernels' terms.
#pragma once

#include <initializer_list>
#include <type_traits>

#include "../problems.h"
#include "../runtime/system.h"
#include "numpy.h"

namespace gq {

namespace nb = nanobind;

enum class DType : char { FLOAT32, FLOAT64, INT32, INT64 };
enum class Access : char { READ, WRITE };

void import_numpy();

// For a call of Python's C API that may give up the GIL. If the interpreter is shutting down when
// it wants that back, Python ends this thread by unwinding it, which would crash the process on its
// way through the binding. Such a thread waits for the exit instead.
template <class Call>
void call_python(Call call) {
    call_or_hang([](void* own) { (*static_cast<Call*>(own))(); }, &call);
}

// Holds a reference to an array, so that its memory stays.
class Array {
   public:
    Array() = default;
    Array(nb::handle object, const char* name, Access access = Access::READ) {
        open(object, name, access);
    }
    Array(const Array&) = delete;
    Array& operator=(const Array&) = delete;
    ~Array() = default;

    // An input that is not aligned is read from a copy.
    void open(nb::handle object, const char* name, Access access = Access::READ);

    // Whether it is an array of floats that `open` would take as it is.
    bool try_open(nb::handle object);

    DType dtype() const { return dtype_; }
    int rank() const { return rank_; }
    Index size(int axis) const { return shape_[axis]; }
    Index step(int axis) const {
        const bool is_wide = dtype_ == DType::FLOAT64 || dtype_ == DType::INT64;
        return size(axis) == 1 ? 0 : strides_[axis] >> (is_wide ? 3 : 2);
    }
    Index count() const;
    template <class T>
    T* data() const {
        return static_cast<T*>(data_);
    }
    nb::handle object() const { return object_; }
    PyArrayObject* raw() const { return reinterpret_cast<PyArrayObject*>(object_.ptr()); }

    // Each of these throws an error that names the array.
    [[noreturn]] void refuse(const char* expectation) const;
    void require_dtype(DType dtype) const;
    void require_shape(std::initializer_list<Index> shape) const;
    void require_contiguous() const;
    void require_tensor() const;  // (4, ...)
    void require_stack() const;   // (4, batch, rows, columns), or without the batch for one matrix
    void require_stack(Index members, Index rows, Index columns) const;

    Index checked_size(int axis) const {
        if (axis >= rank()) refuse("have more axes");
        return size(axis);
    }
    // The memory of a contiguous array of this type and shape.
    template <class T>
    T* dense(std::initializer_list<Index> shape) const {
        require_dtype(DType(2 * int{std::is_integral_v<T>} + int{sizeof(T) == 8}));
        require_shape(shape);
        require_contiguous();
        return data<T>();
    }

    // The memory of `count` contiguous indices, each of which is at least 0 and below `limit`.
    const Index* indices(Index count, Index limit) const;

    // These describe a stack.
    Index members() const { return rank() == 4 ? size(1) : 1; }
    Index rows() const { return size(rank() - 2); }
    Index columns() const { return size(rank() - 1); }
    template <class T>
    View<T> view() const {
        return {data<T>(), step(0), rank() == 4 ? step(1) : 0,
                rows() == 1 ? columns() : step(rank() - 2), columns() == 1 ? 1 : step(rank() - 1)};
    }

   private:
    void hold(nb::handle object);

    nb::object object_;
    void* data_ = nullptr;
    int rank_ = 0;
    const npy_intp *shape_ = nullptr, *strides_ = nullptr;
    DType dtype_ = DType::FLOAT64;
    const char* name_ = "";
};

// Uninitialised, from NumPy's allocator.
nb::object new_array(const Index* shape, int rank, DType dtype);

inline nb::object new_array(std::initializer_list<Index> shape, DType dtype) {
    return new_array(shape.begin(), int(shape.size()), dtype);
}

}  // namespace gq
