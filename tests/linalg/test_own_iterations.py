"""`gq.Iteration`, and `iterate` from a start."""

import pickle
from itertools import islice

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._backend import Sum, cpu
from gpuquat.linalg._pinv.iterations.method import Algebra
from tests.reference import assert_contract, with_spectrum

GOLDEN = (1 + 5**0.5) / 2


def qsai(X, R, I):
    return X @ ((I + R) @ ((I + GOLDEN * R**2 + R**4) @ (I + (1 - GOLDEN) * R**2 + R**4)))


def horner(X, R, I):
    series = I
    for _ in range(59):
        series = I + R @ series
    return X @ series


# Each with its order, its products, and the polynomial p of the step X·p(R).
STEPS = {
    "newton": (lambda X, R, I: X + X @ R, 2, 2, lambda r: 1 + r),
    "in AX": (lambda X, R, I: 2 * X - X @ (I - R), 2, 2, lambda r: 1 + r),
    "chebyshev": (lambda X, R, I: X @ (I + R @ (I + R)), 3, 3, lambda r: 1 + r + r * r),
    "qsai": (qsai, 10, 6, lambda r: (1 - r**10) / (1 - r)),
    "sum": (lambda X, R, I: X @ sum(R**k for k in range(7)), 7, 7, lambda r: (1 - r**7) / (1 - r)),
    "twice": (lambda X, R, I: (X + X @ R) @ (I + R @ R), 4, 4, lambda r: (1 + r) * (1 + r * r)),
    "reused": (lambda X, R, I: X + X @ R + X @ R @ R, 3, 3, lambda r: 1 + r + r * r),
    "damped": (lambda X, R, I: X + X @ R / 2, 1, 2, lambda r: 1 + r / 2),
    "overshoot": (lambda X, R, I: X @ (I + R + 2 * R @ R), 2, 3, lambda r: 1 + r + 2 * r * r),
    "horner": (horner, 60, 60, lambda r: (1 - r**60) / (1 - r)),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_step_does_what_its_formula_says(name):
    step, order, products, p = STEPS[name]
    method, values = gq.Iteration(step), np.array([0.3, 0.6, 0.9])
    assert (method.order, method.products_per_step) == (order, products)
    r = 1 - values**2
    np.testing.assert_allclose(method.residual_map(r), 1 - (1 - r) * p(r), atol=1e-13)

    class Counting(Algebra):
        count = 0

        def _product(self, *operands, hermitian):
            self.count += 1
            return super()._product(*operands, hermitian=hermitian)

    A = gq.diag(gq.from_components(0, values))
    algebra = Counting(cpu(), Sum.of(A.components[:, None]))
    X = Sum.of(A.H.components[:, None])
    found = method._step(algebra, X, algebra.residual(X)).matrix[:, 0]
    assert gq.allclose(gq.QArray(found), A.H * p(r), atol=1e-13)
    assert algebra.count == products


@pytest.mark.parametrize(("shape", "rank"), [((20, 20), 20), ((30, 12), 7), ((9, 25), 9)])
@pytest.mark.parametrize("name", STEPS)
def test_the_contract(name, shape, rank, dtype):
    A, expected = with_spectrum(*shape, np.geomspace(1, 1e-2, rank), dtype=dtype)
    X, info = gq.pinv(A, gq.Iteration(STEPS[name][0], name), return_info=True)
    assert (info.method, info.rank) == (name, rank)
    assert_contract(X, expected, 100)


def test_it_counts_as_the_papers_does_on_every_backend(device):
    A, expected = with_spectrum(14, 10, np.geomspace(1, 0.1, 6), device=device)
    (X, ours), (_, theirs) = (gq.pinv(A, m, return_info=True) for m in (gq.Iteration(qsai), "qsai"))
    assert_contract(X, expected, 10)
    assert (ours.iterations, ours.products) == (theirs.iterations, theirs.products)


def test_even_a_lambda_pickles():
    method = pickle.loads(pickle.dumps(gq.Iteration(STEPS["chebyshev"][0], "mine")))
    assert repr(method) == "<Iteration 'mine': order 3 in 3 products>"
    assert gq.allclose(gq.linalg.drazin(2 * gq.eye(2), method), gq.eye(2) / 2)


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (lambda X, R, I: X, ValueError, "does not make a small X grow"),
        (lambda X, R, I: X - X @ R, ValueError, "does not make a small X grow"),
        (lambda X, R, I: 0 * X, ValueError, "turns X into 0·X"),
        (lambda X, R, I: X @ (1.000001 * I + R), ValueError, "turns X into 1.000001·X"),
        (lambda X, R, I: X + 3 * X @ R, ValueError, "does not go to 0"),
        (lambda X, R, I: X @ (I + R + 9 * R @ R), ValueError, "does not go to 0"),
        (lambda X, R, I: X + X @ R @ R @ (2 * R - I), ValueError, "does not go to 0"),
        (lambda X, R, I: X @ (I + R**10**9), ValueError, "degree"),
        (lambda X, R, I: X @ sum(R**k for k in range(10**9)), ValueError, "at most 100"),
        (lambda X, R, I: (I + R) @ X, TypeError, "on the left"),
        (lambda X, R, I: X @ (1 + R), TypeError, "write I"),
        (lambda X, R, I: X * (I + R), TypeError, "write @"),
        (lambda X, R, I: X + R, TypeError, "cannot add"),
        (lambda X, R, I: I + R, TypeError, "next iterate"),
        (lambda X, R, I: X @ gq.eye(2), TypeError, "only X, R, I"),
        ("qsai", TypeError, "callable"),
    ],
)
def test_a_step_that_is_refused(step, error, message):
    with pytest.raises(error, match=message):
        gq.Iteration(step)


@pytest.mark.parametrize("shape", [(4, 6), (6, 4), (2, 5, 5)])
def test_iterate_goes_on_from_a_start(shape):
    A = gq.random.normal(shape, 0) * 1e30
    first, second, third = islice(gq.iterate(A, "qns"), 3)
    for found, expected in zip(gq.iterate(A, "qns", x0=first), (second, third), strict=False):
        assert gq.allclose(found * 1e30, expected * 1e30)
    with pytest.raises(TypeError, match="not both"):
        gq.iterate(A, "qns", 1.0, x0=first)
    with pytest.raises(ValueError, match="x0 must have shape"):
        gq.iterate(A, "qns", x0=first[..., 1:])
