#define GQ_OWNS_NUMPY
#include "array.h"

#include <algorithm>
#include <string>

namespace gq {
namespace {

bool find_dtype(nb::handle object, DType& dtype) {
    if (!PyArray_Check(object.ptr())) return false;
    auto* array = reinterpret_cast<PyArrayObject*>(object.ptr());
    const int type = PyArray_TYPE(array);
    if (type == NPY_DOUBLE || type == NPY_FLOAT) {
        dtype = type == NPY_DOUBLE ? DType::FLOAT64 : DType::FLOAT32;
    } else if (PyTypeNum_ISSIGNED(type) && PyArray_ITEMSIZE(array) >= 4) {
        dtype = PyArray_ITEMSIZE(array) == 8 ? DType::INT64 : DType::INT32;
    } else {
        return false;
    }
    return PyArray_ISNOTSWAPPED(array);
}

}  // namespace

void import_numpy() {
    if (PyArray_ImportNumPyAPI() < 0) throw nb::python_error();
}

void Array::hold(nb::handle object) {
    object_ = nb::borrow(object);
    data_ = PyArray_DATA(raw());
    rank_ = PyArray_NDIM(raw());
    shape_ = PyArray_DIMS(raw());
    strides_ = PyArray_STRIDES(raw());
}

void Array::open(nb::handle object, const char* name, Access access) {
    name_ = name;
    if (!find_dtype(object, dtype_)) {
        const std::string message = std::string(name) + " is a " + nb::inst_name(object).c_str() +
                                    ", and not an array of a dtype that kernels take";
        throw nb::type_error(message.c_str());
    }
    hold(object);
    if (access == Access::WRITE && !PyArray_ISWRITEABLE(raw())) refuse("not be read-only");
    if (PyArray_ISALIGNED(raw())) return;
    if (access == Access::WRITE) refuse("be aligned");
    PyObject* copy = nullptr;
    call_python([&] { copy = PyArray_NewCopy(raw(), NPY_CORDER); });
    if (copy == nullptr) throw nb::python_error();
    hold(nb::steal(copy));
}

bool Array::try_open(nb::handle object) {
    if (!find_dtype(object, dtype_) || dtype_ > DType::FLOAT64) return false;
    hold(object);
    return PyArray_ISALIGNED(raw());
}

Index Array::count() const {
    Index count = 1;
    for (int axis = 0; axis < rank_; ++axis) count *= shape_[axis];
    return count;
}

void Array::refuse(const char* expectation) const {
    std::string shape;
    for (int axis = 0; axis < rank(); ++axis) {
        shape += (axis > 0 ? ", " : "") + std::to_string(size(axis));
    }
    const std::string message =
        std::string(name_) + ", of shape (" + shape + "), must " + expectation;
    throw nb::value_error(message.c_str());
}

void Array::require_dtype(DType dtype) const {
    if (dtype_ != dtype) {
        throw nb::type_error((std::string(name_) + " has the wrong dtype for this call").c_str());
    }
}

void Array::require_shape(std::initializer_list<Index> shape) const {
    if (!std::equal(shape.begin(), shape.end(), shape_, shape_ + rank())) {
        refuse("fit the other operands");
    }
}

const Index* Array::indices(Index count, Index limit) const {
    const Index* first = dense<Index>({count});
    if (std::any_of(first, first + count, [&](Index at) { return at < 0 || at >= limit; }))
        refuse("have no index out of range");
    return first;
}

void Array::require_contiguous() const {
    if (!PyArray_IS_C_CONTIGUOUS(raw())) refuse("be contiguous");
}

void Array::require_tensor() const {
    if (rank() == 0 || size(0) != 4) refuse("have shape (4, ...)");
}

void Array::require_stack() const {
    if (rank() < 3 || rank() > 4 || size(0) != 4) refuse("have shape (4, batch, rows, columns)");
}

void Array::require_stack(Index members, Index rows, Index columns) const {
    require_stack();
    if (this->members() != members || this->rows() != rows || this->columns() != columns) {
        refuse("fit the other operands");
    }
}

}  // namespace gq
