"""The default method: a quick route for a well-conditioned matrix, and a sure one for the rest.

The quick routes give up at the first sign of another kind of matrix, so little work is lost.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ...._backend import Backend, Result, Stack
from ...._core.stacks import members, merge_result, tuning_shape
from ..._rank.reveal import is_for_qr
from ..iterations.accelerated import accelerated, in_lower_precision
from ..run import Run
from .any_rank import by_truncation
from .full_rank import by_gram, by_lapack, by_lu, lapack_inverts_faster
from .qsvd import by_qsvd

Route = Callable[[Backend, Stack, Run], Result]


def _on_tensor_cores(backend: Backend, A: Stack, run: Run) -> Result:
    return in_lower_precision(backend, A, run, backend.tensor_cores())


def _direct_route(backend: Backend, A: Stack) -> tuple[str, Route]:
    if A.shape[2] < A.shape[3]:
        return "gram", by_gram
    return ("lapack", by_lapack) if lapack_inverts_faster(backend, A) else ("lu", by_lu)


def _verified_routes(backend: Backend, A: Stack) -> Iterator[tuple[str, Route]]:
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
    if A.shape[2] >= backend.sizes.smallest_iterated and not is_for_qr(backend, A.shape):
        yield "accelerated", accelerated


def auto(backend: Backend, A: Stack, run: Run) -> Result:
    result = Result.pending(A.shape[1])
    quick = backend.emulating_if_faster(A)
    for name, route in _verified_routes(quick, A):
        pending = ~result.ok
        part = route(quick, members(backend, A, pending), run)
        if np.count_nonzero(part.ok):
            run.routes.append(name)
            merge_result(backend, result, pending, part)
            if part.all_ok:
                return result
        del part
    # The last route rests on backward stability, so its products are never emulated.
    pending = ~result.ok
    if is_for_qr(backend, A.shape):
        part = by_truncation(backend, members(backend, A, pending), run)
    else:
        run.routes.append("qsvd")
        part = by_qsvd(backend, members(backend, A, pending), run)
    merge_result(backend, result, pending, part)
    return result
