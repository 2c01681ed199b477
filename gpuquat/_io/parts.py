"""Join the real arrays of separate components into one matrix."""

from collections.abc import Sequence
from typing import Any

from .._backend import sparse_backend
from .._core.array import QArray
from .._core.creation import from_components
from ..dual import DualQArray
from ..sparse import SparseQMatrix
from ..sparse import from_components as sparse_from_components
from ..sparse._rows import validated_copy

Matrix = QArray | DualQArray | SparseQMatrix


def from_parts(parts: Sequence[Any], order: str | None) -> Matrix:
    """One real or complex array, three imaginary parts, or all four."""
    if len(parts) == 1 and order in (None, "real"):
        order, parts = (
            ("wx", [parts[0].real, parts[0].imag]) if parts[0].dtype.kind == "c" else ("w", parts)
        )
    order = order or "wxyz"[-len(parts) :]
    if len(parts) != len(order) or order in ("yz", "real"):
        raise ValueError(
            f"{len(parts)} parts cannot be read as components={order!r}; give 1, 3 or 4"
        )
    if len({part.shape for part in parts}) > 1:
        raise ValueError(f"the components have different shapes: {[part.shape for part in parts]}")
    build = sparse_from_components if all(map(sparse_backend, parts)) else from_components
    if build is from_components:
        parts = [
            validated_copy(part, "part").toarray() if sparse_backend(part) else part
            for part in parts
        ]
    result: Matrix = build(**{"w": None, **dict(zip(order, parts, strict=True))})
    return result
