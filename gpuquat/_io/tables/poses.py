"""The columns of a table that hold poses."""

from dataclasses import replace
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from ..._backend import HostArray, native_array, to_host
from ..._core.array import QArray
from ..._core.creation import asarray
from ..._core.dtypes import real_array
from ..._core.frames import Labelled
from ...dual import DualQArray, from_matrix, from_pose, to_pose
from .. import labels
from ..options import PoseOptions
from . import columns as naming
from .columns import Column

Table = QArray | DualQArray

_PLACES = ("pos", "trans", "loc")
_UNITS = ("m", "mm", "cm", "km", "um", "ft", "in", "meter", "meters", "metre", "metres")
_MATRIX = "matrix"  # in place of an order of components


def _is_named_as_position(own: list[Column]) -> bool:
    words, name = (
        [word for word in labels.words(text) if word not in _UNITS]
        for text in (own[0].label, own[0].name)
    )
    is_short = "".join(name) in ("tx", "px")
    is_spelt = any(word.startswith(_PLACES) and word != "pose" for word in words)
    return is_spelt or is_short or words == ["x"] or words[:1] in (["p"], ["t"])


def _unnamed_rotation(everything: list[Column], options: PoseOptions) -> PoseOptions:
    units = list(filter(naming.has_unit_length, naming.runs_of_four(everything)))
    if len(units) != 1:
        return options
    if options.components is None:
        raise ValueError(
            "its columns have no names; pass components='xyzw' if the scalar part is last, as in "
            "TUM and ROS, or components='wxyz' if it is first"
        )
    return replace(options, columns=[column.position for column in units[0]])


def _position(everything: list[Column], turn: list[Column], options: PoseOptions) -> list[Column]:
    if options.position is not None:
        asked = replace(options, columns=options.position, components=None)
        chosen, order = naming.component_order(
            everything, naming.selected(everything, asked), asked
        )
        if len(chosen) != 3:
            raise ValueError(f"position must pick three columns, not {len(chosen)}")
        return [chosen[order.index(letter)] for letter in "xyz"]
    rest = [column for column in naming.candidates(everything) if column not in turn]
    is_timed = len(rest) == 4 and not rest[0].position and rest[0].never_falls
    if not any(column.label for column in everything) and (len(rest) == 3 or is_timed):
        return rest[-3:]
    # A column such as "to" may pass for the scalar part of tx, ty and tz.
    sets = [one for one, own in naming.sets_of(rest) if len(own) == 3 or not one.is_certain]
    triples = [[rest[i] for i in one.members[-3:]] for one in sets]
    named = [own for own in triples if _is_named_as_position(own) and own[0].owner == turn[0].owner]
    if len(named) != 1:
        offers = "".join(
            f"; position={[c.position for c in own]} is {own[0].title!r} and so on"
            for own in (named or triples)[:6]
        )
        raise ValueError(f"it is not clear which columns hold the position; list three{offers}")
    return named[0]


def _matrix_columns(everything: list[Column], options: PoseOptions) -> list[Column] | None:
    """The twelve that hold ``[R | t]`` by rows. A time may come before, and 0 0 0 1 after."""
    chosen = naming.selected(everything, options)
    if options.position is not None or len(chosen) not in (12, 13, 16, 17):
        return None
    twelve = chosen[len(chosen) % 4 :][:12]
    R = np.array([column.values for column in twelve]).T.reshape(-1, 3, 4)[..., :3]
    with np.errstate(all="ignore"):
        is_rotation = abs(R @ R.mT - np.eye(3)).max(axis=(1, 2)) < 1e-2
    if not (len(R) and is_rotation.mean() > 0.9):
        return None
    if any((abs(column.values) > 1e-5).any() for column in chosen[len(chosen) % 4 :][12:15]):
        raise ValueError("the last row of its matrices is not 0, 0, 0, 1; are they transposed?")
    return twelve


def pose_columns(everything: list[Column], options: PoseOptions) -> tuple[list[Column], str]:
    """Four for the rotation and then x, y and z, and the components in those four; or a matrix."""
    if matrix := _matrix_columns(everything, options):
        return matrix, _MATRIX
    if options.columns is None and not any(column.label for column in everything):
        options = _unnamed_rotation(everything, options)
    turn, order = naming.component_order(everything, naming.selected(everything, options), options)
    if len(turn) != 4:
        raise ValueError("a pose needs four columns for its rotation")
    return turn + _position(everything, turn, options), order


def as_poses(values: HostArray, order: str) -> DualQArray:
    if order == _MATRIX:
        last_rows = np.broadcast_to(np.array([0, 0, 0, 1], values.dtype), (len(values), 4))
        return from_matrix(np.hstack([values, last_rows]).reshape(-1, 4, 4))
    if not (is_turn := values[..., :4].any(axis=-1)).all():
        raise ValueError(f"pose {np.argmin(is_turn)}, counted from 0, has a zero quaternion")
    return from_pose(QArray(Labelled(values[..., :4], order).tensor()), values[..., 4:])


def from_rows(rows: HostArray) -> DualQArray:
    """From x, y and z and a quaternion with its scalar part last, as in g2o's and TUM's formats."""
    return from_pose(asarray(rows[:, 3:], scalar_first=False), rows[:, :3])


def as_rows(poses: DualQArray, name: str) -> HostArray:
    if poses.ndim != 1:
        raise ValueError(f"{name} must be a vector of poses, not of shape {poses.shape}")
    q, t = to_pose(poses.to("cpu").astype(float))
    if not np.isfinite(rows := np.hstack([t, q.to_numpy(scalar_first=False)])).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return rows


def write_trajectory(stream: IO[bytes], poses: DualQArray, times: ArrayLike | None) -> None:
    """In TUM's format."""
    rows, (primal, dual) = as_rows(poses, "A"), (poses.primal.to("cpu"), poses.dual.to("cpu"))
    excess = abs(abs(primal) - 1) + abs((dual * primal.conj()).w) / np.maximum(abs(dual), 1)
    if (excess > 1e-3).any():
        raise ValueError("a table holds only poses, of length 1; save other dual arrays as .npz")
    stamps = np.arange(len(rows)) if times is None else to_host(native_array(times))
    if stamps.shape != (len(rows),) or not np.isfinite(real_array(stamps, "times")).all():
        raise ValueError(f"times must be {len(rows)} finite numbers")
    stream.write(b"# timestamp tx ty tz qx qy qz qw\n")
    for stamp, row in zip(stamps.tolist(), rows.tolist(), strict=True):
        stream.write(f"{' '.join(map(repr, [stamp, *row]))}\n".encode())
