"""The paper's iterations through `pinv`. Error: as above. QuatIca: gamma 1, residuals off."""

import gpuquat as gq

from .._output import Row
from .pseudoinverse import PINV, SCHULZ, compare


def run() -> list[Row]:
    pairs = ("qsai", SCHULZ, 3), ("qhpi19", SCHULZ, 3), ("qhpi19", PINV, None)
    return compare("1000×1000", gq.random.normal((1000, 1000), 0), 2, *pairs)
