"""From the lines of a table to rows of cells: delimiter, comments and where the data starts."""

import csv
import re
import statistics
from collections.abc import Iterable

from ..options import Options, option
from .cells import parse, parse_either

Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]

SAMPLE = 50  # rows at the end of a file that show what its data looks like

_COMMENT = re.compile(r"(?!#(?:N/A|[A-Z/0]+[!?]))(?:[#%]+|//)")  # but not a spreadsheet's error


def comment_in(line: str) -> str | None:
    return line[mark.end() :].strip(" ") if (mark := _COMMENT.match(line)) else None


def commonest(counts: Iterable[int]) -> int:
    return max(statistics.multimode(counts))


def split(lines: list[Line], delimiter: str) -> list[Row]:
    """Without comments, empty rows, and empty cells at the end of a row."""
    texts = ("" if comment_in(line) is not None else line for _, line in lines)
    if delimiter == " ":
        texts = (line.replace("\t", " ").strip() for line in texts)
    reader = csv.reader((line + "\n" for line in texts), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((lines[reader.line_num - 1][0], cells))
    except csv.Error as error:
        raise ValueError(f"line {lines[reader.line_num - 1][0]}: {error}") from None
    return rows


def delimiter_of(lines: list[str]) -> str:
    sample = [
        re.sub(r'"[^"]*"', "0", line)
        for line in lines[-20 * SAMPLE :]
        if re.search(r"[\dijk]", line) and comment_in(line) is None
    ][-SAMPLE:]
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


def first_data_row(rows: list[Row], bare_units: bool, options: Options) -> int:
    def numbers(cells: list[str]) -> int:
        return sum(
            parse_either(cell) is not None and (bare_units or cell.lower() not in "ijk")
            for cell in cells
        )

    typical = [n for _, cells in rows[-SAMPLE:] if (n := numbers(cells))]
    if not typical:
        raise ValueError(
            "it holds no rows of numbers; if it should, "
            f"pass {option('delimiter', ';')} or the like"
        )
    usual = commonest(typical)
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
