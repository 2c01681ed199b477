"""Solve A X = B by a factorization or a Krylov method."""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from .. import krylov
from .._core.array import QArray
from .._core.result import Callback
from .._io.files import save
from .._io.formats import ARRAY_SUFFIXES
from ..krylov._monitor import DEFAULT_RTOL
from ..krylov._preconditioners.choice import BUILDERS, attempt, quickest
from ..linalg import norm
from . import _common as common

_SOLVERS = {"gmres": krylov.gmres, "fom": krylov.fom}
_LARGE_ERROR = 0.01
_UNKNOWN = "unknown, and may be large: A seems singular, or the preconditioner is too weak to tell"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "A", type=common.input_paths, help="a file, or one for each component: W,X,Y,Z"
    )
    parser.add_argument("B", type=common.input_paths, help="one or more right-hand sides")
    parser.add_argument("-o", "--output", type=Path, help=f"one of {', '.join(ARRAY_SUFFIXES)}")
    parser.add_argument("--solver", choices=_SOLVERS, default="gmres")
    parser.add_argument(
        "--preconditioner",
        choices=("auto", *BUILDERS),
        default="auto",
        help="by default, whichever is quickest; qsai with --steps or --fill",
    )
    parser.add_argument("--steps", type=int, help="of QSAI; by default as many as help")
    parser.add_argument("--fill", type=int, help="entries in a row of a sparse preconditioner")
    parser.add_argument("--side", choices=("right", "left"), default="right")
    parser.add_argument(
        "--rtol",
        type=float,
        help="on the true relative residual; by default the result is refined to rounding, "
        "or to 1e-6 with a --preconditioner",
    )
    parser.add_argument("--atol", type=float, default=0.0, help="a residual that is small enough")
    parser.add_argument(
        "--columnwise",
        action=argparse.BooleanOptionalAction,
        help="a Krylov space for each column of B; the default when the preconditioner is chosen",
    )
    parser.add_argument("--restart", type=int)
    parser.add_argument("--max-iter", type=int)
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("convergence.png"),
        metavar="FILE",
        help="draw the convergence curve",
    )
    parser.add_argument("--rhs-variable", help="as --variable, for B")
    common.add_device(parser)
    common.add_file_options(parser)


def run(parsed: argparse.Namespace) -> None:
    common.check_outputs(
        [*parsed.A, *parsed.B],
        (parsed.output, ARRAY_SUFFIXES),
        (parsed.plot, common.FIGURE_SUFFIXES),
    )
    A = common.read(parsed.A, parsed, sparse=True)
    B = common.read(parsed.B, parsed, variable=parsed.rhs_variable or parsed.variable)
    if A.shape != B.shape[:1] * 2:
        raise ValueError(
            f"A must be square with as many rows as B, but they have shapes {A.shape} and {B.shape}"
        )
    start, name = time.perf_counter(), parsed.preconditioner
    if name == "auto" and (parsed.steps, parsed.fill) != (None, None):
        name = "qsai"
    columnwise = name == "auto" if parsed.columnwise is None else parsed.columnwise

    rtol = DEFAULT_RTOL if parsed.rtol is None else parsed.rtol
    refine = parsed.rtol is None and not parsed.atol

    def solve(rhs: QArray, M: Any, callback: Callback) -> Any:
        return _SOLVERS[parsed.solver](
            A,
            rhs,
            M,
            rtol=parsed.rtol,
            restart=parsed.restart,
            max_iter=parsed.max_iter,
            return_info=True,
            atol=parsed.atol if rhs is B else 0.0,
            side=parsed.side,
            callback=callback,
            columnwise=columnwise,
        )

    with (
        common.residual_progress(parsed.solver) as show,
        common.share_progress("lu") as progress,
        warnings.catch_warnings(),
    ):
        # The estimate of the error says more than this warning would.
        warnings.filterwarnings("ignore", ".* only in the large rows")
        if name == "auto":
            found = quickest(A, B, rtol, solve, show, progress, refine=refine)
        else:
            options: dict[str, dict[str, Any]] = {
                "qsai": {"steps": parsed.steps, "fill": parsed.fill},
                "lu": {"progress": progress},
            }
            found = attempt(name, A, B, solve, show, **options.get(name, {}))
    used, seconds, X, info, failure, error = found
    common.report("matrix", common.describe(A))
    common.report("solver", info.method)
    common.report(
        "preconditioner",
        used if used == "none" else f"{used} on the {parsed.side}, {seconds:.3f} s",
    )
    common.report("iterations", info.iterations)
    residual = info.history[-1] if failure else float(norm(B - A @ X)) / (float(norm(B)) or 1)
    common.report("residual", f"{residual:.2e}")
    if not failure:
        common.report("error", _UNKNOWN if error is None else f"{error:.0e} of X, estimated")
    common.report("time", f"{time.perf_counter() - start:.3f} s")
    if parsed.plot:  # the curve of a failure is worth seeing too
        with common.figure(parsed.plot, 6, 4) as drawing:
            axes = drawing.subplots()
            axes.semilogy(
                info.history, marker="." if info.iterations < 50 else None, label=info.method
            )
            axes.axhline(rtol, color="grey", linestyle=":", label="rtol")
            axes.set(xlabel="iteration", ylabel="relative residual")
            axes.legend()
    if failure:
        raise failure
    if error is not None and error > _LARGE_ERROR:
        print(f"gpuquat: warning: the error of X may be {error:.0%} or more", file=sys.stderr)
    if parsed.output:
        save(parsed.output, X)
        common.report("wrote", parsed.output)
