"""Excel's .xlsx files, whose sheets are read as tables."""

import csv
import io
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from ..options import Options, extra, option, quietly, require_memory
from ..text import decode
from .poses import Table
from .table import parse_table


def read_xlsx(path: Path, options: Options) -> Table:
    """The only sheet that holds anything, or the one that `variable` names."""
    openpyxl = extra("openpyxl", "excel", path)
    with zipfile.ZipFile(path) as archive:
        require_memory(4 * sum(entry.file_size for entry in archive.infolist()), "this workbook")
    with path.open("rb") as stream, quietly():  # of styles
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return parse_table(_text(_sheet(book, options)), replace(options, delimiter="\t"))
        except (KeyError, ParseError) as error:
            raise ValueError(f"it is damaged or not a workbook ({error})") from None


def _sheet(book: Any, options: Options) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
    filled = {
        sheet.title: sheet
        for sheet in book.worksheets
        if any(cell is not None for row in sheet.values for cell in row)
    }
    if not filled:
        raise ValueError("its sheets are empty")
    if options.variable is None and len(filled) > 1:
        offers = ", ".join(option("variable", title) for title in filled)
        raise ValueError(f"it has several sheets; pick one with {offers}")
    title = next(iter(filled)) if options.variable is None else str(options.variable)
    if title not in filled:
        raise ValueError(f"there is no sheet {title!r} with data; it has {', '.join(filled)}")
    return filled[title]


def _text(sheet: Any) -> str:
    """One line for each row, so that errors name the row. Numbers keep every digit."""
    rows = [
        ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        for row in sheet.values
    ]
    margin = min(next((i for i, cell in enumerate(row) if cell), 2**20) for row in rows)
    lines = io.StringIO()
    csv.writer(lines, delimiter="\t", lineterminator="\n").writerows(
        row[margin:] or ["", ""] for row in rows
    )
    return decode(lines.getvalue().encode(), "utf-8")
