"""Try the routes from cheapest to surest, each on the members that are still unsolved."""

from collections.abc import Callable

import numpy as np

from ...._backend import Backend, Stack
from ...._core.stacks import every, members
from ..iterations.accelerated import accelerated
from ..outcome import Outcome, Run
from .full_rank import by_gram, by_lapack, by_lu, by_qr, lapack_inverts_faster
from .low_rank import by_pivoting
from .qsvd import by_qsvd

Route = Callable[[Backend, Stack, Run], Outcome]


def _routes(backend: Backend, A: Stack) -> dict[str, Route]:
    m, n = A.shape[2:]
    routes: dict[str, Route]
    if m < n:
        routes = {"gram": by_gram}
    else:
        routes = {"lapack": by_lapack} if lapack_inverts_faster(backend, A) else {"lu": by_lu}
    if m >= backend.sizes.smallest_refactored:
        routes |= {"pivoted-cholesky": by_pivoting, "qr": by_qr}
    if m >= backend.sizes.smallest_iterated:
        routes["accelerated"] = accelerated
    return routes | {"qsvd": by_qsvd}


def auto(backend: Backend, A: Stack, run: Run) -> Outcome:
    outcome = Outcome.pending(A.shape[1])
    for name, route in _routes(backend, A).items():
        pending = ~outcome.trusted
        part = route(backend, members(backend, A, pending), run)
        if np.count_nonzero(part.trusted):
            run.routes.append(name)
            outcome.fill(backend, pending, part)
            if every(part.trusted):
                break
        del part
    return outcome
