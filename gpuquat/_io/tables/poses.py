"""The seven columns of a table that hold poses."""

from dataclasses import replace

import numpy as np

from ..._backend import HostArray
from ..._core.array import QArray
from ..._core.frames import Labelled
from ...dual import DualQArray, from_pose
from .. import labels
from ..options import PoseOptions
from . import columns as naming
from .columns import Column

Table = QArray | DualQArray

_PLACES = ("pos", "trans", "loc")


def _is_named_as_position(own: list[Column]) -> bool:
    words = labels.words(own[0].label)
    is_short = labels.plain(labels.without_unit(own[0].name)) in ("tx", "px")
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


def pose_columns(everything: list[Column], options: PoseOptions) -> tuple[list[Column], str]:
    """Four for the rotation and then x, y and z, and the components in those four."""
    if options.columns is None and not any(column.label for column in everything):
        options = _unnamed_rotation(everything, options)
    turn, order = naming.component_order(everything, naming.selected(everything, options), options)
    if len(turn) != 4:
        raise ValueError("a pose needs four columns for its rotation")
    return turn + _position(everything, turn, options), order


def as_poses(values: HostArray, order: str) -> DualQArray:
    if not (is_turn := values[..., :4].any(axis=-1)).all():
        raise ValueError(f"pose {np.argmin(is_turn)}, counted from 0, has a zero quaternion")
    return from_pose(QArray(Labelled(values[..., :4], order).tensor()), values[..., 4:])
