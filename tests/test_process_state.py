"""The process around us is left as it was found, and its limits are obeyed."""

import io
import itertools
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import HostBackend, cpu, machine, real_lapack
from gpuquat._io.options import quietly
from gpuquat.cli import main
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
    resize(small_matrix=False, largest_lapack_spectrum=0)
    monkeypatch.setattr(real_lapack, "_routine", lambda name: None)
    monkeypatch.setattr(type(cpu()), "band_vectors", HostBackend.band_vectors)
    A = gq.random.normal((30, 30), rng=0)
    U, S, Vh = gq.linalg.svd(A)
    w, V = gq.linalg.eigh(A + A.H)
    assert gq.allclose(U * S @ Vh, A)
    assert gq.allclose(V * w @ V.H, A + A.H)
    np.testing.assert_allclose(gq.linalg.svdvals(A), np.linalg.svdvals(embed(A))[::2])
    np.testing.assert_allclose(gq.linalg.eigvalsh(A + A.H), np.linalg.eigvalsh(embed(A + A.H))[::2])


def test_the_memory_limit_is_that_of_a_real_machine():
    assert 2**27 < machine.memory_limit() != 2**40


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_another_program_has_open(refusals, tmp_path, monkeypatch):
    gq.save(path := tmp_path / "a.npy", gq.zeros(1))
    replace, tries = Path.replace, itertools.count()

    def as_on_windows(draft, target):
        if next(tries) < refusals:
            raise PermissionError
        replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with pytest.raises(PermissionError, match="open in a") if refusals > 2 else nullcontext():
        gq.save(path, gq.ones(1))
    assert gq.array_equal(gq.load(path), float(refusals == 2) * gq.ones(1))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("encoding", ["ascii", "cp437"])
def test_a_console_that_is_not_utf_8(encoding, tmp_path, monkeypatch):
    gq.save(tmp_path / "a.npy", gq.eye(2))
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["pinv", str(tmp_path / "a.npy"), "-o", str(tmp_path / "逆.npy")]) == 0
    assert rb"\u9006.npy" in console.buffer.getvalue()
    for command in ("pinv", "doctor", "inpaint"):
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])


def test_an_assignment_from_an_overlapping_view(device):
    A = gq.random.normal((6, 3), 0, device=device)
    for key in ([5, 4, 3, 2, 1, 0], np.s_[::-1], np.s_[:, [2, 0, 1]]):
        found, expected = A.copy(), A.copy()
        found[key], expected[key] = found, A
        assert gq.array_equal(found, expected)


DAEMONS = """
import threading, time, gpuquat as gq
A = gq.random.normal((200, 200), rng=0)
mask = abs(A) > 1
def repeat(call):
    while True:
        call()
for call in (lambda: A * 2.0, lambda: A[mask], lambda: A + mask, A.conj, lambda: A @ A):
    threading.Thread(target=repeat, args=(call,), daemon=True).start()
time.sleep(0.1)
"""


@pytest.mark.heavy
def test_exit_while_daemon_threads_are_inside_operators():
    for _ in range(3):
        subprocess.run([sys.executable, "-c", DAEMONS], check=True, timeout=60)


@pytest.mark.parametrize("name", ["eig", "schur", "logm", "svd", "qr", "pinv"])
def test_no_reference_to_a_dtype_leaks(each_cpu, name):
    A, function = gq.random.normal((3, 3), rng=0), getattr(gq.linalg, name)

    def references_after(calls):
        for _ in range(calls):
            function(A)
        return sys.getrefcount(A.dtype)

    before = references_after(2)
    assert abs(references_after(20) - before) < 20
