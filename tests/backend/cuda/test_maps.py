"""The kernels that pass over an array once, against NumPy."""

import itertools

import numpy as np
import pytest

from gpuquat._backend import Task, backend_named
from gpuquat._backend.cuda.catalogue import SIDE
from tests.backend.products import representation
from tests.emulator.device import upload


@pytest.fixture
def gpu(each_gpu):
    backend = backend_named(each_gpu)
    with backend.activate():
        yield backend


def entry_by_entry(tensor):
    return representation(tensor.reshape(4, -1, 1, 1))


def test_adjoints_and_triangles(gpu, dtype):
    rng = np.random.default_rng(0)
    for m, n in itertools.product((1, SIDE - 1, SIDE, SIDE + 1), repeat=2):
        a = rng.integers(-9, 10, (4, 2, m, n)).astype(dtype)
        adjoint = gpu.adjoint(gpu.xp.asarray(a)).get()
        np.testing.assert_array_equal(representation(adjoint), representation(a).conj().mT)
        for lower, unit in itertools.product((False, True), repeat=2):
            expected = np.tril(a, -unit) if lower else np.triu(a, int(unit))
            expected[0] += unit * np.eye(m, n)
            transposed = gpu.xp.asarray(a.swapaxes(2, 3).copy()).swapaxes(2, 3)
            gpu.copy_triangle(transposed, transposed, lower=lower, unit=unit)
            np.testing.assert_array_equal(transposed.get(), expected)


@pytest.mark.parametrize(
    "shapes",
    [((), ()), ((300,), (1,)), ((7, 1, 5), (1, 9, 5)), ((2, 1) * 3, (1, 2) * 3), ((0, 2), (1, 2))],
)
def test_products_and_quotients_broadcast(gpu, dtype, shapes):
    rng = np.random.default_rng(0)
    a, b = (rng.integers(1, 10, (*shape, 4)).astype(dtype).T for shape in shapes)
    x, y = map(entry_by_entry, np.broadcast_arrays(a, b))
    a, b = gpu.xp.asarray(a.T).T, gpu.xp.asarray(b.T).T
    np.testing.assert_array_equal(entry_by_entry(gpu.hamilton(a, b).get()), x @ y)
    quotient = entry_by_entry(gpu.quotient(a, b).get())
    np.testing.assert_allclose(quotient @ y, x, rtol=20 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(4, 1, 90, 101), (4, 3, 5000, 2), (4, 700, 2, 3), (2,) * 10])
def test_reductions_over_any_axes(gpu, dtype, shape, thinned):
    host = np.random.default_rng(0).integers(-99, 99, shape).astype(dtype)
    every = [c for r in range(len(shape) + 1) for c in itertools.combinations(range(len(shape)), r)]
    for axes in [*thinned(every, 16, most=16), tuple(range(0, len(shape), 2))]:
        for a, device in (
            (host, gpu.xp.asarray(host)),
            (host.T[::-1], gpu.xp.asarray(host).T[::-1]),
        ):
            np.testing.assert_array_equal(gpu.sum(device, axes).get(), a.sum(axes, keepdims=True))
            np.testing.assert_array_equal(
                gpu.max_abs(device, axes).get(), abs(a).max(axes, keepdims=True)
            )
            norms = np.sqrt(np.square(a, dtype=float).sum(axes, keepdims=True))
            np.testing.assert_allclose(
                gpu.euclidean_norm(device, axes).get(), norms, 4 * np.finfo(dtype).eps
            )


def test_two_stages_keep_the_range_and_every_nan(gpu, dtype):
    limits, ones = np.finfo(dtype), np.ones((4, 1, 100, 100), dtype)
    for scale in (limits.tiny, limits.tiny**0.44, 1, limits.max**0.44, limits.max / 256):
        norm = gpu.euclidean_norm(gpu.xp.asarray(ones * scale), (0, 1, 2, 3)).get()
        assert norm.item() == pytest.approx(200 * float(scale), rel=8 * float(limits.eps), abs=0)
    for place in (0, 12345, ones.size - 1):
        spoilt = ones.copy()
        spoilt.flat[777], spoilt.flat[place] = np.inf, np.nan
        assert np.isnan(
            [gpu.member_max_abs(gpu.xp.asarray(spoilt)), gpu.norms(gpu.xp.asarray(spoilt))]
        ).all()
        spoilt.flat[place] = -np.inf
        assert (
            gpu.member_max_abs(gpu.xp.asarray(spoilt))
            == gpu.norms(gpu.xp.asarray(spoilt))
            == np.inf
        )


@pytest.mark.parametrize("axis", range(4))
def test_offsets_past_32_bits(launch_log, spread, axis):
    gpu, host = backend_named("cuda"), np.random.default_rng(0).integers(1, 9, (4, 5, 8, 8))
    a = upload(spread(host, axis))
    np.testing.assert_array_equal(
        representation(gpu.adjoint(a).get()), representation(host).conj().mT
    )
    np.testing.assert_array_equal(
        entry_by_entry(gpu.hamilton(a, a).get()), np.linalg.matrix_power(entry_by_entry(host), 2)
    )
    for axes in ((0, 2), (1, 3)):
        np.testing.assert_array_equal(gpu.sum(a, axes).get(), host.sum(axes, keepdims=True))
    L, U, P = gpu.small_matrix(Task.LU, a).arrays
    rebuilt = np.kron(np.eye(2), P.get()) @ representation(L.get()) @ representation(U.get())
    np.testing.assert_allclose(rebuilt, representation(host), atol=1e-4)
