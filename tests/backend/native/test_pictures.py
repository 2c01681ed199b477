"""The kernels on images: each level's, beside the definitions."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from gpuquat._backend import host

RNG = np.random.default_rng(0)
PLANES = RNG.random((3, 44, 47), "f")
IMAGE, WIDTH = PLANES[0], 47
PATCHES = np.pad(sliding_window_view(IMAGE, (8, 8)), [(0, 7), (0, 7), (0, 0), (0, 0)])
LEVELLED = (PATCHES - 0.7 * PATCHES.mean(axis=(2, 3), keepdims=True)).reshape(-1, 64).astype(float)
STARTS = np.array([0, 9 * WIDTH + 11, 36 * WIDTH + 39])


@pytest.fixture(params=[*host.LEVELS, "numpy"])
def backend(request):
    return host.named(request.param)


@pytest.mark.parametrize("shape", [(2, 1, 1), (1, 3, 37), (3, 35, 2), (2, 19, 16)])
@pytest.mark.parametrize("count", [1, 5, 13])
def test_blur(backend, dtype, shape, count):
    planes, taps = RNG.integers(-9, 9, shape).astype(dtype), RNG.integers(-9, 9, count) * 1.0
    backend.blur(planes, taps, out := np.empty_like(planes))
    padded = np.pad(planes, [(0, 0), *[(count // 2,) * 2] * 2], "symmetric")
    windows = sliding_window_view(padded, (count, count), (1, 2))
    np.testing.assert_array_equal(out, windows @ taps @ taps)


@pytest.mark.parametrize("count", [1, 48])
def test_the_nearest_patches(backend, count):
    corners = np.array([0, 0, 5 * WIDTH + 8])
    energies = (LEVELLED**2).sum(axis=1).reshape(IMAGE.shape).astype("f")
    found = backend.nearest_patches(IMAGE, energies, corners, STARTS, count, 0.7)
    for corner, start, neighbours in zip(corners, STARTS, found, strict=True):
        window = corner + np.add.outer(WIDTH * np.arange(32), np.arange(32)).ravel()
        window = window[window != start]
        distances = ((LEVELLED[window] - LEVELLED[start]) ** 2).sum(axis=1)
        assert set(neighbours) == set(window[distances.argsort()[:count]])


@pytest.mark.parametrize("value", [0.5, np.nan])
def test_a_tie_still_gives_distinct_neighbours(native, value):
    flat = np.full_like(IMAGE, value)
    (found,) = native.nearest_patches(flat, flat, STARTS[:1], STARTS[1:2], 64, 0.7)
    assert len(set(found)) == 64
    assert (np.divmod(found, WIDTH) < np.array(32)).all()


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_conditioning(backend, share):
    known = (RNG.random(IMAGE.shape) < share).astype("f")
    neighbours = RNG.integers(37, size=(3, 20)) * WIDTH + RNG.integers(40, size=(3, 20))
    taper, prior = (
        (0.9 ** abs(np.subtract.outer(*[range(64)] * 2))).astype("f"),
        np.eye(64, dtype="f") / 9,
    )
    found = backend.condition_patches(IMAGE, PLANES, known, STARTS, neighbours, taper, prior, 0.7)
    for start, group, result in zip(STARTS, LEVELLED[neighbours], found, strict=True):
        pixels = start + np.add.outer(WIDTH * np.arange(8), np.arange(8)).ravel()
        covariance, seen = np.cov(group.T, bias=True) * taper + prior, known.ravel()[pixels] > 0
        gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen])
        residual = PLANES.reshape(3, -1)[:, pixels] - group.mean(axis=0)
        residual -= residual.mean(axis=1, keepdims=True)
        np.testing.assert_allclose(result[:3], residual - residual[:, seen] @ gain, atol=2e-6)
        variances = (covariance - covariance[:, seen] @ gain).diagonal()
        np.testing.assert_allclose(result[3], variances, atol=2e-6)


def test_overlapping_patches_add_up(backend):
    starts, totals = np.array([0, 3, WIDTH, STARTS[-1]]), np.ones((3, 44, WIDTH), "f")
    values, weights = (
        RNG.integers(9, size=(4, 3, 64)).astype("f"),
        RNG.integers(9, size=(4, 64)).astype("f"),
    )
    expected = totals.copy()
    backend.add_patches(totals, starts, values, weights)
    values[:, -1] = 1
    for top, left, terms in zip(*np.divmod(starts, WIDTH), values * weights[:, None], strict=True):
        expected[:, top : top + 8, left : left + 8] += terms.reshape(3, 8, 8)
    np.testing.assert_array_equal(totals, expected)


@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize(
    ("shape", "taps"),
    [((1,), (1,)), ((4200,), (5,)), ((6, 21), (3, 4)), ((2, 7, 9, 3), (1, 2, 3, 1))],
)
def test_a_stencil_is_exact_on_integers(native, dtype, shape, taps, parts):
    rng = np.random.default_rng(0)
    a, weights = (rng.integers(-3, 4, s).astype(dtype) for s in ((4, *shape), (parts, *taps)))
    expected = host.named("numpy").correlate(a, weights)
    np.testing.assert_array_equal(native.correlate(a, weights), expected)
