"""Hold each name and keyword that reaches the stand-in against the CuPy that is installed."""

import inspect
import re
from functools import cache, reduce

try:
    import cupy
    import cupyx.scipy.ndimage
    import cupyx.scipy.sparse

    ROOTS = {m.__name__: m for m in (cupy, cupyx, cupyx.scipy.ndimage, cupyx.scipy.sparse)}
except ImportError:
    ROOTS = {}


def check(name, args=(), kwargs=()):
    if ROOTS:
        _check(name, len(args), tuple(kwargs))


@cache
def _check(name, count, keywords):
    root = max((root for root in ROOTS if f"{name}.".startswith(f"{root}.")), key=len)
    path = name[len(root) :].split(".")[1:]
    target = reduce(getattr, path, ROOTS[root])
    if not count and not keywords:
        return
    if isinstance(target, ROOTS["cupy"].ufunc):
        known = {"out", "dtype", "casting"}
    else:
        try:
            signature = inspect.signature(target)
        except (TypeError, ValueError):  # compiled code gives its signature only in the docstring
            known = set(re.findall(r"\w+", inspect.getdoc(target) or ""))
        else:
            count += path[0] == "ndarray" and "self" in signature.parameters
            signature.bind_partial(*[None] * count, **dict.fromkeys(keywords))
            return
    if not known.issuperset(keywords):
        raise TypeError(f"{name} does not take all of {keywords}")
