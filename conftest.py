"""Options of the test run, skips for absent packages, and what the docs' examples may assume."""

import numpy as np
import pytest

import gpuquat as gq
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
    parser.addoption("--all-kernels", action="store_true", help="compile every CUDA kernel")
    parser.addoption("--exhaustive", action="store_true", help="that, and each sweep in full")


@pytest.fixture(autouse=True)
def _doctest_environment(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(gq=gq, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
