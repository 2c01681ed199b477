import numpy as np

import gpuquat as gq


def test_a_type_with_dlpack_s_methods_is_no_operand():
    """NumPy's own scalar types are such from its version 2.6."""

    class Single(np.float32):
        def __dlpack_device__(self):
            return 1, 0

    assert gq.ones(2).astype(Single).dtype == np.float32
    assert (gq.ones(2) * Single(3)).w.tolist() == [3, 3]
