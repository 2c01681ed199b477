// A method with two implementations: a compiled one for plain cases, and the one written in Python.
//
// To `inspect`, `pickle` and `copy` it is the Python function. nanobind's own methods support none
// of those.
#include <cstddef>

#include "call.h"

#if PY_VERSION_HEX < 0x030C0000
#include <structmember.h>
#define Py_T_PYSSIZET T_PYSSIZET
#define Py_READONLY READONLY
#endif

namespace gq {
namespace {

// These live as long as the process, as the class that they belong to does.
struct Method {
    PyObject head;
    vectorcallfunc call;
    PyObject *compiled, *general;
    PyObject* recipe;  // what `__reduce__` returns
    Py_ssize_t arguments;
};

PyObject* bound_method_type = nullptr;

Method& method_of(PyObject* object) { return *reinterpret_cast<Method*>(object); }

// At exit, Python ends a daemon thread by unwinding its stack, which C++ frames with destructors or
// handlers do not survive. This frame has none, and the compiled function has returned before any
// Python code runs.
PyObject* call(PyObject* self, PyObject* const* arguments, std::size_t count, PyObject* keywords) {
    const Method& method = method_of(self);
    bool is_plain = keywords == nullptr && PyVectorcall_NARGS(count) == method.arguments;
    for (Py_ssize_t i = 0; is_plain && i < method.arguments; ++i) {
        is_plain = arguments[i] != Py_None;  // nanobind accepts None only on a slower path.
    }
    if (is_plain) {
        PyObject* result = PyObject_Vectorcall(method.compiled, arguments, count, nullptr);
        if (result != Py_NotImplemented) return result;
        Py_DECREF(result);
    }
    return PyObject_Vectorcall(method.general, arguments, count, keywords);
}

PyObject* bind(PyObject* self, PyObject* instance, PyObject* /*owner*/) {
    if (instance == nullptr || instance == Py_None) return Py_NewRef(self);
    return PyObject_CallFunctionObjArgs(bound_method_type, self, instance, nullptr);
}

PyObject* get_attribute(PyObject* self, PyObject* name) {
    const auto is = [name](const char* text) {
        return PyUnicode_CompareWithASCIIString(name, text) == 0;
    };
    if (is("__wrapped__")) return Py_NewRef(method_of(self).general);
    if (is("__call__") || is("__get__") || is("__reduce__") || is("__reduce_ex__")) {
        return PyObject_GenericGetAttr(self, name);
    }
    return PyObject_GetAttr(method_of(self).general, name);
}

PyObject* represent(PyObject* self) { return PyObject_Repr(method_of(self).general); }

PyObject* reduce(PyObject* self, PyObject* /*none*/) { return Py_NewRef(method_of(self).recipe); }

PyTypeObject* new_method_type() {
    static PyMemberDef members[] = {
        {"__vectorcalloffset__", Py_T_PYSSIZET, offsetof(Method, call), Py_READONLY, nullptr}, {}};
    static PyMethodDef methods[] = {{"__reduce__", reduce, METH_NOARGS, nullptr}, {}};
    static PyType_Slot slots[] = {{Py_tp_call, reinterpret_cast<void*>(PyVectorcall_Call)},
                                  {Py_tp_descr_get, reinterpret_cast<void*>(bind)},
                                  {Py_tp_getattro, reinterpret_cast<void*>(get_attribute)},
                                  {Py_tp_repr, reinterpret_cast<void*>(represent)},
                                  {Py_tp_members, members},
                                  {Py_tp_methods, methods},
                                  {}};
    // As a method descriptor, it is called without a bound method being made first.
    static PyType_Spec spec{"_gpuquat_kernels.Method", sizeof(Method), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_VECTORCALL |
                                Py_TPFLAGS_METHOD_DESCRIPTOR | Py_TPFLAGS_IMMUTABLETYPE |
                                Py_TPFLAGS_DISALLOW_INSTANTIATION,
                            slots};
    bound_method_type =
        nb::object(nb::module_::import_("types").attr("MethodType")).release().ptr();
    PyObject* type = PyType_FromSpec(&spec);
    if (type == nullptr) throw nb::python_error();
    return reinterpret_cast<PyTypeObject*>(type);
}

}  // namespace

void try_first(nb::handle kind, const char* name, nb::object compiled, int arguments) {
    static PyTypeObject* const type = new_method_type();
    const nb::object object = nb::steal(PyType_GenericAlloc(type, 0));
    if (!object.is_valid()) throw nb::python_error();
    Method& method = method_of(object.ptr());
    method.call = call;
    method.compiled = compiled.release().ptr();
    method.general = nb::getattr(kind, name).release().ptr();
    const nb::object getattr = nb::module_::import_("builtins").attr("getattr");
    method.recipe = nb::make_tuple(getattr, nb::make_tuple(kind, name)).release().ptr();
    method.arguments = arguments;
    nb::setattr(kind, name, object);
}

}  // namespace gq
