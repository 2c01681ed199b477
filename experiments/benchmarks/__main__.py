"""Run the benchmarks, and rewrite the tables and the plot of docs/performance.md."""

import argparse
import importlib
import json
from pathlib import Path

from matplotlib.figure import Figure

from .._output import Row, machine, markdown_table, write_atomically

NAMES = ("product", "pseudoinverse", "iterations", "toolbox", "krylov", "images", "scale")
DOCS = Path(__file__).parents[2] / "docs"
FIGURES = DOCS / "performance.json"
MARK = "<!-- Everything below is written by the benchmarks. -->"


def _shown(row: Row) -> Row:
    shown = {
        key: float(f"{value:.3g}") if isinstance(value, float) else value
        for key, value in row.items()
    }
    if "ratio" in row:
        verdict = (
            "loss"
            if row["ratio"] < 1
            else "below target"
            if row["ratio"] < (row["target"] or 0)
            else ""
        )
        ratio = f"{shown['ratio']:g}×"
        shown["ratio"] = f"**{ratio}, {verdict}**" if verdict else ratio
    return shown


def _plot(rows: list[Row], path: Path) -> None:
    drawing = Figure(figsize=(8, 1 + 0.2 * len(rows)), layout="constrained")
    axes, ratios, places = drawing.subplots(), [row["ratio"] for row in rows], range(len(rows))
    colours = ["tab:blue" if ratio >= 1 else "tab:red" for ratio in ratios]
    axes.barh(places, [ratio - 1 for ratio in ratios], left=1, color=colours)
    axes.plot([row["target"] or float("nan") for row in rows], places, "k|", label="target")
    axes.set_yticks(places, [f"{row['work']} against {row['peer']}" for row in rows], fontsize=7)
    axes.set(xscale="log", xlabel="the peer's time over ours", ylim=(len(rows), -1))
    axes.legend()
    drawing.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"{', '.join(NAMES)}; the others keep their figures",
    )
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)}")
    sections = json.loads(FIGURES.read_text(encoding="utf-8")) if FIGURES.exists() else {}
    for name in names:
        module = importlib.import_module(f"{__package__}.{name}")
        print(f"{name} ...", flush=True)
        try:
            rows = module.run()
        except FileNotFoundError as error:
            print(f"skipped: {error}")
            continue
        sections[name] = {"about": module.__doc__, "machine": machine(), "rows": rows}
        print(markdown_table([_shown(row) for row in rows]), flush=True)
        write_atomically(FIGURES, json.dumps(sections, ensure_ascii=False) + "\n")

    done = {name: sections[name] for name in NAMES if name in sections}
    _plot(
        [row for section in done.values() for row in section["rows"] if "ratio" in row],
        DOCS / "performance.png",
    )
    page = DOCS / "performance.md"
    parts = [page.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for name, section in done.items():
        parts += [
            f"## {name.capitalize()}",
            f"{section['about']}\nMeasured on: {section['machine']}.",
            markdown_table([_shown(row) for row in section["rows"]]),
        ]
    write_atomically(page, "\n\n".join([*parts, "![The ratios above](performance.png)"]) + "\n")


if __name__ == "__main__":
    main()
