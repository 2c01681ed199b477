"""Filtering the Lorenz system with a square quaternion filter."""

from typing import Any

import numpy as np

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._output import Row
from ._problems import lorenz_signals, relative_error
from ._published import METHODS, invert

# By step size: seconds and error of QSVD, QNS and QSAI.
PAPER = {
    0.01: ((994.45, 3.72e-14), (254.35, 6.43e-13), (74.34, 5.35e-12)),
    0.02: ((115.61, 2.09e-14), (37.27, 4.96e-13), (10.21, 1.15e-14)),
    0.03: ((35.34, 2.43e-14), (14.71, 5.33e-13), (4.22, 2.42e-14)),
    0.04: ((15.11, 1.31e-14), (6.19, 1.45e-12), (1.70, 7.97e-15)),
    0.05: ((6.89, 3.08e-14), (3.29, 2.91e-12), (0.98, 1.23e-14)),
}
NAMES = ("QSVD", "QNS undamped", "QSAI")


def errors(fitted: gq.signal.Filter, observed: Any, target: Any, seen: int) -> Row:
    filtered, trained = fitted.apply(observed), slice(fitted.order, seen)
    return {
        "taps": fitted.order + 1,
        "training error": relative_error(filtered[trained], target[trained]),
        "held-out error": relative_error(filtered[seen:], target[seen:]),
        "filtered": filtered[trained].tolist(),
    }


def square_filter(lab: Lab, observed: Any, target: Any, order: int, name: str) -> Row:
    times = np.arange(order, 2 * order + 1)
    x, s = (gq.from_components(None, *signal.T).to(lab.device) for signal in (observed, target))
    inverse, row = invert(x[times[:, None] - np.arange(order + 1)], METHODS[name])
    return row | errors(gq.signal.Filter(inverse @ s[times]), observed, target, 2 * order + 1)


def run(lab: Lab) -> None:
    duration, rows = lab.size(quick=5, full=40), []
    panels: dict[str, Any] = {}
    for step, figures in PAPER.items():
        delay = round(1 / step)
        observed, target = lorenz_signals(step, 1.5 * duration, delay, lab.seed)
        order = (round(duration / step) - delay) // 2
        results = {
            name: lab.result(
                f"step {step} {name}", square_filter, lab, observed, target, order, name
            )
            for name in NAMES
        }
        for (name, row), (seconds, error) in zip(results.items(), figures, strict=True):
            paper = {} if lab.quick else {"paper error": error, "paper seconds": seconds}
            rows.append({"step": step, "method": name} | row | paper)
        seen = 2 * order + 1
        short = gq.signal.fit_filter(observed[:seen], target[:seen], order=8)
        rows.append(
            {"step": step, "method": "least squares"} | errors(short, observed, target, seen)
        )
        if not panels:
            clock = step * (delay + np.arange(order, seen))
            panels = {
                "clean": target[order:seen],
                "observed: delayed and noisy": observed[order:seen],
            }
            panels |= {
                f"{name}, on its training samples": np.array(row["filtered"])
                for name, row in results.items()
            }
    lab.text(
        f"The filters are fitted up to t = {duration}, with a delay of 1 and noise of standard "
        "deviation 1, and tested on half as long again."
    )
    lab.table("errors", rows)
    with lab.figure("panels", 11, 9) as drawing:
        attractor = drawing.add_subplot(3, 2, 1, projection="3d", title="attractor")
        attractor.plot(*panels["clean"].T, linewidth=0.6)
        for position, (title, signal) in enumerate(panels.items(), 2):
            axes = drawing.add_subplot(3, 2, position, title=title, xlabel="t")
            axes.plot(clock, signal, linewidth=0.8, label=list("uvw"))
        drawing.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


if __name__ == "__main__":
    run_alone(__file__)
