import dataclasses
import math
import mmap
import os
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from gpuquat._backend import Backend, cpu
from gpuquat._backend import host as cpu_choice
from gpuquat._backend.cuda.backend import CudaBackend, NoGpuError, open_device
from gpuquat._backend.numpy.backend import NumpyBackend
from tests import null_device
from tests.emulator import host
from tests.emulator.stand_in import emulated_cuda
from tests.null_device import replay

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
settings.load_profile("seeded")


@cache
def _has_gpu():
    """Whether CuPy sees one. It need not work: then the tests on it fail, as they should."""
    try:
        open_device(0)
    except NoGpuError:
        return False
    return True


@pytest.fixture
def has_gpu():
    return _has_gpu()


@pytest.fixture
def launch_log():
    """Emulated GPUs, and the count of their launches, synchronisations and allocations."""
    if not host.IS_AVAILABLE:
        pytest.skip(host.UNAVAILABLE_REASON)
    with emulated_cuda() as launch_log:
        yield launch_log


@pytest.fixture(scope="session", autouse=True)
def _repeat_on_the_real_cupy():
    """Whatever the tests have asked of the stand-in, the real CuPy must answer alike."""
    yield
    if replay.recorded and null_device.IS_AVAILABLE:
        found = null_device.run(replay.differences, list(replay.recorded.values()))
        if found:
            pytest.fail("\n".join(found), pytrace=False)


def pytest_generate_tests(metafunc):
    on_cpu = ["native"] * bool(cpu_choice.LEVELS) + ["numpy"]
    on_gpu = ["emulated"] + [pytest.param("gpu", marks=pytest.mark.gpu)] * _has_gpu()
    for fixture, names in (("device", on_cpu + on_gpu), ("each_cpu", on_cpu), ("each_gpu", on_gpu)):
        if fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, names, indirect=True)


def pytest_report_header():
    gpu = "yes" if _has_gpu() else "none, so CUDA tests run on the emulator only"
    return f"CPU backend: {cpu_choice.describe()}; real GPU: {gpu}"


def _use_backend(request, monkeypatch):
    """Each backend's device. The emulated GPU is not the current one, so stray work shows."""
    if request.param in ("native", "numpy"):
        monkeypatch.setattr(cpu_choice, "backend", cpu_choice.named(request.param))
    elif request.param == "emulated":
        request.getfixturevalue("launch_log")
    return {"emulated": "cuda:1", "gpu": "cuda"}.get(request.param, "cpu")


device = pytest.fixture(_use_backend, name="device")
each_cpu = pytest.fixture(_use_backend, name="each_cpu")
each_gpu = pytest.fixture(_use_backend, name="each_gpu")


@pytest.fixture
def resize(monkeypatch):
    """Move every backend's crossovers. With `small_matrix=False`, take those kernels away."""

    def apply(small_matrix=True, **sizes):
        for kind in {type(cpu()), NumpyBackend, CudaBackend}:
            monkeypatch.setattr(kind, "sizes", dataclasses.replace(kind.sizes, **sizes))
            if not small_matrix:
                monkeypatch.setattr(kind, "small_matrix", Backend.small_matrix)

    return apply


@pytest.fixture
def thinned(pytestconfig):
    """A fixed sample of `count` of a sweep's cases; under --exhaustive, all or the `most`."""

    def choose(cases, count, most=math.inf):
        cases = list(cases)
        count = most if pytestconfig.getoption("exhaustive") else count
        if len(cases) <= count:
            return cases
        return [cases[i] for i in sorted(np.random.default_rng(0).permutation(len(cases))[:count])]

    return choose


@pytest.fixture
def spread():
    """Lays a stack out in float32, so that one axis spans more than 2³² elements."""

    def lay_out(values, axis):
        count = values.shape[axis]
        step = 2**32 // (count - 1) + 8
        try:  # address space only: the pages in between are never touched
            memory = mmap.mmap(-1, 4 * step * count, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000)
        except (AttributeError, OSError):
            pytest.skip("cannot reserve 24 GiB of address space")
        moved = np.moveaxis(values, axis, 0)
        lines = np.frombuffer(memory, np.float32).reshape(count, step)[:, : moved[0].size]
        stack = np.moveaxis(lines.reshape(moved.shape), 0, axis)
        stack[...] = values
        return stack

    return lay_out


@pytest.fixture
def far_apart(spread):
    return spread(np.arange(36).reshape(4, 1, 3, 3), 0)


@pytest.fixture(params=[np.float64, np.float32], ids=["f64", "f32"])
def dtype(request):
    return request.param


@pytest.fixture
def data(pytestconfig):
    """The path of a public data file."""

    def locate(name):
        path = pytestconfig.invocation_params.dir / os.environ.get("GPUQUAT_DATA", "") / name
        if "GPUQUAT_DATA" not in os.environ or not path.exists():
            pytest.skip(f"set GPUQUAT_DATA to a folder that holds {name}")
        return path.resolve()

    return locate
