import numpy as np
import pytest

from gpuquat._backend import host

collect_ignore_glob = [] if host.LEVELS else ["test_*.py"]


@pytest.fixture(params=host.LEVELS)
def level(request):
    """Each instruction-set level that this machine can run."""
    return request.param


@pytest.fixture
def native(level):
    return host.named(level)


@pytest.fixture
def lanes(level, dtype):
    return {"avx512": 64, "avx2": 32, "portable": 16}[level] // np.dtype(dtype).itemsize
