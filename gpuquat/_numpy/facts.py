"""What NumPy tells about an array as a whole."""

from typing import Any

import numpy as np

from .._backend import backend_of, native_array
from .._core.array import QArray
from .._core.operands import operands
from .._core.types import NumpyFunction, QArrayLike
from .moves import placeholder


def of_shape(original: NumpyFunction) -> NumpyFunction:
    return lambda A, **options: original(placeholder(A), **options)


def of_dtypes(original: NumpyFunction) -> NumpyFunction:
    """A QArray stands for its components."""

    def function(*values: QArrayLike, casting: str | None = None) -> Any:
        plain = (np.empty(1, v.dtype) if isinstance(v, QArray) else v for v in values)
        return original(*plain, **{} if casting is None else {"casting": casting})

    return function


def array_equiv(A: QArrayLike, B: QArrayLike) -> bool:
    a, b = operands(A, B)
    fits = all(m == n or 1 in (m, n) for m, n in zip(a.shape[::-1], b.shape[::-1], strict=False))
    return fits and bool((a == b).all())


def sharing(name: str) -> NumpyFunction:
    def function(A: QArrayLike, B: QArrayLike, max_work: object = None) -> bool:
        a, b = (v.components if isinstance(v, QArray) else native_array(v) for v in (A, B))
        return backend_of(a) is backend_of(b) and bool(backend_of(a).array_function(name)(a, b))

    return function


def _printed(write: NumpyFunction) -> NumpyFunction:
    def function(
        A: QArray, max_line_width: Any = None, suppress_small: Any = None, **options: Any
    ) -> Any:
        known = {k: options.pop(k) for k in ("precision", "threshold", "edgeitems") if k in options}
        if options:
            raise TypeError(f"a QArray is printed without {min(options)}=; try f'{{A:.3f}}'")
        with np.printoptions(linewidth=max_line_width, **known):
            return write(A.round(np.get_printoptions()["precision"]) if suppress_small else A)

    return function


array2string = array_str = _printed(str)
array_repr = _printed(repr)
