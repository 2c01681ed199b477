"""Run each tutorial in a scratch folder, and keep the picture that it draws."""

import contextlib
import doctest
import shutil
import sys
import tempfile
from pathlib import Path

for page in (Path(__file__).resolve().parents[1] / "docs" / "tutorials").glob("*.md"):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
        if doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8").failed:
            sys.exit(1)
        shutil.copy(f"{page.stem}.png", page.parent)
