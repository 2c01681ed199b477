"""The route for any rank and condition. It checks its own work, one matrix at a time."""

import numpy as np

from ...._backend import Backend, H, Result, Stack
from ...._core.stacks import members, merge_result
from ..._rank.reveal import truncate
from ..run import Run, candidate


def by_truncation(backend: Backend, A: Stack, run: Run) -> Result:
    result = Result.pending(A.shape[1])
    for index in range(A.shape[1]):
        chosen = np.arange(A.shape[1]) == index
        factors, route = truncate(
            backend, H(members(backend, A, chosen)), run.rtol, lacks_gap=run.lacks_gap
        )
        X = factors.pseudoinverse().H
        stack = backend.copy(X) if X.adjoint else X.matrix
        part = candidate(stack, np.array([factors.rank]), np.ones(1, bool))
        merge_result(backend, result, chosen, part)
        run.routes.append(route)
    return result
