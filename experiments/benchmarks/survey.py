"""Every public function once, on 8×8 matrices or their like, so that none is slow unnoticed.

There is no peer here. Those of Dask and PyTorch are left out, since their own overhead rules.
"""

import importlib
import inspect
import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import gpuquat as gq

from .._output import Row

_MODULES = (
    "",
    ".linalg",
    ".fft",
    ".rotation",
    ".dual",
    ".tensor",
    ".random",
    ".sparse",
    ".krylov",
    ".operators",
    ".signal",
    ".image",
)


def calls(folder: Path) -> Iterator[tuple[str, Callable[[], Any]]]:
    rng, B = np.random.default_rng(0), gq.random.normal((8, 8), 0)
    A, photo = B @ B.H / 32 + gq.eye(8), rng.random((24, 24, 3))
    gq.save(folder / "a.npy", A)
    gq.save(folder / "d.npz", poses := gq.dual.from_pose(B[0], B[1].imag))
    graph = gq.dual.PoseGraph(poses, np.arange(16).reshape(8, 2) % 7, poses)
    gq.dual.save_graph(folder / "g.g2o", graph)
    by_name: dict[str, Any] = {
        **dict.fromkeys(("A", "B", "C", "G", "M", "N", "T", "X"), A),
        **dict.fromkeys(("d", "p", "q", "x"), A[0]),
        **dict.fromkeys(("axis", "axis1", "source"), 0),
        **dict.fromkeys(("axis2", "destination", "pad_width", "shift", "w"), 1),
        **dict.fromkeys(("indices_or_sections", "n", "rank", "repeats", "reps"), 2),
        **dict.fromkeys(("fill_value", "t", "tau"), 0.5),
        **dict.fromkeys(("angles", "points", "rotvec", "v"), A[0].imag),
        **dict.fromkeys(("observed", "target"), gq.random.normal(64, 0)),
        **{"arrays": [A, A], "condition": A.w > 0, "indices": [1], "shape": (8, 8), "seq": "xyz"},
        **{"image": photo, "reference": photo[::-1], "missing": photo[..., 0] < 0.2},
        **{"Z": gq.to_complex(A), "R": gq.to_real(A), "lu_and_piv": gq.linalg.lu_factor(A)},
        **{"matrix": gq.rotation.to_matrix(A[0]), "rotation": gq.rotation.to_scipy(A[0])},
        **{"c_and_lower": gq.linalg.cho_factor(A), "method": "qsai", "path": folder / "a.npy"},
        **{"values": A[0], "coordinates": (range(8), range(8)), "diagonals": A[0], "blocks": [[A]]},
        **{"kernel": A[:3, :3], "column": A[0]},
        **{"edges": np.arange(16).reshape(8, 2) % 7, "relative": A[0] + 3},
    }
    special: dict[str, Callable[[], Any]] = {
        "gq.operators.circulant_preconditioner": partial(
            gq.operators.circulant_preconditioner, gq.operators.toeplitz(A[0])
        ),
        "gq.sparse.from_components": partial(gq.sparse.from_components, scipy.sparse.eye_array(8)),
        "gq.linalg.pinv_append": partial(gq.linalg.pinv_append, A, gq.pinv(A), B[0], -1),
        "gq.dual.from_pose": partial(gq.dual.from_pose, B[0], B[1].imag),
        "gq.dual.from_matrix": partial(gq.dual.from_matrix, gq.dual.to_matrix(poses)),
        "gq.dual.load": partial(gq.dual.load, folder / "d.npz"),
        "gq.dual.load_graph": partial(gq.dual.load_graph, folder / "g.g2o"),
        "gq.dual.save_graph": partial(gq.dual.save_graph, folder / "g.g2o", graph),
        "gq.tensor.tproduct": partial(gq.tensor.tproduct, T := gq.stack([A, B, A]), T),
        **{
            f"gq.tensor.{f}": partial(getattr(gq.tensor, f), T)
            for f in ("tadjoint", "tpinv", "tsvd")
        },
        "gq.einsum": partial(gq.einsum, "ij,jk", A, A),
        "gq.linalg.tensorpinv": partial(gq.linalg.tensorpinv, A, 1),
        "gq.signal.fit_filter": partial(gq.signal.fit_filter, B.ravel(), A.ravel(), order=2),
    }
    seen = set()
    for module in _MODULES:
        for name in (found := importlib.import_module(f"gpuquat{module}")).__all__:
            function, title = getattr(found, name), f"gq{module}.{name}"
            if not inspect.isfunction(function) or function in seen:
                continue
            seen.add(function)
            parameters = inspect.signature(function).parameters.values()
            needed = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
            yield title, special.get(title) or partial(function, *(by_name[p.name] for p in needed))


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for title, call in calls(Path(folder)):
            count = max(1, int(2e-3 / min(timeit.repeat(call, number=1, repeat=2))))
            rows.append((min(timeit.repeat(call, number=count, repeat=5)) / count, title))
    for seconds, title in sorted(rows, reverse=True):
        yield {"work": title, "microseconds": 1e6 * seconds}
