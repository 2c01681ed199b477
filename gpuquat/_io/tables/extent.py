"""Which rows of a table are its data: not the titles and headers above, nor totals among them."""

import re
from collections.abc import Sequence

import numpy as np

from ..._backend import HostArray
from ..options import Options, option
from .cells import parse_either
from .columns import Column, names_components
from .rows import SAMPLE, Row, commonest

_SUMMARY = re.compile(
    r"\W*(?:(?:grand|sub|overall|column)\W*)?"
    r"(?:tota(?:ls?|le|ux)|totaal|sums?|summ[ae]|somme|suma|gesamt\w*|ergebnis|mean|average|avg"
    r"|mittel(?:wert)?|moyenne|median|min(?:imum)?|max(?:imum)?|st\W*d\W*(?:d?ev)?|count|rms|σ"
    r"|итого|合计|合計|总计|平均)\W*",
    re.IGNORECASE,
)
_MOST_SUMMARIES = 10  # rows at the end of a table


def _outline(cell: str) -> str:
    """What the time stamps of one log have in common."""
    return re.sub(r"\d+", "0", cell)


def first_data_row(rows: list[Row], bare_units: bool, options: Options) -> int:
    def is_number(cell: str) -> bool:
        return parse_either(cell) is not None and (bare_units or cell.lower() not in "ijk")

    def numbers(cells: list[str]) -> int:
        return sum(map(is_number, cells))

    sample = [cells for _, cells in rows[-SAMPLE:] if numbers(cells)]
    if not sample:
        raise ValueError(
            "it holds no rows of numbers; if it should, "
            f"pass {option('delimiter', ';')} or the like"
        )
    usual = commonest(map(numbers, sample))
    model = [cells for cells in sample if numbers(cells) == usual][-2:][0]

    def fits(cells: list[str]) -> bool:
        """Whether it has no text where the data has numbers."""
        pairs = zip(cells, model, strict=False)
        return not any(own and is_number(other) and not is_number(own) for own, other in pairs)

    def is_stamped(cells: list[str]) -> bool:
        return "0" in _outline(model[0]) and _outline(cells[0]) == _outline(model[0])

    full = (i for i, (_, cells) in enumerate(rows) if numbers(cells) > usual / 2 and fits(cells))
    texts = [(i, cells) for i, (_, cells) in enumerate(rows[: next(full)]) if not numbers(cells)]
    header = next((i for i, cells in texts if names_components(cells)), None)
    if header is None:
        wide = (i for i, cells in texts if len(cells) >= max(2, usual) and not is_stamped(cells))
        header = next(wide, -1)

    def is_data(cells: list[str]) -> bool:
        if header >= 0 and not fits(cells) and {c for c in cells if is_number(c)} == {"1"}:
            return False  # units
        # Where a sensor starts late, the first rows have fewer numbers than the rest.
        return (
            numbers(cells) > usual / 2
            or (numbers(cells) >= 3 and fits(cells))
            or (is_stamped(cells) and (header >= 0 or not is_number(cells[0])) and fits(cells[:1]))
        )

    start = next(i for i in range(header + 1, len(rows)) if is_data(rows[i][1]))
    # A damaged first row must be reported with the data, not dropped with the titles.
    while (
        start
        and numbers(above := rows[start - 1][1])
        and (len(above) >= usual or numbers(above) == sum(map(bool, above)))
        and (header < 0 or fits(above[:1]))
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


def stamp_column(body: list[Row], chosen: Sequence[Column]) -> int | None:
    """The first of the other columns that counts or times the rows. A total has its label there."""
    taken = {column.position for column in chosen}
    for position in (p for p in range(len(body[0][1])) if p not in taken):
        cells = [cells[position] for _, cells in body if not is_summary(cells[position])]
        if sum(bool(re.match(r"[-+]?\d", cell)) for cell in cells) > len(cells) / 2:
            return position
    return None


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(label))


def marked_tail(body: list[Row], chosen: Sequence[Column], stamp: int | None) -> list[Row]:
    """The last rows, where they lack a time or have a label such as Total."""
    taken = {column.position for column in chosen}

    def is_marked(cells: list[str]) -> bool:
        others = (cell for position, cell in enumerate(cells) if position not in taken)
        has_no_stamp = stamp is not None and not re.match(r"[-+]?\d", cells[stamp])
        return has_no_stamp or any(map(is_summary, others))

    count = next((n for n, (_, cells) in enumerate(body[::-1]) if not is_marked(cells)), 0)
    return body[-count:] if 0 < count <= _MOST_SUMMARIES else []


def sums_up(row: HostArray, values: HostArray) -> bool:
    """Whether it is a statistic of the columns, to the digits that a spreadsheet shows."""
    if len(values) < 2:
        return False
    with np.errstate(all="ignore"):
        statistics = [values.sum(axis=0), values.mean(axis=0), values.std(axis=0, ddof=1)]
        statistics += [values.std(axis=0), values.min(axis=0), values.max(axis=0)]
        distance = min(abs(row - statistic).max() for statistic in statistics)
        # A sensor at rest repeats its mean.
        return bool(distance < min(1e-2 * abs(row).max(), abs(row - values[-1]).max() / 10))
