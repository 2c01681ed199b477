"""The square root and the logarithm, from the Schur form."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backend import FloatDType, H, HostArray, PerMember, Result, Stack, Status, cpu
from ..._backend.complex_form import complex_diagonal
from ..._core.array import QArray, wrap
from ..._core.batch import Batch
from ..._core.operands import matrix_operand
from ..._core.result import ConvergenceError, is_out_of_range
from ..._core.scaling import ldexp
from ..._core.types import QArrayLike
from .._driver import host_driver
from .._eigen.similarity import Similarity
from .._factor.triangular import Triangle
from .._systems.determinant import slogdet
from .._systems.solve import inv
from .complex_frame import complex_forms
from .error_estimate import NO_DIGITS, distance, norms, perturbed
from .exponential import exponential

_EPS = float(np.finfo(float).eps)
_HARMLESS = 1e3  # a factor by which errors may grow without a second run
_NODES, _REACH = 8, 0.36  # of the quadrature, and the norm up to which it gives log(I + N) in full
_MOST_ROOTS = 1200


class _Function(NamedTuple):
    failure: Status
    from_root: Callable[[Stack, Stack], Stack]  # of a triangle and its square root
    undo: Callable[[Stack], Stack]
    times: Callable[[Stack, HostArray], Stack]  # f(c·A), from f(A) and complex log(c)


def _logarithm(T: Stack, root: Stack) -> Stack:
    """Take roots until ``I + N`` is near I, and integrate ``(I + t·N)⁻¹·N`` from 0 to 1."""
    backend, logs = cpu(), np.log(complex_diagonal(T))
    for count in range(1, _MOST_ROOTS):
        N = _with_diagonal(root, np.expm1(np.ldexp(1.0, -count) * logs))
        square = backend.mul(N, N)
        size = np.maximum(norms(square) ** (1 / 2), norms(backend.mul(square, N)) ** (1 / 3))
        if not (size > _REACH).any():
            break
        root = backend.triangular_root(root, np.zeros(logs.shape, float))
    total = np.zeros(T.shape, float)
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        term, matrix = N * (weight / 2), N * ((node + 1) / 2)
        matrix[0] += np.eye(T.shape[2])
        Triangle(backend, matrix, lower=False).solve_in_place(term)
        total += term
    return _with_diagonal(np.ldexp(total, count), logs)


def _with_diagonal(T: Stack, values: HostArray) -> Stack:
    T = T.copy()
    np.einsum("cbii->cbi", T[:2])[...] = values.real, values.imag
    return T


def _root_times(X: Stack, log: HostArray) -> Stack:
    factor = np.exp(log / 2)
    return cpu().hamilton(X, np.array([factor.real, factor.imag, 0 * log.real, 0 * log.real]))


def _logarithm_times(X: Stack, log: HostArray) -> Stack:
    return _with_diagonal(X, complex_diagonal(X) + log[:, 0])


_ROOT = _Function(
    Status.NO_SQUARE_ROOT, lambda _, root: root, lambda X: cpu().mul(X, X), _root_times
)
_LOGARITHM = _Function(
    Status.NO_LOGARITHM, _logarithm, lambda X: exponential(cpu(), X), _logarithm_times
)


class _Run:
    """The function of a balanced matrix, with its eigenvalues and the growth of its root."""

    def __init__(self, function: _Function, form: Similarity) -> None:
        backend, (T, Z) = cpu(), form.schur_form()
        root = backend.triangular_root(T, form.block_norms)
        self.form, self.values = form, complex_diagonal(T)
        self.growth = norms(root) ** 2 / (T.shape[2] ** 0.5 * norms(T) + 1e-300)
        self.X = backend.mul(backend.mul(Z, function.from_root(T, root)), H(Z))


def _in_full(function: _Function, form: Similarity, X: Stack) -> Stack:
    """With D and the shift undone."""
    if function is _ROOT:
        return ldexp(cpu(), X, form.spread - form.shift // 2)
    return ldexp(cpu(), function.times(X, -np.log(2) * form.shift), form.spread)


def _solves(function: _Function, form: Similarity, X: Stack) -> bool:
    """Whether the residual is small, also in the operand's units."""
    image, allowed = function.undo(X), X.shape[2] * _EPS**0.7
    pairs = (form.matrix, image), (form.given, ldexp(cpu(), image, form.spread - form.shift))
    return all(distance(*pair)[0] <= allowed for pair in pairs)


