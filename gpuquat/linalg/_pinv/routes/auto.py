"""Try the routes from cheapest to surest, each on the members that are still unsolved."""

from collections.abc import Callable, Iterator

import numpy as np

from ...._backend import Backend, Result, Stack
from ...._core.stacks import members, merge_result, tuning_shape
from ..iterations.accelerated import accelerated, in_lower_precision
from ..run import Run
from .full_rank import by_gram, by_lapack, by_lu, by_qr, lapack_inverts_faster
from .low_rank import by_pivoting
from .qsvd import by_qsvd

Route = Callable[[Backend, Stack, Run], Result]


def _on_tensor_cores(backend: Backend, A: Stack, run: Run) -> Result:
    return in_lower_precision(backend, A, run, backend.tensor_cores())


def _direct_route(backend: Backend, A: Stack) -> tuple[str, Route]:
    if A.shape[2] < A.shape[3]:
        return "gram", by_gram
    return ("lapack", by_lapack) if lapack_inverts_faster(backend, A) else ("lu", by_lu)


def _routes(backend: Backend, A: Stack) -> Iterator[tuple[str, Route]]:
    name, direct = _direct_route(backend, A)
    if backend.tensor_cores() and backend.prefers(
        "accelerated",
        tuning_shape(A),
        A.dtype,
        lambda a, _: direct(backend, a, Run(0.0)),
        lambda a, _: _on_tensor_cores(backend, a, Run(0.0)),
    ):
        yield "accelerated", _on_tensor_cores
    yield name, direct
    if A.shape[2] >= backend.sizes.smallest_refactored:
        yield from (("pivoted-cholesky", by_pivoting), ("qr", by_qr))
    if A.shape[2] >= backend.sizes.smallest_iterated:
        yield "accelerated", accelerated
    yield "qsvd", by_qsvd


def auto(backend: Backend, A: Stack, run: Run) -> Result:
    result = Result.pending(A.shape[1])
    quick = backend.emulating_if_faster(A)
    for name, route in _routes(quick, A):
        pending = ~result.ok
        # Nothing checks the SVD's result, so its products are never emulated.
        part = route(backend if route is by_qsvd else quick, members(backend, A, pending), run)
        if np.count_nonzero(part.ok):
            run.routes.append(name)
            merge_result(backend, result, pending, part)
            if part.all_ok:
                break
        del part
    return result
