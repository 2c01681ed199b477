"""From the lines of a table to rows of cells: delimiter, comments and where the data starts."""

import csv
import re
import statistics
from collections.abc import Iterable

from .cells import parse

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
