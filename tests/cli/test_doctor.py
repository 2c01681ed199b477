"""The command that compiles, checks and times the kernels of a GPU."""

import importlib.util
import json
import sys

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend.cuda import catalogue, precompile
from gpuquat._backend.cuda.backend import CudaBackend
from gpuquat.cli import _doctor, _gpu_timings, main
from tests.emulator import host as emulator

pytestmark = pytest.mark.heavy

BENCH = ["doctor", "--device", "cuda", "--bench", "--sizes", "9", "--batch", "2"]


@pytest.fixture
def one_repeat(monkeypatch):
    monkeypatch.setattr(_gpu_timings, "_MOST_REPEATS", 1)
    # The stand-in's arrays are on the host, so PyTorch's CPU plays its GPU.
    has_torch = importlib.util.find_spec("torch") is not None
    monkeypatch.setattr(_gpu_timings, "_torch_device", lambda gpu: "cpu" if has_torch else None)
    return {"CuPy", "PyTorch"} if has_torch else {"CuPy"}


@pytest.mark.slow
def test_it_checks_every_kernel_and_times_beside_the_peers(launch_log, capsys, one_repeat):
    assert main([*BENCH, "--json"]) == 0
    out, progress = capsys.readouterr()
    (gpu,) = json.loads(out)["gpus"]
    assert "Emulated GPU" in gpu["name"]
    assert all(check["ok"] for check in gpu["checks"])
    assert {kernel.name for kernel in catalogue.all_kernels()} <= set(launch_log.launches)
    tasks = {"product", "solve", "pinv", "iterations", "qr", "svd", "eigh", "entrywise"}
    assert {(found["task"], found["dtype"]) for found in gpu["timings"]} == {
        *((task, dtype) for task in (*tasks, "sparse product") for dtype in ("float32", "float64")),
        ("image.complete", "float32"),
    }
    routes = {name for found in gpu["timings"] for name in found["runs"]}
    assert routes >= {"fused", "cublas", "tf32", "emulated", "own", "cusolver", "qsai", *one_repeat}
    for found in gpu["timings"]:
        for name, run in found["runs"].items():
            allowed = {"tf32": 3e-3, "image.complete": 0.03}.get
            rounding = 200 * np.finfo(found["dtype"]).eps
            assert run["residual"] < allowed(name, allowed(found["task"], rounding))
            assert (run["residual"] > 0) == (found["task"] != "entrywise")
            assert f", {name}: " in progress


@pytest.mark.slow
def test_it_goes_on_after_an_exception_and_saves_as_it_goes(
    launch_log, monkeypatch, tmp_path, capsys
):
    def fail(*operands):
        raise RuntimeError("cudaErrorLaunchFailure")

    def cut_off(*operands):
        saved.update(json.loads((tmp_path / "report.json").read_text()))
        raise KeyboardInterrupt

    saved = {}
    monkeypatch.setattr(_doctor, "DTYPES", ())
    monkeypatch.setattr(_gpu_timings, "_torch_device", lambda gpu: None)
    monkeypatch.setattr(CudaBackend, "halved", fail)
    monkeypatch.setattr(CudaBackend, "conjugate", fail)
    monkeypatch.setattr(_gpu_timings.Benchmarks, "pinv", fail)
    monkeypatch.setattr(_gpu_timings.Benchmarks, "svd", cut_off)
    assert main([*BENCH, "-o", str(tmp_path / "report.json")]) == 130
    (gpu,) = saved["gpus"]
    assert [check["ok"] for check in gpu["checks"]] == [True, False, *[True] * 5]
    entrywise, pinv = gpu["timings"]
    assert "cudaErrorLaunchFailure" in entrywise["runs"]["conjugate"]["exception"]
    assert entrywise["runs"]["CuPy's copy"]["seconds"] > 0
    assert "cudaErrorLaunchFailure" in pinv["exception"]
    assert capsys.readouterr().out.count("FAILED") == 3


@pytest.mark.parametrize("workers", [1, 2])
def test_it_compiles_every_kernel_ahead_with_progress(launch_log, monkeypatch, capsys, workers):
    """The stand-in is not in the workers' processes. They fail, which must lose no kernel."""
    built, count = [], len(catalogue.all_kernels())
    monkeypatch.setattr(emulator, "build", lambda code, name: built.append(name))
    monkeypatch.setattr(CudaBackend, "free_bytes", lambda gpu: workers * 2**30)
    monkeypatch.setattr(precompile, "usable_cores", lambda: 8)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert main(["doctor", "--device", "cuda", "--compile"]) == 0
    assert f"{count} of {count}    small_matrix<" in capsys.readouterr().out
    assert built == [kernel.expression for kernel in catalogue.all_kernels()]
    assert not launch_log.launches


def test_the_workers_share_the_kernels_out(launch_log, monkeypatch, capsys):
    built = []
    monkeypatch.setattr(emulator, "build", lambda code, name: built.append(name))
    for first in range(3):
        precompile.compile_share(1, first, 3)
    assert sorted(built) == sorted(kernel.expression for kernel in catalogue.all_kernels())
    assert capsys.readouterr().out == "\n" * len(built)


@pytest.mark.slow
def test_it_finds_wrong_kernels(launch_log, monkeypatch, capsys):
    def broken(file, source=catalogue.source):
        text = source(file).replace("x = problem_.unit ? x + sum", "x = problem_.unit ? x - sum")
        return text.replace("return conjugate(q);", "return q;")

    monkeypatch.setattr(catalogue, "source", broken)
    monkeypatch.setattr(_doctor, "DTYPES", catalogue.DTYPES[1:])
    monkeypatch.setattr(_doctor, "_compile", lambda gpu, report: None)  # only what is launched
    assert main(["doctor", "--device", "cuda"]) == 1
    out, error = capsys.readouterr()
    assert "4 kernel checks failed" in error
    assert "WRONG         float64 lu by tournament, 530" in out


def test_it_reports_as_json_even_when_it_fails(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["doctor", "--device", "cuda:7", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert report["gpuquat"] == gq.__version__
    assert "needs CuPy" in report["error"]
