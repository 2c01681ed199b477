"""Modules that take the place of CuPy's, so that the real CUDA backend runs on emulated kernels."""

import os
import re
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from types import ModuleType, SimpleNamespace
from unittest import mock

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.sparse

from gpuquat._backend.cuda import structs
from gpuquat._backend.cuda.backend import open_device

from . import device, differences, host, installed
from .device import call, launch_log, ndarray, state, upload


def _module(name, fallback=None, **members):
    """A module whose every name must exist in CuPy. Others than `members` come from `fallback`."""
    module = ModuleType(name)
    module.__path__ = []

    def resolve(attribute):
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        installed.check(f"{name}.{attribute}")
        target = members[attribute] if attribute in members else getattr(fallback, attribute)
        if isinstance(target, ModuleType) or attribute in ("ndarray", "OutOfMemoryError", "Stream"):
            return target

        def checked(*args, **kwargs):
            installed.check(f"{name}.{attribute}", args, kwargs)
            return (
                target(*args, **kwargs)
                if attribute in members
                else call(attribute, target, args, kwargs, of=f"{name}.{attribute}")
            )

        if isinstance(target, np.ufunc):
            checked.at = lambda *args: call(
                "atomics", target.at, args, {}, writes=True, of=f"{name}.{attribute}.at"
            )
        return checked

    module.__getattr__ = resolve
    return module


def _asarray(data, dtype=None):
    if isinstance(data, ndarray):
        return data if dtype is None else data.astype(dtype, copy=False)
    return upload(np.array(data, dtype=dtype))


def _as_strided(x, shape, strides):
    """NumPy's would hide which allocation the view belongs to."""
    whole = host.owner(x)
    offset = x.__array_interface__["data"][0] - whole.__array_interface__["data"][0]
    return np.ndarray(shape, x.dtype, whole.ravel("K").view(np.uint8), offset, strides)


def _empty(shape, dtype=float):
    data = np.empty(shape, dtype)
    data.reshape(-1).view(np.uint8).fill(0xFF)  # NaN, so that reading it shows
    return upload(data)


@cache
def _pointer_fields(dtype):
    """The name and offset of each pointer in a struct: they are its unsigned fields."""
    if dtype.subdtype:
        base, (count,) = dtype.subdtype
        return [
            (n, i * base.itemsize + at) for i in range(count) for n, at in _pointer_fields(base)
        ]
    found = []
    for name, (kind, offset) in (dtype.fields or {}).items():
        inner = [(name, 0)] if kind == np.uint64 else _pointer_fields(kind)
        found += [(inner_name, offset + at) for inner_name, at in inner]
    return found


@cache
def _parameter_types(code, name):
    """The declaration of each parameter. That of a struct begins with the struct's name."""
    function = re.sub(r"\w+::|<.*", "", name)
    parameters = re.search(rf"__global__ void[^{{;]*?\b{function}\(([^)]*)\)", code)[1]
    return [parameter.removeprefix("const ") for parameter in re.split(r",\s*", parameters)]


