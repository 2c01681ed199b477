"""Poses, tensors, matrix equations and updated inverses.

Error: the distance from the known answer, unless the row says otherwise. The t-product's peer is
its defining sum, by our own batched product. SciPy works on the complex representation. For the
pose graphs, the error is g2o's cost, and GTSAM gets the same weights. Its
Levenberg–Marquardt method starts from its own chordal guess.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import gpuquat as gq

from .._output import Row
from .._problems import relative_error
from ._data import data_file
from ._timing import OURS, gap, race, versus


def _eights(d: Any) -> Any:
    return d if isinstance(d, np.ndarray) else np.hstack([d.primal.to_numpy(), d.dual.to_numpy()])


def _composition() -> Row:
    from pytransform3d.trajectories import batch_concatenate_dual_quaternions

    turns, moves = gq.random.normal((2, 200_000), 0), gq.random.normal((2, 200_000), 1).imag
    p, q = map(gq.dual.from_pose, turns, moves)
    first, second, expected = _eights(p), _eights(q), gq.dual.to_matrix(p) @ gq.dual.to_matrix(q)

    def error(found: Any) -> float:
        poses = gq.dual.DualQArray(*np.hsplit(_eights(found), 2))
        return relative_error(gq.dual.to_matrix(poses), expected)

    ways = {
        OURS: lambda: p * q,
        "pytransform3d": lambda: batch_concatenate_dual_quaternions(first, second),
    }
    return versus("composing 200,000 poses", race(ways, 7), "pytransform3d", 20, error)


def _pose_graph(name: str) -> Row:
    import gtsam

    given = gq.dual.load_graph(data_file(f"{name}.g2o"))
    edges, relative, information = given.edges, given.relative, np.asarray(given.information)
    # GTSAM has the rotation first, and its rotation vector is twice the quaternion's vector part.
    reorder = np.roll(np.diag([1, 1, 1, 0.5, 0.5, 0.5]), 3, axis=0)
    graph = gtsam.NonlinearFactorGraph()
    for (i, j), Z, own in zip(
        edges.tolist(), gq.dual.to_matrix(relative), information, strict=True
    ):
        noise = gtsam.noiseModel.Gaussian.Information(reorder @ own @ reorder.T)
        graph.add(gtsam.BetweenFactorPose3(i, j, gtsam.Pose3(Z), noise))
    graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Unit.Create(6)))

    def optimised() -> Any:
        start = gtsam.InitializePose3.initialize(graph)
        return gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()

    def cost(poses: Any) -> str:
        if not isinstance(poses, gq.dual.DualQArray):
            poses = gq.dual.from_matrix([poses.atPose3(k).matrix() for k in range(poses.size())])
        q, t = gq.dual.to_pose(relative.conj() * poses[edges[:, 0]].conj() * poses[edges[:, 1]])
        errors = np.hstack([t, q.imag * np.sign(q.w)[:, None]])
        return f"cost {np.einsum('ea,eab,eb', errors, information, errors):.5g}"

    ways = {
        OURS: lambda: gq.dual.synchronize(edges, relative, None, information),
        "GTSAM": optimised,
    }
    return versus(f"dual.synchronize, {name}", race(ways, 5), "GTSAM", 1, cost)


def _tproduct(slices: int) -> Row:
    A, B = gq.random.normal((2, slices, 16, 16), 0)

    def summed() -> Any:
        return sum(A[s] @ gq.roll(B, s, 0) for s in range(slices))

    timings = race({OURS: lambda: gq.tensor.tproduct(A, B), "the sum": summed}, 3)
    expected = timings["the sum"].result
    return versus(
        f"tproduct, {slices} slices of 16×16", timings, "the sum", None, lambda C: gap(C, expected)
    )


def _equations(n: int) -> Iterator[Row]:
    A, B, X = gq.random.normal((3, n, n), 0)
    A += 5 * n**0.5 * gq.eye(n)

    def error(found: Any) -> float:
        return gap(found if isinstance(found, gq.QArray) else gq.from_complex(found), X)

    for name, operands in (
        ("solve_sylvester", (A, B, A @ X + X @ B)),
        ("solve_continuous_lyapunov", (A, A @ X + X @ A.H)),
    ):
        ours = partial(getattr(gq.linalg, name), *operands)
        theirs = partial(getattr(scipy.linalg, name), *map(gq.to_complex, operands))
        yield versus(f"{name}, n = {n}", race({OURS: ours, "SciPy": theirs}, 5), "SciPy", 2, error)


def _appending(axis: int) -> Row:
    A = gq.random.normal((2000, 500), 0)
    B = gq.random.normal((2000, 8) if axis == -1 else (8, 500), 1)
    X, whole = gq.pinv(A), gq.concatenate([A, B], axis)
    expected = gq.pinv(whole, "qsvd")
    ways = {OURS: lambda: gq.linalg.pinv_append(A, X, B, axis), "our pinv": lambda: gq.pinv(whole)}
    work, target = ("columns", 5) if axis == -1 else ("rows", None)
    return versus(
        f"pinv_append, 8 {work} on 2000×500",
        race(ways, 7),
        "our pinv",
        target,
        lambda Y: gap(Y, expected),
    )


def run() -> list[Row]:
    graphs = map(
        _pose_graph, ("smallGrid3D", "stonewall", "parking-garage", "sphere2500", "slambook_sphere")
    )
    rows = [_composition(), *graphs, *map(_tproduct, (64, 256, 1024))]
    return [*rows, *_equations(100), *_equations(300), *map(_appending, (-1, -2))]
