"""The iterations against the paper: its example, residual polynomials, counts and theorems."""

import tracemalloc
from itertools import islice, pairwise

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import Sum, cpu
from gpuquat.linalg._pinv.iterations.method import Algebra
from tests.reference import adjoint, assert_close, embed, extract, with_spectrum

EXAMPLE = [
    [[6, 3, 5, 2], [1, 5, 2, 3], [0, 1, 7, 8]],
    [[2, 1, 1, 1], [3, 3, 1, 1], [2, 5, 2, 1]],
    [[4, 2, 2, 2], [6, 6, 2, 2], [4, 10, 4, 2]],
]
PRINTED_COLUMNS = [
    [[627, -325, -520, 236], [-118, -229, 102, 314], [-42, 458, -116, -362]],
    [[-28, 85, 51, -264], [164, -75, -129, -92], [45, -225, 71, 81]],
    [[-55, 170, 102, -527], [327, -150, -259, -183], [91, -449, 142, 163]],
]
ALPHA = 2.058856e-3

RAPID_POWERS = [(5, 1), (8, 2), (12, 3), (19, 5), (30, 8), (48, 13)]
# method, products a step, residual polynomial
TABLE = [
    (gq.QSAI(), 6, lambda r: r**10),
    (gq.QHPI19(), 7, lambda r: r**19),
    (gq.NewtonSchulz(), 2, lambda r: r**2),
    (gq.NewtonSchulz(0.25), 2, lambda r: 0.75 * r + 0.25 * r**2),
    *[(gq.Hyperpower(p), p, lambda r, p=p: r**p) for p in (2, 3, 10)],
    *[
        (gq.QRAPID(d), 8 + 2 * d, lambda r, v=v, a=a: r**v * ((3 + r) / 4) ** a)
        for d, (v, a) in enumerate(RAPID_POWERS)
    ],
]
IDS = [str(row[0]) for row in TABLE]


@pytest.mark.parametrize(
    ("method", "count"),
    [(gq.QSAI(), 4), (gq.QHPI19(), 3), (gq.QRAPID(0), 5), (gq.QRAPID(1), 4), (gq.QRAPID(2), 4)],
    ids=str,
)
def test_example_1(device, method, count):
    A = gq.asarray(EXAMPLE, device=device)
    assert 1 / float(gq.linalg.norm(A, 2)) ** 2 == pytest.approx(ALPHA, abs=5e-10)
    iterates = [ALPHA * A.H, *islice(gq.iterate(A, method, ALPHA), count)]
    stops = [float(gq.linalg.norm(new - old)) < 1e-10 for old, new in pairwise(iterates)]
    assert stops == [False] * (count - 1) + [True]
    X, info = gq.pinv(A, method, return_info=True)
    assert info.rank == 2
    for result in (X, iterates[-1]):
        np.testing.assert_allclose(
            result.T.to_numpy(), np.array(PRINTED_COLUMNS) / 1e4, atol=5.1e-5
        )


@pytest.mark.parametrize("shape", [(5, 7), (7, 5)])
@pytest.mark.parametrize(("method", "products", "polynomial"), TABLE, ids=IDS)
def test_residual_polynomial(device, shape, method, products, polynomial):
    A, _ = with_spectrum(*shape, [1, 0.8, 0.3, 0.1, 0.05], device=device)
    u, s, vh = np.linalg.svd(embed(A), full_matrices=False)
    r = 1 - s**2 / (s**2).sum() * 2
    for X in islice(gq.iterate(A, method), 2):
        np.testing.assert_allclose(method.residual_map(r), polynomial(r))
        r = polynomial(r)
        assert_close(X, (adjoint(vh) * (1 - r) / s) @ adjoint(u), A, eps=1000)


def test_between_steps_only_the_matrix_the_iterate_and_its_copy_are_held():
    A = gq.random.normal((100, 100), 0)
    next(gq.iterate(A, "qsai"))  # loads modules and fills caches
    tracemalloc.start()
    iterates = gq.iterate(A, "qsai")
    next(iterates)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3.5 * A.components.nbytes


@pytest.mark.parametrize(("method", "products", "polynomial"), TABLE, ids=IDS)
def test_product_count_and_efficiency(monkeypatch, method, products, polynomial):
    calls, product = [], cpu().mul
    iterates = gq.iterate(gq.random.normal((3, 3), 0), method)
    monkeypatch.setattr(cpu(), "mul", lambda *a, **k: calls.append(1) or product(*a, **k))
    next(iterates)
    assert len(calls) == method.products_per_step == products
    order = round(np.log2(polynomial(2e-4) / polynomial(1e-4)))
    assert method.efficiency_index == pytest.approx(order ** (1 / products))
    assert method._gain == pytest.approx((1 - polynomial(1 - 1e-8)) / 1e-8, rel=1e-5)
    _, info = gq.pinv(gq.random.normal((3, 3), 0), method, return_info=True)
    assert info.products == products * info.iterations == products * len(info.history)


def step(method, a, x):
    algebra = Algebra(cpu(), Sum.of(extract(a).components[:, None]))
    X = Sum.of(extract(x).components[:, None])
    return embed(gq.QArray(method._step(algebra, X, algebra.residual(X)).matrix[:, 0]))


def size(matrix):
    return np.linalg.norm(matrix, 2)


def perturbed_run(method, seed):
    """A, then for each step X, ‖R‖, ‖ΔX‖ and the next ‖ΔX‖."""
    a = embed(with_spectrum(6, 6, np.geomspace(1, 0.05, 6), seed)[0])
    x = adjoint(a) / 2
    other = x + 1e-9 * embed(gq.random.normal((6, 6), seed + 100))
    for _ in range(3):
        before = x, size(np.eye(12) - a @ x), size(other - x)
        x, other = step(method, a, x), step(method, a, other)
        yield a, *before, size(other - x)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", [gq.QSAI(), gq.QHPI19()], ids=str)
def test_perturbation_bounds_of_the_hyperpower_theorems(method, seed):
    p, bound = method.order, None
    for a, x, r, delta, after in perturbed_run(method, seed):
        factor = p * max(1, r ** (p - 1)) * (1 + (p - 1) * size(a) * size(x))
        bound = factor * (bound or delta)
        assert 0 < after <= factor * delta <= bound * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_perturbation_bound_of_qrapid(seed):
    # The theorem's O(‖ΔX‖) remainder is given no room beyond rounding.
    for _, x, r, delta, after in perturbed_run(gq.QRAPID(5), seed):
        assert after <= 48 * delta * r**47 * 2 * max(1.5**13, (r / 2) ** 13) + 1e-13 * size(x)


def test_the_published_iterates_drift_where_pinv_does_not():
    A, expected = with_spectrum(12, 12, np.geomspace(1, 0.1, 4))
    *_, late = islice(gq.iterate(A, "qsai"), 18)
    assert np.linalg.norm(embed(late) - expected) > 1e-3
    assert_close(gq.pinv(A, "qsai"), expected, A)


@pytest.mark.parametrize(
    "call",
    [
        lambda: gq.QRAPID(-1),
        lambda: gq.QRAPID(1.5),
        lambda: gq.Hyperpower(1),
        lambda: gq.NewtonSchulz(0),
        lambda: gq.NewtonSchulz(1.01),
        lambda: gq.NewtonSchulz(np.nan),
        lambda: gq.iterate(gq.eye(2), "auto"),
        lambda: gq.iterate(gq.eye(2), "qsai", alpha=-1),
    ],
)
def test_bad_settings_are_refused_at_once(call):
    with pytest.raises((ValueError, TypeError), match=r"depth|order|damping|method|alpha"):
        call()
