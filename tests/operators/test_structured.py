"""Convolutions, Toeplitz matrices and circulants, against SciPy and against dense matrices."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage

import gpuquat as gq
from tests.reference import assert_contract, embed, host

op = gq.operators
MODES = {"periodic": "wrap", "zero": "constant", "reflect": "reflect"}
UNITS = gq.asarray(np.eye(4))


def dense(L):
    return L @ gq.eye(L.shape[1])


def by_ndimage(kernel, X, boundary):
    """Σ unit·(that component of the kernel ∗ X), on an extension as wide as the kernel needs."""
    kernel = kernel.reshape((1,) * (X.ndim - kernel.ndim) + kernel.shape)
    mode = "symmetric" if boundary == "reflect" else MODES[boundary]
    padded = np.pad(X.components, [(0, 0), *((k, k) for k in kernel.shape)], mode)
    inner = (slice(None), *(slice(k, -k) for k in kernel.shape))
    return sum(
        unit * gq.QArray(scipy.ndimage.convolve(padded, part[None])[inner])
        for unit, part in zip(UNITS, kernel.components, strict=True)
    )


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize(
    ("shape", "taps"),
    [
        ((9,), (4,)),
        ((3,), (11,)),
        ((150,), (140,)),
        ((8, 11), (3, 2)),
        ((13, 10), (12, 13)),
        ((2, 6, 7), (3, 3)),
        ((3, 4, 5), (2, 1, 3)),
    ],
)
def test_a_convolution_and_its_adjoint(shape, taps, is_real, boundary, each_cpu):
    kernel = gq.random.normal(taps, 0)
    L = op.convolution(kernel.w if is_real else kernel, shape, boundary)
    kernel = gq.from_components(kernel.w) if is_real else kernel
    X, Y = gq.random.normal((*shape, 2), 1), gq.random.normal(shape, 2)
    image = L @ X
    assert gq.allclose(image[..., 1], by_ndimage(kernel, X[..., 1], boundary), atol=1e-11)
    assert gq.allclose(L @ X[..., 0], image[..., 0], atol=1e-11)
    assert gq.allclose(gq.vdot(Y, image[..., 0]), gq.vdot(L.H @ Y, X[..., 0]), atol=1e-10)
    assert gq.array_equal(X, gq.random.normal((*shape, 2), 1))


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("taps", [(3, 1), (2, 4), (13, 12)])
def test_every_backend_against_ndimage_itself(device, dtype, boundary, taps):
    kernel = np.random.default_rng(0).normal(size=taps).astype(dtype)
    X = gq.random.normal((14, 15), 0, dtype, device)
    expected = scipy.ndimage.convolve(host(X.components), kernel[None], mode=MODES[boundary])
    found = op.convolution(kernel, X.shape, boundary) @ X
    assert (found.dtype, found.device) == (dtype, X.device)
    np.testing.assert_allclose(host(found.components), expected, atol=1e3 * np.finfo(dtype).eps)
    j = gq.quaternion(0, y=1).astype(dtype)
    L = op.convolution((j * gq.from_components(kernel)).to(device), X.shape, boundary)
    assert gq.allclose(L @ X, j.to(device) * found, atol=1e3 * np.finfo(dtype).eps)
    assert float(gq.vdot(L.H @ found, X).w) == pytest.approx(
        float(gq.vdot(found, L @ X).w), abs=0.1
    )


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 5), (6, 1), (7, 4), (90, 130)])
def test_toeplitz_and_circulant_are_scipys(m, n):
    column, row = gq.random.normal(m, 0), gq.random.normal(n, 1)
    for L, parts in (
        (op.toeplitz(column, row), map(scipy.linalg.toeplitz, column.components, row.components)),
        (op.toeplitz(row), map(scipy.linalg.toeplitz, row.components, row.conj().components)),
        (op.toeplitz(column.w, row.w), [scipy.linalg.toeplitz(column.w, row.w)]),
        (op.circulant(row), map(scipy.linalg.circulant, row.components)),
    ):
        expected = gq.from_components(*parts)
        assert gq.allclose(dense(L), expected, atol=1e-12)
        assert gq.allclose(dense(L.H), expected.H, atol=1e-12)
        assert gq.allclose(dense(pickle.loads(pickle.dumps(L))), expected, atol=1e-12)


def test_a_band_is_applied_directly_and_so_keeps_small_entries():
    column, x = np.append([2.0, -1], np.zeros(998)), 0.5 ** np.arange(1000)
    for L in (op.toeplitz(column, column[:990]), op.toeplitz(column[:990], column)):
        found = (L @ gq.from_components(x[: L.shape[1]])).w
        np.testing.assert_allclose(found[1:900], -0.5 * x[1:900], rtol=1e-14)


def test_a_long_toeplitz_product():
    n = 50_000
    column, row, x = (gq.random.normal(n, seed) for seed in range(3))
    found = op.toeplitz(column, row) @ x
    for i in (0, 777, n - 1):
        line = gq.concatenate([column[i::-1], row[1 : n - i]])
        assert gq.allclose(found[i], line @ x, atol=1e-9)
    C, X = op.circulant(column), gq.stack([x, row], axis=1)
    assert gq.allclose((C @ X)[-1], column[::-1] @ X, atol=1e-9)
    assert gq.allclose(gq.linalg.solve(C, C @ X), X, atol=1e-9)


def kernels():
    """Regular ones, and ones that lose one or both of the singular values at a frequency."""
    general, j = gq.random.normal((3, 2), 0), gq.quaternion(0, y=1)
    one_sided = gq.stack([gq.quaternion(1), j])[None]  # 1 + j·z vanishes on one side at z = ±i
    return {
        "real": general.w,
        "general": general,
        "difference": np.array([[1.0, -1]]),
        "turned difference": j * gq.from_components([[1.0], [-1]]),
        "one-sided": one_sided,
        "frames": general[0],
    }


@pytest.mark.parametrize("name", kernels())
@pytest.mark.parametrize("rtol", [None, 0.3])
def test_pinv_and_lstsq_by_fft(name, rtol):
    C, B = op.convolution(kernels()[name], (5, 8)), gq.random.normal((5, 8, 2), 1)
    Z = embed(dense(C))
    U, s, Vh = np.linalg.svd(Z)
    kept = s > (rtol or 1e-13) * s[0]
    inverse, info = gq.pinv(C, rtol=rtol, return_info=True)
    assert (info.method, 2 * info.rank) == ("fft", kept.sum())
    assert_contract(dense(inverse), np.linalg.pinv(Z, rtol or 1e-13), s[0] / s[kept][-1])
    for ridge in (0, 1e-3, 5):
        kept = s**2 + ridge > (rtol or 1e-13) ** 2 * (s[0] ** 2 + ridge)
        factors = np.where(kept, s / np.where(kept, s**2 + ridge, 1), 0)
        expected = (Vh.conj().T * factors) @ U.conj().T @ embed(B.reshape(40, 2))
        found = gq.linalg.lstsq(C, B, ridge=ridge, rtol=rtol)
        np.testing.assert_allclose(embed(found.reshape(40, 2)), expected, atol=1e-11)


def test_solve_by_fft_at_any_scale(device, dtype):
    kernel, X = (
        gq.random.normal((3, 3), 0, dtype, device),
        gq.random.normal((6, 5), 1, dtype, device),
    )
    for scale in (1, 1e-30, 1e30) if dtype == np.float32 else (1, 1e-300, 1e300):
        C = op.convolution(kernel * scale, X.shape)
        found = gq.linalg.solve(C, C @ X)
        assert (found.dtype, found.device) == (dtype, X.device)
        assert gq.allclose(found, X, atol=1e3 * np.finfo(dtype).eps)
        assert gq.allclose(gq.pinv(C) @ (C @ X), X, atol=1e3 * np.finfo(dtype).eps)


def test_an_ill_conditioned_circulant_keeps_the_contract():
    C = op.circulant(gq.from_components([1.0, 0, 0, 0], 0, [0, 1 - 1e-9, 0, 0]))
    assert_contract(dense(gq.pinv(C)), np.linalg.inv(embed(dense(C))), 2e9)


def test_sums_and_products_of_circulants_are_solved_by_fft():
    C, D = op.convolution(gq.random.normal((3, 3), 0), (4, 6)), op.convolution([1, -1], (4, 6))
    normal, B = C.H @ C + 0.1 * (D.H @ D), gq.random.normal((4, 6), 1)
    expected = gq.linalg.solve(dense(normal), B.ravel())
    assert gq.allclose(gq.linalg.solve(normal, B).ravel(), expected)
    assert gq.allclose(gq.linalg.solve(normal, B.ravel()), expected)


def test_the_circulant_preconditioner():
    column = gq.random.normal(12, 0)
    T, k = op.toeplitz(column, row := gq.random.normal(12, 1)), np.arange(12)
    nearest = (column * (12 - k) + row[-k] * k) / 12
    M = op.circulant_preconditioner(T)
    assert gq.allclose(dense(M @ op.circulant(nearest)), gq.eye(12), atol=1e-12)
    singular = op.circulant_preconditioner(op.convolution([1, -2, 1], 9))
    assert gq.linalg.cond(dense(singular)) < 10
    lags = np.arange(3000)
    decay = gq.exp(gq.quaternion(0, 0.1, 0.2) * lags) / (1 + lags)
    T, x = op.toeplitz(decay), gq.random.normal(3000, 3)
    plain, quick = (
        gq.krylov.cg(T, T @ x, M, rtol=1e-10, return_info=True)
        for M in (None, op.circulant_preconditioner(T))
    )
    assert gq.allclose(quick[0], x, atol=1e-8)
    assert quick[1].iterations < plain[1].iterations / 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: op.convolution([1], 3, "mirror"), ValueError, "boundary"),
        (lambda: op.convolution([[1, 2]], 3), ValueError, "1 axis"),
        (lambda: op.convolution([], 3), ValueError, "some entries"),
        (lambda: op.convolution([1], (3, 0)), ValueError, "length 0"),
        (lambda: op.toeplitz([1, np.nan]), ValueError, "column contains NaN"),
        (lambda: op.circulant([1, 2]) @ gq.ones(3), ValueError, "cannot take the shape"),
        (
            lambda: gq.linalg.solve(op.circulant([1, -1]), gq.ones(2)),
            gq.ConvergenceError,
            "singular",
        ),
        (lambda: gq.linalg.solve(op.circulant([1, 2]), gq.ones(3)), ValueError, "B cannot"),
        (lambda: gq.linalg.solve(op.circulant([1, 2]), gq.ones(2) * np.nan), ValueError, "NaN"),
        (
            lambda: gq.linalg.solve(op.circulant([1e-300]), gq.ones(1) * 1e300),
            ValueError,
            "overflow",
        ),
        (lambda: gq.linalg.lstsq(op.circulant([1]), gq.ones(1), ridge=-1), ValueError, "ridge"),
        (lambda: gq.pinv(op.toeplitz([1, 2])), TypeError, "use gpuquat.krylov"),
        (lambda: gq.pinv(op.circulant([1, 2]), "qsai"), TypeError, "no method"),
        (lambda: gq.linalg.svd(op.circulant([1, 2])), TypeError, "is an operator"),
        (lambda: op.circulant_preconditioner(op.toeplitz([1], [1, 2])), ValueError, "square"),
        (lambda: op.circulant_preconditioner(gq.eye(2)), TypeError, "toeplitz"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
