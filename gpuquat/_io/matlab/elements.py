"""A check of the nesting in MATLAB's format 5. SciPy trusts it, and crashes where it is damaged."""

import struct
import zlib
from collections.abc import Iterator

from ..options import require_memory

_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATRIX, _COMPRESSED = 14, 15
_CHARACTERS, _SPARSE, _LAST_NUMERIC_CLASS, _LAST_CLASS, _IS_COMPLEX = 4, 5, 15, 17, 0x800
_HEADER, _DEEPEST = 128, 100


def check_elements(content: memoryview) -> None:
    order = "<" if bytes(content[_HEADER - 2 : _HEADER]) == b"IM" else ">"
    for kind, data in _elements(content[_HEADER:], order):
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data, 8)
            size = 8 + struct.unpack(f"{order}2I", tag)[1]
            require_memory(2 * size, "a variable")
            data = memoryview(zlib.decompressobj().decompress(data, size))[8:]
        _check_matrix(data, order, 0)


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("it is damaged: its elements do not fit together")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    offset = 0
    while offset + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, offset)
        if kind >> 16:  # up to four bytes share the eight of their tag
            yield kind & 0xFFFF, data[offset + 4 : offset + 4 + (kind >> 16)]
            size = 0
        else:
            # Octave overstates the size of some matrices, but never that of numbers.
            _require(kind == _MATRIX or offset + 8 + size <= len(data))
            yield kind, data[offset + 8 : offset + 8 + size]
        offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    if not data:
        return
    parts = list(_elements(data, order))
    _require(depth < _DEEPEST and len(parts) >= 3 and len(parts[0][1]) == 8)
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    _require(0 < flags & 0xFF <= _LAST_CLASS)
    if holds_numbers := _CHARACTERS <= flags & 0xFF <= _LAST_NUMERIC_CLASS:
        needed = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _IS_COMPLEX)
        _require(len(parts) >= needed and len(parts[1][1]) >= 4)
    for kind, part in parts:
        _require(kind in _NUMBER_TYPES or (kind == _MATRIX and not holds_numbers))
        if kind == _MATRIX:
            _check_matrix(part, order, depth + 1)
