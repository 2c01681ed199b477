"""CSV and TSV files, as spreadsheets and loggers write them."""

import csv
import re
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from .._backend import HostArray
from .._core.array import QArray
from .._core.creation import asarray, from_components
from . import columns as naming
from .cells import decimal_mark, parse, parse_either
from .layout import Matrix, from_parts
from .options import Options, option
from .text import decode, read_bytes

Row = tuple[int, list[str]]  # a line number and its cells

_SAMPLE = 50  # rows at the end of a file that show what its data looks like


def read_table(path: Path, options: Options) -> Matrix:
    """A vector from three or four columns, or a matrix from cells such as ``1+2i``."""
    text = decode(read_bytes(path), options.encoding)
    rows, delimiter = _rows(text, options)
    sample = [[parse_either(cell) for cell in cells] for _, cells in rows[-_SAMPLE:]]
    bare_units = any(
        isinstance(value, list) for values in sample[len(sample) // 2 :] for value in values
    )
    start = _first_data_row(rows, bare_units, options)
    body = rows[start:]
    width = _commonest(len(cells) for _, cells in body)
    header = [cells for _, cells in rows[:start] if len(cells) > 1 or width == 1]  # not the titles
    width = max(width, len(header[-1]) if header else 0)
    for line, cells in body:
        if len(cells) > width:
            raise ValueError(
                f"line {line} has {len(cells)} cells, where the table has {width} columns"
            )
        cells += [""] * (width - len(cells))
    numeric = [any(parse_either(cells[i]) is not None for _, cells in body) for i in range(width)]

    everything = naming.from_header(header, numeric)
    chosen = (
        naming.candidates(everything)
        if options.columns is None
        else naming.requested(everything, options.columns)
    )
    has_quaternions = any(
        isinstance(parse_either(cells[c.position]), list)
        for _, cells in body
        for c in chosen
        if cells[c.position][-1:] in "ijkIJK)" or re.search("[ijk]", cells[c.position])
    )
    order = None
    if not has_quaternions and options.components != "real":
        chosen, order = naming.component_order(chosen, options)
        is_unlabelled = not (header or options.components or options.columns)
        if (
            is_unlabelled
            and width == 3
            and delimiter != " "
            and text.rstrip("\n ").endswith(delimiter)
        ):
            raise ValueError(
                f"line {body[-1][0]} ends in an empty fourth cell; "
                f"pass {option('components', 'xyz')} "
                "if the three columns are x, y and z"
            )
    values = _values(body, chosen, delimiter, has_quaternions, options)
    if has_quaternions:
        return asarray(values)
    return from_components(values) if order is None else from_parts(list(values.T), order)


def _commonest(counts: Iterable[int]) -> int:
    return max(statistics.multimode(counts))


def _rows(text: str, options: Options) -> tuple[list[Row], str]:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0])
    skipped = options.skip_rows or int(declared is not None)
    lines = [""] * skipped + lines[skipped:]
    lines = [_uncommented(line) for line in lines]
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(lines))
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None
    return rows, delimiter


def _uncommented(line: str) -> str:
    """A comment goes, unless it names the components, as the header of numpy.savetxt does."""
    if line[:1] not in ("#", "%") or re.match(
        r"#(N/A|[A-Z/0]+[!?])", line
    ):  # a spreadsheet's error
        return line
    return line[1:] if naming.names_components(re.split(r"[,;\t| ]+", line[1:].strip())) else ""


def _delimiter(lines: list[str]) -> str:
    sample = [
        re.sub(r'"[^"]*"', "0", line)
        for line in lines[-20 * _SAMPLE :]
        if re.search(r"[\dijk]", line)
    ][-_SAMPLE:]
    for mark in "\t;|,":
        if sum(mark in line.strip(" ") for line in sample) > len(sample) / 2:
            spaced = mark == "," and all(
                re.search(r"\d +[-+]?\d", line) and ", " not in line for line in sample[-3:]
            )
            return (
                " "
                if spaced and all(parse(c, ",") is not None for c in sample[-1].split())
                else mark
            )
    # One column of quaternions may have spaces around its signs.
    return "\t" if sample and re.search(r"[-+] ", sample[-1]) else " "


def _first_data_row(rows: list[Row], bare_units: bool, options: Options) -> int:
    def numbers(cells: list[str]) -> int:
        return sum(
            parse_either(cell) is not None and (bare_units or cell.lower() not in "ijk")
            for cell in cells
        )

    typical = [n for _, cells in rows[-_SAMPLE:] if (n := numbers(cells))]
    if not typical:
        raise ValueError(
            "it holds no rows of numbers; if it should, "
            f"pass {option('delimiter', ';')} or the like"
        )
    usual = _commonest(typical)
    start = next(i for i, (_, cells) in enumerate(rows) if numbers(cells) > usual / 2)
    # A damaged first row must be reported with the data, not dropped with the titles.
    while (
        start
        and numbers(above := rows[start - 1][1])
        and (len(above) >= usual or numbers(above) == sum(map(bool, above)))
    ):
        start -= 1
    line, cells = rows[start]
    labels = [cell for cell in cells if cell]
    counts = len(labels) > 2 and labels == [str(i) for i in range(len(labels))]
    if (
        counts
        and not start
        and options.skip_rows is None
        and any(re.search("[.,]", c) for c in rows[-1][1])
    ):
        raise ValueError(
            f"line {line} could be column numbers or data; "
            f"pass {option('skip_rows', line)} to skip it, "
            f"or {option('skip_rows', 0)}"
        )
    return start


def _values(
    body: list[Row],
    chosen: list[naming.Column],
    delimiter: str,
    as_quaternions: bool,
    options: Options,
) -> HostArray:
    decimal = options.decimal or decimal_mark(
        ((line, cells[c.position]) for line, cells in body for c in chosen), delimiter
    )
    if options.empty == "skip":
        body = [(line, cells) for line, cells in body if all(cells[c.position] for c in chosen)]
    values = np.zeros((len(body), len(chosen), 4 if as_quaternions else 1))
    for row, (line, cells) in zip(values, body, strict=True):
        for index, column in enumerate(chosen):
            cell = cells[column.position]
            if not cell and options.empty == "error":
                raise ValueError(
                    f"line {line}, column {column.title!r} is empty; "
                    f"pass {option('empty', 'skip')} "
                    f"to drop such rows, or {option('empty', 'zero')}"
                )
            value = parse(cell or "0", decimal)
            if value is None:
                remedy = f"; if it is a heading, pass {option('skip_rows', line)}" * (
                    line == body[0][0] and not column.name
                )
                raise ValueError(
                    f"line {line}, column {column.title!r}: {cell[:40]!r} is not a number{remedy}"
                )
            row[index, slice(None) if isinstance(value, list) else 0] = value
    return values if as_quaternions else values[..., 0]


def write_table(stream: IO[bytes], A: QArray, delimiter: str) -> None:
    """A vector as columns w, x, y, z; a matrix as one quaternion in each cell."""
    if A.ndim not in (1, 2) or not A.size:
        raise ValueError(
            f"a table holds a vector or a matrix with entries, not shape {A.shape}; "
            "use .npy or .npz"
        )
    if A.ndim == 1:
        stream.write(f"{delimiter.join('wxyz')}\n".encode())
    for row in A.to_numpy():
        if A.ndim == 1:
            cells = map(repr, row.tolist())
        else:
            cells = map("{0[0]!r}{0[1]:+}i{0[2]:+}j{0[3]:+}k".format, row.tolist())
        stream.write(f"{delimiter.join(cells)}\n".encode())
