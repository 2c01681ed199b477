"""Whatever the compiled module is handed, the interpreter survives and learns why."""

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import ZERO, H, I, Sum, Task, host
from tests.backend.native.layouts import unaligned

A, WIDE = np.ones((4, 1, 3, 3)), np.ones((4, 2, 3, 5))
PIVOTS = np.zeros((1, 3), np.int64)
IMAGE, TAPER, ENTRY = np.ones((40, 40), "f"), np.ones((64, 64), "f"), np.ones((1, 1, 4))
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
        ("product", (A, WIDE, ZERO, 1), "square"),
        ("product", (A, A, ZERO, 0, WIDE), "out.*fit"),
        ("product", (A, A, ZERO, 0, A.astype("f")), "out.*dtype"),
        ("product", (A, A, ZERO, 0, np.broadcast_to(A, A.shape)), "read-only"),
        ("product", (A, A, ZERO, 0, unaligned(A)), "aligned"),
        ("product", (A, A, ZERO, 0, None, "fast"), "route"),
        ("product", (A, A, ZERO, 3), "half"),
        ("lu_panel", (A.copy(), 0, 4, PIVOTS), "hold the panel"),
        ("lu_panel", (A.copy(), -1, 2, PIVOTS), "hold the panel"),
        ("lu_panel", (A.copy(), 0, 2, PIVOTS[:, :2]), "pivots"),
        ("lu_panel", (A.copy(), 0, 2, PIVOTS.astype("i")), "dtype"),
        ("householder_panel", (WIDE, WIDE, WIDE), "no more columns"),
        ("householder_panel", (A, A, A[..., :2]), "triangle"),
        ("cholesky_panel", (WIDE,), "fit"),
        ("pivoted_cholesky_panel", (A, A, np.ones((1, 2)), np.ones(1)), "remaining"),
        ("pivoted_cholesky_panel", (A, A, np.ones((1, 3)), np.ones(0)), "floors"),
        ("triangular_panel", (A, WIDE, True, False, False, True), "triangle"),
        ("band_panel", (WIDE, A, A, A, A, False), "be tall"),
        ("band_panel", (A, A[..., :2], A[..., :2], A, A, True), "taus"),
        ("qr_iteration", (A, A, np.ones((1, 2)), 9), "block_norms"),
        ("qr_iteration", (A, A[..., :2], np.ones((1, 3)), 9), "vectors"),
        ("qr_iteration", (A[..., :2], A, np.ones((1, 3)), 9), "hessenberg"),
        ("recurrence", (A.astype("f"), np.ones((1, 3)), True), "triangle"),
        ("recurrence", (A, np.ones((2, 3)), True), "block_norms"),
        ("band_vectors", (np.ones(3), np.ones(3), True), "off_diagonal"),
        ("band_vectors", (np.ones(0), np.ones(0), True), "an entry"),
        ("small_matrix", (Task.EXPONENTIAL, A.astype("f"), None, 0.0, None), "wrong dtype"),
        ("copy_triangle", (A, WIDE, True, True), "out"),
        ("permute_columns", (A, PIVOTS + 3), "numbers of columns"),
        ("hermitian_part", (WIDE, WIDE), "fit"),
        ("small_matrix", (Task.SOLVE, A, WIDE, 0.0, None), "fit"),
        ("small_matrix", (Task.SOLVE, A, None, 0.0, None), "right-hand sides"),
        ("small_matrix", (Task.CHOLESKY, WIDE, None, 0.0, None), "square"),
        ("small_matrix", (len(Task), A, None, 0.0, None), "no such task"),
        ("small_matrix", (Task.PINV, A, None, 0.0, A), "probes"),
        ("small_matrix", (Task.LU, A[..., :0], None, 0.0, None), "not empty"),
        ("small_matrix", (Task.LU_SOLVE, A, A, 0.0, np.ones((4, 1, 9, 4)), PIVOTS), "pivots"),
        ("small_matrix", (Task.LU_SOLVE, A, A, 0.0, np.ones((4, 1, 9, 4)), None), "pivots"),
        ("add", (A, A, WIDE), "out.*fit"),
        ("add", (A, A, A[:, 0]), "out.*fit"),
        ("modulus", (A, A.copy()), "out.*fit"),
        ("running_products", (WIDE,), "fit"),
        ("to_matrices", (A,), "fit"),
        ("from_matrices", (WIDE[0],), "fit"),
        ("slerp", (A[:, 0, 0], A[:, 0, 0], VALUES), "t.*fit"),
        ("evaluate", (np.ones(4),), "shape"),
        ("hamilton", (A, WIDE), "broadcast"),
        ("hamilton", (A, A[:, 0]), "axes"),
        ("hamilton", (A, A.astype("f")), "dtype"),
        ("modulus", (np.array(1.0),), "shape"),
        ("modulus", (b"abcd",), "dtype"),
        ("modulus", ([1, 2, 3, 4],), "list"),
        ("power", (A, A[:1]), "shape"),
        ("rotate", (A, A), "three components"),
        ("rotate", (A, WIDE[:3]), "broadcast"),
        ("mix", (A, np.eye(3), np.ones((1, 3, 3, 4))), "4×4"),
        ("mix", (A, np.eye(4)[::-1], np.ones((1, 3, 3, 4))), "contiguous"),
        ("mix", (A, np.eye(4), np.ones((1, 3, 2, 4))), "components of a last"),
        ("mix", (A, np.eye(4), np.ones((1, 3, 3, 8))[..., ::2]), "contiguous"),
        ("mix", (A, np.eye(4), np.ones((1, 3, 3, 4), "f")), "dtype"),
        ("factor_incompletely", (VALUES, COLUMNS + 1, STARTS, COLUMNS, 0.0, 1), "columns"),
        ("factor_incompletely", (VALUES, COLUMNS, STARTS * 2, COLUMNS, 0.0, 1), "starts"),
        ("factor_incompletely", (VALUES, COLUMNS, STARTS[::-1].copy(), COLUMNS, 0.0, 1), "rise"),
        ("factor_incompletely", (VALUES, COLUMNS, STARTS, COLUMNS - 1, 0.0, 1), "rows"),
        ("factor_incompletely", (VALUES, COLUMNS, STARTS, COLUMNS, 0.0, -1), "negative"),
        ("substitute", (ENTRY[0], np.int32([1]), STARTS[:3], ENTRY), "out of range"),
        ("substitute", (ENTRY[0], np.int32([0]), STARTS[:3] * 2, ENTRY), "out of range"),
        ("substitute", (ENTRY[0], np.int32([0]), STARTS, ENTRY), "starts"),
        ("substitute", (ENTRY[0], np.int32([0]), STARTS, VALUES), "more axes"),
        ("blur", (A[0], np.ones(2), A[0]), "taps"),
        ("blur", (A[0], VALUES, WIDE[0]), "out"),
        ("nearest_patches", (IMAGE, IMAGE, COLUMNS + 42, COLUMNS, 5, 0.0), "corners.*within"),
        ("nearest_patches", (IMAGE, IMAGE, COLUMNS, COLUMNS - 1, 5, 0.0), "starts.*within"),
        ("nearest_patches", (IMAGE, IMAGE[1:], COLUMNS, COLUMNS, 5, 0.0), "energies"),
        ("nearest_patches", (IMAGE, IMAGE, COLUMNS, COLUMNS, 1024, 0.0), "count"),
        (
            "condition_patches",
            (IMAGE, IMAGE[None], IMAGE, COLUMNS, PIVOTS + 1313, TAPER, TAPER, 0.0),
            "neighbours",
        ),
        (
            "condition_patches",
            (IMAGE, np.stack([IMAGE] * 5), IMAGE, COLUMNS, PIVOTS, TAPER, TAPER, 0.0),
            "four",
        ),
        (
            "condition_patches",
            (IMAGE, IMAGE[None], IMAGE, COLUMNS, PIVOTS, IMAGE, TAPER, 0.0),
            "taper",
        ),
        ("add_patches", (IMAGE[None], COLUMNS + 1313, TAPER[None, :1], TAPER[:1]), "starts"),
        ("add_patches", (IMAGE[None], COLUMNS, TAPER[None, :2], TAPER[:1]), "values"),
        ("sums", (A, (4,)), "axis"),
        ("sums", (A, (-1,)), "axis"),
        ("sparse_product", (ENTRY[0], COLUMNS + 3, STARTS, A), "out of range"),
        ("sparse_product", (ENTRY[0], COLUMNS - 1, STARTS, A[..., :1]), "out of range"),
        ("sparse_product", (ENTRY[0], COLUMNS, STARTS * 2, A), "out of range"),
        ("sparse_product", (ENTRY[0], COLUMNS, STARTS - 1, A), "out of range"),
        ("sparse_product", (ENTRY[0], COLUMNS, STARTS[:0], A), "starts"),
        ("sparse_product", (ENTRY[0], COLUMNS, STARTS[::-1], A), "contiguous"),
        ("sparse_product", (ENTRY[0], COLUMNS, STARTS.astype("i"), A), "dtype"),
        ("sparse_product", (ENTRY[0].astype("f"), COLUMNS, STARTS, A), "dtype"),
        ("sparse_product", (VALUES, COLUMNS, STARTS, A), "values"),
        ("sparse_product", (ENTRY[0], COLUMNS, STARTS, WIDE), "dense"),
        ("stencil", (ENTRY[0].T, VALUES[None], COLUMNS, COLUMNS, 2), "source.*width"),
        ("stencil", (ENTRY[0].T, VALUES[None], COLUMNS + 1, COLUMNS, 1), "starts.*out of range"),
        ("stencil", (ENTRY[0].T, VALUES[None], COLUMNS, COLUMNS - 1, 1), "offsets.*out of range"),
        ("stencil", (ENTRY[0].T, ENTRY[0], COLUMNS, COLUMNS, 1), "weights"),
        ("match_rows", (VALUES, COLUMNS, STARTS), "costs.*dtype"),
        ("match_rows", (COLUMNS.astype("i"), COLUMNS + 4, STARTS), "columns.*out of range"),
        ("match_rows", (COLUMNS.astype("i"), COLUMNS, STARTS[:1]), "starts.*rows"),
        ("plan_factors", (COLUMNS, STARTS[1:], np.arange(3), True), "starts.*rise"),
        ("plan_factors", (COLUMNS, STARTS, np.arange(1, 5), True), "matched.*out of range"),
        ("plan_factors", (COLUMNS, STARTS, np.zeros(4, np.int64), True), "permutation"),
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
    assert native.member_max_abs(far_apart) == 35
    native.product(Sum.of(expected), Sum.of(expected), ZERO, out=far_apart)
    np.testing.assert_array_equal(far_apart, native.mul(expected, expected))
