"""Tables and figures from the rows of a benchmark."""

from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .._output import Row, markdown_table

_PANELS_ACROSS = 3
_HEADLINES = {
    "pinv, half rank, beside gelsy": "pinv, half rank",
    "pinv, beside inv": "pinv, full rank",
    "svd": "svd",
    "eigh": "eigh",
    "qr": "qr",
    "solve, 4 columns": "solve",
    "A @ B": "A @ B",
}


def shown(row: Row) -> Row:
    cells = {
        key: float(f"{value:.3g}") if isinstance(value, float) else value
        for key, value in row.items()
        if key != "axis"
    }
    if "ratio" in row:
        is_short = row["ratio"] < (row["target"] or 0)
        verdict = "loss" if row["ratio"] < 1 else "below target" if is_short else ""
        ratio = f"{cells['ratio']:g}×"
        cells["ratio"] = f"**{ratio}, {verdict}**" if verdict else ratio
    return cells


def table(rows: list[Row]) -> str:
    return markdown_table([shown(row) for row in rows])


def summary(sections: dict[str, Any]) -> str:
    """A line for each section that has peers."""
    lines = []
    for name, section in sections.items():
        if ratios := [row["ratio"] for row in section["rows"] if "ratio" in row]:
            least, middle, most = (f"{float(f'{f(ratios):.2g}'):g}×" for f in (min, median, max))
            lines.append(
                {
                    "section": f"[{name}](performance-tables.md#{name})",
                    "median ratio": middle,
                    "range": f"{least} to {most}",
                    "losses": f"{sum(ratio < 1 for ratio in ratios)} of {len(ratios)}",
                }
            )
    return markdown_table(lines)


def _panel(axes: Any, title: str, rows: list[Row]) -> None:
    sizes, ratios = [row["size"] for row in rows], [row["ratio"] for row in rows]
    targets = [row["target"] or float("nan") for row in rows]
    axes.axhline(1, color="black", linewidth=1)
    axes.plot(sizes, ratios, color="tab:blue")
    axes.scatter(sizes, ratios, c=["tab:blue" if r >= 1 else "tab:red" for r in ratios], zorder=3)
    axes.plot(sizes, targets, "_", color="tab:green", markersize=12)
    axes.set(title=title, xlabel=rows[0]["axis"], xscale="log", yscale="log")
    axes.set_ylim(min(0.45, min(ratios) / 1.3), max(2.2, max(ratios) * 1.3, *targets))
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=FormatStrFormatter("%g×"),
        minor_formatter=NullFormatter(),
    )
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def draw_headline(rows: list[Row], path: Path) -> None:
    """The main operations in one panel, for the README."""
    drawing = Figure(figsize=(8, 3.4), layout="constrained")
    axes = drawing.subplots()
    for title, label in _HEADLINES.items():
        if points := [(row["size"], row["ratio"]) for row in rows if row["work"] == title]:
            axes.loglog(*zip(*points, strict=True), "o-", label=label)
    axes.axhline(1, color="black", linewidth=1)
    axes.axhspan(1e-3, 1, color="0.92", zorder=0)
    axes.text(0.99, 0.03, "slower than the peer", ha="right", transform=axes.transAxes)
    axes.set(xlabel="n, for a random n×n matrix", ylabel="speed against the fastest peer")
    axes.set_ylim(0.2, 12)
    axes.set_xticks(sizes := [4, 16, 64, 256, 1000, 2000], map(str, sizes))
    axes.set_yticks(ratios := [0.5, 1, 2, 5, 10], [f"{ratio}×" for ratio in ratios])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    drawing.legend(loc="outside right upper", frameon=False)
    drawing.savefig(path, dpi=100)


def draw(rows: list[Row], path: Path) -> bool:
    """Ratio against size, a panel for each operation. Tells whether there was any to draw."""
    grouped = groupby((row for row in rows if "size" in row), key=lambda row: row["work"])
    curves = {title: list(group) for title, group in grouped}
    curves = {title: c for title, c in curves.items() if c[0]["size"] != c[-1]["size"]}
    if not curves:
        return False
    down = -(-len(curves) // _PANELS_ACROSS)
    drawing = Figure(figsize=(10, 0.3 + 2.5 * down), layout="constrained")
    for number, (title, points) in enumerate(curves.items(), 1):
        _panel(drawing.add_subplot(down, _PANELS_ACROSS, number), title, points)
    drawing.suptitle(
        "The fastest peer's time over ours. Red: a loss. Green: a target.", fontsize=10
    )
    drawing.savefig(path, dpi=90)
    return True
