"""The numbers of a table whose layout is known.

NumPy parses it a chunk at a time. A chunk that it refuses is read cell by cell, which takes every
spelling of a number, and names the line of a fault.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._backend import HostArray
from ..options import Options, option
from . import rows
from .cells import parse, parse_either
from .columns import Column
from .extent import is_summary, sums_up

_CHUNK = 2**19  # characters
_EMPTY = 1.2345678e-301  # stands in for an empty cell while NumPy parses
_FILLS = {"zero": "0", "nan": "nan"}
_SWAPPED_MARKS = str.maketrans(".,", ",.")


class UnlikeTheSample(Exception):
    """A cell has another decimal mark, or a quaternion, where the sample promised none."""


@dataclass(frozen=True)
class Layout:
    first_line: int
    width: int
    delimiter: str
    decimal: str
    chosen: list[Column]
    has_quaternions: bool
    stamp: int | None  # the column in which a total has its label
    is_sampled: bool  # whether it was judged from a part of the table only


def read_body(
    text: str, start: int, tail: list[rows.Row], layout: Layout, options: Options
) -> HostArray:
    """An array ``(rows, columns)``, or ``(rows, columns, 4)``, from this character on.

    The rows of the `tail` follow the text, and count unless they sum it up.
    """
    parts, number, counted = [], layout.first_line, start
    for chunk in _chunks(text, start):
        values = None if layout.has_quaternions else _by_numpy(chunk, layout, options.empty)
        if values is None:
            number, counted = number + text.count("\n", counted, start), start
            lines = list(enumerate(chunk.split("\n"), number))
            values = _by_cells(rows.split(lines, layout.delimiter), layout, options)
        parts.append(values)
        start += len(chunk)
    values = np.concatenate(parts)
    kept = (
        [row for row in _by_cells(tail, layout, options) if not sums_up(row, values)]
        if tail
        else []
    )
    return np.concatenate([values, kept]) if kept else values


def _chunks(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        if text.find('"', start, end) >= 0 and text.count('"', start, end) % 2:
            end = text.find("\n", text.find('"', end)) + 1 or len(text)  # a cell of several lines
        yield text[start:end]
        start = end


def _by_numpy(chunk: str, layout: Layout, empty: str) -> HostArray | None:
    mark, positions = layout.delimiter, [column.position for column in layout.chosen]
    has_comment = any(sign[0] in chunk and f"\n{sign}" in f"\n{chunk}" for sign in ("#", "%", "//"))
    if chunk.isspace():
        return None
    if has_comment or (layout.decimal == "," and mark in ".,") or mark in '"\r\n':
        return None
    if layout.decimal == ",":
        chunk = chunk.translate(_SWAPPED_MARKS)
    first = chunk.partition("\n")[0]
    count = len(first.split()) if mark == " " else first.count(mark) + 1
    count = max(layout.width, count) if '"' not in first else layout.width
    if empty != "error" and mark != " " and count == layout.width and '"' not in chunk:
        chunk = f"\n{chunk}\n"
        for before, after in ((mark, mark), (mark, mark), ("\n", mark), (mark, "\n")):
            chunk = chunk.replace(before + after, f"{before}{_EMPTY}{after}")
    # With a field for every column, NumPy refuses a row of another length.
    fields = [(str(i), "f8" if i in positions else "U1") for i in range(count)]
    try:
        table = np.loadtxt(
            chunk.split("\n"), fields, None, None if mark == " " else mark, ndmin=1, quotechar='"'
        )
    except ValueError:
        return None
    if any((table[str(i)] != "").any() for i in range(layout.width, count)):
        return None
    if layout.stamp is not None and (table[str(layout.stamp)] >= "A").any():
        return None
    values: HostArray = np.stack([table[str(i)] for i in positions], axis=1)
    if empty == "error":
        return values
    is_empty = values == _EMPTY
    if empty == "skip":
        return np.delete(values, is_empty.any(axis=1), axis=0)
    # A row may be altogether empty, and is then dropped.
    return None if is_empty.all(axis=1).any() else np.where(is_empty, float(_FILLS[empty]), values)


def padded(body: list[rows.Row], width: int) -> list[rows.Row]:
    for line, cells in body:
        if len(cells) > width:
            raise ValueError(
                f"line {line} has {len(cells)} cells, where the table has {width} columns"
            )
    return [(line, cells + [""] * (width - len(cells))) for line, cells in body]


def _by_cells(body: list[rows.Row], layout: Layout, options: Options) -> HostArray:
    body, chosen = padded(body, layout.width), layout.chosen
    if layout.stamp is not None:
        body = [(line, cells) for line, cells in body if not is_summary(cells[layout.stamp])]
    if options.empty == "skip":
        body = [(line, cells) for line, cells in body if all(cells[c.position] for c in chosen)]
    other_mark = "," if layout.decimal == "." else "."
    values = np.zeros((len(body), len(chosen), 4 if layout.has_quaternions else 1), float)
    for row, (line, cells) in zip(values, body, strict=True):
        for index, column in enumerate(chosen):
            cell = cells[column.position]
            if not cell and options.empty == "error":
                raise ValueError(
                    f"line {line}, column {column.title!r} is empty; "
                    f"pass {option('empty', 'skip')} to drop such rows, "
                    f"{option('empty', 'nan')} or {option('empty', 'zero')}"
                )
            value = parse(cell or _FILLS[options.empty], layout.decimal)
            if layout.is_sampled and (
                (isinstance(value, list) and not layout.has_quaternions)
                or (other_mark in cell and not options.decimal and parse_either(cell) is not None)
            ):
                raise UnlikeTheSample
            if value is None:
                remedy = (
                    f"; if it is a heading, pass {option('skip_rows', line)}"
                    if line == layout.first_line and not column.name
                    else ""
                )
                raise ValueError(
                    f"line {line}, column {column.title!r}: {cell[:40]!r} is not a number{remedy}"
                )
            row[index, slice(None) if isinstance(value, list) else 0] = value
    return values if layout.has_quaternions else values[..., 0]
