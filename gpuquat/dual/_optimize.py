"""Levenberg–Marquardt steps on the cost of a pose graph, as g2o defines it.

An edge that measures Z between the poses Xᵢ and Xⱼ has the error ``E = Z⁻¹·Xᵢ⁻¹·Xⱼ``. Its six
numbers e are E's translation and the vector part of its quaternion, and it costs ``eᵀ·Ω·e``. A step
moves each pose in its own frame, by a translation and a rotation vector.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import rotation
from .._backend import HostArray, SparseFactors, cpu
from .._core.array import QArray
from .._core.functions.entrywise import sign
from .._core.warning import warn
from ..sparse._scaled_system import require_room

_MOST_STEPS, _MOST_CORRECTIONS = 200, 3
_LEAST_DAMPING = 1e-14  # It keeps a direction that no edge measures from moving.
_EPS = float(np.finfo(float).eps)


class Poses(NamedTuple):
    """On the host, in float64."""

    turns: QArray
    places: HostArray

    def at(self, indices: HostArray) -> "Poses":
        return Poses(self.turns[indices], self.places[indices])

    def then(self, other: "Poses") -> "Poses":
        """``self·other``."""
        return Poses(
            self.turns * other.turns, self.places + rotation.rotate(self.turns, other.places)
        )

    def until(self, other: "Poses") -> "Poses":
        """``self⁻¹·other``."""
        back = self.turns.conj()
        return Poses(back * other.turns, rotation.rotate(back, other.places - self.places))


def _cross_matrices(v: HostArray) -> HostArray:
    matrices = np.zeros((len(v), 3, 3))
    matrices[:, [2, 0, 1], [1, 2, 0]], matrices[:, [1, 2, 0], [2, 0, 1]] = v, -v
    return matrices


class Edges(NamedTuple):
    starts: HostArray
    ends: HostArray
    measured: Poses
    information: HostArray  # (E, 6, 6)

    def errors(self, poses: Poses) -> HostArray:
        turns, places = self.measured.until(poses.at(self.starts).until(poses.at(self.ends)))
        return np.hstack([places, turns.imag * np.copysign(1, turns.w)[:, None]])

    def costs(self, poses: Poses) -> HostArray:
        errors = self.errors(poses)
        return np.asarray(abs(np.einsum("ea,eab,eb->e", errors, self.information, errors)))

    def rounding(self, poses: Poses) -> float:
        """The cost that the rounding of these poses alone would give an edge."""
        sizes = np.repeat([abs(poses.places).max(), 1], 3) * (8 * _EPS)
        return float(self.information.diagonal(0, 1, 2).mean(axis=0) @ sizes**2)

    def jacobians(self, poses: Poses) -> HostArray:
        """``(E, 6, 12)``: of each error, by the steps of its first pose and of its second."""
        between = poses.at(self.starts).until(poses.at(self.ends))
        error = self.measured.turns.conj() * between.turns
        back = rotation.to_matrix(self.measured.turns.conj())
        half = _cross_matrices(error.imag) + error.w[:, None, None] * np.eye(3)
        half *= np.copysign(0.5, error.w)[:, None, None]
        J = np.zeros((len(back), 6, 12))
        J[:, :3, :3], J[:, :3, 3:6] = -back, back @ _cross_matrices(between.places)
        J[:, 3:, 3:6] = -half @ rotation.to_matrix(between.turns.conj())
        J[:, :3, 6:9], J[:, 3:, 9:] = rotation.to_matrix(error), half
        return J


class NormalEquations:
    """For the poses that are free. The pattern of 6×6 blocks is planned once, for all the steps."""

    def __init__(self, edges: Edges, is_free: HostArray) -> None:
        from scipy.sparse import bsr_array, csr_array

        self.is_free, n = is_free, int(is_free.sum())
        ends = np.where(is_free, is_free.cumsum() - 1, -1)[
            np.column_stack([edges.starts, edges.ends])
        ]
        rows, columns = ends.repeat(2, axis=1).ravel(), np.tile(ends, 2).ravel()
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        keys, targets = np.unique(rows[kept] * n + columns[kept], return_inverse=True)
        # These two add the edges' blocks up, and their parts of the gradient.
        self._to_blocks = csr_array((np.ones(len(kept)), (targets, kept)), (len(keys), len(rows)))
        kept = np.flatnonzero(ends >= 0)
        self._to_poses = csr_array((np.ones(len(kept)), (ends.flat[kept], kept)), (n, ends.size))
        numbers = np.arange(36 * len(keys)).reshape(-1, 6, 6)
        starts = (keys // n).searchsorted(np.arange(n + 1))
        pattern = bsr_array((numbers, keys % n, starts), (6 * n, 6 * n)).tocsr()
        self._order = pattern.data
        self._diagonal = np.flatnonzero(pattern.tocoo().row == pattern.indices)
        self._plan = cpu().plan_factors(pattern.indices, pattern.indptr, np.arange(6 * n))
        require_room(self._plan.entries_needed(1))

    def step(
        self, factors: SparseFactors, edges: Edges, poses: Poses, J: HostArray
    ) -> tuple[Poses, float]:
        """The poses after a Gauss–Newton step, and the cost that it promises to save."""
        weighted = np.einsum("eab,eb->ea", edges.information, edges.errors(poses))
        gradient = (self._to_poses @ np.einsum("eab,ea->eb", J, weighted).reshape(-1, 6)).ravel()
        rhs = np.zeros((4, 1, len(gradient), 1))
        rhs[0, 0, :, 0] = -gradient
        step = np.asarray(factors.solve(rhs))[0, 0, :, 0]
        return self._moved(poses, step.reshape(-1, 6)), -float((gradient * step).sum())

    def factored(self, edges: Edges, J: HostArray, damping: float) -> SparseFactors | None:
        blocks = (J.swapaxes(1, 2) @ (edges.information @ J)).reshape(-1, 2, 6, 2, 6).swapaxes(2, 3)
        values = np.zeros((len(self._order), 4))
        values[:, 0] = (self._to_blocks @ blocks.reshape(-1, 36)).take(self._order)
        diagonal = values[self._diagonal, 0]
        values[self._diagonal, 0] = np.where(diagonal > 0, diagonal * (1 + damping), 1)
        return self._plan.factor(values, True, lambda _: None)

    def _moved(self, poses: Poses, step: HostArray) -> Poses:
        turns, places, own = poses.turns.copy(), poses.places.copy(), poses.at(self.is_free)
        new = own.then(Poses(rotation.from_rotvec(step[:, 3:]), step[:, :3]))
        turns[self.is_free], places[self.is_free] = sign(new.turns), new.places
        return Poses(turns, places)


def optimum(
    system: NormalEquations,
    edges: Edges,
    poses: Poses,
    tolerance: float,
    record: Callable[[float], None],
) -> Poses:
    """The nearest minimum, until a step promises less than that share of the cost.

    Factoring takes far longer than the rest of a step, so factors serve while they do well.
    """
    cost, damping, promised = float(edges.costs(poses).sum()), _LEAST_DAMPING, np.inf
    factors, floor = None, edges.rounding(poses) * len(edges.starts)
    record(cost)
    for _ in range(_MOST_STEPS):
        if cost <= floor or damping > 1e6:
            return poses
        J, is_fresh, earlier = edges.jacobians(poses), factors is None, promised
        if (factors := factors or system.factored(edges, J, damping)) is None:
            damping *= 100
            continue
        trial, promised = system.step(factors, edges, poses, J)
        is_last, saved = (
            promised <= tolerance * cost + floor,
            cost - float(edges.costs(trial).sum()),
        )
        # Bending a long graph moves its poses along arcs, which a step takes for straight lines.
        # A second-order correction, with the same factors, brings them back onto the arcs.
        for _ in range(_MOST_CORRECTIONS if is_fresh and not is_last else 0):
            if saved > promised / 2:
                break
            corrected = system.step(factors, edges, trial, edges.jacobians(trial))[0]
            if not (more := cost - float(edges.costs(corrected).sum())) > saved:
                break
            trial, saved = corrected, more
        if saved > 0:
            poses, cost = trial, cost - saved
            record(cost)
        if is_last:
            return poses
        if is_fresh:
            damping = max(damping / 30, _LEAST_DAMPING) if saved > 0 else max(damping * 30, 1e-10)
        if not saved > promised / 2 or (promised > earlier / 2 and not is_fresh):
            factors = None
    warn(f"the cost was still falling after {_MOST_STEPS} steps", RuntimeWarning)
    return poses
