"""The real CuPy under every public function, as far as it can go without values."""

import ctypes
import re
import sys

import numpy as np
import pytest

import gpuquat as gq
from experiments.benchmarks import survey
from gpuquat._backend import backend_named, move
from gpuquat._backend.cuda import structs
from gpuquat._backend.cuda.launch import Launcher
from tests import null_device
from tests.emulator import host
from tests.null_device import costs, public_calls, replay

pytestmark = [
    pytest.mark.skipif(not null_device.IS_AVAILABLE, reason=null_device.UNAVAILABLE_REASON),
    pytest.mark.heavy,
]

# What a function rightly says when all that it has computed reads as zero.
ABOUT_ZEROS = r"singular to|zero|hides all|positive determinant|NaN or infinity|of shape \(0,\)"
SHAPED_BY_VALUES = r"null_space|where\(Z|nonzero|1d\(Z|real_if_close|trim_zeros|np.linalg.lstsq"


def test_shapes_dtypes_and_errors_are_the_cpus(dtype):
    comparisons = null_device.run(public_calls.compare, dtype)
    assert sum(not found.read_values for found in comparisons.values()) > 600
    for title, (on_cpu, on_device, read_values) in comparisons.items():
        if read_values and re.search(ABOUT_ZEROS, str(on_device.error)):
            assert isinstance(on_device.error, ValueError | ZeroDivisionError), title
            continue
        assert repr(on_device.error) == repr(on_cpu.error), title
        if not (read_values and re.search(SHAPED_BY_VALUES, title)):
            assert on_device.result == on_cpu.result, title


def test_every_public_function_runs_to_its_end_on_a_gpu(each_gpu, tmp_path):
    """On the emulator this also records their calls of CuPy, to be repeated on the real one."""

    def moved(array):
        return array.to(each_gpu) if isinstance(array, gq.QArray) else move(array, gpu)

    gpu = backend_named(each_gpu)
    for title, call in survey.calls(tmp_path):
        found = public_calls.surveyed(call, moved, each_gpu)()
        assert public_calls.outline(found) == public_calls.outline(call()), title


def test_the_replay_finds_what_the_stand_in_gets_wrong(launch_log, monkeypatch):
    monkeypatch.setattr(replay, "recorded", {})
    cupy = sys.modules["cupy"]
    x = cupy.ones((3, 3))
    cupy.pad(x, [[1], [2]]), cupy.roll(x, 1), x[:, ::2], x.sum(axis=0)
    calls = list(replay.recorded.values())
    wrong_dtype = calls[-1]._replace(result=calls[-1].result._replace(dtype=np.dtype("f")))
    refused, differing = null_device.run(replay.differences, [*calls, wrong_dtype])
    assert re.search("ValueError.*cupy.pad", refused)
    assert re.search("float64 of shape .* for .*sum", differing)


def _parameters_at_the_driver():
    from .device import cupy, watching_launches

    sent, received, launch = [], [], Launcher.launch

    def noting(launcher, kernel, blocks, *arguments, **options):
        pointers = (a if isinstance(a, np.generic) else np.uint64(a.data.ptr) for a in arguments)
        sent.append([value.tobytes() for value in pointers])
        with watching_launches(read):
            launch(launcher, kernel, blocks, *arguments, **options)

    def read(parameters):
        received.append([ctypes.string_at(parameters[i], len(b)) for i, b in enumerate(sent[-1])])

    Launcher.launch = noting
    A = gq.QArray(cupy.empty((4, 300, 40)))
    A * A, A.T @ A, gq.linalg.qr(A)
    return sent, received


def test_the_driver_gets_the_bytes_of_each_struct():
    sent, received = null_device.run(_parameters_at_the_driver)
    assert sent == received
    assert structs.layouts(np.dtype("d"))["Product"].itemsize in map(len, sent[1])


@pytest.mark.skipif(not host.IS_AVAILABLE, reason=host.UNAVAILABLE_REASON)
def test_launches_are_few_and_take_little_python():
    measured = null_device.run(costs.measure, 1).values()
    for cost, most in zip(measured, (1, 1, 380, 380, 570), strict=True):
        assert cost.launches <= most
        assert cost.python_calls <= 30 * cost.launches
