"""Each of NumPy's functions either works on a QArray, or says what to do instead."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .. import fft
from .. import linalg as la
from .._core.array import QArray
from .._core.functions import (
    accumulation,
    constants,
    contraction,
    entrywise,
    joining,
    logic,
    products,
    rearranging,
)
from .._core.types import NumpyFunction
from . import analytic, facts, linalg, linear, moves, sets, statistics, writes
from .keywords import as_function, as_ufunc


def _from(module: Any, names: str, prefix: str = "") -> dict[str, NumpyFunction]:
    return {prefix + name: getattr(module, name) for name in names.split()}


def _each(names: str, make: NumpyFunction, prefix: str = "") -> dict[str, NumpyFunction]:
    return {prefix + name: make(name) for name in names.split()}


def _made_from(names: str, make: NumpyFunction) -> dict[str, NumpyFunction]:
    return _each(names, lambda name: make(getattr(np, name)))


WORKS: dict[str, NumpyFunction] = {
    # Functions of each entry
    **_from(entrywise, "absolute add conjugate divide equal multiply negative not_equal positive"),
    **_from(entrywise, "angle exp imag log power real reciprocal sign sqrt square subtract"),
    **_each("sin cos tan sinh cosh tanh exp2 expm1 sinc", analytic.from_complex),
    **_each("arcsin arccos arctan arcsinh arccosh arctanh", analytic.from_complex),
    **_from(analytic, "float_power log1p real_if_close"),
    "log2": partial(analytic.logarithm, 2),
    "log10": partial(analytic.logarithm, 10),
    **_each("around rint round", linear.on_components),
    "nan_to_num": linear.nan_to_num,
    # Tests
    **_from(logic, "allclose array_equal isclose isfinite isinf isnan"),
    **_each("all any argwhere count_nonzero flatnonzero nonzero", statistics.of_nonzero),
    **_each("logical_and logical_not logical_or logical_xor", statistics.of_nonzero),
    "isreal": analytic.is_real,
    "iscomplex": lambda A: ~analytic.is_real(A),
    "array_equiv": facts.array_equiv,
    **_each("may_share_memory shares_memory", facts.sharing),
    # Facts about an array
    **_made_from("ndim shape size diag_indices_from", facts.of_shape),
    **_made_from("tril_indices_from triu_indices_from", facts.of_shape),
    **_made_from("can_cast common_type min_scalar_type result_type", facts.of_dtypes),
    **_from(facts, "array2string array_repr array_str"),
    "iscomplexobj": lambda A: True,  # Scripts ask this to learn whether they must conjugate.
    "isrealobj": lambda A: False,
    # New arrays
    **_from(constants, "empty_like ones_like zeros_like"),
    "full_like": moves.full_like,
    **_from(linear, "geomspace linspace logspace vander"),
    "astype": lambda A, dtype, copy=True, device=None: A.to(device or A.device).astype(
        dtype, copy=copy
    ),
    "copy": lambda A, order="C": A.copy(order),
    # Moving entries
    **_from(rearranging, "array_split block broadcast_to expand_dims flip hstack moveaxis pad"),
    **_from(rearranging, "ravel repeat roll split squeeze swapaxes take tile tril triu vstack"),
    **rearranging.under_numpys_name_only(),
    **_made_from("atleast_1d atleast_2d atleast_3d", moves.reshaping),
    **_from(moves, "append broadcast_arrays column_stack diagonal dstack hsplit meshgrid reshape"),
    **_from(moves, "apply_along_axis apply_over_axes piecewise trim_zeros unstack"),
    **_from(joining, "diag stack"),
    "choose": moves.by_position(np.choose, "*choices"),
    "compress": moves.by_position(np.compress, "a"),
    "concatenate": moves.joined,
    "extract": moves.by_position(np.extract, "arr"),
    "insert": moves.by_position(np.insert, "arr", "values"),
    "lib.stride_tricks.sliding_window_view": moves.sliding_window_view,
    "matrix_transpose": lambda A: A.mT,
    "select": moves.by_position(np.select, "*choicelist", "default"),
    "take_along_axis": moves.by_position(np.take_along_axis, "arr"),
    "transpose": QArray.transpose,
    "where": moves.chosen,
    **_from(writes, "copyto fill_diagonal place put put_along_axis putmask"),
    # Sums, running products and statistics
    "sum": statistics.total,
    "prod": statistics.product,
    "trace": moves.trace,
    **_from(accumulation, "cumprod cumsum"),
    "cumulative_sum": statistics.cumulative(accumulation.cumsum, 0),
    "cumulative_prod": statistics.cumulative(accumulation.cumprod, 1),
    **_from(statistics, "average corrcoef cov mean std var"),
    "nansum": statistics.without_nan(statistics.total),
    "nanprod": statistics.without_nan(statistics.product),
    "nanmean": statistics.without_nan(statistics.mean),
    "nanvar": statistics.without_nan(statistics.var),
    "nanstd": statistics.without_nan(statistics.std),
    "nancumsum": statistics.nan_as(0, accumulation.cumsum),
    "nancumprod": statistics.nan_as(1, accumulation.cumprod),
    **_from(linear, "bincount diff ediff1d interp trapezoid"),
    "gradient": linear.on_components("gradient"),
    # Products
    **_from(products, "dot kron outer vdot"),
    **_from(contraction, "einsum tensordot"),
    **_from(linear, "convolve correlate inner matmul matvec vecdot vecmat"),
    # Sets
    **_made_from("intersect1d setdiff1d setxor1d union1d unique", sets.on_numbers),
    **_made_from("unique_all unique_counts unique_inverse unique_values", sets.on_numbers),
    "isin": sets.on_numbers(np.isin, gives_entries=False),
    # Submodules
    **_from(la, "cholesky eig eigh eigvals eigvalsh inv matrix_power norm qr svdvals", "linalg."),
    **_from(linalg, "cond lstsq matrix_norm matrix_rank multi_dot pinv solve svd", "linalg."),
    **_from(linalg, "tensorinv tensorsolve vector_norm", "linalg."),
    **_from(fft, "fft fft2 fftn fftshift ifft ifft2 ifftn ifftshift", "fft."),
    "linalg.diagonal": QArray.diagonal,
    "linalg.trace": QArray.trace,
    "lib.scimath.logn": analytic.logarithm,
}
WORKS |= {
    f"linalg.{n}": WORKS[n] for n in ["matmul", "matrix_transpose", "outer", "tensordot", "vecdot"]
}
WORKS |= {
    f"lib.scimath.{name}": WORKS[name]
    for name in ["arccos", "arcsin", "arctanh", "log", "log10", "log2", "power", "sqrt"]
}

_NO_ORDER = "quaternions have no order"
_REAL_ONLY = "it is for real numbers"
# The reason, the remedy, and the functions. A name that ends in a dot stands for a module.
REFUSED: Iterable[tuple[str, str, str]] = (
    (
        _NO_ORDER,
        "compare abs(A) or A.w, as in A[np.argsort(abs(A))] or abs(A).max()",
        """amax amin argmax argmin argpartition argsort digitize fmax fmin greater greater_equal
        heaviside histogram histogram2d histogram_bin_edges histogramdd less less_equal lexsort max
        maximum min minimum nanargmax nanargmin nanmax nanmin partition ptp searchsorted sort
        sort_complex""",
    ),
    (
        _NO_ORDER,
        "take it of abs(A) or of each component; gpuquat.rotation.mean averages orientations",
        "median nanmedian nanpercentile nanquantile percentile quantile",
    ),
    (_NO_ORDER, "limit the modulus, as in np.sign(A) * abs(A).clip(low, high)", "clip"),
    (
        _REAL_ONLY,
        "apply it to A.w, or to A.components and wrap the result in gpuquat.QArray",
        """ceil copysign deg2rad degrees divmod fix floor floor_divide fmod frexp i0 isneginf
        isposinf ldexp logaddexp logaddexp2 modf nextafter rad2deg radians remainder signbit
        spacing trunc""",
    ),
    (_REAL_ONLY, "use abs(A) for the modulus, and np.angle(A) for the angle", "arctan2 fabs hypot"),
    (_REAL_ONLY, "A ** (1 / 3) is the principal root", "cbrt"),
    (
        _REAL_ONLY,
        "to undo flips, multiply A[1:] by np.cumprod(np.sign((A[1:] * A[:-1].conj()).w))",
        "unwrap",
    ),
    (
        _REAL_ONLY,
        "use gpuquat.fft.fft, since a quaternion spectrum has no half to spare",
        "fft.hfft fft.ihfft fft.irfft fft.irfft2 fft.irfftn fft.rfft fft.rfft2 fft.rfftn",
    ),
    ("it is for vectors of space", "pass the vector parts, A.imag", "cross linalg.cross"),
    (
        "quaternion determinants are real, and there are three kinds",
        "choose one in gpuquat.linalg.det or slogdet",
        "linalg.det linalg.slogdet",
    ),
    (
        "a polynomial depends on which side its coefficients stand",
        "np.vander(x, len(c)) @ c has them on the right, and gpuquat.linalg.lstsq fits those",
        "poly polyadd polyder polydiv polyfit polyint polymul polysub polyval roots polynomial.",
    ),
    (
        "its factors may not be reordered",
        "np.einsum finds the cheapest grouping of quaternions itself",
        "einsum_path",
    ),
    (
        "NumPy's files do not hold quaternions",
        "use gpuquat.save",
        "save savetxt savez savez_compressed",
    ),
    (
        "like= cannot ask for a QArray",
        "use gpuquat.asarray, zeros, ones, full or eye, or pass a real array to from_components",
        """arange array asanyarray asarray ascontiguousarray asfortranarray empty eye frombuffer
        fromfile fromfunction fromiter fromstring full genfromtxt identity loadtxt ones require tri
        zeros""",
    ),
    (
        "it is for integers, dates, text or records",
        "pass those, such as A != 0 or A.w.astype(int)",
        """bitwise_and bitwise_count bitwise_or bitwise_xor busday_count busday_offset
        datetime_as_string gcd invert is_busday isnat ix_ lcm left_shift packbits ravel_multi_index
        right_shift unpackbits unravel_index char. lib.recfunctions. strings.""",
    ),
)
_REDUCTIONS = {
    "add": (statistics.total, accumulation.cumsum),
    "multiply": (statistics.product, accumulation.cumprod),
}


def name_of(function: Callable[..., object]) -> str:
    """As in the table, if it is NumPy's own."""
    if isinstance(function, np.ufunc):
        is_numpys = getattr(np, function.__name__, None) is function
        return function.__name__ if is_numpys else f"the ufunc {function.__name__}"
    module = function.__module__.replace("._", ".").removesuffix("_impl")  # as NumPy 2.0 has some
    return f"{module}.{function.__name__}".removeprefix("numpy.")


