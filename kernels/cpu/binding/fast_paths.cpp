// Fast paths for the commonest methods of QArray, whose Python would take longer than their work.
//
// Each takes only what is plain, with the kernels of the general path. For anything else, and for
// any error, it returns nothing, and the method that was written in Python runs.
#include <algorithm>
#include <cfenv>
#include <cmath>
#include <utility>

#include "call.h"

namespace gq {
namespace {

constexpr Index MOST_NUMBERS = 2048;  // Larger arrays go to the kernels.
constexpr Index LONGEST_SIDE = 128;   // of a product, beyond which a backend may choose otherwise

// One of QArray's __slots__, reached without a search for its name.
class Slot {
   public:
    void find(nb::handle kind, const char* name) {
        descriptor_ = nb::getattr(kind, name).release().ptr();
        get_ =
            reinterpret_cast<descrgetfunc>(PyType_GetSlot(Py_TYPE(descriptor_), Py_tp_descr_get));
        set_ =
            reinterpret_cast<descrsetfunc>(PyType_GetSlot(Py_TYPE(descriptor_), Py_tp_descr_set));
        if (get_ == nullptr || set_ == nullptr) throw nb::type_error("the class lacks a slot");
    }
    nb::object get(nb::handle array) const {
        PyObject* value = get_(descriptor_, array.ptr(), nullptr);
        if (value == nullptr) throw nb::python_error();
        return nb::steal(value);
    }
    void set(nb::handle array, nb::handle value) const {
        if (set_(descriptor_, array.ptr(), value.ptr()) != 0) throw nb::python_error();
    }

   private:
    PyObject* descriptor_ = nullptr;
    descrgetfunc get_ = nullptr;
    descrsetfunc set_ = nullptr;
};

// These live as long as the process.
Slot components_slot, backend_slot;
nb::handle known_backend;
const Bound* known_kernels = nullptr;

// Null for a backend that is not compiled.
const Bound* kernels_of(nb::handle backend) {
    if (!backend.is(known_backend)) {
        const nb::object kernels = nb::getattr(backend, "_kernels", nb::none());
        known_kernels = nb::isinstance<Bound>(kernels) ? nb::inst_ptr<Bound>(kernels) : nullptr;
        std::exchange(known_backend, backend.inc_ref()).dec_ref();
    }
    return known_kernels;
}

// A QArray on a compiled backend, taken apart.
struct Quaternions {
    Array tensor;
    nb::object backend;
    Bound kernels{};
    PyTypeObject* type = nullptr;

    bool open(nb::handle object, nb::handle kind) {
        type = Py_TYPE(object.ptr());
        if (!kind.is(reinterpret_cast<PyObject*>(type))) return false;
        backend = backend_slot.get(object);
        const Bound* found = kernels_of(backend);
        if (found == nullptr) return false;
        kernels = *found;
        return tensor.try_open(components_slot.get(object)) && tensor.rank() > 0 &&
               tensor.size(0) == 4;
    }

    bool open_like(nb::handle object, const Quaternions& first) {
        return open(object, reinterpret_cast<PyObject*>(first.type)) && backend.is(first.backend) &&
               tensor.dtype() == first.tensor.dtype();
    }

