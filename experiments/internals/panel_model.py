"""A model of LU and QR on two GPUs, from counted launches, instructions and bytes.

python -m experiments.internals.panel_model
"""

import math
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gpuquat as gq
from experiments._toolkit import Compiler, executed, innermost_loops
from gpuquat._backend.cuda import catalogue
from gpuquat.linalg._factor.householder import QR
from gpuquat.linalg._factor.lu import LU
from tests.emulator.stand_in import emulated_cuda

GAP, LATENCY = 3e-6, 1e-6  # seconds between two launches, and for a block's first reads
BYTES_IN_A_CYCLE = 64  # for one multiprocessor
KERNELS = {kernel.name: kernel for kernel in catalogue.all_kernels()}
PANELS = ("lu_leaf", "lu_finish", "swap_rows", "householder_leaf", "householder_spread")


class Device(NamedTuple):
    name: str
    architecture: str
    multiprocessors: int
    hertz: float
    bytes_in_a_second: float
    single_units: int  # in a multiprocessor, as are the next
    double_units: int

    def cycles(self, instructions: Counter[str], warps: int) -> float:
        """Four schedulers issue one instruction each, and a lone warp one in every other cycle."""

        def count(*names: str) -> int:
            return warps * sum(instructions[name] for name in names)

        return max(
            instructions.total() * max(warps / 4, 2),
            32 * count("FFMA", "FADD", "FMUL") / self.single_units,
            32 * count("DFMA", "DADD", "DMUL", "DSETP") / self.double_units,
            count("LDS", "STS", "SHFL"),
        )

    def seconds(self, blocks: int, cycles: float, moved: float) -> float:
        """Of blocks that each take these cycles and move these bytes."""
        each = (cycles + moved / BYTES_IN_A_CYCLE) / self.hertz + LATENCY
        waves = math.ceil(blocks / self.multiprocessors)
        return max(waves * each, blocks * moved / self.bytes_in_a_second)


DEVICES = (
    Device("A100", "sm_80", 108, 1.41e9, 1555e9, 64, 32),
    Device("RTX 4090", "sm_89", 128, 2.52e9, 1008e9, 128, 2),
)


def _fmas(instructions: Counter[str]) -> int:
    return instructions["FFMA"] + instructions["DFMA"]


@cache
def _cycles(device: Device, name: str) -> float:
    """Of a block of a panel kernel, of one slice of a GEMM, or of one tile of a triangle."""
    kernel = KERNELS[name]
    source = catalogue.source(kernel.file)
    binary = Compiler().compile(source, kernel.expression, catalogue.OPTIONS, device.architecture)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kernel.cubin")).write_bytes(binary.cubin)
        if name.startswith("gemm"):
            return device.cycles(max(innermost_loops(path), key=Counter.total), 8)
        if name.startswith("triangular_panel"):
            # Each thread has a quaternion product, of 16 FMAs, for each column of the tile.
            loop = max(innermost_loops(path), key=_fmas)
            return device.cycles(loop, 8) * 16 * catalogue.WARP / _fmas(loop)
        early, others = executed(path, catalogue.PANEL)
    # Only householder_leaf has a barrier in a loop. One warp makes a reflector, and the rest wait.
    return device.cycles(early, 1) + device.cycles(others, 8)


def _seconds(
    device: Device, name: str, blocks: int, arguments: list[Any], entry_bytes: int
) -> float:
    """Zero for what is no panel, triangle or tiled product, which overstates the panels' share."""
    if name.startswith(PANELS):  # each reads and writes at most a leaf
        moved: float = 2 * catalogue.THREADS * catalogue.PANEL * entry_bytes
        moved /= 2 if name.startswith("swap_rows") else 1
        return device.seconds(blocks, _cycles(device, name), moved)
    if name.startswith("triangular_panel"):
        (problem,) = arguments[0]
        down: int = math.ceil(problem["m"] / catalogue.WARP)
        turns = math.ceil(problem["n"] / (8 * blocks))  # a block has eight warps
        tile = device.seconds(
            blocks, turns * _cycles(device, name), catalogue.WARP**2 * entry_bytes
        )
        return tile * (down * (down + 1) // 2)
    if not name.startswith("gemm"):
        return 0
    (product,), (split,) = arguments[:2]
    slices = min(product["k"], split["length"]) / catalogue.DEPTH
    slices /= 2 if product["left"]["shape"] or product["right"]["shape"] else 1
    rows, columns = map(int, name.split(",")[1:3])
    return device.seconds(blocks, slices * _cycles(device, name), 2 * rows * columns * entry_bytes)


@cache
def _launches(
    factor: Callable[..., object], n: int, dtype: str
) -> list[tuple[str, int, list[Any]]]:
    with mock.patch.dict(os.environ, GPUQUAT_GEMM="fused"), emulated_cuda() as launch_log:
        A = gq.zeros((1, n, n), dtype, "cuda")
        launch_log.skips_kernels, launch_log.arguments = True, []
        factor(A._backend, A.components)
        return [
            (name, blocks, [a for a in arguments if isinstance(a, np.ndarray)])
            for name, blocks, arguments in launch_log.arguments
        ]


def modelled(
    device: Device, factor: Callable[..., object], dtype: str, n: int = 4096
) -> tuple[int, float, float]:
    """The number of launches, and the seconds of panels and of all the rest."""
    launches, seconds = _launches(factor, n, dtype), {True: 0.0, False: 0.0}
    for launch in launches:
        time = GAP + _seconds(device, *launch, 4 * np.dtype(dtype).itemsize)
        seconds[launch[0].startswith(PANELS)] += time
    return len(launches), seconds[True], seconds[False]


def rows() -> Iterator[tuple[str, float]]:
    """Each line of the manual's table, and the panels' share in it."""
    for name, factor in (("LU", LU.of), ("QR", QR)):
        for dtype in ("float32", "float64"):
            for device in DEVICES:
                count, panels, rest = modelled(device, factor, dtype)
                share = panels / (panels + rest)
                figures = f"{count} | {1e3 * panels:.0f} | {1e3 * rest:.0f} | {share:.0%}"
                yield f"| {name}, {dtype} | {device.name} | {figures} |", share


if __name__ == "__main__":
    print("A model. No GPU ran anything.\n")
    print("| n = 4096 | Device | Launches | Panels, ms | The rest, ms | Panels' share |")
    for line, _ in rows():
        print(line)