def _refusal(name: str) -> TypeError:
    for reason, remedy, names in REFUSED:
        if any(name == n or (n[-1] == "." and name.startswith(n)) for n in names.split()):
            return TypeError(f"numpy.{name} takes no QArray, since {reason}; {remedy}")
    return TypeError(f"{name} does not know quaternions; pass .to_numpy(), the real components")


def _method_of(ufunc: np.ufunc, name: str, method: str) -> NumpyFunction:
    if method == "at":
        return writes.at(ufunc, WORKS[name])
    if method == "outer":
        return as_ufunc(f"numpy.{name}.outer", linear.outer_form(WORKS[name]))
    if name not in _REDUCTIONS:
        raise TypeError(f"numpy.{name}.{method} takes no QArray; those of add and multiply do")
    reduce, accumulate = _REDUCTIONS[name]
    ours = {"reduce": reduce, "accumulate": accumulate, "reduceat": statistics.reduceat(reduce)}
    return as_function(f"numpy.{name}.{method}", None, partial(ours[method], axis=0))


def look_up(function: Any, method: str) -> NumpyFunction:
    """Ours for a function of NumPy, or for a method of a ufunc. Raises if there is none."""
    if (name := name_of(function)) not in WORKS:
        raise _refusal(name)
    if method != "__call__":
        return _method_of(function, name, method)
    if name in ("apply_along_axis", "piecewise"):  # their keywords are for the user's function
        return WORKS[name]
    is_ufunc = isinstance(function, np.ufunc)
    if is_ufunc and not function.signature:
        return as_ufunc(f"numpy.{name}", WORKS[name])
    return as_function(f"numpy.{name}", None if is_ufunc else function, WORKS[name])