    nb::object wrap(nb::handle components) const {
        PyObject* made = nullptr;
        call_python([&] { made = PyType_GenericAlloc(type, 0); });  // This may collect garbage.
        nb::object array = nb::steal(made);
        if (!array.is_valid()) throw nb::python_error();
        components_slot.set(array, components);
        backend_slot.set(array, backend);
        return array;
    }
};

// A number of Python's that both dtypes hold without a warning.
bool read_number(nb::handle object, double& number) {
    if (PyFloat_Check(object.ptr())) {
        number = PyFloat_AsDouble(object.ptr());
    } else if (PyLong_CheckExact(object.ptr())) {
        int overflows = 0;
        number = double(PyLong_AsLongLongAndOverflow(object.ptr(), &overflows));
        if (overflows != 0 || std::abs(number) > 0x1p53) return false;
    } else {
        return false;
    }
    return number == 0 || (std::abs(number) > 1e-37 && std::abs(number) < 1e38);
}

// The other operand, where a number has no imaginary part.
bool open_operand(Quaternions& other, nb::handle object, const Quaternions& first) {
    double number = 0;
    if (!read_number(object, number)) return other.open_like(object, first);
    other.tensor.try_open(new_array({4}, first.tensor.dtype()));
    in_precision(first.kernels, other.tensor, [&](const auto&, auto zero) {
        using T = decltype(zero);
        write_one<T>(other.tensor.data<T>(), 1, real(T(number)));
    });
    return true;
}

// The analyzer does not know that a rank lies between 1 and MAX_AXES.
// NOLINTBEGIN(clang-analyzer-security.ArrayBound,clang-analyzer-core.Undefined*)

// Some of an array's numbers, with strides in bytes.
struct Part {
    char* data;
    int rank;
    npy_intp shape[MAX_AXES], strides[MAX_AXES];

    explicit Part(const Array& array) : data(array.data<char>()), rank(array.rank()) {
        std::copy_n(PyArray_DIMS(array.raw()), rank, shape);
        std::copy_n(PyArray_STRIDES(array.raw()), rank, strides);
    }

    // Index by integers and slices.
    bool narrow(nb::handle key) {
        const bool is_tuple = PyTuple_CheckExact(key.ptr());
        const Py_ssize_t count = is_tuple ? PyTuple_Size(key.ptr()) : 1;
        if (count >= rank || count == 0) return false;
        for (int i = 0, axis = 1; i < count; ++i) {
            PyObject* item = is_tuple ? PyTuple_GetItem(key.ptr(), i) : key.ptr();
            if (!(PySlice_Check(item) ? slice(axis++, item) : pick(axis, item))) {
                PyErr_Clear();
                return false;
            }
        }
        return true;
    }

    // Broadcast to the shape of another, without adding axes to that.
    bool broadcast_to(const Part& other) {
        if (rank > other.rank) return false;
        for (int axis = other.rank - 1, own = rank - 1; axis > 0; --axis, --own) {
            const bool repeats = own < 1 || shape[own] == 1;
            if (!repeats && shape[own] != other.shape[axis]) return false;
            strides[axis] = repeats ? 0 : strides[own];
        }
        rank = other.rank;
        std::copy_n(other.shape, rank, shape);
        return true;
    }

    // Whether, when it is read entry for entry, writing to the other would change it too soon.
    bool clashes_with(const Part& other) const {
        bool is_same = data == other.data;
        for (int axis = 0; axis < rank; ++axis) {
            if (shape[axis] > 1 && other.strides[axis] == 0) return true;
            is_same = is_same && (shape[axis] == 1 || strides[axis] == other.strides[axis]);
        }
        return !is_same && edge(false) < other.edge(true) && other.edge(false) < edge(true);
    }

    Index count() const {
        Index count = 1;
        for (int axis = 0; axis < rank; ++axis) count *= shape[axis];
        return count;
    }

   private:
    const char* edge(bool is_upper) const {
        npy_intp offset = is_upper ? 1 : 0;
        for (int axis = 0; axis < rank; ++axis) {
            if ((strides[axis] > 0) == is_upper)
                offset += strides[axis] * std::max<npy_intp>(shape[axis] - 1, 0);
        }
        return data + offset;
    }

    bool slice(int axis, PyObject* item) {
        Py_ssize_t start = 0, stop = 0, step = 0;
        int status = 0;
        call_python([&] { status = PySlice_Unpack(item, &start, &stop, &step); });  // by __index__
        if (status < 0) return false;
        shape[axis] = PySlice_AdjustIndices(shape[axis], &start, &stop, step);
        if (shape[axis] > 0) data += start * strides[axis];
        if (shape[axis] > 1) strides[axis] *= step;
        return true;
    }

