"""Sparse problems, beside SciPy on the complex representation.

The grids are Laplacians with a unit quaternion on each edge. Factoring is timed with its ordering
and one solve. `splu` orders by minimum degree in its symmetric mode, which is its quickest for both
matrices. CHOLMOD is CVXOPT's. SciPy's `eigsh` is asked for eight values, of which every second
counts: once plainly with `sigma=0`, and once tuned, with those factors and `tol=1e-10`. Tuned, it
misses a value of sphere2500. Error: the distance from the known solution or the true eigenvalues.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import linalg as spla

import gpuquat as gq

from .._output import Row
from .._problems import laplacian, pose_laplacian, relative_error
from ._data import data_file
from ._timing import OURS, Timing, in_new_process, race, time_and_memory, versus

Sparse = gq.sparse.SparseQMatrix


def mesh(*sides: int) -> Sparse:
    points = np.arange(np.prod(sides)).reshape(sides)
    ends = [(np.delete(points, -1, a), np.delete(points, 0, a)) for a in range(len(sides))]
    edges = np.vstack([np.column_stack([i.ravel(), j.ravel()]) for i, j in ends])
    frames = gq.sign(gq.random.normal(points.size, 0))
    noise = gq.rotation.from_rotvec(np.random.default_rng(1).normal(0, 0.1, (len(edges), 3)))
    return laplacian(edges, frames[edges[:, 0]] * noise / frames[edges[:, 1]])


def _complex(A: Sparse) -> Any:
    return gq.to_complex(A)


def _columns(X: Any) -> Any:
    """The half of the representation that holds all of `X`."""
    if not isinstance(X, gq.QArray):
        return X
    whole = gq.to_complex(X.reshape(len(X), -1))
    return np.ascontiguousarray(whole[:, : whole.shape[1] // 2])


def _error(expected: gq.QArray) -> Callable[[Any], float]:
    return lambda found: relative_error(_columns(found).ravel(), _columns(expected).ravel())


def _splu(Z: Any, is_hermitian: bool = True) -> Any:
    options = {"SymmetricMode": True}
    return spla.splu(Z, "MMD_AT_PLUS_A", 0 if is_hermitian else 0.01, options=options)


def _cholmod(Z: Any, b: Any) -> Callable[[], Any]:
    from cvxopt import cholmod, matrix, spmatrix

    lower = scipy.sparse.tril(Z).tocoo()
    given = spmatrix(matrix(lower.data), lower.row.tolist(), lower.col.tolist())

    def solve() -> Any:
        cholmod.linsolve(given, x := matrix(b))
        return np.array(x)

    return solve


def _direct_solvers(A: Sparse, x: gq.QArray, is_hermitian: bool) -> dict[str, Callable[[], Any]]:
    Z, b = _complex(A).tocsc(), A @ x
    side = _columns(b)
    ways = {
        OURS: lambda: gq.linalg.solve(A, b),
        "splu": lambda: _splu(Z, is_hermitian).solve(side),
    }
    return ways | ({"CHOLMOD": _cholmod(Z, side)} if is_hermitian else {})


def _alone(sides: tuple[int, ...], name: str) -> tuple[float, float, float]:
    """Seconds, MiB and the error. A path alone would be singular, so it gets 1 on its diagonal."""
    A = mesh(*sides) if len(sides) > 1 else mesh(*sides) + gq.sparse.eye(sides[0])
    x = gq.random.normal(A.shape[0], 2)
    seconds, memory, found = time_and_memory(_direct_solvers(A, x, True)[name])
    return seconds, memory, _error(x)(found)


def _factors() -> Iterator[Row]:
    A, x = mesh(24, 24, 24), gq.random.normal(24**3, 2)
    timings = race(_direct_solvers(A, x, True), 5, budget=8)
    for peer, target in (("splu", 15), ("CHOLMOD", 2)):
        yield versus("factor and solve, definite, 24³", timings, peer, target, _error(x))
    general = A @ gq.sparse.diags(gq.random.normal(24**3, 3) / 4 + 1)
    timings = race(_direct_solvers(general, x, False), 5, budget=8)
    yield versus("factor and solve, general, 24³", timings, "splu", 3, _error(x))
    for label, sides in (("500²", (500, 500)), ("tridiagonal, 10⁶", (10**6,))):
        found = {name: in_new_process(_alone, sides, name) for name in (OURS, "splu", "CHOLMOD")}
        timings = {name: Timing(seconds, 1, error) for name, (seconds, _, error) in found.items()}
        for peer in ("splu", "CHOLMOD"):
            memory = f"{found[OURS][1]:,.0f} MiB against {found[peer][1]:,.0f}"
            yield versus(f"factor and solve, definite, {label}: {memory}", timings, peer, 2, float)


def _products() -> Iterator[Row]:
    for side in (100, 500):
        Z = gq.to_complex(A := mesh(side, side))
        for width in (1, 6):
            X = gq.random.normal((side**2, width), 2)
            ways = {OURS: partial(A.__matmul__, X), "SciPy": partial(Z.__matmul__, _columns(X))}
            work = f"product, {side}², {width} column{'s' if width > 1 else ''}"
            yield versus(work, race(ways, 7), "SciPy", 2, _error(A @ X))


def _iterations() -> Iterator[Row]:
    A, x = mesh(200, 200), gq.random.normal(200**2, 2)
    tall = gq.sparse.block([[A], [gq.quaternion(0, 0.3) * gq.sparse.eye(200**2)]])
    Z, T, b, c = _complex(A), _complex(tall), A @ x, tall @ x
    z, t = _columns(b).ravel(), _columns(c).ravel()
    both_ways = spla.LinearOperator(
        T.shape, T.__matmul__, T.conj().T.tocsr().__matmul__, dtype=T.dtype
    )
    ways = {
        OURS: lambda: gq.krylov.cg(A, b, rtol=1e-8),
        "SciPy": lambda: spla.cg(Z, z, rtol=1e-8)[0],
    }
    yield versus("cg to 1e-8, 200²", race(ways, 5), "SciPy", 2, _error(x))
    ways = {
        OURS: lambda: gq.krylov.lsmr(tall, c, rtol=1e-8),
        "SciPy": lambda: spla.lsmr(both_ways, t, atol=0, btol=1e-8)[0],
    }
    yield versus("lsmr to 1e-8, 80,000×40,000", race(ways, 5), "SciPy", 2, _error(x))


def _lowest_by_scipy(Z: Any, count: int = 8, tol: float = 1e-10) -> Any:
    inverse = spla.LinearOperator(Z.shape, _splu(Z).solve, dtype=Z.dtype)
    return np.sort(spla.eigsh(Z, count, sigma=0, OPinv=inverse, tol=tol)[0])[:8:2]


def _lowest_pairs(name: str, L: Sparse) -> Iterator[Row]:
    Z = _complex(L).tocsc()
    ways = {
        OURS: lambda: gq.krylov.eigsh(L, 4, sigma=0)[0],
        "SciPy": lambda: np.sort(spla.eigsh(Z, 8, sigma=0)[0])[::2],
        "SciPy, tuned": lambda: _lowest_by_scipy(Z),
    }
    timings, error = race(ways, 7, 8), partial(relative_error, expected=_lowest_by_scipy(Z, 20, 0))
    for peer in ("SciPy", "SciPy, tuned"):
        yield versus(f"the lowest 4 eigenpairs, {name}", timings, peer, 2, error)


def _eigenvectors() -> Iterator[Row]:
    for name in ("sphere2500", "parking-garage"):
        yield from _lowest_pairs(name, pose_laplacian(data_file(f"{name}.g2o")))
    yield from _lowest_pairs("24³", mesh(24, 24, 24))


def run() -> list[Row]:
    return [*_products(), *_factors(), *_iterations(), *_eigenvectors()]
