"""Build CUDA source with the host compiler, and launch its kernels under runtime.h."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

COMPILER = shutil.which("g++")
IS_AVAILABLE = COMPILER is not None and sys.platform == "linux"
UNAVAILABLE_REASON = "the kernel emulator needs Linux and g++"

_HERE = Path(__file__).parent
_BUILDS = _HERE.parents[1] / ".emulator_cache"
# Fortified longjmp refuses to change stacks, and the kernels reuse shared bytes as several types.
_FLAGS = [
    "-std=c++17",
    "-O2",
    "-shared",
    "-fPIC",
    "-U_FORTIFY_SOURCE",
    "-fno-strict-aliasing",
    "-fno-gnu-unique",
    "-Wl,-Bsymbolic",
]
_FAULTS = {
    1: "access out of bounds",
    2: "the result depends on the order of threads: a barrier is missing",
    3: "read of unwritten shared memory",
    4: "some threads skipped a barrier",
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
        ("shared_bytes", ctypes.c_size_t),
        ("buffers", ctypes.c_void_p),
        ("buffer_count", ctypes.c_int),
        ("pointers", ctypes.c_void_p),
        ("pointer_count", ctypes.c_int),
    )


_POINTER = np.dtype([("argument", "i4"), ("buffer", "i4"), ("offset", "u8")])


def owner(array):
    """The array that holds the whole allocation."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def type_code(argument):
    code = {"f4": "f", "f8": "d", "i4": "i", "i8": "q"}.get(argument.dtype.str[1:], "?")
    return code.upper() if isinstance(argument, np.ndarray) else code


@cache
def build(source, expressions):
    """A kernel for each name expression."""
    exports = ", ".join(
        f"(const void*)emulator::Export<{name}>::body, emulator::Export<{name}>::signature"
        for name in expressions
    )
    text = (
        f"{(_HERE / 'runtime.h').read_text()}\n{source}\nconst void* exports[] = {{{exports}}};\n"
    )
    target = _BUILDS / f"{hashlib.sha256((text + str(_FLAGS)).encode()).hexdigest()[:20]}.so"
    if not target.exists():
        _BUILDS.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_BUILDS) as folder:
            built = Path(folder, "kernels.so")
            subprocess.run(
                [COMPILER, *_FLAGS, "-x", "c++", "-", "-o", built], input=text.encode(), check=True
            )
            built.replace(target)
    library = ctypes.CDLL(os.fspath(target))
    table = (ctypes.c_void_p * (2 * len(expressions))).in_dll(library, "exports")
    return {
        name: Kernel(library, table[2 * i], ctypes.string_at(table[2 * i + 1]).decode())
        for i, name in enumerate(expressions)
    }


class Kernel:
    def __init__(self, library, body, signature):
        self._library, self._body, self.signature = library, body, signature

    def __call__(self, blocks, threads, shared_bytes, arguments):
        """Launch on NumPy arrays and scalars. An allocation too large to guard is used in place."""
        given = "".join(map(type_code, arguments))
        if given != self.signature:
            raise TypeError(f"the kernel takes {self.signature}, but was given {given}")
        slots = np.zeros(len(arguments), np.uint64)
        buffers, pointers = {}, []
        for position, argument in enumerate(arguments):
            if not isinstance(argument, np.ndarray):
                slots[position] = int.from_bytes(argument.tobytes(), sys.byteorder)
            elif (whole := owner(argument)).nbytes > _LARGEST_BUFFER:
                slots[position] = argument.ctypes.data
            else:
                start = whole.ctypes.data
                buffer = buffers.setdefault((start, whole.nbytes), len(buffers))
                pointers.append((position, buffer, argument.ctypes.data - start))
        addresses = slots.ctypes.data + 8 * np.arange(len(slots), dtype=np.uint64)
        extents, pointers = np.array(list(buffers), np.uint64), np.array(pointers, _POINTER)
        launch = _Launch(
            self._body,
            addresses.ctypes.data,
            blocks,
            threads,
            shared_bytes,
            extents.ctypes.data,
            len(extents),
            pointers.ctypes.data,
            len(pointers),
        )
        with _lock:
            status = self._library.emulate(ctypes.byref(launch))
        if status:
            raise KernelFault(_FAULTS[status])
