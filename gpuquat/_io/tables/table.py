"""Tables, as spreadsheets and loggers write them. A sample of the lines gives the layout."""

import re
from contextlib import suppress
from typing import IO, cast

import numpy as np

from ..._core.array import QArray
from ..._core.creation import asarray, from_components
from ..options import Options, PoseOptions, option
from ..parts import from_parts
from . import columns as naming
from . import extent
from . import rows as splitting
from .body import Layout, UnlikeTheSample, padded, read_body
from .cells import decimal_mark, parse_either
from .poses import Table, as_poses, pose_columns
from .rows import SAMPLE, Line, Row

_HEAD, _TAIL = 500, 100  # lines


def parse_table(text: str, options: Options, header: list[str] | None = None) -> Table:
    """A vector from three or four columns, or a matrix from cells such as ``1+2i``.

    A `header` is for a format that fixes the names of its columns.
    """
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    delimiter = options.delimiter or (declared[1] if declared else None)
    skipped = options.skip_rows or int(declared is not None)
    start = _after_lines(text, 0, skipped)
    middle, end = _after_lines(text, start, _HEAD), len(text)
    for _ in range(_TAIL):
        end = max(middle, text.rfind("\n", middle, end - 1) + 1)
    if middle < end:
        head = list(enumerate(text[start : middle - 1].split("\n"), skipped + 1))
        tail = list(enumerate(text[end:].split("\n"), text.count("\n", 0, end) + 1))
        with suppress(UnlikeTheSample):
            return _read(text, head + tail, delimiter, options, header, head[-SAMPLE][0])
    lines = list(enumerate(text[start:].split("\n"), skipped + 1))
    return _read(text, lines, delimiter, options, header)


def _after_lines(text: str, start: int, count: int) -> int:
    while count and start < len(text):
        start, count = text.find("\n", start) + 1 or len(text), count - 1
    return start


def _read(
    text: str,
    lines: list[Line],
    delimiter: str | None,
    options: Options,
    header: list[str] | None,
    latest: int | None = None,
) -> Table:
    """If `lines` are just a sample, the data must begin by line `latest`."""
    delimiter = delimiter or splitting.delimiter_of([line for _, line in lines])
    rows = splitting.split(lines, delimiter)
    if latest and sum(line <= latest for line, _ in rows) < SAMPLE:
        raise UnlikeTheSample
    sample = [[parse_either(cell) for cell in cells] for _, cells in rows[-SAMPLE:]]
    bare_units = any(
        isinstance(value, list) for values in sample[len(sample) // 2 :] for value in values
    )
    start = 0 if header else extent.first_data_row(rows, bare_units, options)
    first_line = _start_of(rows[start])
    if latest and first_line > latest:
        raise UnlikeTheSample
    above = [(0, header)] if header else rows[:start]
    everything, body = _columns(lines, above, rows[start:], delimiter, options)
    chosen = naming.selected(everything, options)
    has_quaternions = any(
        isinstance(parse_either(cells[c.position]), list)
        for _, cells in body
        for c in chosen
        if re.search("[ijkIJK]", cells[c.position])
    )
    order = None
    if not has_quaternions and isinstance(options, PoseOptions):
        chosen, order = pose_columns(everything, options)
    elif not has_quaternions and options.components != "real":
        chosen, order = naming.component_order(everything, chosen, options)
        is_unlabelled = not (
            any(c.label for c in everything) or options.components or options.columns
        )
        last = next(line for number, line in lines if number == body[-1][0])
        if (
            is_unlabelled
            and len(everything) == 3
            and delimiter != " "
            and last.rstrip(" ").endswith(delimiter)
        ):
            raise ValueError(
                f"line {body[-1][0]} ends in an empty fourth cell; "
                f"pass {option('components', 'xyz')} if the three columns are x, y and z"
            )
    if not chosen:
        raise ValueError("it has no column of numbers, apart from times and counters")
    decimal = options.decimal or decimal_mark(
        ((line, cells[c.position]) for line, cells in body for c in chosen), delimiter
    )
    stamp = extent.stamp_column(body, chosen)
    layout = Layout(
        first_line,
        len(everything),
        delimiter,
        decimal,
        chosen,
        has_quaternions,
        stamp,
        bool(latest),
    )
    if tail := extent.marked_tail(body, chosen, stamp):
        text = text[: _after_lines(text, 0, _start_of(tail[0]) - 1)]
    values = read_body(text, _after_lines(text, 0, first_line - 1), tail, layout, options)
    if has_quaternions:
        return asarray(values)
    if order and isinstance(options, PoseOptions):
        return as_poses(values, order)
    return (
        from_components(values)
        if order is None
        else cast(QArray, from_parts(list(values.T), order))
    )


def _start_of(row: Row) -> int:
    """A row is numbered by its last line, and a quoted cell may have several."""
    return row[0] - sum(cell.count("\n") for cell in row[1])


def _columns(
    lines: list[Line], above: list[Row], body: list[Row], delimiter: str, options: Options
) -> tuple[list[naming.Column], list[Row]]:
    """The columns, and the rows with a cell for each."""
    width = splitting.commonest(len(cells) for _, cells in body)
    header = [cells for _, cells in above if len(cells) > 1 or width == 1]  # not the titles
    comments = [
        comment
        for number, line in lines
        if number < body[0][0] and (comment := splitting.comment_in(line))
    ]
    commented = None
    if not any(naming.names_components(cells) for cells in header[-20:]):
        commented = _commented_header(comments, delimiter, width, options)
    width = max(width, len(commented or []), *map(len, header[-1:]))
    body = padded(body, width)
    shown = body[:_HEAD] + body[_HEAD:][-_TAIL:]
    shown = [row for row in shown if not extent.is_summary(row[1][0])] or shown
    values = np.array(
        [
            [v if isinstance(v := parse_either(cell), float) else np.nan for cell in cells]
            for _, cells in shown
        ]
    )
    numeric = [any(parse_either(cells[i]) is not None for _, cells in body) for i in range(width)]
    if commented:
        columns = naming.from_header([commented], values, numeric)
        # Words that happen to be as many as the columns are no names, unless the values agree.
        times = [column for column in columns if column.is_time]
        is_timed = times and all(c.never_falls for c in times) and not header
        if naming.names_components(commented) or is_timed:
            return columns, body
    return naming.from_header(header, values, numeric), body


def _commented_header(
    comments: list[str], delimiter: str, width: int, options: Options
) -> list[str] | None:
    """The names in a comment, as numpy.savetxt and many loggers write them."""
    fitting, misfit = [], None
    for comment in comments[-50:]:
        listed = re.sub(r"^[^:=,;\t]*[:=]", "", comment)  # as in "columns: …"
        spaced = re.findall(r"[^\s,;|]+(?:\s*[(\[][^()\[\]]*[)\]])*", listed)
        readings = [
            [cell.strip(' "') for cell in listed.rstrip(mark).split(mark)]
            for mark in (delimiter.replace(" ", "\t"), ",")
        ]
        # Columns at the end may be empty throughout.
        longer = (
            readings[:1]
            if len(readings[0]) > width and naming.names_components(readings[0])
            else []
        )
        fitting += [*(cells for cells in (*readings, spaced) if len(cells) == width), *longer][:1]
        if naming.names_components(spaced):
            misfit = comment
    named = [cells for cells in fitting if naming.names_components(cells)]
    if misfit and not named and not (options.columns or options.components):
        raise ValueError(
            f"the comment {misfit[:80]!r} names components, but does not fit the {width} columns; "
            "name their order with --components, or list them with --columns, scalar first"
        )
    return [*named[-1:], *fitting[-1:], None][0]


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
