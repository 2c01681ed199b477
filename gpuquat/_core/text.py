"""Quaternions as text, and as a notebook's table."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend import Tensor, backend_of, to_host

_SPEC = r"(?s)(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<flags>z?#?)(?P<width>[1-9]\d*)?(?P<rest>\D.*)?"
_EDGE = 5  # rows and columns that a table shows at each end
_TABLE_DIGITS = 4


def _writer(spec: str) -> Callable[[Any], str]:
    """As for a complex number, the width is that of the whole, and the rest is for each part."""
    if not (parts := re.fullmatch(_SPEC, spec)) or (parts["rest"] or "").startswith("="):
        raise ValueError(f"invalid format {spec!r} for a quaternion")
    each = parts["flags"] + (parts["rest"] or "")

    def write(q: Any) -> str:
        w, *vector = (float(part) + 0.0 for part in q)  # adding zero drops its sign
        units = (f"{part:+{each}}{unit}" for part, unit in zip(vector, "ijk", strict=True))
        whole = format(w, parts["sign"] + each) + "".join(units)
        return format(whole, (parts["align"] or ">") + (parts["width"] or ""))

    return write


def _digits(tensor: Tensor) -> int:
    return int(min(np.get_printoptions()["precision"], np.finfo(tensor.dtype).precision))


def plain(tensor: Tensor, prefix: str, spec: str = "") -> str:
    """Entries such as ``1+2i+0j-1k``, laid out and abridged by NumPy."""
    write, tensor = _writer(spec or f".{_digits(tensor)}g"), to_host(tensor)

    def entry(index: Any) -> str:
        return write(tensor[:, *np.unravel_index(index, tensor.shape[1:])])

    indices = np.arange(tensor.size // 4).reshape(tensor.shape[1:])
    return np.array2string(indices, separator=", ", prefix=prefix, formatter={"int": entry})


def _shown(count: int) -> list[int | None]:
    """None stands for those that are left out."""
    if count <= 2 * _EDGE + 1:
        return [*range(count)]
    return [*range(_EDGE), None, *range(count - _EDGE, count)]


def table(tensor: Tensor, caption: str) -> str:
    """A matrix, or a vector with a column for each component. Only what is shown is copied."""
    backend, is_vector, spec = backend_of(tensor), tensor.ndim == 2, f".{_TABLE_DIGITS}g"
    shown = [_shown(count) for count in tensor.shape[1:]]
    with backend.activate():
        corners = to_host(tensor[np.ix_(range(4), *([i or 0 for i in axis] for axis in shown))])
    write = _writer(f"z{spec}")

    def line(label: object, cells: Sequence[object], tag: str) -> str:
        first, *others = ("…" if cell is None else cell for cell in (label, *cells))
        return f"<tr><th>{first}</th>{''.join(f'<{tag}>{c}</{tag}>' for c in others)}</tr>"

    head = line("", [*"wxyz"] if is_vector else [*shown[1]], "th")
    body = []
    for row, entries in zip(shown[0], corners.swapaxes(0, 1), strict=True):
        cells: list[Any]
        if is_vector:
            cells = [f"{part:z.{_digits(tensor)}g}" for part in entries.tolist()]
        else:
            cells = [j if j is None else write(q) for j, q in zip(shown[1], entries.T, strict=True)]
        body.append(line(row, [None] * len(cells) if row is None else cells, "td"))
    return (
        f'<table style="white-space: nowrap"><caption>{caption}</caption>'
        f"<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    )
