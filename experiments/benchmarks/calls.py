"""Calls on small arrays, and passes that write in place.

Error: the relative distance between our result and the peer's, which therefore stands twice.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import quaternion
import scipy.linalg
from scipy.spatial.transform import Rotation

import gpuquat as gq
from gpuquat import linalg

from .._output import Row
from ._sweep import Case, Curve, distance, in_torch, represented, sweep
from .factorizations import matrix

_SAMPLES = 300  # that a filter runs over


def _numbers(value: Any) -> Any:
    return gq.asarray(value).to_numpy()


def _beside(ours: Any, theirs: Any, peers: Mapping[str, Callable[[], Any]], call: Any) -> Case:
    gap = distance(ours, theirs)
    return Case(call, peers, lambda _: gap)


def alike(work: Callable[[Any, Any], Any], n: int) -> Case:
    """The same Python on both kinds of array. Work in place is judged by what it leaves."""
    ours = [gq.sign(gq.random.normal(n, seed)) for seed in range(2)]
    theirs = [q.to_quaternion() for q in ours]
    results = [x if (found := work(x, y)) is None else found for x, y in (ours, theirs)]
    peers = {"numpy-quaternion": partial(work, *theirs)}
    return _beside(_numbers(results[0]), _numbers(results[1]), peers, partial(work, *ours))


def assignment(n: int) -> Case:
    x = gq.random.normal(n, 0)
    ours, theirs = (partial(operator.setitem, q, 1, q[3]) for q in (x, x.to_quaternion()))
    ours(), theirs()
    return _beside(_numbers(x), _numbers(theirs.args[0]), {"numpy-quaternion": theirs}, ours)


def qlms(x: Any, wanted: Any) -> Any:
    weights = 0 * x[:8]
    for t in range(len(x) - 8):
        recent = x[t : t + 8]
        error = wanted[t] - (weights * recent).sum()
        weights += 0.05 * error * recent.conj()
    return weights


def _kalman(library: Any, adjoint: Any, model: Any, observations: Any) -> Any:
    """The state that a textbook Kalman filter ends at, and the sum of its innovations' norms."""
    F, H, Q, R = model
    x, P, surprise = 0 * F[:, :1], Q, 0.0
    for z in observations:
        x, P = F @ x, F @ P @ adjoint(F) + Q
        innovation = z - H @ x
        K = P @ adjoint(H) @ library.inv(H @ P @ adjoint(H) + R)
        x, P = x + K @ innovation, P - K @ H @ P
        surprise += library.norm(innovation)
    return x, surprise


