import os
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import gpuquat as gq
from tests.emulator import host
from tests.emulator.stand_in import emulated_cuda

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
    return gq.zeros(0, device="auto").device == "cuda"


@pytest.fixture
def books():
    """Emulated GPUs, and the count of their launches, synchronisations and allocations."""
    if not host.IS_AVAILABLE:
        pytest.skip(host.UNAVAILABLE_REASON)
    with emulated_cuda() as books:
        yield books


def pytest_generate_tests(metafunc):
    if "device" in metafunc.fixturenames:
        metafunc.parametrize("device", ["cpu", "emulated", *["gpu"] * _has_gpu()], indirect=True)


def pytest_report_header():
    return f"real GPU: {'yes' if _has_gpu() else 'none, so CUDA tests run on the emulator only'}"


@pytest.fixture
def device(request):
    """Each backend's name. The emulated GPU is not the current one, which shows any stray work."""
    if request.param == "emulated":
        request.getfixturevalue("books")
    return {"cpu": "cpu", "emulated": "cuda:1", "gpu": "cuda"}[request.param]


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
