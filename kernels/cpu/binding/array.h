// NumPy arrays, checked and described in the kernels' terms.
#pragma once

#include <nanobind/nanobind.h>

#include <initializer_list>
#include <type_traits>

#include "../problems.h"

namespace gq {

namespace nb = nanobind;

enum class DType : char { FLOAT32, FLOAT64, INT32, INT64 };
enum class Access : char { READ, WRITE };

// Holds an array's buffer. That costs a third of DLPack's time, which single quaternions notice.
class Array {
   public:
    Array() = default;
    Array(nb::handle object, const char* name, Access access = Access::READ) {
        open(object, name, access);
    }
    Array(const Array&) = delete;
    Array& operator=(const Array&) = delete;
    ~Array() { PyBuffer_Release(&buffer_); }

    // An input that is not aligned is read from a copy.
    void open(nb::handle object, const char* name, Access access = Access::READ);

    DType dtype() const { return dtype_; }
    int rank() const { return buffer_.ndim; }
    Index size(int axis) const { return buffer_.shape[axis]; }
    Index step(int axis) const {
        return size(axis) == 1 ? 0 : buffer_.strides[axis] >> (buffer_.itemsize == 4 ? 2 : 3);
    }
    Index count() const { return buffer_.len / buffer_.itemsize; }
    template <class T>
    T* data() const {
        return static_cast<T*>(buffer_.buf);
    }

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

    // Of a stack.
    Index members() const { return rank() == 4 ? size(1) : 1; }
    Index rows() const { return size(rank() - 2); }
    Index columns() const { return size(rank() - 1); }
    template <class T>
    View<T> view() const {
        return {data<T>(), step(0), rank() == 4 ? step(1) : 0,
                rows() == 1 ? columns() : step(rank() - 2), columns() == 1 ? 1 : step(rank() - 1)};
    }

   private:
    Py_buffer buffer_{};
    DType dtype_ = DType::FLOAT64;
    const char* name_ = "";
};

// From numpy.empty, so that NumPy's allocator and tracemalloc see it.
nb::object new_array(const Index* shape, int rank, DType dtype);

inline nb::object new_array(std::initializer_list<Index> shape, DType dtype) {
    return new_array(shape.begin(), int(shape.size()), dtype);
}

}  // namespace gq
