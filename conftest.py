"""Options of the test run, skips for absent packages, and what the docs' examples may assume."""

import gc

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import host
from tests import optional

pytest.register_assert_rewrite("tests.reference", "tests.linalg.checks")

_ONLY_WITH = {"torch": ["gpuquat/torch", "docs/torch.md"], "dask": ["gpuquat/dask", "docs/dask.md"]}
collect_ignore = [path for name in optional.ABSENT for path in _ONLY_WITH.get(name, ())]
collect_ignore.append("tests/null_device/device.py")  # it patches CuPy, for a process of its own


def _skip_for_absent_package(report, error, path):
    if report.failed and (package := optional.absent_cause(error)):
        report.outcome, report.longrepr = "skipped", (str(path), 0, f"{package} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.failed:
        _skip_for_absent_package(report, report.call.excinfo.value, collector.path)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.excinfo:
        _skip_for_absent_package(report, call.excinfo.value, item.path)
    return report


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption("--all-kernels", action="store_true", help="that, and every CUDA kernel")
    parser.addoption("--exhaustive", action="store_true", help="that, and each sweep in full")


def _takes_slow_tests(config):
    return any(map(config.getoption, ("slow", "all_kernels", "exhaustive")))


@pytest.hookimpl(tryfirst=True)  # before -m selects by these marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        backends = [parameters.get(name) for name in ("device", "each_cpu", "each_gpu")]
        if "emulated" in backends or "launch_log" in item.fixturenames:
            item.add_marker("emulator")
        if "numpy" in backends or parameters.get("level") in host.LEVELS[1:]:
            item.add_marker("fallback")
        if {"tutorials", "torch", "dask"} & {item.path.stem, item.path.parent.name}:
            item.add_marker("heavy")  # pages and docstrings, which cannot carry a mark
    if not _takes_slow_tests(config):
        # On a real GPU they are quick.
        slow = {
            i for i in items if i.get_closest_marker("slow") and not i.get_closest_marker("gpu")
        }
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]


def pytest_collection_finish():
    gc.freeze()  # Otherwise each full collection of garbage walks over all the collected tests.


@pytest.fixture(autouse=True)
def _doctest_environment(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(gq=gq, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
