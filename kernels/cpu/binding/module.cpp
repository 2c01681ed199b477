// The Python module. It checks arguments, and holds no other logic.
#include <nanobind/stl/string.h>

#include <exception>

#include "../runtime/levels.h"
#include "../runtime/recording.h"
#include "../runtime/scratch.h"
#include "../runtime/threads.h"
#include "call.h"

namespace gq {
namespace {

void take_gil(PyThreadState* thread) {
    call_python([thread] { PyEval_RestoreThread(thread); });
}

bool has_signal(void* thread) {
    take_gil(static_cast<PyThreadState*>(thread));
    const bool raised = PyErr_CheckSignals() != 0;
    PyEval_SaveThread();
    return raised;
}

}  // namespace

void run_released(void (*work)(const void*), const void* context) {
    std::exception_ptr error;
    PyThreadState* thread = PyEval_SaveThread();
    try {
        const Interruptible scope(has_signal, thread);
        work(context);
    } catch (const std::exception&) {
        error = std::current_exception();
    }
    trim_scratch();
    take_gil(thread);
    if (PyErr_Occurred() != nullptr) throw nb::python_error();  // from a signal's handler
    if (error) std::rethrow_exception(error);
}

}  // namespace gq

// threadpoolctl looks for these in the shared library.
extern "C" {
NB_EXPORT int gpuquat_threads() { return gq::thread_limit(); }
NB_EXPORT void gpuquat_set_threads(int limit) { gq::set_thread_limit(limit); }
}

NB_MODULE(_gpuquat_kernels, module) {
    namespace nb = nanobind;
    gq::import_numpy();
    nb::set_leak_warnings(false);  // a daemon thread may hold a backend at exit
    module.def("threads", gq::thread_limit);
    module.def("set_threads", gq::set_thread_limit);
    module.def("start_recording", gq::start_recording);
    module.def("stop_recording", [] {
        nb::list events;
        for (const auto& [kind, threads, serial, seconds] : gq::stop_recording()) {
            const nb::bytes times(seconds.data(), seconds.size() * sizeof(double));
            events.append(nb::make_tuple(int(kind), threads, serial, times));
        }
        return events;
    });
    module.def("levels", [] {
        nb::list names;
        for (const auto& level : gq::available_levels()) names.append(level.name);
        return names;
    });

    nb::class_<gq::Bound> kernels(module, "Kernels");
    kernels.def("__init__", [](gq::Bound* self, const std::string& name) {
        for (const auto& level : gq::available_levels()) {
            if (level.name == name) {
                new (self) gq::Bound{level.kernels};
                return;
            }
        }
        throw nb::value_error(("this processor cannot run the level " + name).c_str());
    });
    gq::bind_products(kernels);
    gq::bind_maps(kernels);
    gq::bind_panels(kernels);
    gq::bind_eigen(kernels);
    gq::bind_small_matrix(kernels);
    gq::bind_sparse(kernels);
    gq::bind_factors(module, kernels);
    gq::bind_pictures(kernels);
    gq::bind_rotations(kernels);
    gq::bind_allocation(module);
    gq::bind_fast_paths(module);
}