def _checked(function: _Function, form: Similarity) -> Stack | None:
    """The function of one member whose first run is suspect, or None if that fails."""
    backend = cpu()

    def twice(form: Similarity) -> tuple[_Run, Stack, float, float]:
        """A run and its result, with its errors in the balanced and in the operand's units."""
        moved = replace(form, given=perturbed(form.given))
        run = _Run(function, form)
        X, again = (
            _in_full(function, form, run.X),
            _in_full(function, moved, _Run(function, moved).X),
        )
        balanced = (ldexp(backend, x, -form.spread) for x in (X, again))
        error = distance(X, again)[0]
        if function is _LOGARITHM:  # a small eigenvalue may be lost in both runs
            miss = X[0, 0].trace() - slogdet(wrap(form.given)).logabsdet[0]
            error = max(error, abs(miss) / (X.shape[2] * (1 + norms(X)[0])))
        return run, X, distance(*balanced)[0], error

    run, X, inner, error = twice(form)
    allowed = min(NO_DIGITS, max(_EPS**0.6, 100 * inner))
    # On the cut there is a sphere of answers, and a second run may find another.
    is_on_cut = (np.angle(run.values) > np.pi - 1e-3).any()
    if (error <= allowed and not is_on_cut) or (is_on_cut and _solves(function, form, run.X)):
        return X
    if is_on_cut and error <= _EPS**0.6:
        return X
    for S, T, inverse, turn in complex_forms(backend, form.matrix, run.values[0]):
        rotated = _root_times(T, -2 * turn)
        root = backend.triangular_root(rotated, np.full(run.values.shape, norms(T)))
        F = function.times(function.from_root(rotated, root), turn)
        if _solves(function, form, found := backend.mul(backend.mul(S, F), inverse)):
            return _in_full(function, form, found)
    if not form.exponents.any():
        return None
    # D has magnified the errors. Without it, the result must agree wherever it has not.
    _, plain, _, error = twice(form.unbalanced())
    noise = np.ldexp(100 * (inner + _EPS) * norms(ldexp(backend, X, -form.spread)), form.spread)
    agrees = (backend.modulus(plain - X) <= noise + allowed * norms(plain)).all()
    return plain if error <= allowed and agrees else None


def _evaluated(function: _Function, given: Batch, dtype: FloatDType) -> Result:
    if not given.stack.size:
        return given.result(given.stack.copy())
    if function is _LOGARITHM and not (is_right := _is_regular(given.stack, dtype)).all():
        return given.result(given.stack, status=function.failure.unless(is_right), routes=["schur"])
    form = Similarity.of(given.stack)
    with np.errstate(all="ignore"):
        run = _Run(function, form)
        X = _in_full(function, form, run.X)
        same = form.blocks[:, :, None] == form.blocks[:, None]
        reach = np.where(same | (run.X != 0).any(axis=0), form.spread, 0).max(axis=(1, 2))
        magnified = np.ldexp(norms(run.X), reach) / norms(ldexp(cpu(), run.X, form.spread))
        smallest = (abs(run.values) / form.block_norms).min(axis=1) if function is _LOGARITHM else 1
        is_right = (run.growth < _HARMLESS) & ~(magnified > _HARMLESS) & (smallest > _HARMLESS**-2)
        for member in (~is_right).nonzero()[0]:
            one = slice(member, member + 1)
            if (found := _checked(function, form.of_members(one))) is None:
                break
            X[:, one], is_right[member] = found, True
    # Only a singular matrix can lack a root, and the rounding of its entries then makes a huge one.
    if (
        function is _ROOT
        and (is_huge := is_right & (run.growth > np.finfo(dtype).eps ** -0.4)).any()
    ):
        is_right[is_huge] = _is_regular(given.stack[:, is_huge], dtype)
    status = function.failure.unless(is_right)
    return given.result(form.in_order(X, 2, 3), status=status, routes=["schur"])


def _is_regular(A: Stack, dtype: FloatDType) -> PerMember:
    try:
        inv(wrap(A.astype(dtype, copy=False)))
    except ConvergenceError as error:
        if A.shape[1] > 1:
            return np.concatenate([_is_regular(half, dtype) for half in np.array_split(A, 2, 1)])
        return np.array([is_out_of_range(error)])  # a regular matrix whose inverse overflows
    return np.ones(A.shape[1], bool)


_SQRTM = host_driver(partial(_evaluated, _ROOT))
_LOGM = host_driver(partial(_evaluated, _LOGARITHM))


def sqrtm(A: QArrayLike) -> QArray:
    """The square root whose eigenvalues have no negative real part. It runs on the CPU.

    A negative real eigenvalue has a whole sphere of roots, and gets one of them.

    Raises
    ------
    ConvergenceError
        If there is no such root, as for a nilpotent matrix, or rounding leaves it in doubt.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> X = gq.linalg.sqrtm(A)
    >>> gq.allclose(X @ X, A)
    True
    """
    array = matrix_operand(A, square=True)
    X: QArray = _SQRTM(array, dtype=array.dtype).arrays[0]
    return X


def logm(A: QArrayLike) -> QArray:
    """The logarithm whose eigenvalues have vector parts of at most π. It runs on the CPU.

    A negative real eigenvalue has a whole sphere of logarithms, and gets one of them.

    Raises
    ------
    ConvergenceError
        If `A` is singular, and so has none, or if rounding leaves it in doubt.

    Examples
    --------
    >>> A = gq.random.normal((4, 4), rng=0)
    >>> gq.allclose(gq.linalg.expm(gq.linalg.logm(A)), A)
    True
    """
    array = matrix_operand(A, square=True)
    X: QArray = _LOGM(array, dtype=array.dtype).arrays[0]
    return X
