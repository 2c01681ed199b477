"""Write a file so that it is either whole or as it was before."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_PAUSES = (0.01, 0.1, 0.4, 1.0, 0.0)


def _create_beside(path: Path) -> tuple[Path, Path]:
    target = path.resolve()  # replace what a link points to, not the link
    if target.exists() and not target.is_file():
        raise OSError(
            f"cannot write {path}: it is {'a folder' if target.is_dir() else 'not a regular file'}"
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    return target, draft


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while any program has either file open, as a virus scanner briefly does."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    raise PermissionError(
        f"cannot replace {target}: it is protected, or open in a program such as a spreadsheet"
    )


def check_writable(path: Path) -> None:
    _create_beside(path)[1].unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    target, draft = _create_beside(path)
    try:
        with draft.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