    bool pick(int axis, PyObject* item) {
        if (!PyLong_CheckExact(item) && !PyArray_IsScalar(item, Integer)) return false;
        const Py_ssize_t index = PyNumber_AsSsize_t(item, nullptr);
        if (PyErr_Occurred() != nullptr || index < -shape[axis] || index >= shape[axis])
            return false;
        data += (index < 0 ? index + shape[axis] : index) * strides[axis];
        std::copy(shape + axis + 1, shape + rank, shape + axis);
        std::copy(strides + axis + 1, strides + rank, strides + axis);
        --rank;
        return true;
    }
};

// to ← change(from), for two parts of one shape.
template <class T, class Change>
void each_number(const Part& to, const Part& from, const Change& change) {
    npy_intp index[MAX_AXES], out = 0, in = 0;
    const int last = to.rank - 1;
    std::fill_n(index, to.rank, 0);
    for (bool goes_on = to.count() > 0; goes_on;) {
        for (npy_intp i = 0; i < to.shape[last]; ++i) {
            const T value = *reinterpret_cast<const T*>(from.data + in + i * from.strides[last]);
            *reinterpret_cast<T*>(to.data + out + i * to.strides[last]) = change(value);
        }
        goes_on = false;
        for (int axis = last - 1; axis >= 0 && !goes_on; --axis) {
            goes_on = ++index[axis] < to.shape[axis];
            const npy_intp moves = goes_on ? 1 : 1 - std::exchange(index[axis], 0);
            out += moves * to.strides[axis];
            in += moves * from.strides[axis];
        }
    }
}

// NOLINTEND(clang-analyzer-security.ArrayBound,clang-analyzer-core.Undefined*)

template <class Change>
nb::object changed_copy(const Quaternions& self, const Part& part, const Change& change) {
    Index shape[MAX_AXES];
    std::copy_n(part.shape, part.rank, shape);
    nb::object out = new_array(shape, part.rank, self.tensor.dtype());
    in_precision(self.kernels, self.tensor, [&](const auto&, auto zero) {
        each_number<decltype(zero)>(Part(Array(out, "out")), part, change);
    });
    return out;
}

constexpr auto SAME = [](auto value) { return value; };

nb::object one_entry(const Quaternions& self, const char* from) {
    const nb::object out = new_array({4}, self.tensor.dtype());
    void* to = PyArray_DATA(reinterpret_cast<PyArrayObject*>(out.ptr()));
    in_precision(self.kernels, self.tensor, [&](const auto&, auto zero) {
        using T = decltype(zero);
        write_one(static_cast<T*>(to), 1,
                  read_one(reinterpret_cast<const T*>(from), self.tensor.step(0)));
    });
    return self.wrap(out);
}

nb::object get_item(const Quaternions& self, nb::handle /*array*/, nb::handle key) {
    Part part(self.tensor);
    if (!part.narrow(key)) return {};
    if (part.rank == 1) return one_entry(self, part.data);
    PyArrayObject* whole = self.tensor.raw();
    const nb::object view = nb::steal(
        PyArray_New(&PyArray_Type, part.rank, part.shape, PyArray_TYPE(whole), part.strides,
                    part.data, 0, PyArray_FLAGS(whole) & NPY_ARRAY_WRITEABLE, nullptr));
    if (!view.is_valid() || PyArray_SetBaseObject(reinterpret_cast<PyArrayObject*>(view.ptr()),
                                                  self.tensor.object().inc_ref().ptr()) < 0) {
        throw nb::python_error();
    }
    return self.wrap(view);
}

nb::object set_item(const Quaternions& self, nb::handle key, nb::handle value) {
    Part target(self.tensor);
    Quaternions other;
    if (!PyArray_ISWRITEABLE(self.tensor.raw()) || !target.narrow(key) ||
        target.count() > MOST_NUMBERS || !open_operand(other, value, self)) {
        return {};
    }
    Part source(other.tensor);
    if (!source.broadcast_to(target) || source.clashes_with(target)) return {};
    in_precision(self.kernels, self.tensor, [&](const auto&, auto zero) {
        each_number<decltype(zero)>(target, source, SAME);
    });
    return nb::none();
}

enum class Side : char { LEFT, RIGHT, IN_PLACE };

// Multiply by a real number. A result that NumPy might warn of is left to NumPy.
nb::object scale(const Quaternions& self, nb::handle array, double number, bool divides,
                 Side side) {
    constexpr int TROUBLE = FE_OVERFLOW | FE_UNDERFLOW | FE_INVALID | FE_DIVBYZERO;
    const Part part(self.tensor);
    if (part.count() > MOST_NUMBERS) return {};
    if (std::fetestexcept(TROUBLE) != 0) std::feclearexcept(TROUBLE);
    const nb::object result = changed_copy(self, part, [&](auto value) {
        return divides ? value / decltype(value)(number) : value * decltype(value)(number);
    });
    if (std::fetestexcept(TROUBLE) != 0) return {};
    if (side != Side::IN_PLACE) return self.wrap(result);
    in_precision(self.kernels, self.tensor, [&](const auto&, auto zero) {
        each_number<decltype(zero)>(part, Part(Array(result, "result")), SAME);
    });
    return nb::borrow(array);
}

template <Map MAP, Side SIDE>
nb::object combine(const Quaternions& self, nb::handle array, nb::handle object) {
    if (SIDE == Side::IN_PLACE && !PyArray_ISWRITEABLE(self.tensor.raw())) return {};
    if (double number = 0; MAP >= Map::MULTIPLY && read_number(object, number)) {
        return scale(self, array, number, MAP == Map::DIVIDE, SIDE);
    }
    Quaternions other;
    if (!open_operand(other, object, self)) return {};
    const Array &a = self.tensor, &b = other.tensor;
    if constexpr (SIDE == Side::IN_PLACE) {
        const Part target(a);
        if (Part source(b); !source.broadcast_to(target) || source.clashes_with(target)) return {};
        entrywise(self.kernels, MAP, a, b, &a);
        return nb::borrow(array);
    } else {
        if (Index shape[MAX_AXES]; broadcast_shape(a, b, shape) == 0) return {};
        const bool swaps = SIDE == Side::RIGHT;
        return self.wrap(entrywise(self.kernels, MAP, swaps ? b : a, swaps ? a : b, nullptr));
    }
}

// The product of vectors and matrices.
nb::object matmul(const Quaternions& self, nb::handle /*array*/, nb::handle object) {
    Quaternions other;
    if (!other.open_like(object, self)) return {};
    const Array &a = self.tensor, &b = other.tensor;
    if (a.rank() < 2 || a.rank() > 3 || b.rank() < 2 || b.rank() > 3) return {};
    const bool has_rows = a.rank() == 3, has_columns = b.rank() == 3;
    const Index m = has_rows ? a.size(1) : 1, k = a.columns(), n = has_columns ? b.size(2) : 1;
    if (b.size(1) != k || std::min({m, k, n}) > LONGEST_SIDE || std::min({m, k, n}) == 0) return {};
    const Index shape[] = {4, has_rows ? m : n, n};
    const nb::object out = new_array(shape, 1 + int{has_rows} + int{has_columns}, a.dtype());
    const Array result(out, "out");
    in_precision(self.kernels, a, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const auto matrix = [](const Array& array, Index rows, Index columns) {
            const Index down = rows == 1 ? columns : array.step(1);
            const Index along = columns == 1 ? 1 : array.step(array.rank() - 1);
            return View<T>{array.data<T>(), array.step(0), 0, down, along};
        };
        const Product<T> problem{{{matrix(a, m, k)}, {1}, 1, 0, 0, false, Shape::FULL},
                                 {{matrix(b, k, n)}, {1}, 1, 0, 0, false, Shape::FULL},
                                 {},
                                 matrix(result, m, n),
                                 1,
                                 m,
                                 k,
                                 n,
                                 Half::BOTH};
        run(double(m * n) * double(k + 1) / 4, [&] { kernels.product(problem, Route::BEST); });
    });
    return self.wrap(out);
}

template <Map MAP>
nb::object map_of(const Quaternions& self) {
    nb::object result = entrywise(self.kernels, MAP, self.tensor, self.tensor, nullptr);
    if (MAP != Map::MODULUS) return self.wrap(result);
    return nb::steal(PyArray_Return(reinterpret_cast<PyArrayObject*>(result.release().ptr())));
}

nb::object sum(const Quaternions& self) { return self.wrap(total(self.kernels, self.tensor)); }

template <bool NEGATES>
nb::object copy(const Quaternions& self) {
    if (self.tensor.count() > MOST_NUMBERS) return {};
    const auto change = [](auto value) { return NEGATES ? -value : value; };
    return self.wrap(changed_copy(self, Part(self.tensor), change));
}

// Makes a method of `kind` try `path(self, array, arguments...)` first.
template <class... Arguments, class Path>
void add_path(nb::handle kind, const char* name, Path path) {
    const auto call = [=](nb::handle array, Arguments... arguments) {
        Quaternions self;
        nb::object result = self.open(array, kind) ? path(self, array, arguments...) : nb::object();
        return result.is_valid() ? result : nb::not_implemented();
    };
    try_first(kind, name, nb::cpp_function(call), 1 + sizeof...(Arguments));
}

struct Unary {
    const char* name;
    nb::object (*path)(const Quaternions&);
};

struct Binary {
    const char* name;
    nb::object (*path)(const Quaternions&, nb::handle, nb::handle);
};

constexpr Unary UNARY[] = {
    {"__abs__", map_of<Map::MODULUS>},
    {"__neg__", copy<true>},
    {"_copy", copy<false>},
    {"_conjugate", map_of<Map::CONJUGATE>},
    {"_inverse", map_of<Map::INVERSE>},
    {"_total", sum},
};

constexpr Binary BINARY[] = {
    {"__add__", combine<Map::ADD, Side::LEFT>},
    {"__radd__", combine<Map::ADD, Side::LEFT>},
    {"__iadd__", combine<Map::ADD, Side::IN_PLACE>},
    {"__sub__", combine<Map::SUBTRACT, Side::LEFT>},
    {"__rsub__", combine<Map::SUBTRACT, Side::RIGHT>},
    {"__isub__", combine<Map::SUBTRACT, Side::IN_PLACE>},
    {"__mul__", combine<Map::MULTIPLY, Side::LEFT>},
    {"__rmul__", combine<Map::MULTIPLY, Side::RIGHT>},
    {"__imul__", combine<Map::MULTIPLY, Side::IN_PLACE>},
    {"__truediv__", combine<Map::DIVIDE, Side::LEFT>},
    {"__itruediv__", combine<Map::DIVIDE, Side::IN_PLACE>},
    {"__matmul__", matmul},
    {"__getitem__", get_item},
    {"_entry", get_item},
};

// Puts the fast paths in front of these methods of the class.
void add_fast_paths(nb::handle kind) {
    components_slot.find(kind.inc_ref(), "_components");
    backend_slot.find(kind, "_backend");
    for (const Unary& entry : UNARY) {
        const auto path = [own = entry.path](const Quaternions& self, nb::handle) {
            return own(self);
        };
        add_path<>(kind, entry.name, path);
    }
    for (const Binary& entry : BINARY) add_path<nb::handle>(kind, entry.name, entry.path);
    const auto assign = [](const Quaternions& self, nb::handle, nb::handle key, nb::handle value) {
        return set_item(self, key, value);
    };
    add_path<nb::handle, nb::handle>(kind, "__setitem__", assign);
}

}  // namespace

void bind_fast_paths(nb::module_& module) { module.def("add_fast_paths", add_fast_paths); }

}  // namespace gq
