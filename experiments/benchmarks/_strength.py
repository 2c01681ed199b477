"""Whether the peers run at full strength.

A library that has chosen the wrong kernel for the processor makes every ratio look better than it
is. So each library's complex product is timed beside the fastest real product on this machine.
"""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg.blas
from threadpoolctl import threadpool_info

import gpuquat as gq

from .._output import Row
from ._sweep import in_torch
from ._timing import OURS, race

_N = 1200
_HELD_BACK = 0.7  # of the real product's rate


def _blas_kernel(package: str) -> str:
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    own = [pool for pool in pools if package.lower() in Path(pool["filepath"]).parent.name]
    found = (f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in own or pools)
    return ", ".join(name.strip() for name in found) or "unknown"


def _mkl_kernel() -> str:
    """MKL is linked into PyTorch, where threadpoolctl cannot see it, but prints its choice."""
    command = [sys.executable, "-c", "import torch; a = torch.ones(99, 99); a @ a"]
    settings = os.environ | {"MKL_VERBOSE": "1"}
    printed = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    if "MKL_VERBOSE" not in printed.stdout:
        return "unknown"
    found = re.search(r"AVX-512|AVX2|AVX|SSE[\d.]+", printed.stdout)
    return f"MKL {found[0] if found else 'generic'}"


def _rates(dtype: Any, flops: int) -> dict[str, float]:
    """Each library's GFlop/s in a product that takes `flops` for each of its n³ terms."""
    a = np.asfortranarray(np.random.default_rng(0).normal(size=(_N, _N)), dtype)
    products: dict[str, Callable[[], Any]] = {
        "NumPy": lambda: a @ a,
        "SciPy": partial(scipy.linalg.blas.get_blas_funcs("gemm", [a]), 1, a, a),
    }
    timings = race(products | in_torch("matmul", a, a), 5)
    return {name: flops * _N**3 / timing.seconds / 1e9 for name, timing in timings.items()}


def measure() -> list[Row]:
    # Our product is eight real ones. It shows what the machine can do if all peers are held back.
    A = gq.random.normal((_N, _N), 0)
    ours = 16 * _N**3 / race({OURS: lambda: A @ A}, 5)[OURS].seconds / 1e9
    real = max(ours, *_rates(float, 2).values())
    return [
        {
            "peer": name,
            "kernel": _mkl_kernel() if name == "PyTorch" else _blas_kernel(name),
            "complex GEMM": rate,
            "real GEMM": real,
        }
        for name, rate in _rates(complex, 8).items()
    ]


def describe(peers: list[Row]) -> str:
    rates = "; ".join(f"{p['peer']} ({p['kernel']}) {p['complex GEMM']:.0f}" for p in peers)
    real = peers[0]["real GEMM"]
    text = f"Complex GEMM, in GFlop/s: {rates}. The fastest real GEMM: {real:.0f}."
    if slow := [p["peer"] for p in peers if p["complex GEMM"] < _HELD_BACK * real]:
        text += f" **Far below that rate, so ratios against them are too high: {', '.join(slow)}.**"
    return text
