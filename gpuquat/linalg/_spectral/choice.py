"""Singular and eigen decompositions of scaled stacks, by the backend's fastest solver."""

from functools import partial
from types import ModuleType

from ..._backend import Backend, H, Operation, RealArray, Stack, Sum, Task
from ..._core.rank import ranks_at
from ..._core.stacks import tuning_shape
from .._factor.householder import QR
from . import bands, representation


def may_be_for_lapack(backend: Backend, A: Stack) -> bool:
    sizes = backend.sizes
    return min(A.shape[2:]) <= sizes.largest_lapack_spectrum and A.shape[1] < sizes.fewest_for_bands


def is_for_lapack(backend: Backend, A: Stack, task: Operation) -> bool:
    def run(solver: ModuleType, a: Stack, _: Stack) -> object:
        if task == "svd":
            return solver.singular_triplets(backend, a, False)
        if task == "svdvals":
            return solver.singular_values(backend, a)
        hermitian = a + backend.adjoint(a)
        return (solver.eigenpairs if task == "eigh" else solver.eigenvalues)(backend, hermitian)

    if not may_be_for_lapack(backend, A):
        return False
    shape = tuning_shape(A if A.shape[2] >= A.shape[3] else A.swapaxes(2, 3))
    return backend.prefers(task, shape, A.dtype, partial(run, bands), partial(run, representation))


def _no_values(backend: Backend, A: Stack) -> RealArray:
    return backend.xp.zeros((A.shape[1], min(A.shape[2:])), dtype=A.dtype)


def singular_values(backend: Backend, A: Stack) -> RealArray:
    if not A.size:
        return _no_values(backend, A)
    if (small := backend.small_matrix(Task.SVDVALS, A)) and small.all_ok:
        return small.arrays[0]
    if is_for_lapack(backend, A, "svdvals"):
        return representation.singular_values(backend, A)
    return bands.singular_values(backend, A if A.shape[2] >= A.shape[3] else H(A))


def singular_triplets(
    backend: Backend, A: Stack, *, full: bool = False
) -> tuple[Stack, RealArray, Stack]:
    """``U``, ``S`` and ``Vh``."""
    m, n = A.shape[2:]
    if not A.size:
        U, V = (
            QR(backend, A).Q(m if full else min(m, n)),
            QR(backend, H(A)).Q(n if full else min(m, n)),
        )
        return U, _no_values(backend, A), backend.adjoint(V)
    if (small := backend.small_matrix(Task.SVD, A)) and small.all_ok:
        U, Vh, S = small.arrays
        # The QR factorization of orthonormal columns repeats them, and adds the others.
        if full and m > n:
            U = QR(backend, U).Q(m)
        if full and m < n:
            Vh = backend.adjoint(QR(backend, H(Vh)).Q(n))
        return U, S, Vh
    solver = representation if is_for_lapack(backend, A, "svd") else bands
    U, S, V = solver.singular_triplets(backend, A if m >= n else H(A), full)
    return (U, S, backend.adjoint(V)) if m >= n else (V, S, backend.adjoint(U))


def leading_triplets(
    backend: Backend, A: Stack | Sum, cutoff: float
) -> tuple[Stack, RealArray, Stack]:
    """``U``, ``S`` and ``V`` of one tall matrix, without the vectors of values below the cutoff."""
    A = Sum.of(A)
    stack = backend.copy(A) if A.adjoint else A.matrix
    is_small = stack.shape[3] < backend.sizes.smallest_refactored
    small = backend.small_matrix(Task.SVD, stack) if is_small else None
    if small and small.all_ok:
        U, Vh, S = small.arrays
        V = backend.adjoint(Vh)
    elif is_for_lapack(backend, stack, "svd"):
        U, S, V = representation.singular_triplets(backend, stack, False)
    else:
        del stack
        return bands.singular_triplets(backend, A, False, cutoff)
    rank = ranks_at(backend.to_host(S), cutoff)[0]
    return U[..., :rank], S, V[..., :rank]


def eigenvalues(backend: Backend, A: Stack) -> RealArray:
    """`A` is used up. Unless it may be for LAPACK, only its lower triangle is read."""
    if not A.size:
        return _no_values(backend, A)
    if is_for_lapack(backend, A, "eigvalsh"):
        return representation.eigenvalues(backend, A)
    return bands.eigenvalues(backend, A)


def eigenpairs(backend: Backend, A: Stack, chosen: slice = slice(None)) -> tuple[RealArray, Stack]:
    """As `eigenvalues`."""
    if not A.size:
        return _no_values(backend, A), A
    if is_for_lapack(backend, A, "eigh"):
        values, vectors = representation.eigenpairs(backend, A)
        return values[:, chosen], vectors[..., chosen]
    return bands.eigenpairs(backend, A, chosen)
