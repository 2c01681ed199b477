"""The two layouts of the complex representation, and products with a real matrix."""

import numpy as np
import pytest
import scipy.sparse

import gpuquat as gq
from tests.reference import embed, host
from tests.sparse.matrices import random


def test_the_interleaved_layout_has_a_block_for_each_entry(device):
    A = gq.random.normal((2, 3, 5), 0, device=device)
    Z = gq.to_complex(A, layout="interleaved")
    for i, j in ((0, 0), (2, 1), (1, 4)):
        block = host(Z)[1, 2 * i : 2 * i + 2, 2 * j : 2 * j + 2]
        np.testing.assert_array_equal(block, embed(A[1, i : i + 1, j : j + 1]))
    assert gq.array_equal(gq.from_complex(Z, layout="interleaved"), A)


@pytest.mark.parametrize("layout", ["blocks", "interleaved"])
@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil"])
def test_a_sparse_matrix_goes_there_and_back(layout, kind, dtype):
    A = random((7, 5), 0, dtype=dtype, density=0.1)
    Z = gq.to_complex(A, layout)
    np.testing.assert_array_equal(Z.toarray(), gq.to_complex(A.to_dense(), layout))
    found = gq.from_complex(Z.asformat(kind), layout)
    assert found.dtype == dtype
    assert gq.array_equal(found.to_dense(), A.to_dense())
    assert gq.from_complex(scipy.sparse.eye_array(4), layout).shape == (2, 2)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_refusal_names_the_layout_that_fits(is_sparse):
    A = random((4, 4), 0) if is_sparse else gq.random.normal((4, 4), 0)
    for given, asked in (("blocks", "interleaved"), ("interleaved", "blocks")):
        with pytest.raises(ValueError, match=f'it has that of layout="{given}"'):
            gq.from_complex(gq.to_complex(A, given), asked)
    with pytest.raises(ValueError, match=r"largest entry$"):
        gq.from_complex(1j * gq.to_complex(A))
    with pytest.warns(UserWarning, match="discarded"):
        gq.from_complex((1 + 1e-7j) * gq.to_complex(A))
    with pytest.raises(ValueError, match="layout must be"):
        gq.to_complex(A, "pairs")


def test_damaged_indices_are_refused():
    Z = gq.to_complex(random((4, 4), 0))
    Z.indices[0] = 10**6
    with pytest.raises(ValueError, match="damaged"):
        gq.from_complex(Z)


@pytest.mark.parametrize("shape", [(40,), (40, 40), (3, 40, 40)])
def test_a_real_matrix_on_either_side(shape, device, dtype):
    A = gq.random.normal(shape, 0, dtype, device)
    R = gq.random.normal((40, 50), 1, device=device).w
    for found, expected in (
        (A @ R, A @ gq.from_components(R)),
        (R.T @ A, gq.from_components(R.T) @ A),
    ):
        assert (found.shape, found.dtype) == (expected.shape, np.float64)
        assert gq.allclose(found, expected, atol=1e-12)
    with pytest.raises(ValueError, match="cannot multiply"):
        R @ A
