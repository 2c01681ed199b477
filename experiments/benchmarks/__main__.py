"""Run the benchmarks, and rewrite the tables and figures of docs/performance.md."""

import argparse
import importlib
import json
from pathlib import Path
from typing import Any

from .._output import machine, write_atomically
from ._report import draw, draw_headline, table

SWEEPS = ("calls", "arithmetic", "functions", "pseudoinverse", "factorizations", "spectral")
NAMES = (*SWEEPS, "krylov", "sparse", "extensions", "images", "scale", "cores", "survey")
_ALIASES = {
    "product": ("arithmetic",),
    "iterations": ("pseudoinverse",),
    "toolbox": ("factorizations", "spectral"),
}
DOCS = Path(__file__).parents[2] / "docs"
MARK = "<!-- Everything below is written by the benchmarks. -->"


def _write_page(folder: Path, sections: dict[str, Any]) -> None:
    page = folder / "performance.md"
    opening = page.read_text(encoding="utf-8") if page.exists() else "# Performance\n\n"
    parts = [opening.partition(MARK)[0] + MARK]
    for name in filter(sections.__contains__, NAMES):
        section, figure = sections[name], f"performance-{name}.png"
        parts += [f"## {name.capitalize()}", section["about"].strip()]
        parts.append(f"Measured on: {section['machine']}.")
        if draw(section["rows"], folder / figure):
            parts.append(f"![Ratio against size]({figure})")
        parts.append(table(section["rows"]))
    draw_headline([row for s in sections.values() for row in s["rows"]], folder / "speed.png")
    write_atomically(page, "\n\n".join(parts) + "\n")


def main() -> None:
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
        help="a few sizes of each sweep, in about three minutes; writes to results/benchmarks",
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
    for name in dict.fromkeys(names):
        module = importlib.import_module(f"{__package__}.{name}")
        print(f"{name} ...", flush=True)
        try:
            rows = list(module.run(parsed.quick) if name in SWEEPS else module.run())
        except FileNotFoundError as error:
            print(f"skipped: {error}")
            continue
        sections[name] = {"about": module.__doc__, "machine": machine(), "rows": rows}
        print(table(rows), flush=True)
        sections = {name: sections[name] for name in NAMES if name in sections}
        write_atomically(figures, json.dumps(sections, ensure_ascii=False) + "\n")
        _write_page(folder, sections)
    print(f"wrote {folder / 'performance.md'}")


if __name__ == "__main__":
    main()
