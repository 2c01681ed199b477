"""What an experiment is given: its settings, saved results, outside files and the report."""

import csv
import io
import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

import gpuquat as gq

from ._output import Row, column_names, machine, markdown_table, write_atomically

_T = TypeVar("_T")

SOURCES = {
    "saylr1.mtx": "the SuiteSparse Matrix Collection, as HB/saylr1",
    "kodim16.png": "the Kodak Lossless True Color Image Suite",
    "repoIMU.csv": "the RepoIMU data set, as shipped in the tests of Mayitzin/ahrs",
}


class Lab:
    def __init__(self, out: Path, quick: bool, device: str, seed: int, data: Path | None) -> None:
        self.quick, self.device, self.seed, self._data = quick, device, seed, data
        # Each combination of settings has its own folder, so a resumed run never mixes them.
        self.folder = out / f"{'quick' if quick else 'full'}-{device.replace(':', '')}-seed{seed}"
        self._saved = self.folder / "saved"
        self._saved.mkdir(parents=True, exist_ok=True)
        self._name, self._prefix = "", ""
        self._paragraphs: list[str] = []

    def size(self, *, quick: _T, full: _T) -> _T:
        return quick if self.quick else full

    def outside_file(self, name: str, stand_in: str) -> Path | None:
        """The file; or None, with a notice that the described stand-in is used."""
        if self._data is not None and (self._data / name).exists():
            return self._data / name
        notice = (
            f"{name} was not found, so these figures are for a stand-in: {stand_in}. "
            f"Get the file from {SOURCES[name]}, and name its folder in --data or GPUQUAT_DATA."
        )
        print(f"  {notice}")
        self.text(f"**{notice}**")
        self._prefix += "-stand-in"
        return None

    def result(self, label: str, compute: Callable[..., Row], *arguments: Any) -> Row:
        """``compute(*arguments)``; in full mode it is saved, and taken from there the next time."""
        path = self._saved / (re.sub(r"[^\w.-]+", "_", f"{self._prefix} {label}") + ".json")
        if not self.quick and path.exists():
            print(f"  {label}: saved earlier")
        else:
            print(f"  {label}: ", end="", flush=True)
            start = time.perf_counter()
            write_atomically(path, json.dumps(compute(*arguments)))
            print(f"{time.perf_counter() - start:.1f} s", flush=True)
        row: Row = json.loads(path.read_text())
        return row

    @contextmanager
    def section(self, name: str, title: str) -> Iterator[None]:
        self._name = self._prefix = name
        self._paragraphs = [f"## {title.splitlines()[0].rstrip('.')}"]
        yield
        write_atomically(self._saved / f"{name}.md", "\n\n".join(self._paragraphs))

    def text(self, paragraph: str) -> None:
        self._paragraphs.append(paragraph)

    def table(self, name: str, rows: Sequence[Row]) -> None:
        """Add a table to the report and write it as CSV. Curves are left out."""
        rows = [
            {key: value for key, value in row.items() if not isinstance(value, list)}
            for row in rows
        ]
        text = io.StringIO()
        writer = csv.DictWriter(text, column_names(rows))
        writer.writeheader()
        writer.writerows(rows)
        write_atomically(self.folder / f"{self._name}-{name}.csv", text.getvalue())
        self.text(markdown_table(rows))

    @contextmanager
    def figure(self, name: str, width: float, height: float) -> Iterator[Any]:
        drawing, picture = Figure(figsize=(width, height), layout="constrained"), io.BytesIO()
        yield drawing
        drawing.savefig(picture, format="png", dpi=110)
        write_atomically(self.folder / f"{self._name}-{name}.png", picture.getvalue())
        self.text(f"![{name}]({self._name}-{name}.png)")

    def write_report(self, names: Sequence[str]) -> Path:
        sizes = "Quick mode: most sizes are smaller than the paper's" if self.quick else "Full size"
        head = (
            f"# gpuquat {gq.__version__} beside the paper\n\n{sizes}; device {self.device}, "
            f"seed {self.seed}; "
            f"{machine()}. Times are single runs, in seconds. "
            "The paper's are MATLAB's on a Core i9-12900K."
        )
        sections = [
            path.read_text(encoding="utf-8")
            for name in names
            if (path := self._saved / f"{name}.md").exists()
        ]
        write_atomically(self.folder / "report.md", "\n\n".join([head, *sections]) + "\n")
        return self.folder / "report.md"
