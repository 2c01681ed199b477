"""Beyond the paper: quaternion filters beside real ones, on held-out samples."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import gpuquat as gq

from ._command import run_alone
from ._lab import Lab
from ._output import Row
from ._problems import lorenz_signals, relative_error

ORDER = 8


def real_filter(observed: Any, target: Any, split: int) -> Any:
    """The least-squares prediction of the samples from `split` on, from all given channels."""
    delayed = sliding_window_view(observed, ORDER + 1, axis=0).reshape(len(observed) - ORDER, -1)
    return (
        delayed[split - ORDER :] @ np.linalg.lstsq(delayed[: split - ORDER], target[ORDER:split])[0]
    )


def compare(lab: Lab, observed: Any, target: Any) -> Row:
    split = round(0.7 * len(target))
    x, s = (gq.from_components(None, *signal.T).to(lab.device) for signal in (observed, target))
    predictions = {
        "per channel (27)": np.column_stack(
            [real_filter(observed[:, c], target[:, c], split) for c in range(3)]
        )
    }
    for name, wide in (("quaternion (36)", False), ("widely linear (81)", True)):
        fitted = gq.signal.fit_filter(x[:split], s[:split], ORDER, widely_linear=wide)
        predictions[name] = fitted.apply(observed)[split:]
    predictions["real multichannel (81)"] = real_filter(observed, target, split)
    return {name: relative_error(values, target[split:]) for name, values in predictions.items()}


def run(lab: Lab) -> None:
    tasks = {
        "Lorenz, noisy, 1 sample late": lorenz_signals(0.01, 40, 1, lab.seed),
        "Lorenz, noisy, 1 time unit late": lorenz_signals(0.01, 40, 100, lab.seed),
    }
    path = lab.outside_file("repoIMU.csv", "the Lorenz system alone")
    if path is not None:
        acceleration, rate, field = (
            gq.load(path, columns=f"IMU {sensor}").to_numpy()[:, 1:]
            for sensor in ("Acceleration", "Gyroscope", "Magnetometer")
        )
        tasks["IMU, gyroscope 0.1 s ahead"] = rate[:-10], rate[10:]
        tasks["IMU, acceleration 0.1 s ahead"] = acceleration[:-10], acceleration[10:]
        tasks["IMU, magnetometer from acceleration"] = acceleration, field
    lab.text(
        f"Relative error on the last 30% of the samples, at order {ORDER}. "
        "In brackets: the real parameters that act on the three channels."
    )
    lab.table(
        "held-out",
        [{"task": name} | lab.result(name, compare, lab, *pair) for name, pair in tasks.items()],
    )


if __name__ == "__main__":
    run_alone(__file__)
