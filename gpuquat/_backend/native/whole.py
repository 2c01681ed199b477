"""Whole small matrices."""

from ..arrays import (
    Tensor,
)
from ..probes import host_probes
from ..protocol import Task, Whole
from .module import Compiled

_LONGEST_WHOLE = 1024
# A whole matrix gets one core and sixteen products. These are the sides of the squares up to which
# that beats the blocked algorithm with its calls from Python.
_LARGEST_WHOLE: dict[Task, int] = {
    "lu": 136,
    "cholesky": 136,
    "qr": 184,
    "solve": 216,
    "lstsq": 232,
    "pinv": 184,
    "qsvd": 160,
    "singular": 32,
    "svd": 160,
    "full svd": 160,
    "svdvals": 176,
    "eigh": 168,
    "eigvalsh": 168,
}
_LARGEST_OBLONG = 88  # for one pseudoinverse, since its Gram matrix is a product for every core


class NativeWhole(Compiled):
    def whole(
        self, task: Task, a: Tensor, b: Tensor | None = None, cutoff: float = 0.0
    ) -> Whole | None:
        m, n = a.shape[-2:]
        if b is not None and (m < n or not b.size):
            return None
        width = n if b is None else n + b.shape[-1]
        work = m * width * (m if (m < n) != (task == "full svd") else n)
        is_lone_oblong = task == "pinv" and m != n and a.size == 4 * m * n
        if (
            not 0 < work <= (_LARGEST_OBLONG if is_lone_oblong else _LARGEST_WHOLE[task]) ** 3
            or m > _LONGEST_WHOLE
            or width > _LONGEST_WHOLE
        ):
            return None
        return self._kernels.whole(task, a, b, cutoff, host_probes(_LONGEST_WHOLE, a.dtype))
