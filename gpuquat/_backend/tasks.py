"""The tasks of the small-matrix kernels, which scale, solve and check a matrix in one call."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple


class Task(IntEnum):
    """As the enum of the same name in kernels/common/problems.h."""

    LU = 0
    CHOLESKY = 1
    QR = 2
    SOLVE = 3  # defers a member whose condition number is above 1/cutoff
    LSTSQ = 4
    PINV = 5  # for full rank
    QSVD = 6  # the pseudoinverse at any rank
    SINGULAR = 7  # has no result, and gives the rank 0 to a member that no scaling makes regular
    SVD = 8
    FULL_SVD = 9
    SVDVALS = 10
    EIGH = 11
    EIGVALSH = 12
    HESSENBERG = 13  # for any size
    LU_FACTOR = 14
    DETERMINANT = 15
    LU_SOLVE = 16
    UPPER = 17  # triangular systems
    LOWER = 18
    EXPONENTIAL = 19  # in float64
    PIVOTED_QR = 20


class Dimensions(NamedTuple):
    """`a` is m×n and `b` is m×k."""

    m: int
    n: int
    k: int
    short: int  # min(m, n)


class Shapes(NamedTuple):
    """Of one member's quaternion results, and of its real result if there is one."""

    quaternion: list[tuple[int, int]]
    real: tuple[int, ...] = ()


class TaskInfo(NamedTuple):
    # On a CPU a member gets one core and sixteen real products. Up to a square of this side, that
    # beats the blocked algorithm with its calls from Python.
    largest_on_cpu: int
    # A GPU has the task only if this names a class in kernels/common/small_matrix/.
    cuda_algorithm: str | None = None
    cuda_shapes: Callable[[Dimensions], Shapes] = lambda _: Shapes([])


TASKS = {
    Task.LU: TaskInfo(136, "Lu", lambda d: Shapes([(d.m, d.short), (d.short, d.n)], (d.m, d.m))),
    Task.CHOLESKY: TaskInfo(136, "Cholesky", lambda d: Shapes([(d.n, d.n)])),
    Task.QR: TaskInfo(152, "Qr", lambda d: Shapes([(d.m, d.short), (d.short, d.n)])),
    Task.SOLVE: TaskInfo(216, "Solve", lambda d: Shapes([(d.n, d.k)])),
    Task.LSTSQ: TaskInfo(232, "LeastSquares", lambda d: Shapes([(d.n, d.k)])),
    Task.PINV: TaskInfo(160, "ByQr", lambda d: Shapes([(d.n, d.m)])),  # a square takes ByLu
    Task.QSVD: TaskInfo(160, "Svd", lambda d: Shapes([(d.n, d.m)])),
    Task.SINGULAR: TaskInfo(32, "Singular"),
    Task.SVD: TaskInfo(160, "Svd", lambda d: Shapes([(d.m, d.short), (d.short, d.n)], (d.short,))),
    Task.FULL_SVD: TaskInfo(160, "Svd", lambda d: Shapes([(d.m, d.m), (d.n, d.n)], (d.short,))),
    Task.SVDVALS: TaskInfo(176, "Svd", lambda d: Shapes([], (d.short,))),
    Task.EIGH: TaskInfo(168, "Eigh", lambda d: Shapes([(d.n, d.n)], (d.n,))),
    Task.EIGVALSH: TaskInfo(168, "Eigh", lambda d: Shapes([], (d.n,))),
    Task.HESSENBERG: TaskInfo(0),  # `HostBackend.hessenberg` calls it
    Task.LU_FACTOR: TaskInfo(160),
    Task.DETERMINANT: TaskInfo(160),
    Task.LU_SOLVE: TaskInfo(96),
    Task.UPPER: TaskInfo(96),
    Task.LOWER: TaskInfo(96),
    Task.EXPONENTIAL: TaskInfo(48),
    Task.PIVOTED_QR: TaskInfo(200),
}


def work_of(task: Task, m: int, n: int, k: int) -> int:
    """Roughly the multiply-adds for one member."""
    return m * (n + k) * (max(m, n) if task == Task.FULL_SVD else min(m, n))
