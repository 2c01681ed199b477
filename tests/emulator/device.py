"""The stand-in's device array, and the launch log that it keeps.

It refuses what CuPy refuses, and also what CuPy would get silently wrong.
"""

import itertools
import operator
import threading
import weakref
from collections import Counter
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from tests.null_device import replay

from . import differences, installed
from .host import flushing, owner


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class LaunchLog:
    launches: list = field(default_factory=list)  # kernels by name, CuPy's own work as "cupy.name"
    grids: list = field(default_factory=list)  # a name, its blocks, and its largest array's size
    synchronisations: int = 0
    allocations: int = 0  # that the memory pool could not serve
    free_blocks: Counter = field(default_factory=Counter)
    shared_bytes: dict = field(default_factory=dict)  # of each kernel's last launch
    most_shared_bytes: int = 99 * 1024  # for a block, as on an RTX 4090
    major: int = 8  # of the compute capability
    minor: int = 0
    cublas_version: int = 130100
    cublas_statuses: dict = field(default_factory=dict)  # with which a call fails, by its name
    emulated_bits: int = 55  # of the fixed-point numbers in cuBLAS's emulated float64
    arguments: list | None = None  # if a list: each kernel's name, blocks and arguments
    largest_allocation: float = np.inf
    skips_kernels: bool = False  # to count the launches on operands too large to emulate
    milliseconds: dict = field(default_factory=dict)  # pretended cost of a launch, by name


launch_log = LaunchLog()
_known = weakref.WeakValueDictionary()
_pointers = {}  # what each address that was asked for stands for; it does not keep that alive


class _State(threading.local):
    device = 0
    stream = 0
    linalg = "ignore"


state = _State()


def reset():
    launch_log.__init__()
    _pointers.clear()


def _release(free_blocks, size):
    free_blocks[size] += 1


