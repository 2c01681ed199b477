"""A rank-revealing route: pivoted Cholesky of the Gram matrix, then a full-rank problem."""

import numpy as np

from ...._backend import Backend, H, Result, Stack
from ...._core.stacks import members, merge_result
from ..._factor.cholesky import pivoted_cholesky
from ..iterations.finishing import polish
from ..run import Run
from .full_rank import STRICT, by_gram, gram_pseudoinverse


def by_pivoting(backend: Backend, A: Stack, run: Run) -> Result:
    result = Result.pending(A.shape[1])
    for index in range(A.shape[1]):
        chosen = np.arange(A.shape[1]) == index
        merge_result(
            backend, result, chosen, _one_matrix(backend, members(backend, A, chosen), run)
        )
    return result


def _one_matrix(backend: Backend, A: Stack, run: Run) -> Result:
    m = A.shape[2]
    gram_noise = 4 * m * float(np.finfo(A.dtype).eps)
    F, _ = pivoted_cholesky(
        backend, backend.mul(A, H(A), hermitian=True), m, max(gram_noise, run.rtol**2)
    )
    if not 0 < F.shape[2] < m:
        return Result.pending(1)
    # F spans the columns of A only to κ²·eps. But rows Z that are combinations of A's rows span
    # its row space to κ·eps, and for any such Z, A† = Zᴴ(AZᴴ)†.
    Z = backend.mul(H(gram_pseudoinverse(backend, F)), A)
    del F
    core = by_gram(backend, backend.mul(Z, H(A)), run)
    if not core.all_ok:
        return Result.pending(1)
    return polish(backend, A, backend.mul(H(Z), H(core.X)), core.rank, run, STRICT, most=1)
