"""The small-matrix kernels."""

import math
from functools import lru_cache

from ..arrays import FloatDType, IndexArray, Stack, Tensor
from ..probes import host_probes
from ..result import Result
from ..tasks import TASKS, Task, work_of
from .module import Compiled

_LONGEST_SIDE = 1024
_LARGEST_OBLONG = 88  # for one pseudoinverse, whose Gram matrix can use every core


@lru_cache(maxsize=1024)
def _probes_if_small(
    task: Task, a: tuple[int, ...], b: tuple[int, ...] | None, dtype: FloatDType
) -> Stack | None:
    m, n = a[-2:]
    if b is not None and (m < n or 0 in b):
        return None
    k = 0 if b is None else b[-1]
    is_lone_oblong = task == Task.PINV and m != n and math.prod(a) == 4 * m * n
    largest = _LARGEST_OBLONG if is_lone_oblong else TASKS[task].largest_on_cpu
    is_small = 0 < work_of(task, m, n, k) <= largest**3 and max(m, n + k) <= _LONGEST_SIDE
    return host_probes(_LONGEST_SIDE, dtype) if is_small else None


class NativeSmallMatrix(Compiled):
    def small_matrix(
        self,
        task: Task,
        a: Tensor,
        b: Tensor | None = None,
        cutoff: float = 0.0,
        pivots: IndexArray | None = None,
    ) -> Result | None:
        probes = _probes_if_small(task, a.shape, None if b is None else b.shape, a.dtype)
        if probes is None:
            return None
        return Result.of_kernel(*self._kernels.small_matrix(task, a, b, cutoff, probes, pivots))
