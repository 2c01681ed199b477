"""Matrix Market files. SciPy parses them, once the lines that it would misread are ruled out."""

import io
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .options import Options, require_memory
from .text import decode, read_bytes

_INDEX = r"\d+"
_REAL = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
_VALUES = {
    "real": [_REAL],
    "double": [_REAL],
    "integer": [r"[-+]?\d+"],
    "unsigned-integer": [r"\+?\d+"],  # SciPy writes this kind.
    "complex": [_REAL] * 2,
    "pattern": [],
}
_HEAD = re.compile(
    r"\s*(%%?MatrixMarket[^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)\n", re.IGNORECASE
)


def _header(text: str) -> tuple[bytes, int]:
    """The banner and the size line, and where the entries start."""
    head = _HEAD.match(text)
    if head is None:
        raise ValueError("line 1 is not a %%MatrixMarket banner with a size line after it")
    banner = " ".join(["%%MatrixMarket", *head[1].lower().split()[1:]])
    return f"{banner}\n{' '.join(head[2].split())}\n".encode(), head.end()


def _with_true_line(message: str, text: str, start: int) -> str:
    """SciPy counts the two lines of the header that it was given, and then the entries alone."""
    found = re.match(r"Line (\d+): ", message)
    entries = re.compile(r"(?m)^[ \t]*[^%\s].*").finditer(text, start)
    entry = next(islice(entries, max(0, int(found[1]) - 3), None), None) if found else None
    if found is None or entry is None:
        return message
    is_zero_based = "bounds" in message and "0" in entry[0].split()[:2]
    number = text.count("\n", 0, entry.start()) + 1
    return f"line {number}: {message[found.end() :]}" + (
        "; indices count from 1" if is_zero_based else ""
    )


def read_mtx(path: Path, options: Options, *, sparse: bool) -> Any:
    """A real or complex array, or a SciPy sparse one for the coordinate format."""
    from scipy.io import mminfo, mmread

    text = decode(read_bytes(path), options.encoding) + "\n"
    header, start = _header(text)
    rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(header))
    is_sparse = layout == "coordinate"
    needed = (
        64 * (entries + rows) if sparse and is_sparse else max(32 * rows * columns, 32 * entries)
    )
    require_memory(
        needed, f"a {'sparse' if sparse and is_sparse else 'dense'} {rows}×{columns} matrix"
    )
    if field not in _VALUES:
        raise ValueError(f"the field {field!r} is not one of {', '.join(_VALUES)}")

    # SciPy stops at the first character that it does not expect, so it would read 1,5 as 1.
    cells = [_INDEX] * 2 * is_sparse + _VALUES[field]
    line = "[ \t]+".join(cells)
    bad = re.compile(rf"^(?![ \t]*(?:{line}[ \t]*|%.*)?$).*", re.MULTILINE).search(text, start)
    if bad:
        number = text.count("\n", 0, bad.start()) + 1
        raise ValueError(
            f"line {number} should hold {len(cells)} plain numbers for a {field} matrix, "
            f"not {bad[0][:60]!r}"
        )
    body = re.sub(r"(?m)^[ \t]*(?:%.*)?\n|\+", "", text[start:]).lower().replace("d", "e")
    if not is_sparse and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    if (count := body.count("\n")) != entries:
        raise ValueError(f"the header promises {entries} entries, but there are {count}")
    if not rows * columns:
        return np.zeros((rows, columns), float)
    try:
        matrix = mmread(io.BytesIO(header + body.encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise ValueError(_with_true_line(str(error), text, start)) from None
    if is_sparse and symmetry != "general" and matrix.tocsr().nnz != matrix.nnz:
        raise ValueError(f"it is marked {symmetry}, but lists an entry twice or in both triangles")
    return matrix
