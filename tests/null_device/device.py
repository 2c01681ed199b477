"""Importing this, before CuPy, puts the functions of driver.cpp in the place of CUDA's.

CuPy's modules call each other through tables of C pointers, which each reads when it is imported.
cuBLAS, Thrust and most of cuSOLVER do nothing here. cuFFT and cuSPARSE are absent.
"""

import ctypes
import importlib
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

assert "cupy" not in sys.modules, "CuPy has already taken the real driver's functions"

_folder = tempfile.TemporaryDirectory()
os.environ.update(CUPY_CACHE_DIR=_folder.name, GPUQUAT_CACHE_DIR=_folder.name, CUPY_ACCELERATORS="")
_built, _source = Path(_folder.name, "driver.so"), Path(__file__).with_name("driver.cpp")
subprocess.run(["g++", "-shared", "-fPIC", "-o", _built, _source], check=True)
_driver = ctypes.PyDLL(os.fspath(_built))


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p)


def _assign(variable, address):
    ctypes.c_void_p.in_dll(_driver, variable).value = address


def _redirect(module_name, **replaced):
    """Each keyword names a function of driver.cpp, and lists the module's that it replaces."""
    module = importlib.import_module(module_name)
    for stand_in, names in replaced.items():
        for name in names.split():
            capsule = ctypes.py_object(module.__pyx_capi__[name])
            ctypes.pythonapi.PyCapsule_SetPointer(capsule, _address(getattr(_driver, stand_in)))
    return module


_assign("python_none", id(None))
_assign("python_incref", _address(ctypes.pythonapi.Py_IncRef).value)
_redirect(
    "cupy_backends.cuda.api.driver",
    handle="moduleLoadData moduleGetFunction ctxGetCurrent",
    launch="launchKernel",
    most_threads="funcGetAttribute",
    nothing="moduleUnload funcSetAttribute",
)
_runtime = _redirect(
    "cupy_backends.cuda.api.runtime",
    allocate="malloc hostAlloc",
    attribute="deviceGetAttribute",
    copy="memcpy memcpyAsync",
    fill="memset memsetAsync",
    handle="eventCreate eventCreateWithFlags",
    major_version="_getCUDAMajorVersion",
    nothing="setDevice deviceSynchronize free freeHost streamSynchronize streamWaitEvent "
    "eventRecord eventDestroy eventSynchronize _ensure_context",
    one="getDeviceCount",
    one_millisecond="eventElapsedTime",
    version="driverGetVersion runtimeGetVersion",
    zero="getDevice streamIsCapturing pointerGetMemoryType",
)

_PROPERTIES = {
    "name": b"Null device",
    "major": 9,
    "minor": 0,
    "multiProcessorCount": 132,
    "sharedMemPerBlockOptin": 227 * 1024,
    "totalGlobalMem": 80 * 2**30,
    "warpSize": 32,
}

# These return Python objects. An event's 0 means that it has passed.
_returning_an_object = ctypes.PYFUNCTYPE(ctypes.py_object)
_in_python = {
    "eventQuery": _returning_an_object(lambda: 0),
    "getDeviceProperties": _returning_an_object(lambda: _PROPERTIES),
}
for _name, _function in _in_python.items():
    _capsule = ctypes.py_object(_runtime.__pyx_capi__[_name])
    ctypes.pythonapi.PyCapsule_SetPointer(_capsule, _address(_function))

# Python's callers do not go through the tables.
vars(_runtime).update(
    deviceGetAttribute=lambda which, index: _driver.attribute(which),
    driverGetVersion=_driver.version,
    getDevice=_driver.zero,
    getDeviceCount=_driver.one,
    getDeviceProperties=lambda index: _PROPERTIES,
    memGetInfo=lambda: (80 * 2**30, 80 * 2**30),
    runtimeGetVersion=_driver.version,
    setDevice=lambda index: None,
)


class _IdleLibrary:
    """Each constant is −1, and each function returns 1, which also serves as a workspace's size."""

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return -1 if name.isupper() else lambda *arguments: 1


def _empty_module(source, options=(), **settings):
    module = cupy.cuda.function.Module()
    module.load(b"")
    module._set_mapping({})
    return module


cupy = importlib.import_module("cupy")
cupy.cuda.compiler._compile_module_with_cache = _empty_module
_libraries = importlib.import_module("cupy_backends.cuda.libs")
for _name in ("cublas", "cusolver"):
    sys.modules[f"{_libraries.__name__}.{_name}"] = _IdleLibrary()
    setattr(_libraries, _name, _IdleLibrary())
# This part calls cuSOLVER from compiled code, where nothing stands in for it. So it is absent.
sys.modules["cupyx.cusolver"] = None
vars(cupy.cuda.thrust).update(sort=_IdleLibrary().sort, argsort=_IdleLibrary().argsort)


def count(name):
    """How many "launches", "uploads" or "downloads" there have been."""
    return ctypes.c_long.in_dll(_driver, name).value


@contextmanager
def watching_launches(watch):
    """Calls ``watch(parameters)`` with the addresses that each launch gives to the driver."""
    callback = ctypes.PYFUNCTYPE(None, ctypes.POINTER(ctypes.c_void_p))(watch)
    _assign("watch_launch", _address(callback).value)
    try:
        yield
    finally:
        _assign("watch_launch", None)


def needs_absent_library(error):
    return isinstance(error, ImportError) and re.search("cufft|cusolver|cusparse", str(error), re.I)