class _RawKernel:
    __slots__ = ("_home", "_kernel", "_name", "_types", "max_dynamic_shared_size_bytes")

    def __init__(self, code, name):
        installed.check("cupy.RawKernel.max_dynamic_shared_size_bytes")
        self._kernel, self._home = host.build(code, name), state.device
        self._name, self._types = re.sub(r"\w+::", "", name), _parameter_types(code, name)
        self.max_dynamic_shared_size_bytes = 48 * 1024

    @property
    def kernel(self):
        installed.check("cupy.RawKernel.kernel")
        return lambda grid, block, args, shared_mem: self(grid, block, args, shared_mem=shared_mem)

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        fits = shared_mem <= self.max_dynamic_shared_size_bytes <= launch_log.most_shared_bytes
        if not (0 < blocks < 2**31 and threads in range(32, 1025, 32) and fits):
            raise ValueError(f"invalid launch: {grid}, {block}, {shared_mem} shared bytes")
        devices, sizes = [self._home], [0]
        args = [self._with_fields(position, argument) for position, argument in enumerate(args)]
        arguments = [self._checked(argument, devices, sizes) for argument in args]
        device.require_current(devices)
        launch_log.launches.append(self._name)
        launch_log.grids.append((self._name, blocks, max(sizes)))
        launch_log.shared_bytes[self._name] = shared_mem
        if launch_log.arguments is not None:
            launch_log.arguments.append((self._name, blocks, args))
        if not launch_log.skips_kernels:
            self._kernel(blocks, threads, shared_mem, arguments)

    def _with_fields(self, position, argument):
        """A struct comes as plain bytes. The kernel's declaration tells which one it must be."""
        if not isinstance(argument, np.void):
            return argument
        layouts = structs.layouts(np.dtype("f" if "<float" in self._name else "d"))
        layout = layouts[re.match(r"\w+", self._types[position])[0]]
        if argument.nbytes != layout.itemsize:
            raise TypeError(f"{self._name} takes {self._types[position]}")
        return np.frombuffer(argument.tobytes(), layout)

    def _checked(self, argument, devices, sizes):
        if isinstance(argument, np.ndarray) and argument.dtype.fields and argument.size == 1:
            arrays, words = {}, argument.view(np.uint64)
            for name, offset in _pointer_fields(argument.dtype):
                if address := int(words[offset // 8]):
                    arrays[offset] = array = device.pointed_to(address, devices)
                    if name != "data":
                        _require_contiguous(array)
                    elif array.dtype != ("f" if "<float" in self._name else "d"):
                        raise TypeError(f"{self._name} was given {array.dtype}")
                    else:
                        sizes.append(array.size)
            return host.Struct(argument, arrays)
        argument = device.unwrap(argument, devices)
        if not isinstance(argument, np.ndarray | np.generic):
            raise TypeError(f"a Python {type(argument).__name__} has no exact width")
        _require_contiguous(argument)
        return argument


def _require_contiguous(array):
    if not array.flags.c_contiguous:
        raise ValueError("a kernel ignores the strides of a view")


class _RawModule:
    def __init__(self, *, code, options, name_expressions):
        self._kernels = {name: _RawKernel(code, name) for name in name_expressions}

    def get_function(self, name):
        return self._kernels[name]


@contextmanager
def _setting(name, value):
    previous = getattr(state, name)
    setattr(state, name, value)
    try:
        yield
    finally:
        setattr(state, name, previous)


class _Event:
    def record(self):
        self.position = len(launch_log.launches)

    def synchronize(self):
        launch_log.synchronisations += 1


class _Stream:
    @staticmethod
    def from_external(foreign):
        installed.check("cupy.cuda.Stream.from_external")
        version, handle = foreign.__cuda_stream__()
        assert version == 0
        return _setting("stream", handle)


def _elapsed(start, stop):
    names = launch_log.launches[start.position : stop.position]
    return sum(launch_log.milliseconds.get(name, 0.01) for name in names)


def _solver(name, function):
    """SciPy's routine, because NumPy's would work in double precision where CuPy does not."""

    def each(*arrays, **options):
        if arrays[0].ndim == 2:
            return function(*arrays, **options)
        results = [each(*members, **options) for members in zip(*arrays, strict=True)]
        if isinstance(results[0], tuple):
            return tuple(map(np.stack, zip(*results, strict=True)))
        return np.stack(results)

    def solver(*args, **kwargs):
        assert state.linalg == "raise", "CuPy would ignore a failure of cuSOLVER here"
        if name != "solve" and args[0].ndim > 2:
            assert len(args[0]) > 1, "CuPy would give this one matrix to a routine for batches"
        launch_log.synchronisations += 1
        return call(name, each, args, kwargs, of=f"cupy.linalg.{name}")

    return solver


def _solve(a, b):
    *_, x, info = scipy.linalg.get_lapack_funcs("gesv", (a, b))(a, b)
    if info:
        raise np.linalg.LinAlgError("singular")
    return x


class _CsrMatrix:
    def __init__(self, source, shape=None, dtype=None):
        if isinstance(source, _CsrMatrix):
            source = source._matrix
        elif not scipy.sparse.issparse(source):
            source = device.unwrap(source, [])
        self._matrix = scipy.sparse.csr_matrix(source, shape=shape, dtype=dtype, copy=True)
        self.data, self.indices, self.indptr = (
            upload(getattr(self._matrix, name)) for name in ("data", "indices", "indptr")
        )
        self.shape, self.dtype, self.nnz = self._matrix.shape, self._matrix.dtype, self._matrix.nnz

    def get(self):
        launch_log.synchronisations += 1
        return self._matrix.copy()


def rounded_to_tf32(values):
    """To the nearest number with ten bits after the point, as tensor cores get their operands."""
    return ((values.view(np.uint32) + np.uint32(0x1000)) & np.uint32(0xFFFFE000)).view(np.float32)


def _in_fixed_point(values, axis):
    """As emulated float64 holds its operands: the numbers along `axis` share one exponent."""
    exponents = np.frexp(abs(values).max(axis, keepdims=True))[1] - launch_log.emulated_bits
    return np.ldexp(np.rint(np.ldexp(values, -exponents)), exponents)


class CUBLASError(RuntimeError):
    def __init__(self, status):
        self.status = status


# By cublasComputeType_t: the name in the log, the dtype, and its cudaDataType_t.
_COMPUTE_TYPES = {
    68: ("cublas.gemm", np.dtype("f"), 0),
    70: ("cublas.gemm", np.dtype("d"), 1),
    77: ("cublas.tf32", np.dtype("f"), 0),
    79: ("cublas.emulated", np.dtype("d"), 1),
}


def _gemm_strided_batched(handle, transa, transb, m, n, k, alpha, *others):
    """cuBLAS's meaning: matrices go by columns, and the two factors are on the host."""
    a, b, beta, c = others[:4], others[4:8], others[8], others[9:13]
    count, compute_type, algorithm = others[13:]
    name, dtype, data_type = _COMPUTE_TYPES[compute_type]
    assert (handle, transa, transb, algorithm) == (state.device + 1, 0, 0, -1)
    assert name == "cublas.gemm" or launch_log.major >= 8
    assert name != "cublas.emulated" or launch_log.cublas_version >= 130100
    if name in launch_log.cublas_statuses:
        raise CUBLASError(launch_log.cublas_statuses[name])
    number = np.ctypeslib.as_ctypes_type(dtype)
    assert [number.from_address(factor).value for factor in (alpha, beta)] == [1, 0]
    devices, size = [], dtype.itemsize

    def matrices(address, kind, lead, stride, rows, columns):
        array = device.pointed_to(address, devices)
        assert (kind, array.dtype) == (data_type, dtype)
        assert lead >= rows
        assert address % 16 == lead * size % 16 == 0, "cuBLAS would take its slower kernels"
        strides = size * stride, size, size * lead
        return np.ndarray((count, rows, columns), dtype, host.owner(array), 0, strides)

    left, right, out = matrices(*a, m, k), matrices(*b, k, n), matrices(*c, m, n)
    device.require_current(devices)
    launch_log.launches.append(name)
    if launch_log.skips_kernels:
        return
    with np.errstate(all="ignore"), host.flushing(size == 4):
        if name == "cublas.tf32":
            left, right = rounded_to_tf32(left), rounded_to_tf32(right)
        if name == "cublas.emulated":
            left, right = _in_fixed_point(left, 2), _in_fixed_point(right, 1)
        out[...] = left @ right


def _qr(a, mode="reduced"):
    """CuPy's factors are stored by columns."""
    found = np.linalg.qr(a, mode)
    return np.asfortranarray(found) if mode == "r" else tuple(map(np.asfortranarray, found))


def _modules():
    linalg = _module(
        "cupy.linalg",
        np.linalg,
        solve=_solver("solve", _solve),
        svd=_solver("svd", scipy.linalg.svd),
        eigh=_solver("eigh", lambda a: scipy.linalg.eigh(a, driver="evd")),
        qr=lambda *args, **kwargs: call("qr", _qr, args, kwargs, of="cupy.linalg.qr"),
        inv=_solver("inv", scipy.linalg.inv),
        eigvalsh=_solver("eigvalsh", scipy.linalg.eigvalsh),
    )
    facts = {"name": b"Emulated GPU", "totalGlobalMem": 2**30}
    runtime = _module(
        "cupy.cuda.runtime",
        getDevice=lambda: state.device,
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda index: (
            facts
            | {"sharedMemPerBlockOptin": launch_log.most_shared_bytes}
            | {"major": launch_log.major, "minor": launch_log.minor}
        ),
        driverGetVersion=lambda: 13000,
        memGetInfo=lambda: (2**30, 2**30),
    )
    cuda = _module(
        "cupy.cuda",
        Device=lambda index: _setting("device", index),
        Event=_Event,
        Stream=_Stream,
        get_cublas_handle=lambda: state.device + 1,
        get_elapsed_time=_elapsed,
        memory=_module("cupy.cuda.memory", OutOfMemoryError=device.OutOfMemoryError),
        runtime=runtime,
    )
    # The real one cannot be imported without cuBLAS, so its names are not checked.
    cuda.cublas = SimpleNamespace(
        CUBLASError=CUBLASError,
        gemmStridedBatchedEx=_gemm_strided_batched,
        getVersion=lambda handle: launch_log.cublas_version,
    )
    stride_tricks = SimpleNamespace(
        as_strided=_as_strided, sliding_window_view=differences.sliding_window_view
    )
    cupy = _module(
        "cupy",
        differences,
        RawModule=_RawModule,
        asarray=_asarray,
        cuda=cuda,
        empty=_empty,
        fft=_module("cupy.fft", np.fft),
        from_dlpack=lambda tensor: tensor.__dlpack__(),
        lib=_module("cupy.lib", stride_tricks=_module("cupy.lib.stride_tricks", stride_tricks)),
        linalg=linalg,
        may_share_memory=lambda a, b: (
            a._imported is b._imported and np.may_share_memory(a._data, b._data)
        ),
        ndarray=ndarray,
    )
    cupy.__version__ = "stand-in"
    sparse = _module(
        "cupyx.scipy.sparse", csr_matrix=_CsrMatrix, issparse=lambda m: isinstance(m, _CsrMatrix)
    )
    ndimage = _module("cupyx.scipy.ndimage", scipy.ndimage)
    scipy_like = _module("cupyx.scipy", sparse=sparse, ndimage=ndimage)
    cupyx = _module(
        "cupyx",
        SimpleNamespace(),
        errstate=lambda *, linalg: _setting("linalg", linalg),
        scipy=scipy_like,
    )
    return {module.__name__: module for module in (cupy, cupyx, scipy_like, sparse, ndimage)}


@contextmanager
def emulated_cuda():
    """Two emulated GPUs, with a fresh launch log."""
    modules = _modules()
    previous = {name: sys.modules.get(name) for name in modules}
    sys.modules.update(modules)
    open_device.cache_clear()
    device.reset()
    try:
        # Pretended timings must not reach a real cache.
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.dict(os.environ, GPUQUAT_CACHE_DIR=folder),
        ):
            yield launch_log
    finally:
        open_device.cache_clear()
        for name, module in previous.items():
            if module is None:
                del sys.modules[name]
            else:
                sys.modules[name] = module
