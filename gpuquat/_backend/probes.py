"""The fixed random columns on which results are checked."""

from functools import lru_cache

import numpy as np

from .arrays import FloatDType, Stack

_PROBES = 4
_SEED = 0x51A7E


@lru_cache(maxsize=16)
def host_probes(rows: int, dtype: FloatDType) -> Stack:
    """Columns ``z`` for which ``‖M·z‖_F`` estimates ``‖M‖_F``."""
    if rows <= _PROBES:
        z = np.zeros((4, 1, rows, rows), float)
        z[0] = np.eye(rows)
    else:
        z = np.random.default_rng(_SEED).normal(0, (4 * _PROBES) ** -0.5, (4, 1, rows, _PROBES))
    probes: Stack = z.astype(dtype)
    probes.flags.writeable = False
    return probes
