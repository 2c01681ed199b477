"""Fit a quaternion FIR filter to signals, or apply a saved one."""

import argparse
from pathlib import Path

from .._core.array import QArray
from .._core.checks import check_real
from .._io.files import load, save
from .._io.formats import ARRAY_SUFFIXES
from ..linalg import norm
from ..linalg._pinv.entry import METHOD_NAMES
from ..signal import Filter, fit_filter
from . import _common as common

_MOST_DRAWN = 2000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("observed", type=common.input_paths, help="the signal to filter")
    parser.add_argument("target", type=common.input_paths, nargs="?", help="what it should become")
    parser.add_argument(
        "--target-columns", help="the target's columns; without TARGET, in the same file"
    )
    parser.add_argument(
        "--target-variable", help="the target's variable; without TARGET, in the same file"
    )
    parser.add_argument("-o", "--output", type=Path, help="the filtered signal")
    parser.add_argument("--order", type=int, default=8, help="the longest delay (default 8)")
    parser.add_argument("--ridge", type=float, default=0.0)
    parser.add_argument("--widely-linear", action="store_true")
    parser.add_argument(
        "--square", action="store_true", help="as many equations as taps, as in the paper"
    )
    parser.add_argument("--method", choices=METHOD_NAMES, default="auto")
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.3,
        help="the last share, kept out of the fit (default 0.3)",
    )
    storage = parser.add_mutually_exclusive_group()
    storage.add_argument("--save", type=Path, metavar="FILTER.npz", help="keep the fitted filter")
    storage.add_argument(
        "--load", type=Path, metavar="FILTER.npz", help="apply this filter instead of fitting one"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("filter.png"),
        metavar="FILE",
        help="draw the last samples",
    )
    common.add_device(parser)
    common.add_file_options(parser)


def _signal(paths: list[Path], parsed: argparse.Namespace, **overrides: str | None) -> QArray:
    signal: QArray = common.read(paths, parsed, **overrides)
    if sum(size != 1 for size in signal.shape) > 1:
        raise ValueError(f"{paths[0]} holds shape {signal.shape}, not one signal")
    return signal.reshape(-1)


def _error(result: QArray, target: QArray, samples: slice) -> str:
    size, miss = float(norm(target[samples])), float(norm(result[samples] - target[samples]))
    measure = f"{miss / size:.4g} relative" if size else f"{miss:.4g} absolute"
    return f"{measure}, on {len(target[samples])} samples"


def run(parsed: argparse.Namespace) -> None:
    outputs = (
        (parsed.output, ARRAY_SUFFIXES),
        (parsed.save, (".npz",)),
        (parsed.plot, common.FIGURE_SUFFIXES),
    )
    common.check_outputs([*parsed.observed, *(parsed.target or ()), parsed.load], *outputs)
    observed, target = _signal(parsed.observed, parsed), None
    if parsed.target or parsed.target_columns or parsed.target_variable:
        picks = {
            name: getattr(parsed, f"target_{name}") or getattr(parsed, name)
            for name in ("columns", "variable")
        }
        target = _signal(parsed.target or parsed.observed, parsed, **picks)
        if len(target) != len(observed):
            raise ValueError(
                f"the observed signal has {len(observed)} samples, but the target has {len(target)}"
            )

    if parsed.load:
        fitted = load(parsed.load)
        if not isinstance(fitted, Filter):
            raise ValueError(f"{parsed.load} holds no filter")
        stretches = {"error": slice(fitted.order, None)}
    elif target is None:
        raise ValueError(
            "give a TARGET or --target-columns to fit a filter, or --load to apply one"
        )
    else:
        split = round(len(target) * (1 - check_real(parsed.holdout, "--holdout", below=1)))
        settings = {
            name: getattr(parsed, name) for name in ("square", "ridge", "widely_linear", "method")
        }
        with common.progress_bar("fitting"):
            fitted = fit_filter(observed[:split], target[:split], parsed.order, **settings)
        used = fitted.order + fitted.taps.size if parsed.square else split
        stretches = {
            "training error": slice(fitted.order, used),
            "held-out error": slice(split, None),
        }

    result = fitted.apply(observed)
    if not any(signal.to("cpu").w.any() for signal in (observed, target) if signal is not None):
        result = result - result.w  # a 3D signal stays one, as with Filter.apply on (T, 3) arrays
    common.report("signal", common.describe(observed))
    common.report(
        "filter",
        f"order {fitted.order}, {fitted.taps.size} taps" + ", widely linear" * fitted.widely_linear,
    )
    for label, samples in stretches.items():
        if target is not None and len(target[samples]):
            common.report(label, _error(result, target, samples))
    for path, value in ((parsed.save, fitted), (parsed.output, result)):
        if path:
            save(path, value)
            common.report("wrote", path)
    if parsed.plot:
        _plot(
            parsed.plot,
            {"observed": observed, "target": target, "filtered": result},
            [*stretches.values()][-1].start,
        )


def _plot(path: Path, signals: dict[str, QArray | None], unseen_from: int) -> None:
    curves = {name: signal.to_numpy() for name, signal in signals.items() if signal is not None}
    length = len(curves["filtered"])
    times = range(max(length - _MOST_DRAWN, unseen_from if unseen_from < length else 0), length)
    parts = range(0 if curves.get("target", curves["observed"])[:, 0].any() else 1, 4)
    colours = {"observed": "0.75", "target": "black", "filtered": "tab:orange"}
    with common.figure(path, 9, 6) as drawing:
        panels = drawing.subplots(len(parts), sharex=True)
        for axes, part in zip(panels, parts, strict=True):
            for name, values in curves.items():
                axes.plot(
                    times,
                    values[times.start :, part],
                    color=colours[name],
                    linewidth=0.9,
                    label=name,
                )
            axes.set_ylabel("wxyz"[part])
        panels[-1].set_xlabel("sample")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
