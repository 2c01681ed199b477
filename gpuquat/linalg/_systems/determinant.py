"""The determinants of Dieudonné, Study and Moore."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._backend import (
    Backend,
    HostArray,
    PerMember,
    Result,
    Stack,
    Task,
    backend_of,
    cpu,
    on_operand_device,
)
from ..._core.array import wrap
from ..._core.batch import Batch
from ..._core.checks import check_choice
from ..._core.equilibration.matching import symmetric_exponents
from ..._core.equilibration.max_abs import Equilibration
from ..._core.scaling import ldexp
from ..._core.stacks import members
from ..._core.types import QArrayLike, Reals
from .._driver import Driver
from .._factor.householder import QR
from .._factor.lu import LU
from .._spectral.hermitian import eigvalsh
from .._symmetry import scaled_hermitian
from .static_pivoting import Matching, badly_scaled_among, member_on_host, trusted_condition

_MOST_GROWTH = 2.0**10  # of the pivots, beyond which QR is the more accurate
_WIDEST_PIVOTS = 2.0**8  # a ratio beyond which they may have been chosen in the wrong units


class SlogdetResult(NamedTuple):
    """What `slogdet` returns.

    Examples
    --------
    >>> float(gq.linalg.slogdet(-gq.eye(3), "moore").sign)
    -1.0
    """

    sign: Any
    logabsdet: Any


def _product(factors: HostArray) -> tuple[PerMember, PerMember]:
    """Each row's product, as a fraction and an exponent, since it may be out of range."""
    fractions, exponents = np.frexp(factors.astype(float))
    fraction, exponent = np.ones(len(factors), float), exponents.sum(axis=1)
    for start in range(0, factors.shape[1], 512):
        fraction, carry = np.frexp(fraction * fractions[:, start : start + 512].prod(axis=1))
        exponent += carry
    return fraction, exponent


def _dieudonne(
    backend: Backend, A: Stack, *, is_matched: bool = False
) -> tuple[PerMember, PerMember]:
    scaling = Equilibration(backend, A, uniform=is_matched)
    with np.errstate(all="ignore"):
        packed = LU.of(backend, scaling.matrix).packed
    pivots = backend.to_host(backend.modulus(packed.diagonal(0, 2, 3)))
    if (
        grown := ~(
            backend.member_max_abs(packed) <= _MOST_GROWTH * backend.member_max_abs(scaling.matrix)
        )
    ).any():
        R = QR(backend, members(backend, scaling.matrix, grown)).R
        pivots[grown] = backend.to_host(R[0].diagonal(0, 1, 2))
    fraction, exponent = _product(pivots)
    shifts = scaling.rows[..., 0] + scaling.columns[:, 0]
    exponent -= np.broadcast_to(shifts, pivots.shape).sum(axis=1)
    is_ill = (pivots.min(axis=1) * _WIDEST_PIVOTS <= pivots.max(axis=1)) & (not is_matched)
    for member in badly_scaled_among(backend, scaling.matrix, is_ill).nonzero()[0].tolist():
        matching = Matching.of(matrix := member_on_host(backend, A, member))
        if matching.scales is None:
            fraction[member] = 0
        elif not matching.confirms(scaling, member):
            (fraction[member],), (own,) = _dieudonne(
                cpu(), matching.matrix(matrix), is_matched=True
            )
            exponent[member] = own - matching.scales.rows.sum() - matching.scales.columns.sum()
    return fraction, exponent


def _is_negative(backend: Backend, A: Stack) -> PerMember:
    """Scaling both sides alike keeps the signs of the eigenvalues, and lifts the small ones."""
    scaling = Equilibration(backend, A)
    half = (scaling.rows + scaling.columns.swapaxes(1, 2)) // 2
    even = ldexp(backend, A, half + half.swapaxes(1, 2))
    values = backend.to_host(eigvalsh(wrap(even, backend)))
    is_unsure = abs(values).min(axis=1) * trusted_condition(A) <= abs(values).max(axis=1)
    for member in badly_scaled_among(backend, even, is_unsure).nonzero()[0].tolist():
        logs, scales = Matching.of(matrix := member_on_host(backend, A, member))
        if scales is not None:
            half = symmetric_exponents(logs, scales)
            values[member] = np.sign(eigvalsh(wrap(ldexp(cpu(), matrix, half[:, None] + half))))
    is_odd: PerMember = (values < 0).sum(axis=1) % 2 == 1
    return is_odd


def _determinant(given: Batch, is_signed: bool = False) -> Result:
    """For each member a fraction, a power of two, and the logarithm of the size."""
    backend, A = given.backend, given.stack
    fraction, exponent = (
        _dieudonne(backend, A)
        if A.size
        else (np.ones(given.size, float), np.zeros(given.size, float))
    )
    if is_signed and A.size:
        is_negative = _is_negative(backend, scaled_hermitian(given, loosely=True).stack)
        fraction = np.where(is_negative, -fraction, fraction) + 0.0
    with np.errstate(divide="ignore"):
        size = np.log(2 * abs(fraction)) + (exponent - 1) * math.log(2)
    return given.result(backend.xp.asarray(np.stack([fraction, exponent, size], 1).astype(A.dtype)))


_UNSIGNED = Driver(_determinant, Task.DETERMINANT, scale=None, square=True)
_KINDS = {
    "dieudonne": _UNSIGNED,
    "study": _UNSIGNED,
    "moore": Driver(partial(_determinant, is_signed=True), scale=None, square=True),
}


@on_operand_device
def det(A: QArrayLike, kind: str = "dieudonne") -> Reals:
    """A real determinant of each matrix. It may overflow or vanish where `slogdet` does not.

    Parameters
    ----------
    A : (..., n, n) QArray or array_like
    kind : {"dieudonne", "study", "moore"}
        Dieudonné's is the product of the singular values, and Study's is its square: the
        determinant of the complex representation. Moore's is the product of the eigenvalues of a
        Hermitian matrix, with its sign.

    Examples
    --------
    >>> A = gq.from_components([[0, 1], [1, 0]], [[0, 1], [-1, 0]])
    >>> [round(float(gq.linalg.det(A, kind)), 12) for kind in ("dieudonne", "study", "moore")]
    [2.0, 4.0, -2.0]
    """
    check_choice(kind, "kind", _KINDS)
    (found,), power = _KINDS[kind](A).arrays, 2 if kind == "study" else 1
    exponent = (power * found[..., 1]).astype(np.int32)
    return backend_of(found).xp.ldexp(found[..., 0] ** power, exponent)[()]


def slogdet(A: QArrayLike, kind: str = "dieudonne") -> SlogdetResult:
    """The sign of `det`, and the logarithm of its size. A determinant of 0 gives 0 and −inf.

    Examples
    --------
    >>> round(float(gq.linalg.slogdet(1e200 * gq.eye(10)).logabsdet / np.log(10)))
    2000
    """
    check_choice(kind, "kind", _KINDS)
    (found,) = _KINDS[kind](A).arrays
    fraction, size = (found[0], found[2]) if found.ndim == 1 else (found[..., 0], found[..., 2])
    with (backend := backend_of(found)).activate():
        return SlogdetResult(backend.xp.sign(fraction), size + size if kind == "study" else size)
