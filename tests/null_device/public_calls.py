"""Every public function on the CPU, and on the null device, where computed values read as 0."""

import inspect
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpuquat as gq
from experiments.benchmarks import survey
from tests.core import test_numpy_table as numpy_table

_OPERATORS = """A + A; A - 1; 2 - A; A * A; A * 2.5; A / 2; A / A; A @ A; A @ A[0]; A[0] @ A
    -A; abs(A); A ** 2; A == A; A != 0; A.H; A.T; A.conj(); A.inverse(); A[1:, ::-1]
    A[[1, 0]]; A[0, 0]
    A.sum(0); A.mean(); A.trace(); A.astype("f"); A.copy("F"); A.reshape(-1); A.to_numpy()
    A[9]; A @ A[:2]; A + A[:, :2]; A.reshape(5); A.sum(2); A.astype(int); A + 1j"""


class Outcome(NamedTuple):
    result: object  # its types, shapes and dtypes, or None
    error: Exception | None


class Comparison(NamedTuple):
    on_cpu: Outcome
    on_device: Outcome
    read_values: bool  # after a kernel should have computed them


def outline(value):
    if isinstance(value, gq.dual.DualQArray):
        return "dual", outline(value.primal)
    if isinstance(value, gq.QArray | gq.sparse.SparseQMatrix):
        return type(value).__name__, value.shape, value.dtype
    if isinstance(value, list | tuple):
        return [outline(item) for item in value]
    if hasattr(value, "dtype") or isinstance(value, bool | int | float):
        return np.shape(value), np.result_type(value)
    return type(value).__name__


def _outcome(call):
    try:
        return Outcome(outline(call()), None)
    except Exception as error:
        return Outcome(None, error)


def _converted(value, convert):
    """With `convert` applied to each array in it."""
    if isinstance(value, gq.dual.DualQArray):
        return gq.dual.DualQArray(convert(value.primal), convert(value.dual))
    if isinstance(value, gq.QArray | np.ndarray):
        return convert(value)
    if isinstance(value, list | tuple):
        items = [_converted(item, convert) for item in value]
        return getattr(value, "_make", type(value))(items)
    return value


def surveyed(call, convert, device):
    """A call of the survey, with `convert` applied to its arrays and for this device."""
    options = dict(call.keywords)
    if "device" in inspect.signature(call.func).parameters:
        options["device"] = device
    return partial(call.func, *_converted(call.args, convert), **options)


def _evaluated(code, arrays, convert, device):
    return partial(eval, code, {"np": np, **{name: convert(a) for name, a in arrays.items()}})


def _calls(folder):
    """Titles, and what makes each call from a conversion of arrays and the device's name."""
    for title, call in survey.calls(folder):
        yield title, partial(surveyed, call)
        if call.args and isinstance(first := call.args[0], gq.QArray) and first.ndim:
            for kind, wrong in (("one entry", first.ravel()[0]), ("one row short", first[1:])):
                changed = partial(call.func, wrong, *call.args[1:], **call.keywords)
                yield f"{title} of {kind}", partial(surveyed, changed)
    values = numpy_table.VALUES | {"w": numpy_table.VALUES["N"]}
    arrays = {name: numpy_table.lifted(z, "cpu", float) for name, z in values.items()}
    for call in numpy_table.CALLS:
        code = call if re.match(r"\w\b", call) else f"np.{call}"
        yield code, partial(_evaluated, code, arrays | numpy_table.REALS)
    for code in re.split(r"[;\n]\s*", _OPERATORS):
        yield code, partial(_evaluated, code, {"A": arrays["S"]})


def compare(dtype):
    """On the null device: a `Comparison` for each call, by its title."""
    from .device import count, cupy, needs_absent_library

    def on_cpu(array):
        return array.astype(dtype) if array.dtype.kind == "f" else array.copy()

    def on_device(array):
        array = on_cpu(array)
        return array.to("cuda") if isinstance(array, gq.QArray) else cupy.asarray(array)

    cupy.cuda.set_allocator(None)  # the pool would hand out old values instead of zeros
    warnings.simplefilter("ignore")
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for title, make in _calls(Path(folder)):
            expected, call = _outcome(make(on_cpu, "cpu")), make(on_device, "cuda")
            launches, downloads = count("launches"), count("downloads")
            outcome = _outcome(call)
            read_values = count("launches") > launches and count("downloads") > downloads
            if (
                not needs_absent_library(outcome.error)
                and "cufft" not in repr(outcome.error).lower()
            ):
                found[title] = Comparison(expected, outcome, read_values)
    return found
