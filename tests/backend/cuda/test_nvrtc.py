"""NVIDIA's compiler on the kernels, with the source and options that the backend uses."""

import hashlib
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from experiments import _toolkit
from experiments._toolkit import Compiler, local_accesses
from experiments.internals import kernel_report, panel_model
from gpuquat._atomic import replacing
from gpuquat._backend.cuda import catalogue
from tests.emulator import host

pytestmark = pytest.mark.slow

ARCHITECTURES = ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_120"]
KERNELS = catalogue.all_kernels()
TEMPLATES = list({re.sub(r"float|double|\d+", "", k.expression): k for k in KERNELS}.values())


@pytest.fixture(scope="module")
def compiler():
    try:
        return Compiler()
    except FileNotFoundError as error:
        pytest.skip(str(error))


@pytest.fixture(autouse=True)
def _reuse_builds(monkeypatch, cache):
    """NVIDIA's tools take over a minute. Their output is kept until a tool or its input changes."""
    compile_anew, disassemble_anew = Compiler.compile, _toolkit._disassembled

    def kept(tool, inputs, make):
        key = repr((tool, Path(tool).stat().st_mtime_ns, inputs)).encode()
        name = hashlib.sha256(Path(_toolkit.__file__).read_bytes() + key).hexdigest()
        path = cache.mkdir("nvidia") / name
        if not path.exists():
            with replacing(path) as stream:
                pickle.dump(make(), stream)
        return pickle.loads(path.read_bytes())

    def compiled(self, *inputs):
        return kept(self._nvrtc._name, inputs, lambda: compile_anew(self, *inputs))

    def disassembled(cubin):
        tool = _toolkit._installed("bin/nvdisasm")
        return kept(tool, cubin.read_bytes(), lambda: disassemble_anew(cubin))

    monkeypatch.setattr(Compiler, "compile", compiled)
    monkeypatch.setattr(_toolkit, "_disassembled", disassembled)


def check(compiler, kernel, architecture, folder):
    """No warning, no local memory, and the parameters that the emulator checks launches against."""
    source = catalogue.source(kernel.file)
    binary = compiler.compile(source, kernel.expression, catalogue.OPTIONS, architecture)
    assert binary.cubin.startswith(b"\x7fELF")
    assert binary.spilled_bytes == binary.stack_bytes == 0
    if architecture != "sm_70":  # which the disassembler no longer reads
        (folder / "kernel.cubin").write_bytes(binary.cubin)
        assert local_accesses(folder / "kernel.cubin") == 0
    assert binary.registers * kernel.threads <= 65536
    if host.IS_AVAILABLE:
        entry = re.search(r"\.entry [^(]*\(([^)]*)\)", binary.ptx)[1]
        found = re.findall(r"\.param (?:\.align \d+ )?\.[a-z](\d+)[^\[,]*(\[\d+\])?", entry)
        codes = re.findall(r"\[\d+\]|\w", host.build(source, kernel.expression).signature)
        widths = [code if "[" in code else "32" if code in "fi" else "64" for code in codes]
        assert [size or bits for bits, size in found] == widths


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_each_kernel_compiles(compiler, kernel, pytestconfig, tmp_path):
    """The architectures take turns, since all kernels for all of them take half an hour."""
    takes_all = pytestconfig.getoption("all_kernels") or pytestconfig.getoption("exhaustive")
    if kernel not in TEMPLATES and not takes_all:
        pytest.skip("another instance of this template is compiled; --all-kernels takes all")
    check(compiler, kernel, ARCHITECTURES[KERNELS.index(kernel) % len(ARCHITECTURES)], tmp_path)


@pytest.mark.skipif(
    "GPUQUAT_NVRTC12" not in os.environ, reason="set GPUQUAT_NVRTC12 to its library"
)
@pytest.mark.parametrize("kernel", TEMPLATES, ids=lambda kernel: kernel.name)
def test_each_template_compiles_with_cuda_12(kernel, tmp_path):
    older = Compiler(Path(os.environ["GPUQUAT_NVRTC12"]))
    assert older.version.startswith("12.")
    check(older, kernel, ["sm_70", "sm_80", "sm_89"][TEMPLATES.index(kernel) % 3], tmp_path)


def test_an_array_in_local_memory_is_noticed(compiler, tmp_path):
    source = """__global__ void count(int* x) {
        int bins[64] = {};
        for (int i = 0; i < x[0]; ++i) ++bins[x[i] & 63];
        x[1] = bins[x[2] & 63];
    }"""
    binary = compiler.compile(source, "count", (), "sm_89")
    (tmp_path / "count.cubin").write_bytes(binary.cubin)
    assert (binary.spilled_bytes, binary.stack_bytes) == (0, 256)
    assert local_accesses(tmp_path / "count.cubin") > 0


@pytest.mark.parametrize("algorithm", ["Svd", "Eigh"])
def test_float32_spectra_use_no_doubles(compiler, algorithm):
    kernel = catalogue.kernels(np.dtype("f"))["small_matrix", algorithm, 32]
    source = catalogue.source(kernel.file)
    ptx = compiler.compile(source, kernel.expression, catalogue.OPTIONS, "sm_89").ptx
    assert ".f32" in ptx
    assert not re.search(r"(add|sub|mul|fma|div|sqrt)\S*\.f64", ptx)


@pytest.mark.parametrize("architecture", ["sm_80", "sm_89"])
@pytest.mark.parametrize("terms", [(1, 1), (2, 2), (2, 3)], ids=["single", "qsai", "qhpi19"])
def test_the_main_loop_is_mostly_useful(compiler, dtype, architecture, terms, tmp_path):
    kernel = catalogue.LARGE_TILE[np.dtype(dtype)].kernel(np.dtype(dtype), *terms)
    report = kernel_report.report(compiler, kernel, architecture, tmp_path)
    assert report.local_accesses == 0
    assert report.loop["BAR"] == 2  # the whole slice, staging included
    assert report.share >= (0.9 if dtype == np.float64 else 0.8 if terms == (1, 1) else 0.7)


def test_the_report_prints_two_tables_and_keeps_the_binary(compiler, tmp_path, capsys):
    kernel_report.main(["--only", "16, 8, 1, 1>", "--keep", str(tmp_path / "new")])
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(rows) == 6
    assert all(re.search(r"\| [1-9]\d* \|", row) for row in rows[2::3])
    assert [path.suffix for path in (tmp_path / "new").iterdir()] == [".cubin"]


@pytest.mark.skipif(not host.IS_AVAILABLE, reason=host.UNAVAILABLE_REASON)
def test_in_the_model_panels_take_under_half_of_lu_and_qr(compiler):
    assert 0 < max(share for _, share in panel_model.rows()) < 0.5
