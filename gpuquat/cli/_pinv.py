"""Compute the pseudoinverse of a matrix or a colour image."""

import argparse
import time
from pathlib import Path

import numpy as np

from .._backend import arrays_to_host
from .._io.files import save
from .._io.formats import ARRAY_SUFFIXES
from .._io.options import option
from ..linalg import QRAPID, penrose_residuals, pinv
from ..linalg._pinv.entry import METHOD_NAMES
from . import _common as common

_EQUATIONS = ("AXA - A", "XAX - X", "(AX)^H - AX", "(XA)^H - XA")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=common.input_paths, help="a file, or one for each component: W,X,Y,Z"
    )
    parser.add_argument("-o", "--output", type=Path, help=f"one of {', '.join(ARRAY_SUFFIXES)}")
    parser.add_argument("--method", choices=METHOD_NAMES, default="auto")
    parser.add_argument("--depth", type=int, help="of qrapid (default 1)")
    parser.add_argument(
        "--rtol", type=float, help="the rank cutoff, relative to the largest singular value"
    )
    parser.add_argument("--max-iter", type=int)
    common.add_device(parser)
    common.add_file_options(parser)


def run(parsed: argparse.Namespace) -> None:
    if parsed.depth is not None and parsed.method != "qrapid":
        raise ValueError("--depth goes with --method qrapid")
    method = parsed.method if parsed.depth is None else QRAPID(parsed.depth)
    common.check_outputs(parsed.input, (parsed.output, ARRAY_SUFFIXES))
    A = common.read(parsed.input, parsed)
    if A.ndim < 2:
        raise ValueError(
            f"{parsed.input[0]} holds a vector of {A.size} quaternions; if it is a real matrix, "
            f"pass {option('components', 'real')}"
        )
    if A.ndim > 2 and parsed.output and parsed.output.suffix.lower() in (".csv", ".tsv", ".txt"):
        raise ValueError("a table cannot hold a batch of matrices; use .npy or .npz")
    with common.residual_progress(parsed.method) as show:
        start = time.perf_counter()
        X, info = pinv(
            A, method, rtol=parsed.rtol, max_iter=parsed.max_iter, callback=show, return_info=True
        )
        seconds = time.perf_counter() - start
    common.report("matrix", common.describe(A))
    common.report("route", info.method)
    common.report("rank", ", ".join(map(str, np.unique(info.rank))))
    common.report("iterations", f"{info.iterations} ({info.products} products)")
    common.report("time", f"{seconds:.3f} s")
    for number, (equation, residual) in enumerate(
        zip(_EQUATIONS, penrose_residuals(A, X), strict=True), 1
    ):
        common.report(
            f"E{number}", f"{np.max(arrays_to_host(residual), initial=0):.2e}   |{equation}|"
        )
    if parsed.output:
        save(parsed.output, X)
        common.report("wrote", parsed.output)
