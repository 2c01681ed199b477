"""A pose graph in g2o's text format, whose vertices can be written anew."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._atomic import replacing
from .._backend import HostArray
from .formats import naming
from .tables.dialects import G2O_EDGE, G2O_VERTEX
from .text import decode, read_bytes


@dataclass(frozen=True)
class PoseGraph:
    """A pose is a row of seven numbers: x, y and z, and a quaternion with its scalar part last."""

    names: list[int]  # of the poses, ascending
    poses: HostArray  # the identity for one that only edges name
    edges: HostArray  # places among the names
    relative: HostArray
    anchor: int  # the place of the pose that is to stay where it is
    other_lines: list[str]

    def write(self, path: Path, poses: HostArray) -> None:
        vertices = (
            " ".join([G2O_VERTEX, str(name), *map(repr, pose)])
            for name, pose in zip(self.names, poses.tolist(), strict=True)
        )
        with replacing(path) as stream:
            stream.write("\n".join([*vertices, *self.other_lines, ""]).encode())


def _record(cells: list[str], number: int) -> tuple[list[int], list[float]]:
    """The names and the pose in a line. An edge may go on with its information matrix."""
    first = 2 if cells[0] == G2O_VERTEX else 3
    try:
        names, pose = list(map(int, cells[1:first])), list(map(float, cells[first : first + 7]))
    except ValueError:
        names, pose = [], []
    if len(pose) < 7 or len(cells) - first - 7 not in (0, 21 * (first - 2)):
        what = "a number" if first == 2 else "two numbers"
        raise ValueError(f"line {number}: {cells[0]} needs {what} and x y z qx qy qz qw")
    if not (np.isfinite(pose).all() and any(pose[3:])):
        raise ValueError(f"line {number} holds NaN, infinity or a zero quaternion")
    return names, pose


def read_pose_graph(path: Path, encoding: str | None = None) -> PoseGraph:
    vertices, pairs, relative, others, fixed = {}, [], [], [], set()
    with naming(path):
        lines = decode(read_bytes(path), encoding).rstrip("\n").split("\n")
        for number, line in enumerate(lines, 1):
            tag = (cells := line.partition("#")[0].split())[:1]
            if tag == [G2O_VERTEX]:
                (name,), pose = _record(cells, number)
                if name in vertices:
                    raise ValueError(f"line {number} gives pose {name} a second time")
                vertices[name] = pose
                continue
            others.append(line)
            if tag == [G2O_EDGE]:
                pair, pose = _record(cells, number)
                pairs.append(pair)
                relative.append(pose)
            elif tag == ["FIX"]:
                fixed |= set(cells[1:])
            elif tag:
                raise ValueError(
                    f"line {number}: {tag[0][:40]!r} is not {G2O_VERTEX}, {G2O_EDGE} or FIX"
                )
        if not pairs:
            raise ValueError(f"it has no line {G2O_EDGE}")
        names = sorted({*vertices, *(name for pair in pairs for name in pair)})
        spelt = list(map(str, names))
        if len(fixed) > 1 or not fixed <= set(spelt):
            raise ValueError("FIX may name only one pose, and one that the graph has")
    places = {name: place for place, name in enumerate(names)}
    poses = [vertices.get(name, [0.0] * 6 + [1.0]) for name in names]
    edges = np.array([[places[name] for name in pair] for pair in pairs])
    anchor = spelt.index(fixed.pop()) if fixed else 0
    return PoseGraph(names, np.array(poses), edges, np.array(relative), anchor, others)
