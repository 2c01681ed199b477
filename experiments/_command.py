"""Run all experiments, or the named ones, and write one report."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import gpuquat as gq

from ._lab import Lab
from ._output import tolerate_any_console

NAMES = (
    "example1",
    "theory",
    "matrices",
    "memory",
    "factorized",
    "saylr1",
    "completion",
    "lorenz",
    "filters",
)


def main(arguments: Sequence[str] | None = None) -> None:
    tolerate_any_console()
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", default=True, help="small sizes (default)")
    size.add_argument(
        "--full",
        action="store_false",
        dest="quick",
        help="the paper's sizes; resumes if interrupted",
    )
    parser.add_argument("--device", default="auto", help="cpu, cuda or auto (default)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("GPUQUAT_DATA") or None,
        help="the folder of outside files",
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    parsed = parser.parse_args(arguments)
    if unknown := set(parsed.names) - set(NAMES):
        parser.error(f"there is no experiment {min(unknown)}; choose from {', '.join(NAMES)}")
    try:
        device = gq.zeros(0, device=parsed.device).device
        lab = Lab(parsed.out, parsed.quick, device, parsed.seed, parsed.data)
    except (RuntimeError, ValueError, OSError) as error:
        parser.exit(1, f"experiments: error: {error}\n")
    names = parsed.names or NAMES
    try:
        for number, name in enumerate(names, 1):
            print(f"[{number}/{len(names)}] {name}", flush=True)
            module = importlib.import_module(f"{__package__}.{name}")
            with lab.section(name, module.__doc__ or name):
                module.run(lab)
            report = lab.write_report(NAMES)
    except KeyboardInterrupt:
        sys.exit("interrupted; with --full, the same command resumes")
    print(f"wrote {report}")


def run_alone(script: str) -> None:
    main([Path(script).stem, *sys.argv[1:]])
