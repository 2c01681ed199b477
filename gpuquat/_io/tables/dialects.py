"""Programs whose text files are a table once some of their lines are set aside."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._core.frames import Frame
from ..options import Options, option
from ..text import decode, read_bytes
from .cells import parse
from .frames import read_frame
from .poses import Table
from .table import parse_table

G2O_VERTEX, G2O_EDGE = "VERTEX_SE3:QUAT", "EDGE_SE3:QUAT"
_G2O = {
    "vertices": (G2O_VERTEX, "type id tx ty tz qx qy qz qw"),
    "edges": (G2O_EDGE, "type from to tx ty tz qx qy qz qw"),
}
_G2O_LINE = re.compile(r"(?m)^[ \t]*(?:VERTEX|EDGE)_(?:SE[23]|XY|TRACK)")
NOT_SPATIAL = "planar graphs and landmarks are not supported"
_COLMAP = "IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID"
_COLMAP_RECORD = struct.Struct("<I7dI")
_OPENING = 4096  # characters in which a format shows


def read_table(path: Path, options: Options) -> Table:
    text = decode(read_bytes(path), options.encoding)
    opening = text[:_OPENING]
    # Comments of any length may come before a graph.
    if ("VERTEX_" in text or "EDGE_" in text) and _G2O_LINE.search(text):
        return _pose_graph(text, options)
    if re.search(r"(?m)^#.*IMAGE_ID, *QW", opening):
        return _only(text, _camera_finder(), _COLMAP, options)
    if re.match(r"\s*(?:%YAML|<[?!a-z]|\{)", opening):
        raise ValueError("it is YAML, XML or JSON, not a table")
    size = re.match(r"\s*(\d{1,9})[ \t]+(\d{1,9})[ \t]*\n", opening)
    if size and options.skip_rows is None and options.components != "real":
        return _qtfm_matrix(text, size, options)
    return parse_table(text, options)


def _only(text: str, is_kept: Callable[[list[str]], bool], names: str, options: Options) -> Table:
    """The other lines are emptied, so that an error names the right one."""
    header = names.split()
    rows = (line.split(None, len(header) + 1) for line in text.split("\n"))
    lines = (" ".join(cells[: len(header)]) if is_kept(cells) else "" for cells in rows)
    if not (text := "\n".join(lines)).strip():
        raise ValueError("it holds no poses in three dimensions")
    return parse_table(text, replace(options, delimiter=" ", decimal="."), header)


def _pose_graph(text: str, options: Options) -> Table:
    if (wanted := options.variable or "vertices") not in list(_G2O):
        raise ValueError(f"a pose graph holds 'vertices' and 'edges', not {wanted!r}")
    tag, names = _G2O[str(wanted)]
    if tag not in text and G2O_EDGE in text:
        raise ValueError(f"it has no vertices; pass {option('variable', 'edges')}")
    if tag not in text:
        raise ValueError(f"it holds no poses in three dimensions; {NOT_SPATIAL}")
    return _only(text.replace(",", "."), lambda cells: cells[:1] == [tag], names, options)


def _camera_finder() -> Callable[[list[str]], bool]:
    """For the lines in turn. A camera's is followed by one of points, unless that was cut out."""
    follows_camera = False

    def is_camera(cells: list[str]) -> bool:
        nonlocal follows_camera
        if cells and cells[0].startswith("#"):
            return False
        follows_camera = bool(cells) and not (follows_camera and _are_points(cells))
        return follows_camera

    return is_camera


def _are_points(cells: list[str]) -> bool:
    """Triples of numbers, of which the third is a point's id."""
    words = " ".join(cells).split()
    sample = words[:12] + words[-3:]
    return (
        len(words) % 3 == 0
        and all(parse(word, ".") is not None for word in sample)
        and all(re.fullmatch(r"-?\d+(\.0*)?", word) for word in sample[2::3])
    )


def _qtfm_matrix(text: str, size: re.Match[str], options: Options) -> Table:
    """The numbers of rows and columns, and then the entries, row by row."""
    rows, columns = int(size[1]), int(size[2])
    first = text[size.end() : _OPENING].lstrip().partition("\n")[0].split()
    if len(first) not in (3, 4) or any(parse(cell, ".") is None for cell in first):
        return parse_table(text, options)
    skipped, order = size[0].count("\n"), "wxyz"[-len(first) :]
    entries = parse_table(
        text, replace(options, skip_rows=skipped, components=options.components or order)
    )
    if entries.shape == (rows * columns,):
        return entries.reshape(rows, columns)
    if options.empty != "error":
        return parse_table(text, options)
    raise ValueError(
        f"line {skipped} promises {rows}×{columns} entries, but {len(entries)} follow; "
        f"if it is no size, pass {option('skip_rows', skipped)}"
    )


def read_colmap_binary(path: Path, options: Options) -> Table:
    data, offset, records = read_bytes(path), 8, []
    for _ in range(*struct.unpack_from("<Q", data)):
        records.append(_COLMAP_RECORD.unpack_from(data, offset))
        offset = data.index(b"\0", offset + _COLMAP_RECORD.size) + 1  # past the image's name
        offset += 8 + 24 * struct.unpack_from("<Q", data, offset)[0]
    if offset != len(data):
        raise ValueError("it is damaged, or not COLMAP's list of images")
    table = np.array(records, float).reshape(-1, 9)
    return read_frame(Frame(_COLMAP.split(), lambda i: table[:, i]), options)
