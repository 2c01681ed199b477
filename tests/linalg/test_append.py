import numpy as np
import pytest

import gpuquat as gq
from gpuquat.linalg import pinv_append
from tests.reference import assert_contract, embed, with_spectrum


def appended(M, count, axis, **options):
    A, B = (
        (M[..., :-count], M[..., -count:])
        if axis == -1
        else (M[..., :-count, :], M[..., -count:, :])
    )
    return pinv_append(A, gq.pinv(A), B, axis, return_info=True, **options)


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize(
    ("m", "n", "rank"), [(30, 12, 12), (12, 12, 12), (30, 12, 10), (20, 20, 5)]
)
def test_new_lines_independent_or_not(device, dtype, m, n, rank, axis):
    M, expected = with_spectrum(m, n, np.linspace(1, 4, rank), 0, device, dtype)
    X, info = appended(M, 4, axis)
    assert (X.dtype, X.device, info.rank, info.method) == (dtype, M.device, rank, "append")
    assert_contract(X, expected, 4)


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e150])
@pytest.mark.parametrize("kappa", [1e3, 1e7, 1e12])
def test_the_contract_holds_at_any_condition_and_scale(kappa, scale, axis):
    for rank in (25, 23):
        M, expected = with_spectrum(60, 25, np.geomspace(1, 1 / kappa, rank))
        assert_contract(appended(M * scale, 3, axis)[0] * scale, expected, kappa)


def test_the_rank_is_relative_to_the_joined_matrix():
    A, B = gq.random.normal((20, 5), 0), gq.random.normal((20, 2), 1)
    for size, rank in ((1e-18, 5), (0, 5), (1e18, 2)):
        M = gq.hstack([A, size * B])
        X, info = appended(M, 2, -1)
        assert info.rank == rank
        assert_contract(X, np.linalg.pinv(embed(M), 1e-13), 3)
    assert appended(gq.hstack([A, 1e-7 * B]), 2, -1, rtol=1e-5)[1].rank == 5


@pytest.mark.parametrize("shape", [(40, 9), (9, 40)])
def test_a_wrong_inverse_costs_only_time(shape):
    M, expected = with_spectrum(*shape, np.linspace(1, 2, 9))
    A, X = M[:, :-1], gq.pinv(M[:, :-1])
    noise = gq.random.normal(X.shape, 1)
    unseen = noise - X @ A @ noise @ A @ X  # it leaves A·X·A as it is
    for wrong in (0 * X, X * np.nan, X + 1e-11 * noise, X + 1e-11 * unseen, X + 1e9 * unseen):
        assert_contract(pinv_append(A, wrong, M[:, -1], -1), expected, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("axis", "side", "rank"), [(-2, 12, 12), (-1, 12, 7), (-1, 40, 40)])
def test_a_thousand_updates(axis, side, rank, dtype):
    M = with_spectrum(side, 1001, np.linspace(1, 2, rank), dtype=dtype)[0]
    M, routes = M.H if axis == -2 else M, []
    lines = (lambda n: M[:n]) if axis == -2 else (lambda n: M[:, :n])
    X = gq.pinv(lines(1))
    for n in range(1, 1001):
        X, info = pinv_append(lines(n), X, gq.take(M, n, axis), axis, return_info=True)
        routes.append(info.method)
    assert_contract(X, np.linalg.pinv(embed(M), 1e-4), 2)
    assert routes.count("append") > 950


def test_batches_and_empty_parts():
    M = gq.random.normal((2, 3, 9, 5), 0)
    M[1, 1, :, 4] = M[1, 1, :, 0]
    X, info = appended(M, 2, -1)
    assert info.rank.tolist() == [[5, 5, 5], [5, 4, 5]]
    assert_contract(X, np.linalg.pinv(embed(M), 1e-10), 10)
    assert gq.allclose(appended(M, 5, -1)[0], X)
    assert gq.allclose(pinv_append(M, X, M[..., :0], -1), X)


def test_bad_input():
    A = gq.eye(3, 2)
    for arguments, message in (
        ((A, A, A, -1), "do not fit"),
        ((A, A.H, gq.eye(3), -2), "do not fit"),
        ((A, A.H, A, 2), "axis"),
        ((A, A.H, A * np.nan, -1), "B contains NaN"),
        ((A * np.nan, A.H, A, -1), "A contains NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            pinv_append(*arguments)
