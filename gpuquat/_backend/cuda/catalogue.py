"""The catalogue of kernels: their source, compiler options, instantiations and shared memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

THREADS = 256
SIDE = 16
MAX_TERMS = 3
OPTIONS = ("--std=c++17",)

_FILES = ("common/algebra.h", "cuda/operands.cu", "cuda/gemm.cu", "cuda/elementwise.cu")
_C_TYPES = {np.dtype("float32"): "float", np.dtype("float64"): "double"}


def source() -> str:
    """All kernels as one text, since CuPy's cache would not notice a change in an included file."""
    package = Path(__file__).parents[2]
    in_wheel, in_checkout = package / "kernels", package.parent / "kernels"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    text = "\n".join((folder / name).read_text(encoding="utf-8") for name in _FILES)
    # Only comments are affected; CuPy writes the source out in the locale's encoding.
    return text.encode("ascii", "replace").decode()


@dataclass(frozen=True)
class Kernel:
    expression: str
    shared_bytes: int


@dataclass(frozen=True)
class Tile:
    """A block's rows, columns and depth, and a thread's rows and columns."""

    rows: int
    columns: int
    depth: int
    thread_rows: int
    thread_columns: int

    def kernel(self, dtype: np.dtype[np.floating]) -> Kernel:
        sizes = (self.rows, self.columns, self.depth, self.thread_rows, self.thread_columns)
        padded_lines = (self.rows + self.columns) * dtype.itemsize + 2 * 16
        return Kernel(
            f"gemm<{_C_TYPES[dtype]}, {', '.join(map(str, sizes))}>", 8 * self.depth * padded_lines
        )

    def count(self, m: int, n: int, hermitian: bool) -> int:
        down = -(-m // self.rows)
        if hermitian:
            return self.rows // self.columns * down * (down + 1) // 2
        return down * -(-n // self.columns)


SMALL_TILE = Tile(8, 8, 32, 2, 1)
LARGE_TILE: dict[np.dtype[Any], Tile] = {
    np.dtype("float32"): Tile(64, 32, 8, 8, 8),
    np.dtype("float64"): Tile(32, 32, 8, 8, 4),
}


def tile_for(dtype: np.dtype[np.floating], batch: int, m: int, n: int) -> Tile:
    """The small tile, where large ones would be mostly padding or too few to fill a device."""
    large = LARGE_TILE[dtype]
    return SMALL_TILE if min(m, n) <= 16 or batch * large.count(m, n, False) < 16 else large


def elementwise_kernels(dtype: np.dtype[np.floating]) -> dict[str, Kernel]:
    c_type, turning = _C_TYPES[dtype], 4 * SIDE * (SIDE + 1) * dtype.itemsize
    return {
        "evaluate": Kernel(f"evaluate<{c_type}>", turning),
        "pack_left": Kernel(f"pack<{c_type}, true>", turning),
        "pack_right": Kernel(f"pack<{c_type}, false>", turning),
        "unpack": Kernel(f"unpack<{c_type}>", 2 * THREADS * 8),
        "hamilton": Kernel(f"hamilton<{c_type}>", 0),
    }


def all_kernels(dtype: np.dtype[np.floating]) -> list[Kernel]:
    tiles = (SMALL_TILE, LARGE_TILE[dtype])
    return [*(tile.kernel(dtype) for tile in tiles), *elementwise_kernels(dtype).values()]
