"""Whatever the compiled module is handed, the interpreter survives and learns why."""

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import ZERO, H, I, Sum, host
from tests.backend.native.layouts import unaligned

A, WIDE = np.ones((4, 1, 3, 3)), np.ones((4, 2, 3, 5))
VALUES, COLUMNS, STARTS = np.ones(1), np.array([0]), np.array([0, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("product", (WIDE, WIDE, ZERO), "right.*fit"),
        ("product", (A, A, WIDE), "plus.*fit"),
        ("product", (np.ones((4, 3, 3, 3)), WIDE, ZERO), "fit"),
        ("product", (A[:, 0, 0], A, ZERO), "left.*shape"),
        ("product", (A[:3], A, ZERO), "left.*shape"),
        ("product", (A, A.astype("f"), ZERO), "dtype"),
        ("product", (A.astype(int), A.astype(int), ZERO), "dtype"),
        ("product", (A.astype(">f8"), A, ZERO), "dtype"),
        ("product", (A.astype(complex), A, ZERO), "dtype"),
        ("product", (I, A, ZERO), "at least one"),
        ("product", (Sum(((1.0, A),) * 4), A, ZERO), "at most 3"),
        ("product", (Sum(((1.0, A), (1.0, WIDE))), A, ZERO), "fit"),
        ("product", (A, A, H(A)), "adjoint"),
        ("product", (A, WIDE, ZERO, True), "square"),
        ("product", (A, A, ZERO, False, WIDE), "out.*fit"),
        ("product", (A, A, ZERO, False, A.astype("f")), "out.*dtype"),
        ("product", (A, A, ZERO, False, np.broadcast_to(A, A.shape)), "read-only"),
        ("product", (A, A, ZERO, False, unaligned(A)), "aligned"),
        ("product", (A, A, ZERO, False, None, "fast"), "route"),
        ("evaluate", (np.ones(4),), "shape"),
        ("hamilton", (A, WIDE), "broadcast"),
        ("hamilton", (A, A[:, 0]), "axes"),
        ("hamilton", (A, A.astype("f")), "dtype"),
        ("modulus", (np.array(1.0),), "shape"),
        ("modulus", (b"abcd",), "dtype"),
        ("modulus", ([1, 2, 3, 4],), "list"),
        ("sums", (A, (4,)), "axis"),
        ("sums", (A, (-1,)), "axis"),
        ("sparse_product", (VALUES, COLUMNS + 3, STARTS, A), "out of range"),
        ("sparse_product", (VALUES, COLUMNS - 1, STARTS, A[..., :1]), "out of range"),
        ("sparse_product", (VALUES, COLUMNS, STARTS * 2, A), "out of range"),
        ("sparse_product", (VALUES, COLUMNS, STARTS - 1, A), "out of range"),
        ("sparse_product", (VALUES, COLUMNS, STARTS[1:], A), "starts"),
        ("sparse_product", (VALUES, COLUMNS, STARTS[::-1], A), "contiguous"),
        ("sparse_product", (VALUES, COLUMNS, STARTS.astype("i"), A), "dtype"),
        ("sparse_product", (VALUES[:0], COLUMNS, STARTS, A), "values"),
        ("sparse_product", (VALUES, COLUMNS, STARTS, WIDE), "dense"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(host.named("native")._kernels, name)(*arguments)


def test_unaligned_arrays_work():
    a = gq.random.normal((9, 9), 0)
    b = gq.QArray(unaligned(a.components))
    assert gq.allclose(b @ b.H * b, a @ a.H * a)
    assert gq.linalg.norm(b) == pytest.approx(np.linalg.norm(a.components))


def test_offsets_past_32_bits(native, far_apart):
    expected = native.mul(far_apart.copy(), far_apart.copy())
    np.testing.assert_array_equal(native.mul(far_apart, far_apart), expected)
    assert native.peaks(far_apart) == 35
    native.product(Sum.of(expected), Sum.of(expected), ZERO, out=far_apart)
    np.testing.assert_array_equal(far_apart, native.mul(expected, expected))
