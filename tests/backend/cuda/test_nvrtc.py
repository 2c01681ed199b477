"""NVIDIA's compiler on the kernels, with the source and options that the backend uses."""

import re
from functools import cache

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend.cuda import catalogue
from tests.emulator import host

nvrtc = pytest.importorskip("cupy_backends.cuda.libs.nvrtc", reason="NVRTC comes with CuPy")
nvrtc.getVersion()  # loads the library now: that needs the real CuPy, not the stand-in


@cache
def compiled(dtype, architecture):
    """The binary, the PTX, the log, and the symbol of each name expression."""
    expressions = [kernel.expression for kernel in catalogue.all_kernels(np.dtype(dtype))]
    program = nvrtc.createProgram(catalogue.source(), "kernels.cu", [], [])
    for expression in expressions:
        nvrtc.addNameExpression(program, expression)
    # CuPy adds -ftz. Skipping the cache keeps the assembler's report in the log.
    options = [
        *catalogue.OPTIONS,
        "-ftz=true",
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    symbols = {expression: nvrtc.getLoweredName(program, expression) for expression in expressions}
    return (
        nvrtc.getCUBIN(program),
        nvrtc.getPTX(program).decode(),
        nvrtc.getProgramLog(program),
        symbols,
    )


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 120])
def test_every_kernel_compiles_without_spills(dtype, architecture):
    cubin, _, log, symbols = compiled(dtype, architecture)
    assert cubin.startswith(b"\x7fELF")
    assert "warning" not in log
    frames = re.findall(
        r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log
    )
    assert frames == [("0", "0", "0")] * len(symbols)
    registers = [int(count) for count in re.findall(r"Used (\d+) registers", log)]
    assert max(registers) * catalogue.THREADS <= 65536


def test_launch_arguments_match_the_compiled_parameters(books, dtype, monkeypatch):
    launched, launch = {}, host.Kernel.__call__

    def spy(kernel, blocks, threads, shared_bytes, arguments):
        launched[books.launches[-1]] = "".join(map(host.type_code, arguments))
        launch(kernel, blocks, threads, shared_bytes, arguments)

    monkeypatch.setattr(host.Kernel, "__call__", spy)
    A = gq.random.normal((200, 2), 0, dtype, "cuda")
    for route in ("fused", "cublas"):
        monkeypatch.setenv("GPUQUAT_GEMM", route)
        A @ A.H, A.H @ (A * A)

    _, ptx, _, symbols = compiled(dtype, 80)
    assert launched.keys() == symbols.keys()
    widths = {"f": "f32", "d": "f64", "i": "u32", "q": "u64", "F": "u64", "D": "u64"}
    for expression, codes in launched.items():
        parameters = re.findall(rf"\.param \.(\w+)[^\n]* {symbols[expression]}_param_\d+", ptx)
        assert parameters == [widths[code] for code in codes]