def kalman(n: int) -> Case:
    """The peer works on the complex representation, and keeps one column of the state."""
    F, H = gq.random.normal((n, n), 0) / (3 * n**0.5), gq.random.normal((n // 4, n), 1)
    model, observations = (
        (F, H, gq.eye(n), gq.eye(n // 4)),
        gq.random.normal((_SAMPLES, n // 4, 1), 2),
    )
    ours = partial(_kalman, linalg, lambda A: A.H, model, list(observations))
    columns = list(gq.to_complex(observations)[..., :1].copy())
    peer = partial(_kalman, np.linalg, lambda a: a.conj().T, [*map(gq.to_complex, model)], columns)
    return _beside(represented(ours()[0])[:, :1], peer()[0], {"NumPy": peer}, ours)


def add_at(count: int) -> Case:
    """Patches of 8×8 are added into a picture."""
    tops, lefts = np.random.default_rng(0).integers(504, size=(2, count, 1, 1))
    key = tops + np.arange(8)[:, None], lefts + np.arange(8)
    picture: Any = gq.zeros((512, 512))
    patches = gq.random.normal((count, 8, 8), 0)
    ours = partial(np.add.at, picture, key, patches)
    peer = partial(np.add.at, theirs := picture.to_quaternion(), key, patches.to_quaternion())
    ours(), peer()
    return _beside(_numbers(picture), _numbers(theirs), {"numpy-quaternion": peer}, ours)


def lu_solve(n: int) -> Case:
    (A, a), (B, b) = matrix(n, n), matrix(n, 1)
    factors, b = scipy.linalg.lu_factor(a), b[:, :1].copy()
    peers: dict[str, Any] = {
        "SciPy": partial(scipy.linalg.lu_solve, factors, b, check_finite=False)
    }
    peers |= in_torch("lu_solve", factors[0], factors[1] + 1, b)
    ours = partial(linalg.lu_solve, linalg.lu_factor(A), B)
    return _beside(represented(ours())[:, :1], peers["SciPy"](), peers, ours)


def solve_triangular(n: int) -> Case:
    """With its rows and columns interleaved, the representation of this triangle is one too."""
    A, B = linalg.qr(matrix(n, n)[0], "r"), matrix(n, 1)[0]
    order = np.arange(2 * n).reshape(2, n).T.ravel()
    a, b = np.asfortranarray(represented(A)[order][:, order]), represented(B)[order, :1]
    peers: dict[str, Any] = {
        "SciPy": partial(scipy.linalg.solve_triangular, a, b, check_finite=False)
    }
    peers |= in_torch("solve_triangular", a, b, upper=True)
    ours = partial(linalg.solve_triangular, A, B)
    return _beside(represented(ours())[order, :1], peers["SciPy"](), peers, ours)


def of_singular_values(name: str, share: int, n: int) -> Case:
    A, a = matrix(n, n)
    peers = {"NumPy": partial(getattr(np.linalg, name), a)} | in_torch(name, a)
    ours = partial(getattr(linalg, name), A)
    return _beside(ours() * share, peers["NumPy"](), peers, ours)


def polar(n: int) -> Case:
    A, a = matrix(n, n)
    peer, ours = partial(scipy.linalg.polar, a), partial(linalg.polar, A)
    return _beside(represented(ours()[0]), peer()[0], {"SciPy": peer}, ours)


def to_matrix(n: int) -> Case:
    q = gq.random.normal(n, 0)
    peers = {
        "SciPy": gq.rotation.to_scipy(q).as_matrix,
        "numpy-quaternion": partial(quaternion.as_rotation_matrix, q.to_quaternion()),
    }
    ours = partial(gq.rotation.to_matrix, q)
    return _beside(ours(), peers["SciPy"](), peers, ours)


def from_matrix(n: int) -> Case:
    """Both peers are told to trust the matrices, and we check them."""
    m = gq.rotation.to_matrix(gq.random.normal(n, 0))
    peers = {
        "SciPy": partial(Rotation.from_matrix, m, assume_valid=True),
        "numpy-quaternion": partial(quaternion.from_rotation_matrix, m, nonorthogonal=False),
    }
    ours = partial(gq.rotation.from_matrix, m)
    return _beside(gq.rotation.to_matrix(ours()), peers["SciPy"]().as_matrix(), peers, ours)


def slerp(n: int) -> Case:
    p, q = (gq.sign(gq.random.normal(n, seed)) for seed in range(2))
    t = np.random.default_rng(2).random(n)
    peer = partial(vars(np)["slerp_vectorized"], p.to_quaternion(), q.to_quaternion(), t)
    ours = partial(gq.rotation.slerp, p, q, t)
    turns = (gq.rotation.to_matrix(call()) for call in (ours, peer))
    return _beside(next(turns), next(turns), {"numpy-quaternion": peer}, ours)


def _at(size: int, title: str, case: Callable[[int], Case], target: float) -> Curve:
    return Curve(title, case, {1: target}, (size,), (size,))


CURVES = (
    _at(8, "x[3]", partial(alike, lambda x, _: x[3]), 0.15),
    _at(8, "x[1:5]", partial(alike, lambda x, _: x[1:5]), 0.15),
    _at(8, "x[1] = s", assignment, 0.15),
    _at(64, "iteration", partial(alike, lambda x, _: list(x)), 0.15),
    _at(8, "x * y", partial(alike, operator.mul), 0.5),
    _at(8, "2 * x", partial(alike, lambda x, _: 2 * x), 0.5),
    _at(8, "x += y", partial(alike, operator.iadd), 0.5),
    _at(8, "x.conj()", partial(alike, lambda x, _: x.conj()), 0.5),
    _at(8, "x.sum()", partial(alike, lambda x, _: x.sum()), 0.5),
    _at(_SAMPLES, "QLMS of 8 taps, as a loop", partial(alike, qlms), 0.5),
    _at(16, "a Kalman filter, as a loop", kalman, 1),
    _at(4000, "np.add.at, patches", add_at, 1),
    _at(16, "lu_solve", lu_solve, 1.5),
    _at(16, "solve_triangular", solve_triangular, 1.5),
    _at(16, "cond", partial(of_singular_values, "cond", 1), 1.5),
    _at(16, "matrix_rank", partial(of_singular_values, "matrix_rank", 2), 1.5),
    _at(16, "polar", polar, 1.5),
    _at(10**6, "x += y, long", partial(alike, operator.iadd), 1.3),
    _at(10**6, "cumprod", partial(alike, lambda x, _: np.cumprod(x)), 1),
    _at(10**6, "to_matrix", to_matrix, 2.5),
    _at(10**6, "from_matrix", from_matrix, 2.5),
    _at(10**6, "slerp", slerp, 2.5),
)


def run(quick: bool) -> Iterator[Row]:
    return sweep(CURVES, quick)
