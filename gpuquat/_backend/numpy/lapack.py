"""LAPACK's SVD, with less memory and a second try."""

import numpy as np

from ..arrays import ComplexArray, RealArray
from ..protocol import Backend

_LARGE_COMPLEX = 400  # rows from which SciPy's in-place LAPACK calls repay the second thread pool


class NumpyLapack(Backend):
    def svd(self, z: ComplexArray) -> tuple[ComplexArray, RealArray, ComplexArray]:
        if len(z) > 1 or min(z.shape[1:]) < _LARGE_COMPLEX:
            try:
                return super().svd(z)
            except np.linalg.LinAlgError:
                driver = "gesvd"  # slower, but converges where divide and conquer does not
        else:
            driver = "gesdd"
        from scipy.linalg import svd

        # The transpose is in Fortran order, so LAPACK works in place: NumPy would hold two copies.
        v, s, ut = svd(
            z[0].T if len(z) == 1 else z.swapaxes(1, 2),
            full_matrices=False,
            overwrite_a=True,
            check_finite=False,
            lapack_driver=driver,
        )
        if len(z) == 1:
            v, s, ut = v[None], s[None], ut[None]
        return ut.swapaxes(1, 2), s, v.swapaxes(1, 2)
