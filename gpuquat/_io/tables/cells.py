"""The numbers in a table's cells: decimal commas, digit groups and quaternions such as 1+2i-3j."""

import re
from collections.abc import Iterable

from ..options import option

_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE | re.ASCII)
_TERM = re.compile(rf"\s*([-+]?)\s*({_UNSIGNED})?\s*\*?\s*([ijk]?)\s*", re.IGNORECASE | re.ASCII)
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}


def parse(cell: str, decimal: str) -> float | list[float] | None:
    """A real number, four components, or None if the cell is neither."""
    if decimal == "." and _REAL.fullmatch(cell):
        return float(cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    return float(cell) if _REAL.fullmatch(cell) else _quaternion(cell)


def _quaternion(cell: str) -> list[float] | None:
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1]
    parts: dict[str, float] = {}
    position = 0
    while position < len(cell):
        term = _TERM.match(cell, position)
        assert term is not None  # every piece of the pattern is optional
        sign, number, unit = term[1], term[2], term[3].lower()
        if not (number or unit) or (parts and not sign) or unit in parts:
            return None
        parts[unit], position = float(sign + (number or "1")), term.end()
    # A number in brackets alone is an accountant's negative, so it is not taken.
    return [parts.get(unit, 0.0) for unit in ("", "i", "j", "k")] if parts.keys() - {""} else None


def parse_either(cell: str) -> float | list[float] | None:
    value = parse(cell, ".")
    return parse(cell, ",") if value is None else value


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark that the cells, given with their line numbers, agree on."""
    telling: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        mark = "," if "," in cell else "."
        if mark not in cell or (mark == "." and mark in telling):
            continue
        readings = [decimal for decimal in ".," if parse(cell, decimal) is not None]
        if len(readings) == 1:
            telling.setdefault(readings[0], (line, cell))
        elif readings:  # such as 1,234
            doubtful.setdefault(mark, (line, cell))
    if len(telling) == 2:
        line, cell = max(telling.values())
        raise ValueError(
            f"line {line}: {cell!r} has another decimal mark than line {min(telling.values())[0]}"
        )
    decimal = next(iter(telling), ".")
    # A comma inside a quoted cell of a comma-separated file, beside decimal points, groups digits.
    other = "," if decimal == "." else "."
    if other in doubtful and not (telling and decimal == "." and delimiter == ","):
        line, cell = doubtful[other]
        raise ValueError(
            f"line {line}: the {other!r} in {cell!r} could mark decimals or thousands; "
            f"pass {option('decimal', ',')} or {option('decimal', '.')}"
        )
    return decimal
