"""What every backend owes the algorithms above it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import Task, backend_named, host
from gpuquat._backend.tasks import TASKS
from tests.backend.products import check_product, measured


@pytest.mark.parametrize("shape", [(1, 0, 3, 2), (1, 3, 0, 3), (0, 2, 2, 2), (2, 9, 17, 4)])
def test_empty_and_ordinary_shapes(device, shape):
    backend = backend_named(device)
    check_product(measured(backend), backend, np.float64, *shape, terms=2)


def test_the_variable_chooses_the_cpu_backend(monkeypatch):
    for name in ("numpy", *host.LEVELS):
        monkeypatch.setattr(host, "backend", None)
        monkeypatch.setenv("GPUQUAT_CPU", name)
        assert name in gq.eye(1)._backend.describe()
        assert ("unset it" in host.describe()) == (name == "numpy" and bool(host.LEVELS))
    monkeypatch.setattr(host, "backend", None)
    monkeypatch.setenv("GPUQUAT_CPU", "fast")
    with pytest.raises(ValueError, match="GPUQUAT_CPU must be one of auto, numpy, native"):
        gq.eye(1)


@pytest.mark.heavy
@pytest.mark.parametrize(("choice", "status"), [("", 0), ("native", 1)])
@pytest.mark.parametrize(
    ("system", "remedy"),
    [("Linux", rb"install g\+\+"), ("Darwin", b"xcode"), ("Windows", b"fetches")],
)
def test_without_the_compiled_module_doctor_names_the_remedy(choice, status, system, remedy):
    code = (
        "import sys; sys.modules['_gpuquat_kernels'] = sys.modules['cupy'] = None; "
        f"from gpuquat.cli import main; import platform; platform.system = lambda: '{system}'; "
        "sys.exit(main(['doctor']))"
    )
    settings = os.environ | {"GPUQUAT_CPU": choice}
    done = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True)
    assert done.returncode == status
    assert re.search(rb"did not load.*" + remedy, done.stdout + done.stderr)
    assert (b"macOS has no CUDA" in done.stdout) == (system == "Darwin" and not status)


def test_the_table_of_tasks_is_the_enum_of_the_kernels():
    header = Path(__file__).parents[2] / "kernels/common/problems.h"
    if not header.exists():  # as in an installed wheel, which carries its own copy
        header = Path(gq.__file__).parent / "kernels/common/problems.h"
    names = re.search(r"enum class Task : char \{(.*?)\}", header.read_text("utf-8"), re.S)[1]
    assert list(enumerate(re.findall(r"\w+", names))) == [(task, task.name) for task in Task]
    assert list(TASKS) == list(Task)