def _account(data):
    """Take new memory from the pool; tell whether it was new."""
    whole = owner(data)
    if _known.get(id(whole)) is whole:
        return False
    if whole.nbytes > launch_log.largest_allocation:
        raise OutOfMemoryError(f"Out of memory allocating {whole.nbytes:,} bytes")
    _known[id(whole)] = whole
    size = -(-whole.nbytes // 512)
    if launch_log.free_blocks[size]:
        launch_log.free_blocks[size] -= 1
    else:
        launch_log.allocations += 1
    weakref.finalize(whole, _release, launch_log.free_blocks, size)
    return True


def upload(data):
    data = np.asarray(data)
    if data.dtype.kind not in "biufc":
        raise ValueError(f"Unsupported dtype {data.dtype}")
    _account(data)
    return ndarray(data, state.device)


def unwrap(value, devices, *, takes_host_arrays=False):
    if isinstance(value, ndarray):
        devices.append(value.device.id)
        return value._data
    if isinstance(value, np.ndarray) and not takes_host_arrays:
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(
            unwrap(item, devices, takes_host_arrays=takes_host_arrays) for item in value
        )
    return value


def pointed_to(address, devices):
    """The array at an address from ``.data.ptr``, or the entry at one a few rows further on."""
    for start in (address, *itertools.islice(reversed(_pointers), 8)):
        if start not in _pointers:
            continue
        reference, device, dtype, shape, strides = _pointers[start]
        if (whole := reference()) is None:
            continue
        offset = address - whole.__array_interface__["data"][0]
        if 0 <= offset < whole.nbytes:
            devices.append(device)
            shape = shape if start == address else (1,) * len(shape)
            return np.ndarray(shape, dtype, whole.ravel("K").view(np.uint8), offset, strides)
    raise ValueError("a kernel got a pointer to memory that was freed")


def require_current(devices):
    if any(device != state.device for device in devices):
        raise ValueError(f"an array on device {devices} was used while {state.device} is current")


def refuse_race(target, *sources, in_step=True):
    """A thread may read the element that it writes, but none that another one writes."""
    for source in sources:
        if isinstance(source, np.ndarray) and np.shares_memory(target, source):
            same = source.__array_interface__ == target.__array_interface__
            if not (same and in_step):
                raise ValueError("a write overlaps what it reads: a data race under CuPy")


def _refuse_scatter_race(data, key, value):
    """Of two values for one place, NumPy keeps the later, and CuPy either."""
    written = data[key]
    wanted = np.empty_like(written)
    with np.errstate(all="ignore"), flushing(data.dtype.char in "fF"):
        wanted[...] = value
    if not np.array_equal(written, wanted, equal_nan=True):
        raise ValueError("two values are written to one place: a data race under CuPy")


_REDUCTIONS = ("sum", "max", "min", "any", "all", "mean")


def _are_adjacent(axes):
    """Over any other axes, CuPy gives each value of the result one block."""
    return not isinstance(axes, tuple) or max(axes, default=0) - min(axes, default=0) < len(axes)


def call(name, function, args, kwargs, *, writes=False, of):
    """Run a NumPy function on device arrays. Anything but taking a view counts as a launch.

    `of` is the dotted name of what it stands for, on which the call is repeated later.
    """
    devices, imported = [], getattr(args[0], "_imported", None) if args else None
    given, given_options = args, kwargs
    is_indexing = name in ("getitem", "setitem")  # CuPy takes host arrays as indices
    args = unwrap(args, devices, takes_host_arrays=is_indexing)
    kwargs = {k: unwrap(v, devices) for k, v in kwargs.items()}
    if kwargs.get("out") is not None:
        refuse_race(kwargs["out"], *args, in_step=name != "matmul")
    is_single = any(isinstance(a, np.ndarray) and a.dtype.char in "fF" for a in args)
    with np.errstate(all="ignore"), flushing(is_single):  # a GPU raises no warnings
        result = function(*args, **kwargs)
    result = tuple(result) if isinstance(result, list) else result
    parts = [
        np.asarray(part)
        for part in (result if isinstance(result, tuple) else [result])
        if part is not None
    ]
    worked = [_account(part) for part in parts]
    if writes or any(worked):
        require_current(devices)
        launch_log.launches.append(f"cupy.{name}")
        if name in _REDUCTIONS and not _are_adjacent(kwargs.get("axis")):
            launch_log.grids.append((f"cupy.{name}", parts[0].size, args[0].size))
    home = devices[0] if devices else state.device
    wrapped = [
        ndarray(part, home, None if is_new else imported)
        for part, is_new in zip(parts, worked, strict=True)
    ]
    result = tuple(wrapped) if isinstance(result, tuple) else (wrapped[0] if wrapped else None)
    replay.record(of, given, given_options, result, is_view=bool(parts) and not any(worked))
    return result


def _device_key(key):
    """CuPy takes host arrays as indices, and waits for the device to count a mask."""
    items = key if isinstance(key, tuple) else (key,)
    for item in items:
        if isinstance(item, ndarray):
            require_current([item.device.id])
            launch_log.synchronisations += item.dtype == bool
    return items if any(item is Ellipsis for item in items) else (*items, ...)


class ndarray:
    __array_priority__ = 100

    def __init__(self, data, device, imported=None):
        self._data, self.device = data, SimpleNamespace(id=device)
        self._imported = imported  # to CuPy, each import by DLPack is an allocation of its own

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        installed.check(f"cupy.ndarray.{name}")
        if name in ("shape", "ndim", "size", "dtype", "strides", "nbytes", "itemsize"):
            return getattr(self._data, name)
        if name == "data":
            data = self._data
            address = data.__array_interface__["data"][0] if data.size else 0
            facts = self.device.id, data.dtype, data.shape, data.strides
            _pointers.pop(address, None)  # so that the latest come last
            _pointers[address] = (weakref.ref(owner(data)), *facts)
            return SimpleNamespace(ptr=address)
        if name == "flags":
            return SimpleNamespace(c_contiguous=self._data.flags.c_contiguous)
        if name in ("real", "imag", "T"):
            return call(
                name,
                lambda data: getattr(data, name),
                (self,),
                {},
                of=f"cupy.ndarray.{name}.__get__",
            )

        def method(*args, **kwargs):
            installed.check(f"cupy.ndarray.{name}", args, kwargs)
            return call(
                name, getattr(np.ndarray, name), (self, *args), kwargs, of=f"cupy.ndarray.{name}"
            )

        return method

    def get(self):
        launch_log.synchronisations += 1
        return self._data.copy()

    def __getitem__(self, key):
        key = _device_key(key)  # an index out of range raises here, where CuPy wraps it around
        return call("getitem", operator.getitem, (self, key), {}, of="operator.getitem")

    def __setitem__(self, key, value):
        key = _device_key(key)
        if isinstance(value, list | tuple):
            raise TypeError("Unsupported type <class 'list'>")
        if isinstance(value, np.ndarray):
            unwrap(value, [])
        is_scatter = any(isinstance(item, ndarray | np.ndarray | list) for item in key)
        if isinstance(value, ndarray):
            written = self._data if is_scatter else self._data[key]
            refuse_race(written, value._data, in_step=not is_scatter)
        call(
            "setitem", operator.setitem, (self, key, value), {}, writes=True, of="operator.setitem"
        )
        if is_scatter and isinstance(value, ndarray):
            _refuse_scatter_race(self._data, unwrap(key, [], takes_host_arrays=True), value._data)

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        if any(getattr(x, "__array_ufunc__", True) is None for x in inputs):
            return NotImplemented
        name = f"cupy.{ufunc.__name__}.{method}"
        return call(ufunc.__name__, getattr(ufunc, method), inputs, kwargs, of=name)

    def __array_function__(self, function, types, args, kwargs):
        if not all(issubclass(kind, ndarray | np.ndarray) for kind in types):
            return NotImplemented
        installed.check(f"cupy.{function.__name__}")
        if function in (np.ndim, np.shape, np.result_type, np.iscomplexobj):
            return function(*unwrap(args, []))
        name = function.__name__
        return call(name, getattr(differences, name, function), args, kwargs, of=f"cupy.{name}")

    def __dlpack_device__(self):
        return 2, self.device.id

    def __dlpack__(self, **options):
        return ndarray(self._data, self.device.id, object())

    def __reduce__(self):
        return upload, (self.get(),)


def _operator(name):
    def method(self, *other):
        if other and getattr(other[0], "__array_ufunc__", True) is None:
            return NotImplemented
        in_place = name.startswith("i") and name != "invert"
        if in_place:
            refuse_race(self._data, *unwrap(other, []), in_step=name != "imatmul")
        result = call(
            name,
            getattr(np.ndarray, f"__{name}__"),
            (self, *other),
            {},
            writes=in_place,
            of=f"cupy.ndarray.__{name}__",
        )
        return self if in_place else result

    setattr(ndarray, f"__{name}__", method)


_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul")
for _name in (*_ARITHMETIC, "and", "or", "xor", "rshift"):
    for _prefix in ("", "r", "i"):
        _operator(_prefix + _name)
for _name in ("neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    _operator(_name)
