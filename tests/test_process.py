"""The process around us is left as it was found, and its limits are obeyed."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import NumpyBackend, cpu, machine, real_lapack
from gpuquat._io.options import quietly
from tests.reference import embed


def test_functions_in_threads_change_no_setting():
    B = gq.random.normal((12, 12), rng=0)
    calls = [gq.linalg.sqrtm, gq.linalg.logm, gq.linalg.expm, gq.linalg.eig]

    def settings():
        return list(warnings.filters), np.geterr(), repr(np.random.get_state())  # noqa: NPY002

    for call in calls:  # SciPy adds filters as it is imported
        call(B)
    before = settings()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda call: call(B), calls * 10))
    assert settings() == before


def test_a_reader_hides_only_the_warnings_of_its_own_thread():
    before = list(warnings.filters)
    with quietly(), ThreadPoolExecutor(1) as pool:
        warnings.warn("hidden", stacklevel=1)
        assert isinstance(pool.submit(warnings.warn, "shown").exception(), UserWarning)
    assert warnings.filters == before


def test_a_second_thread_is_noticed():
    found = []
    (thread := threading.Thread(target=lambda: found.append(machine.is_only_thread()))).start()
    thread.join()
    assert found == [False]


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "400000 100000"}, 1),
        ("0::/", {"cpu.max": "nonsense"}, 64),
        (
            "4:cpu,cpuacct:/box",
            {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_quota_of_a_container(tmp_path, monkeypatch, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == cores


def test_a_scipy_with_wide_integers(monkeypatch, resize):
    resize(whole=False, largest_lapack_spectrum=0)
    monkeypatch.setattr(real_lapack, "_routine", lambda name: None)
    monkeypatch.setattr(type(cpu()), "band_vectors", NumpyBackend.band_vectors)
    A = gq.random.normal((30, 30), rng=0)
    U, S, Vh = gq.linalg.svd(A)
    w, V = gq.linalg.eigh(A + A.H)
    assert gq.allclose(U * S @ Vh, A)
    assert gq.allclose(V * w @ V.H, A + A.H)
    np.testing.assert_allclose(gq.linalg.svdvals(A), np.linalg.svdvals(embed(A))[::2])
    np.testing.assert_allclose(gq.linalg.eigvalsh(A + A.H), np.linalg.eigvalsh(embed(A + A.H))[::2])
