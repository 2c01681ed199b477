"""A pose graph in g2o's text format."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._atomic import replacing
from .._backend import HostArray, to_host
from .._core.dtypes import real_array
from ..dual import PoseGraph
from ..dual._poses import as_pose
from ..sparse._building import indices_below
from .formats import naming
from .tables.dialects import G2O_EDGE, G2O_VERTEX, NOT_SPATIAL
from .tables.poses import as_rows, from_rows
from .text import decode, read_bytes

_UPPER = np.triu_indices(6)
_IDENTITY = np.eye(6)[_UPPER].tolist()


class GraphFile(NamedTuple):
    """A row has seven numbers: x, y and z, and a quaternion with its scalar part last."""

    graph: PoseGraph
    names: list[int]
    rows: HostArray  # of the poses, as they were read
    other_lines: list[str]

    def write(self, path: Path, rows: HostArray) -> None:
        """With new vertices."""
        _write(path, [*_lines(G2O_VERTEX, zip(self.names), rows), *self.other_lines])


def _lines(tag: str, names: Iterable[Sequence[int]], rows: HostArray) -> Iterator[str]:
    for own, row in zip(names, rows.tolist(), strict=True):
        yield " ".join([tag, *map(str, own), *map(repr, row)])


def _write(path: Path, lines: list[str]) -> None:
    with replacing(path) as stream:
        stream.write("\n".join([*lines, ""]).encode())


def _whole_number(cell: str) -> int:
    """Also one that was written as a float. Some programs' names have all of 64 bits."""
    try:
        return int(cell)
    except ValueError:
        if not (float(cell).is_integer() and abs(float(cell)) < 2**53):
            raise
        return int(float(cell))


def _record(cells: list[str], number: int) -> tuple[list[int], list[float]]:
    """The names and the numbers in a line. An edge may go on with its information matrix."""
    is_vertex = cells[0] == G2O_VERTEX
    first, lengths = (2, [7]) if is_vertex else (3, [7, 7 + 21])
    try:
        names, numbers = list(map(_whole_number, cells[1:first])), list(map(float, cells[first:]))
    except ValueError:
        names, numbers = [], []
    if len(numbers) not in lengths:
        what = "a number and" if is_vertex else "two numbers, then"
        rest = "" if is_vertex else ", and 21 numbers of information or none"
        raise ValueError(f"line {number}: {cells[0]} needs {what} x y z qx qy qz qw{rest}")
    if not (all(map(math.isfinite, numbers)) and any(numbers[3:7])):
        raise ValueError(f"line {number} holds NaN, infinity or a zero quaternion")
    return names, numbers


def _unknown(tag: str, number: int) -> ValueError:
    problem = f"line {number}: {tag[:40]!r} is not {G2O_VERTEX}, {G2O_EDGE} or FIX"
    return ValueError(
        f"{problem}; {NOT_SPATIAL}" if tag.startswith(("VERTEX", "EDGE")) else problem
    )


def read_pose_graph(path: Path, encoding: str | None = None) -> GraphFile:
    vertices, pairs, measured, others, fixed = {}, [], [], [], set()
    with naming(path):
        lines = decode(read_bytes(path), encoding).rstrip("\n").split("\n")
        for number, line in enumerate(lines, 1):
            data, mark, comment = line.partition("#")
            # Only spaces part the numbers, so a comma can only be a decimal one.
            tag, *_ = cells = (data := data.replace(",", ".")).split() or [""]
            if tag == G2O_VERTEX:
                (name,), pose = _record(cells, number)
                if name in vertices:
                    raise ValueError(f"line {number} gives pose {name} a second time")
                vertices[name] = pose
                continue
            others.append(data + mark + comment)
            if tag == G2O_EDGE:
                pair, numbers = _record(cells, number)
                pairs.append(pair)
                measured.append(numbers[:7] + (numbers[7:] or _IDENTITY))
            elif tag == "FIX":
                fixed |= set(cells[1:])
            elif tag and not tag.startswith("PARAMS_"):  # Only other kinds of edge use those.
                raise _unknown(tag, number)
        if not pairs:
            raise ValueError(f"it has no line {G2O_EDGE}")
        names = sorted({*vertices, *(name for pair in pairs for name in pair)})
        places = {name: place for place, name in enumerate(names)}
        if absent := sorted(fixed - set(map(str, names))):
            raise ValueError(f"FIX names {absent[0][:40]!r}, which is no pose of the graph")
    rows, table = (
        np.array([vertices.get(name, [0.0] * 6 + [1.0]) for name in names]),
        np.array(measured),
    )
    information = np.empty((len(table), 6, 6))
    information[:, *_UPPER] = information[:, *_UPPER[::-1]] = table[:, 7:]
    edges = np.array([[places[name] for name in pair] for pair in pairs])
    held = sorted(places[int(name)] for name in fixed)
    graph = PoseGraph(from_rows(rows), edges, from_rows(table[:, :7]), information, held, names)
    return GraphFile(graph, names, rows, others)


def write_pose_graph(path: Path, graph: PoseGraph) -> None:
    poses, relative = (
        as_rows(as_pose(getattr(graph, key), key), key) for key in ("poses", "relative")
    )
    edges, fixed = (
        indices_below(getattr(graph, key), len(poses), key) for key in ("edges", "fixed")
    )
    if edges.shape != (len(relative), 2):
        raise ValueError(f"edges must have shape {(len(relative), 2)}, not {edges.shape}")
    names = [
        _whole_number(str(name))
        for name in (range(len(poses)) if graph.names is None else graph.names)
    ]
    if not len(set(names)) == len(names) == len(poses):
        raise ValueError(f"names must be {len(poses)} different numbers")
    information = (
        np.eye(6)
        if graph.information is None
        else to_host(real_array(graph.information, "information"))
    )
    if information.shape not in ((6, 6), (len(edges), 6, 6)) or not np.isfinite(information).all():
        raise ValueError(f"information must be finite, and have shape {(len(edges), 6, 6)}")
    upper = np.broadcast_to(information / 2 + information.mT / 2, (len(edges), 6, 6))[:, *_UPPER]
    pairs = ([names[i], names[j]] for i, j in edges.tolist())
    _write(
        path,
        [
            *_lines(G2O_VERTEX, zip(names), poses),
            *(f"FIX {names[place]}" for place in fixed.ravel().tolist()),
            *_lines(G2O_EDGE, pairs, np.hstack([relative, upper])),
        ],
    )
