"""The one place where bytes become lines."""

import codecs
import gzip
from pathlib import Path

from .options import option, require_memory

_BYTES_PER_CHARACTER = 16  # The most memory that parsing needs.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\xa0\u202f", " "),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
}


def read_bytes(path: Path) -> bytes:
    """The content, unzipped if it is gzipped."""
    with path.open("rb") as stream:
        is_zipped = stream.read(2) == b"\x1f\x8b"
    size = path.stat().st_size
    if not is_zipped:
        require_memory(_BYTES_PER_CHARACTER * size, "parsing this text")
        return path.read_bytes()
    with gzip.open(path) as stream:
        chunks: list[bytes] = []
        while True:
            require_memory(
                _BYTES_PER_CHARACTER * max(size, len(chunks) * 2**24), "parsing this text"
            )
            chunks.append(stream.read(2**24))
            if not chunks[-1]:
                return b"".join(chunks)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text whose lines end in a line feed, with typographic minus signs and spaces made plain."""
    if encoding is None and data.isascii() and b"\0" not in data and b"\x1a" not in data:
        return _with_line_feeds(data.decode("ascii"))  # the usual case, which long logs want quick
    try:
        text = data.decode(encoding or _encoding(data), errors="strict" if encoding else "replace")
    except (LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"encoding={encoding!r} does not fit: {error}") from None
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            f"this is not text; if it should be, pass {option('encoding', 'utf-16-le')} or the like"
        )
    text = _with_line_feeds(text.rstrip("\0"))
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return text


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    if "\r" not in (plain := text.replace("\r\n", "\n")):
        return plain
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page; only a column's name can come out wrong.
        return "cp1252"
    return "utf-8"
