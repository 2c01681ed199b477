"""Build CUDA source with the host compiler, and launch its kernels under runtime.cpp."""

import ctypes
import hashlib
import itertools
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

COMPILER = shutil.which("g++")
IS_AVAILABLE = COMPILER is not None and sys.platform == "linux"
UNAVAILABLE_REASON = "the kernel emulator needs Linux and g++"

_HERE = Path(__file__).parent
_BUILDS = _HERE.parents[1] / ".emulator_cache"
# The kernels reuse shared bytes as several types.
_FLAGS = [
    "-std=c++17",
    "-O2",
    "-Wno-unknown-pragmas",
    "-shared",
    "-fPIC",
    "-fno-plt",
    "-fno-ipa-ra",  # a function that switches fibers changes every register
    "-fno-strict-aliasing",
    "-fno-gnu-unique",
    "-Wl,-Bsymbolic",
]
_FAULTS = {
    1: "access out of bounds",
    2: "the result depends on the order of threads: a barrier is missing",
    3: "read of unwritten shared memory",
    4: "some threads skipped a barrier",
    5: "the lanes of a warp operation do not match its mask",
    6: "the kernel trapped",
}
_LARGEST_BUFFER = 2**28
_lock = threading.Lock()


class KernelFault(AssertionError):
    pass


class _Launch(ctypes.Structure):
    _fields_ = (
        ("body", ctypes.c_void_p),
        ("arguments", ctypes.c_void_p),
        ("blocks", ctypes.c_uint),
        ("threads", ctypes.c_uint),
        ("shared_size", ctypes.c_size_t),
        ("buffers", ctypes.c_void_p),
        ("buffer_count", ctypes.c_int),
        ("pointers", ctypes.c_void_p),
        ("pointer_count", ctypes.c_int),
    )


class Struct(NamedTuple):
    """An argument that is passed by value, and the arrays that its pointers name, by offset."""

    value: np.ndarray
    arrays: dict


def owner(array):
    """The array that holds the whole allocation."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def type_code(argument):
    if isinstance(argument, Struct):
        return f"[{argument.value.nbytes}]"
    code = {"f4": "f", "f8": "d", "i4": "i", "i8": "q"}.get(argument.dtype.str[1:], "?")
    return code.upper() if isinstance(argument, np.ndarray) else code


def _library(text):
    """A shared library from the source before and after cuda.h. Processes compile it once."""
    import fcntl  # which only Unix has

    text = (_HERE / "cuda.h").read_text().replace("#pragma once", "").join(text)
    target = _BUILDS / f"{hashlib.sha256((text + str(_FLAGS)).encode()).hexdigest()[:20]}.so"
    _BUILDS.mkdir(exist_ok=True)
    with target.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            built = target.with_suffix(".part")
            command = [COMPILER, *_FLAGS, "-x", "c++", "-", "-o", built]
            subprocess.run(command, input=text.encode(), check=True)
            built.replace(target)
    return os.fspath(target)


@cache
def _runtime():
    parts = (_HERE / "runtime.cpp").read_text().split('#include "cuda.h"')
    return ctypes.CDLL(_library(parts), ctypes.RTLD_GLOBAL)


@contextmanager
def flushing(is_on):
    """Subnormals count as zeros, in operands and in results."""
    _runtime().set_flushing(int(is_on))
    try:
        yield
    finally:
        _runtime().set_flushing(0)


@cache
def build(source, expression):
    """The kernel that a name expression stands for."""
    _runtime()
    export = f"emulator::Export<{expression}>"
    table = f"const void* exports[] = {{(const void*){export}::body, {export}::signature}};"
    library = ctypes.CDLL(_library(["", f"{source}\n{table}\n"]))
    body, address = (ctypes.c_void_p * 2).in_dll(library, "exports")
    codes = itertools.takewhile(bool, ctypes.cast(address, ctypes.POINTER(ctypes.c_int)))
    signature = "".join(chr(code) if code > 0 else f"[{-code}]" for code in codes)
    return Kernel(body, signature, "<float" in expression)


class Kernel:
    def __init__(self, body, signature, is_single):
        self._body, self.signature, self._is_single = body, signature, is_single

    def __call__(self, blocks, threads, shared_bytes, arguments):
        """Launch on NumPy arrays and scalars. An allocation too large to guard is used in place."""
        given = "".join(map(type_code, arguments))
        if given != self.signature:
            raise TypeError(f"the kernel takes {self.signature}, but was given {given}")
        values, buffers, pointers = [], {}, []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument = Struct(np.array([_address(argument)], np.uint64), {0: argument})
            value, arrays = argument if isinstance(argument, Struct) else (argument, {})
            values.append(ctypes.create_string_buffer(value.tobytes()))
            for offset, array in arrays.items():
                if (whole := owner(array)).nbytes <= _LARGEST_BUFFER:
                    start, place = _address(whole), ctypes.addressof(values[-1]) + offset
                    buffer = buffers.setdefault((start, whole.nbytes), len(buffers))
                    pointers.append((place, buffer, _address(array) - start))
        addresses = np.array([ctypes.addressof(value) for value in values], np.uint64)
        extents, pointers = np.array(list(buffers), np.uint64), np.array(pointers, np.uint64)
        launch = _Launch(
            self._body,
            _address(addresses),
            blocks,
            threads,
            shared_bytes,
            _address(extents),
            len(extents),
            _address(pointers),
            len(pointers),
        )
        with _lock, flushing(self._is_single):
            status = _runtime().emulate(ctypes.byref(launch))
        if status:
            raise KernelFault(_FAULTS[status])


def _address(array):
    return array.__array_interface__["data"][0]
