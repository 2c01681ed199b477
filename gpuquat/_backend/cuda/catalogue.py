"""The catalogue of kernels: their source, compiler options, instantiations and shared memory."""

import posixpath
import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import FloatDType
from ..tasks import TASKS

THREADS, WARP = 256, 32
SIDE = 16  # the side of the square that `evaluate` transposes
DEPTH = 8  # of a slice of the GEMM
PANEL = 16  # the most columns in a panel of LU or QR
IMAGE_ROWS = 8  # Each block of `band_image` forms this many rows.
FILL_TILE = 32  # the side of the square that a block of `relax` holds
OPTIONS = ("--std=c++17",)
DTYPES: tuple[FloatDType, ...] = (np.dtype("float32"), np.dtype("float64"))

MAPS: tuple[str, ...] = ("MULTIPLY", "DIVIDE", "INVERSE", "CONJUGATE", "MODULUS")
MAPS += ("EXP", "LOG", "SQRT", "SIGN", "ANGLE", "POWER", "ROTATE")
FORMS = ("QUATERNIONS", "LEFT_FACTORS", "RIGHT_FACTORS")
SMALL_MATRIX_TEAMS = (4, WARP)
ALGORITHMS = sorted({"ByLu", *filter(None, (info.cuda_algorithm for info in TASKS.values()))})


@cache
def source(file: str) -> str:
    """A file of kernels/cuda with all that it includes, since CuPy's cache ignores includes."""
    package = Path(__file__).parents[2]
    in_wheel, in_checkout = package / "kernels", package.parent / "kernels"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    seen = set()

    def joined(name: str) -> str:
        if not (folder / name).exists():  # the platform's file, named from common/
            name = f"cuda/{posixpath.basename(name)}"
        if name in seen:
            return ""
        seen.add(name)
        return re.sub(
            r'#include "(.+)"',
            lambda found: joined(posixpath.normpath(f"{name}/../{found[1]}")),
            (folder / name).read_text(encoding="utf-8").replace("#pragma once", ""),
        )

    # Only comments are affected; CuPy writes the source out in the locale's encoding.
    return (joined("cuda/device.h") + joined(f"cuda/{file}")).encode("ascii", "replace").decode()


@dataclass(frozen=True)
class Kernel:
    file: str
    expression: str
    shared_bytes: int = 0
    threads: int = THREADS

    @property
    def name(self) -> str:
        return re.sub(r"\w+::", "", self.expression)


def _instance(name: str, dtype: FloatDType, *arguments: object) -> str:
    c_type = "float" if dtype.itemsize == 4 else "double"
    return f"gq::cuda::{name}<{', '.join(map(str, (c_type, *arguments)))}>"


@dataclass(frozen=True, eq=False)
class Tile:
    """A block's rows and columns, a thread's, and the numbers of terms that it is compiled for."""

    rows: int
    columns: int
    thread_rows: int
    thread_columns: int
    terms: tuple[tuple[int, int], ...]

    @cache  # noqa: B019  (the few tiles live as long as the module)
    def kernel(self, dtype: FloatDType, left_terms: int, right_terms: int) -> Kernel:
        """The smallest instantiation that has room for these terms."""
        terms = next(t for t in self.terms if t[0] >= left_terms and t[1] >= right_terms)
        sizes = (self.rows, self.columns, self.thread_rows, self.thread_columns)
        lines = sum(size * dtype.itemsize + 128 * size // THREADS for size in sizes[:2])
        return Kernel("gemm.cu", _instance("gemm", dtype, *sizes, *terms), 8 * DEPTH * lines)

    def count(self, m: int, n: int, hermitian: bool) -> int:
        down = -(-m // self.rows)
        if hermitian:
            return self.rows // self.columns * down * (down + 1) // 2
        return down * -(-n // self.columns)


# QSAI's operands have up to two terms each, and one of QHPI19's has three.
_TERMS = ((1, 1), (2, 2), (2, 3))
SMALL_TILE = Tile(32, 32, 4, 8, ((1, 1), (3, 3)))
LARGE_TILE: dict[FloatDType, Tile] = {
    DTYPES[0]: Tile(64, 64, 16, 8, _TERMS),
    DTYPES[1]: Tile(64, 32, 8, 8, _TERMS),
}


@cache
def kernels(dtype: FloatDType) -> dict[Hashable, Kernel]:
    """All but the GEMMs, by name or by name and template arguments."""
    found: dict[Hashable, Kernel] = {}

    def add(file: str, key: Any, *arguments: object, shared: int = 0, team: int = THREADS) -> None:
        name = key if isinstance(key, str) else key[0]
        threads = 2 * WARP if team < WARP else team
        found[key] = Kernel(file, _instance(name, dtype, *arguments), shared, threads)

    def add_team(file: str, *key: Any, arguments: tuple[str, ...] = ()) -> None:
        shared = 32 * (2 * WARP if key[-1] < WARP else key[-1]) + THREADS // WARP * 32
        add(file, key, *arguments, key[-1], shared=shared, team=key[-1])

    entry = 4 * dtype.itemsize
    folding = THREADS // WARP * entry
    for name in ("direct", "gather", "unpack"):
        add("entries.cu", name, shared=folding)
    add("sparse.cu", "sparse_product")
    for form in FORMS:
        add(
            "evaluate.cu", ("evaluate", form), f"gq::cuda::{form}", shared=SIDE * (SIDE + 1) * entry
        )
    for name in MAPS:
        add("entrywise.cu", ("entrywise", name), f"gq::Map::{name}")
    add("reduce.cu", "reduce", shared=8 * THREADS)
    if dtype.itemsize == 4:
        add("underflow.cu", "mark_extremes")
        for name in ("mirror", "halve"):
            add("pyramid.cu", name)
        add("pyramid.cu", "relax", shared=2 * 4 * FILL_TILE**2)
        for name in ("patch_energies", "add_patches"):
            add("patches.cu", name)
        add("patches.cu", "nearest_patches", shared=4 * 64 * THREADS // WARP)
        add("patches.cu", "condition_patches", shared=4 * 64 * (64 + 4))
    add("pivots.cu", "swap_rows", shared=4 * PANEL * 8)
    add("pivots.cu", "pivoted_cholesky_panel", shared=folding)
    add("triangular.cu", "triangular_panel", shared=(WARP * WARP + THREADS) * entry)
    add_team("panels.cu", "cholesky_panel", WARP)
    add_team("panels.cu", "lu_panel", THREADS)
    add("lu.cu", "lu_leaf", shared=2 * THREADS // WARP * (PANEL * entry + 16))
    add("lu.cu", "lu_finish", shared=THREADS * entry)
    add("householder.cu", "householder_leaf", shared=(4 * THREADS + 2 * PANEL) * entry)
    add("householder.cu", "householder_spread", shared=3 * THREADS * entry)
    for name in ("band_reflector", "band_image", "band_finish"):
        add("bands.cu", name, shared=IMAGE_ROWS * folding)
    for team in SMALL_MATRIX_TEAMS:
        for algorithm in ALGORITHMS:
            add_team(
                "small_matrix.cu",
                "small_matrix",
                algorithm,
                team,
                arguments=(f"gq::cuda::{algorithm}",),
            )
    return found


PIVOT_ORDER = Kernel("pivots.cu", "gq::cuda::pivot_order<long long>")


def all_kernels() -> list[Kernel]:
    found = [PIVOT_ORDER]
    for dtype in DTYPES:
        for tile in (LARGE_TILE[dtype], SMALL_TILE):
            found += [tile.kernel(dtype, *terms) for terms in tile.terms]
        found += kernels(dtype).values()
    return found
