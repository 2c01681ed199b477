#include "array.h"

#include <algorithm>
#include <cstdint>
#include <string>

namespace gq {
namespace {

bool find_dtype(const Py_buffer& buffer, DType& dtype) {
    constexpr char OUR_ORDER = PY_LITTLE_ENDIAN ? '<' : '>';
    const char* code = buffer.format;
    if (*code == '=' || *code == '@' || *code == OUR_ORDER) ++code;
    const bool is_wide = buffer.itemsize == 8;
    if (code[0] == '\0' || code[1] != '\0' || (!is_wide && buffer.itemsize != 4)) return false;
    if (*code == 'f' || *code == 'd') {
        dtype = is_wide ? DType::FLOAT64 : DType::FLOAT32;
        return true;
    }
    dtype = is_wide ? DType::INT64 : DType::INT32;
    return *code == 'i' || *code == 'l' || *code == 'q';
}

bool is_aligned(const Py_buffer& buffer) {
    auto bits = reinterpret_cast<std::uintptr_t>(buffer.buf);
    for (int axis = 0; axis < buffer.ndim; ++axis) {
        if (buffer.shape[axis] > 1) bits |= buffer.strides[axis];
    }
    return buffer.len == 0 || (bits & (buffer.itemsize - 1)) == 0;
}

// Kept for the life of the process.
nb::handle from_numpy(const char* name) {
    return nb::object(nb::module_::import_("numpy").attr(name)).release();
}

nb::handle numpy_dtype(const char* name) { return from_numpy("dtype")(name).release(); }

nb::handle empty, dtypes[4];

}  // namespace

void Array::open(nb::handle object, const char* name, Access access) {
    name_ = name;
    const int flags = access == Access::WRITE ? PyBUF_RECORDS : PyBUF_RECORDS_RO;
    if (PyObject_GetBuffer(object.ptr(), &buffer_, flags) != 0) throw nb::python_error();
    if (!find_dtype(buffer_, dtype_) || rank() > MAX_AXES) {
        throw nb::type_error((std::string(name) + " has a dtype that no kernel takes").c_str());
    }
    if (rank() > 0 && buffer_.strides == nullptr) refuse("be a NumPy array");
    if (is_aligned(buffer_)) return;
    if (access == Access::WRITE) refuse("be aligned");
    PyBuffer_Release(&buffer_);
    open(object.attr("copy")(), name, access);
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
    if (!std::equal(shape.begin(), shape.end(), buffer_.shape, buffer_.shape + rank())) {
        refuse("fit the other operands");
    }
}

void Array::require_contiguous() const {
    if (PyBuffer_IsContiguous(&buffer_, 'C') == 0) refuse("be contiguous");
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

nb::object new_array(const Index* shape, int rank, DType dtype) {
    if (!empty.is_valid()) {
        int position = 0;
        for (const char* name : {"float32", "float64", "int32", "int64"}) {
            dtypes[position++] = numpy_dtype(name);
        }
        empty = from_numpy("empty");
    }
    const nb::object sizes = nb::steal(PyTuple_New(rank));
    if (!sizes.is_valid()) throw nb::python_error();
    for (int axis = 0; axis < rank; ++axis) {
        PyTuple_SET_ITEM(sizes.ptr(), axis, nb::int_(shape[axis]).release().ptr());
    }
    return empty(sizes, dtypes[int(dtype)]);
}

}  // namespace gq
