"""Run the benchmarks, and rewrite the tables and figures of the pages on performance."""

import argparse
import importlib
import json
from pathlib import Path
from typing import Any

from .._output import machine, tolerate_any_console, write_atomically
from . import _strength
from ._report import draw, draw_headline, summary, table

SWEEPS = (
    "calls",
    "arithmetic",
    "functions",
    "pseudoinverse",
    "factorizations",
    "spectral",
    "layers",
)
NAMES = (
    *SWEEPS,
    "krylov",
    "sparse",
    "growth",
    "operators",
    "extensions",
    "images",
    "scale",
    "cores",
    "survey",
)
_ALIASES = {
    "product": ("arithmetic",),
    "iterations": ("pseudoinverse",),
    "toolbox": ("factorizations", "spectral"),
}
DOCS = Path(__file__).parents[2] / "docs"
_BEGIN, _END = "<!-- The benchmarks write from here -->", "<!-- to here. -->"
_OPENING = """# Performance in detail

The benchmarks write this page. [Performance](performance.md) has its summary and its method."""


def _write_pages(folder: Path, sections: dict[str, Any]) -> None:
    parts = [_OPENING]
    for name, section in sections.items():
        figure = f"performance-{name}.png"
        parts += [f"## {name.capitalize()}", section["about"].strip()]
        parts.append(f"Measured on: {section['machine']}.")
        if "peers" in section:
            parts[-1] += f" {_strength.describe(section['peers'])}"
        if draw(section["rows"], folder / figure):
            parts.append(f"![Ratio against size]({figure})")
        parts.append(table(section["rows"]))
    write_atomically(folder / "performance-tables.md", "\n\n".join(parts) + "\n")
    draw_headline([row for s in sections.values() for row in s["rows"]], folder / "speed.png")
    page = folder / "performance.md"
    text = page.read_text(encoding="utf-8") if page.exists() else f"{_BEGIN}{_END}\n"
    middle = f"{_BEGIN}\n\n{summary(sections)}\n\n{_END}"
    write_atomically(page, text.partition(_BEGIN)[0] + middle + text.partition(_END)[2])


def main() -> None:
    tolerate_any_console()
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"{', '.join(NAMES)}; the others keep their figures",
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="a few sizes of each sweep; writes to results/benchmarks",
    )
    parsed = parser.parse_args()
    names = parsed.names or (SWEEPS if parsed.quick else NAMES)
    names = [new for name in names for new in _ALIASES.get(name, (name,))]
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)}")
    folder = Path("results/benchmarks") if parsed.quick else DOCS
    folder.mkdir(parents=True, exist_ok=True)
    figures = folder / "performance.json"
    sections = json.loads(figures.read_text(encoding="utf-8")) if figures.exists() else {}
    peers = _strength.measure()
    print(_strength.describe(peers), flush=True)
    for name in dict.fromkeys(names):
        package = "experiments.internals" if name == "cores" else __package__
        module = importlib.import_module(f"{package}.{name}")
        print(f"{name} ...", flush=True)
        try:
            rows = list(module.run(parsed.quick) if name in SWEEPS else module.run())
        except FileNotFoundError as error:
            print(f"skipped: {error}")
            continue
        sections[name] = {"about": module.__doc__, "machine": machine(), "rows": rows}
        if any("ratio" in row for row in rows):
            sections[name]["peers"] = peers
        print(table(rows), flush=True)
        sections = {name: sections[name] for name in NAMES if name in sections}
        write_atomically(figures, json.dumps(sections, ensure_ascii=False) + "\n")
        _write_pages(folder, sections)
    print(f"wrote {folder / 'performance.md'}")


if __name__ == "__main__":
    main()
