"""Inputs that more than one script uses."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp

import gpuquat as gq


def reservoir_system(path: Path | None, copies: int = 1) -> gq.sparse.SparseQMatrix:
    """The paper's ``(1 − i + 2j + 1.5k)·S``, for saylr1 or for rough diffusion on a 14×17 grid."""
    if path is not None:
        real = gq.load(path, sparse=True).to_scipy()[0]
    else:
        steps = [
            scipy.sparse.eye_array(n + 1, n) - scipy.sparse.eye_array(n + 1, n, k=-1)
            for n in (14, 17)
        ]
        unit = scipy.sparse.eye_array
        gradient = scipy.sparse.vstack(
            [scipy.sparse.kron(steps[0], unit(17)), scipy.sparse.kron(unit(14), steps[1])]
        )
        conductance = 10 ** np.random.default_rng(0).uniform(0, 6, gradient.shape[0])
        real = gradient.T @ scipy.sparse.diags_array(conductance) @ gradient
    real = scipy.sparse.block_diag([real] * copies)
    return gq.sparse.from_components(real, -real, 2 * real, 1.5 * real)


def grid_system(side: int) -> gq.sparse.SparseQMatrix:
    """Damped diffusion on a square grid, with a different imaginary unit for each direction."""
    line = scipy.sparse.diags_array([-1.0, 2.15, -1], offsets=[-1, 0, 1], shape=(side, side))
    unit = scipy.sparse.eye_array(side)
    across, down = scipy.sparse.kron(line, unit), scipy.sparse.kron(unit, line)
    return gq.sparse.from_components(across + down, 0.1 * across, 0.1 * down)


def laplacian(edges: Any, turns: gq.QArray) -> gq.sparse.SparseQMatrix:
    """``degrees − W − Wᴴ``, with the `turns` in W."""
    degrees = np.bincount(edges.ravel())
    W = gq.sparse.from_coo(turns, edges.T, (len(degrees),) * 2)
    result: gq.sparse.SparseQMatrix = gq.sparse.diags(degrees) - W - W.H
    return result


def pose_edges(path: Path) -> Any:
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if line[:4] == "EDGE"]
    return np.loadtxt(lines, int, usecols=(1, 2))


def pose_laplacian(path: Path) -> gq.sparse.SparseQMatrix:
    """Of a g2o file's rotations, with the signs that agree around its loops."""
    edges, turns = pose_edges(path), gq.sign(gq.load(path, variable="edges"))
    q = gq.rotation.synchronize(edges, turns)
    return laplacian(edges, turns * np.sign((q[edges[:, 0]] * turns / q[edges[:, 1]]).w))


def hand_eye_poses(path: Path) -> tuple[gq.dual.DualQArray, gq.dual.DualQArray]:
    """The 4×4 matrices T1 and T2 of an OpenCV file."""
    lists = re.findall(r"data: \[(.*?)\]", path.read_text(encoding="utf-8"), re.DOTALL)
    poses = gq.dual.from_matrix(np.array([x.split(",") for x in lists], float).reshape(-1, 4, 4))
    return poses[::2], poses[1::2]


def motions_between(poses: gq.dual.DualQArray) -> gq.dual.DualQArray:
    i, j = np.nonzero(~np.eye(len(poses), dtype=bool))
    return poses[j].conj() * poses[i]


def scatter(poses: gq.dual.DualQArray) -> tuple[float, float]:
    """The root mean squares about their mean, in degrees and, for poses in metres, millimetres."""
    q, t = gq.dual.to_pose(poses)
    gaps = gq.rotation.to_rotvec(q / gq.rotation.mean(q), degrees=True), 1e3 * (t - t.mean(axis=0))
    degrees, millimetres = (float(np.linalg.norm(gap)) / len(q) ** 0.5 for gap in gaps)
    return degrees, millimetres


def lorenz_signals(step: float, duration: float, delay: int, seed: int) -> tuple[Any, Any]:
    """The trajectory some samples late and with unit noise, and the clean one; both (T, 3)."""

    def velocity(_: float, state: Any) -> list[float]:
        u, v, w = state
        return [10 * (v - u), u * (28 - w) - v, u * v - 8 / 3 * w]

    times = step * np.arange(round(duration / step) + 1)
    clean = solve_ivp(velocity, (0, times[-1]), [1, 1, 1], t_eval=times, rtol=1e-8, atol=1e-8).y.T
    late = clean[: len(clean) - delay]
    return late + np.random.default_rng(seed).standard_normal(late.shape), clean[delay:]


def relative_error(found: Any, expected: Any) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))
