"""The transforms and the convolution, beside their defining sums in numpy-quaternion."""

import numpy as np
import pytest
import scipy.signal

import gpuquat as gq
from tests.optional import quaternion
from tests.reference import frozen

AXES = [None, [1, 0, 0], [0, 0, -2], [0, 1, 0], [0.3, -1, 2], [-1, 1e-9, 0]]


def exponentials(n, mu):
    axis = quaternion.from_vector_part(np.array(mu or [1, 1, 1], float)).normalized()
    return np.exp(axis * (-2 * np.pi * (np.outer(range(n), range(n)) % n) / n))


def summed(a, axis, mu, side):
    a = np.moveaxis(a, axis, -1)[..., None, :]
    factors = exponentials(a.shape[-1], mu)
    return np.moveaxis((factors * a if side == "left" else a * factors).sum(axis=-1), -1, axis)


def assert_near(found, expected, like):
    assert (found.dtype, found.device, found.shape) == (like.dtype, like.device, expected.shape)
    error = abs(found.to_quaternion() - expected).max(initial=0)
    assert error <= 30 * np.finfo(like.dtype).eps * abs(expected).max(initial=0)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("mu", AXES)
def test_one_axis(device, dtype, mu, side):
    A = frozen(gq.random.normal((3, 7, 4), 0, dtype, device))
    for axis in (0, 1, -1):
        F = gq.fft.fft(A, axis=axis, mu=mu, side=side)
        assert_near(F, summed(A.to_quaternion(), axis, mu, side), A)
        assert_near(gq.fft.ifft(frozen(F), axis=axis, mu=mu, side=side), A.to_quaternion(), A)


@pytest.mark.parametrize("axes", [(-2, -1), (2, 0)])
@pytest.mark.parametrize(
    ("side", "first", "second"),
    [(side, mu, mu) for side in ("left", "right", "both") for mu in (None, AXES[4])]
    + [("both", AXES[1], other) for other in (AXES[3], AXES[4], AXES[5], [-1, 0, 0])],
)
def test_two_axes(device, dtype, axes, side, first, second):
    A = frozen(gq.random.normal((3, 5, 4), 0, dtype, device))
    rhs = ("left", "right") if side == "both" else (side, side)
    expected = summed(summed(A.to_quaternion(), axes[0], first, rhs[0]), axes[1], second, rhs[1])
    options = {"axes": axes, "mu": first if first is second else (first, second), "side": side}
    assert_near(F := gq.fft.fft2(A, **options), expected, A)
    assert_near(gq.fft.ifft2(F, **options), A.to_quaternion(), A)


def test_lengths_and_norms(device):
    A = gq.random.normal((2, 6), 0, device=device)
    a = A.to_quaternion()
    assert_near(gq.fft.fft(A, 4, norm="ortho"), summed(a[:, :4], 1, None, "left") / 2, A)
    padded = np.c_[a, np.zeros((2, 3), a.dtype)]
    expected = summed(summed(padded, 0, None, "left"), 1, None, "right") / 18
    assert_near(gq.fft.fft2(A, (2, 9), norm="forward", side="both"), expected, A)
    assert gq.fft.fft(A[:0]).shape == (0, 6)


def convolved(a, b):
    result = np.zeros(np.add(a.shape, b.shape) - 1, a.dtype)
    for at in np.ndindex(a.shape):
        result[tuple(slice(i, i + n) for i, n in zip(at, b.shape, strict=True))] += a[at] * b
    return result


@pytest.mark.parametrize("shapes", [((9,), (4,)), ((3,), (8,)), ((6, 7), (3, 2)), ((1, 1), (2, 3))])
def test_convolution(device, dtype, shapes):
    A, B = (frozen(gq.random.normal(s, seed, dtype, device)) for seed, s in enumerate(shapes))
    assert_near(gq.fft.convolve(A, B), convolved(A.to_quaternion(), B.to_quaternion()), A)
    assert_near(gq.fft.convolve(B, A), convolved(B.to_quaternion(), A.to_quaternion()), A)
    for mode in ("same", "valid"):
        real = B.to_numpy()[..., 0].astype(float)
        parts = [scipy.signal.convolve(part, real, mode) for part in A.to_numpy(0)]
        expected = quaternion.as_quat_array(np.stack(parts, -1))
        assert_near(gq.fft.convolve(A, B.w, mode), expected, A)


def test_convolution_of_a_batch(device):
    A, B = gq.random.normal((3, 9), 0, device=device), gq.random.normal(4, 1, device=device)
    expected = np.array([convolved(row, B.to_quaternion()) for row in A.to_quaternion()])
    assert_near(gq.fft.convolve(A, B), expected, A)
    assert_near(gq.fft.convolve(A.T, B[:, None], axes=0), expected.T, A)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: gq.fft.fft(A, side="both"), "side"),
        (lambda A: gq.fft.fft(A, mu=[0, 0, 0]), "not zero"),
        (lambda A: gq.fft.fft(A, mu=[1, 1, 0, 0]), "no scalar part"),
        (lambda A: gq.fft.fft(A, 0), "length"),
        (lambda A: gq.fft.fft(A, norm="unit"), "norm"),
        (lambda A: gq.fft.fft2(A, mu=([1, 0, 0], [0, 1, 0])), "both"),
        (lambda A: gq.fft.fft2(A, axes=(0, 0)), "repeated"),
        (lambda A: gq.fft.convolve(A, A[:0]), "cannot convolve"),
        (lambda A: gq.fft.convolve(A, A.T, "valid"), "at least as large"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(gq.ones((2, 3)))


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_convolve_confines_what_is_not_finite(device, mode, bad):
    picture, kernel = np.random.default_rng(0).normal(size=(12, 9)), np.arange(1.0, 7).reshape(3, 2)
    picture[4, 5] = picture[0, 0] = bad
    A, B = (gq.from_components(a).to(device) for a in (picture, kernel))
    for first, second, pair in ((A, B, (picture, kernel)), (B, A, (kernel, picture))):
        clean = [np.where(np.isfinite(a), a, 0) for a in pair]
        marks = [~np.isfinite(a) * 1.0 if a is picture else a for a in pair]
        expected, spoilt = (scipy.signal.convolve(*p, mode, "direct") for p in (clean, marks))
        found = gq.fft.convolve(first, second, mode).to_numpy()[..., 0]
        np.testing.assert_allclose(found, np.where(spoilt, np.nan, expected))


@pytest.mark.parametrize("side", ["left", "right"])
def test_many_axes_are_one_after_another(device, side):
    A, options = gq.random.normal((3, 4, 5), 0, device=device), {"mu": [1, 2, 3], "side": side}
    expected = A
    for axis, n in enumerate((3, 6, 2)):
        expected = gq.fft.fft(expected, n, axis, **options)
    assert gq.allclose(gq.fft.fftn(A, (-1, 6, 2), **options), expected)
    assert gq.allclose(
        gq.fft.ifftn(gq.fft.fftn(A, axes=(2, 0), **options), axes=(0, 2), **options), A
    )
    with pytest.raises(ValueError, match="side"):
        gq.fft.fftn(A, side="both")
