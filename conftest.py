"""Names that the examples in docstrings may assume, and a scratch folder for their files."""

import importlib.util

import numpy as np
import pytest

import gpuquat as gq

pytest.register_assert_rewrite("tests.reference", "tests.linalg.checks")

collect_ignore = [] if importlib.util.find_spec("torch") else ["gpuquat/torch", "docs/torch.md"]


def pytest_addoption(parser):
    parser.addoption("--all-kernels", action="store_true", help="compile every CUDA kernel")
    parser.addoption("--exhaustive", action="store_true", help="that, and each sweep in full")


@pytest.fixture(autouse=True)
def _doctest_environment(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(gq=gq, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
