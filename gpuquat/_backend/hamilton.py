"""The multiplication table of the quaternions, in the forms that products are built from."""

import numpy as np

CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])

# With units e = (1, i, j, k): e[p]·e[q] = SIGN[p, q]·e[p ^ q].
SIGN = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]], dtype=float)

# (a·b)[c] = Σ TABLE[c, p, q]·a[p]·b[q]
TABLE = np.array(
    [[[SIGN[p, q] if c == p ^ q else 0 for q in range(4)] for p in range(4)] for c in range(4)]
)

# Eight real products suffice (Howell and Lafon, 1975). Product t multiplies
# a[i] + sign·a[j], for (i, j, sign) = EIGHT_LEFT[t], by the like sum from EIGHT_RIGHT.
# No factor is ever commuted, so the entries may be matrices.
EIGHT_LEFT = (
    (3, 2, -1),
    (0, 1, 1),
    (0, 1, -1),
    (2, 3, 1),
    (3, 1, -1),
    (3, 1, 1),
    (0, 2, 1),
    (0, 2, -1),
)
EIGHT_RIGHT = (
    (2, 3, -1),
    (0, 1, 1),
    (2, 3, 1),
    (0, 1, -1),
    (1, 2, -1),
    (1, 2, 1),
    (0, 3, -1),
    (0, 3, 1),
)
EIGHT_RESULT = np.array(
    [
        [1, 0, 0, 0, 0.5, -0.5, 0.5, 0.5],
        [0, 1, 0, 0, 0.5, -0.5, -0.5, -0.5],
        [0, 0, 1, 0, 0.5, 0.5, 0.5, -0.5],
        [0, 0, 0, 1, 0.5, 0.5, -0.5, 0.5],
    ]
)
