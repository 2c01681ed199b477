"""cuSOLVER. CuPy gives a batch, even of one, to routines that are meant for many small matrices."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from ..arrays import ComplexArray, DeviceArray
from .gpu import Gpu

_LARGEST_JACOBI = 128  # rows of a complex matrix that may go to CuPy's routines for batches


def raising_on_failure() -> AbstractContextManager[object]:
    """Outside this context, CuPy ignores cuSOLVER's failures."""
    import cupyx

    context: AbstractContextManager[object] = cupyx.errstate(linalg="raise")
    return context


class CudaLapack(Gpu):
    def _decompose(self, routine: Callable[..., Any], z: ComplexArray, **options: bool) -> Any:
        with raising_on_failure():
            if len(z) > 1 and min(z.shape[1:]) <= _LARGEST_JACOBI:
                return routine(z, **options)
            each = [routine(member, **options) for member in z]

        def stacked(parts: Sequence[DeviceArray]) -> DeviceArray:
            return self.xp.stack(parts) if len(parts) > 1 else parts[0][None]

        is_tuple = isinstance(each[0], tuple)
        return tuple(map(stacked, zip(*each, strict=True))) if is_tuple else stacked(each)

    def _solve(self, z: DeviceArray, rhs: DeviceArray) -> DeviceArray:
        rhs = self.xp.ascontiguousarray(rhs)
        with raising_on_failure():
            return super()._solve(z[0], rhs[0])[None] if len(z) == 1 else super()._solve(z, rhs)
