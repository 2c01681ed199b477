import numpy as np
import pytest

import gpuquat as gq
from gpuquat.tensor import hosvd, mode_product, tadjoint, tpinv, tproduct, tsvd
from tests.reference import adjoint, distance, embed, extract


def circulant(T):
    """The complex representation of the block-circulant matrix."""
    count = T.shape[-3]
    rows = [[T[..., (t - s) % count, :, :] for s in range(count)] for t in range(count)]
    return embed(gq.block(rows))


def assert_near(found, expected, like):
    assert (found.dtype, found.device) == (like.dtype, like.device)
    limit = 1e-13 if like.dtype == np.float64 else 1e-5
    assert np.linalg.norm(circulant(found) - expected) <= limit * np.linalg.norm(expected)


@pytest.fixture(params=[(1, 3, 2), (2, 2, 3), (5, 4, 3), (2, 6, 3, 3)], ids=str)
def A(request, device, dtype):
    return gq.random.normal(request.param, 0, dtype, device)


def test_product_adjoint_and_pseudoinverse(A):
    B = gq.random.normal((A.shape[-3], A.shape[-1], 2), 1, A.dtype, A.device)
    assert_near(tproduct(A, B), circulant(A) @ circulant(B), A)
    assert_near(tadjoint(A), adjoint(circulant(A)), A)
    for method in ("auto", "qsai"):
        assert_near(tpinv(A, method), np.linalg.pinv(circulant(A)), A)


def assert_tsvd(A):
    U, S, Vh = tsvd(A)
    u, s, vh = map(circulant, (U, S, Vh))
    assert_near(A, u @ s @ vh, U)
    for columns in (u, adjoint(vh)):
        gram = adjoint(columns) @ columns
        assert abs(gram - np.eye(gram.shape[-1])).max() < 100 * np.finfo(A.dtype).eps
    assert gq.array_equal(gq.triu(gq.tril(S)), S)


def test_tsvd(A):
    assert_tsvd(A)


@pytest.mark.parametrize("count", [4, 5])
def test_tsvd_where_values_repeat_or_vanish(count):
    unit, real = gq.zeros((count, 3, 3)), gq.random.normal((count, 4, 3), 0).w
    unit[1] = gq.random.unitary(3, 0)
    for A in (unit, 0 * unit, gq.from_components(real), gq.ones((count, 3, 2))):
        assert_tsvd(A)


def test_the_leading_part_of_a_tsvd_holds_the_rank():
    A = tproduct(gq.random.normal((6, 5, 2), 0), gq.random.normal((6, 2, 4), 1))
    U, S, Vh = tsvd(A)
    assert_near(tproduct(U[..., :2], tproduct(S[:, :2, :2], Vh[:, :2])), circulant(A), A)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_cutoff_is_that_of_all_frequencies(scale):
    constant = gq.broadcast_to(gq.random.normal((4, 3), 0), (7, 4, 3))  # the others are rounding
    low = tproduct(gq.random.normal((7, 4, 2), 1), gq.random.normal((7, 2, 3), 2))
    for A, rtol in ((constant, None), (low, None), (constant + 1e-9 * low, 1e-6)):
        expected = np.linalg.pinv(circulant(A), rtol or 1e-13)
        assert_near(tpinv(A * scale, rtol=rtol) * scale, expected, A)
    assert gq.array_equal(tpinv(0 * low), gq.zeros((7, 3, 4)))


def test_a_weak_frequency_is_judged_against_the_strong_one():
    weak = gq.diag(gq.from_components([1e-3, 1e-8]))
    A = gq.stack([gq.eye(2) + weak, gq.eye(2) - weak])
    assert np.linalg.norm(circulant(tpinv(A, rtol=1e-6)), 2) == pytest.approx(500)


def test_mode_product_against_its_sum(device, dtype):
    T = gq.random.normal((3, 4, 2), 0, dtype, device)
    for axis in (0, 1, -1):
        M = gq.random.normal((5, T.shape[axis]), 1, dtype, device)
        lines = gq.moveaxis(T, axis, 0)
        expected = sum(M[:, j, None, None] * lines[j] for j in range(len(lines)))
        found = gq.moveaxis(mode_product(T, M, axis), axis, 0)
        assert distance(found, embed(expected)) < 20 * np.finfo(dtype).eps


def rebuilt(core, factors):
    for axis, factor in reversed(list(enumerate(factors, core.ndim - len(factors)))):
        core = mode_product(core, factor, axis)
    return core


@pytest.mark.parametrize("batch", [(), (2,)])
def test_hosvd_finds_planted_ranks(device, dtype, batch):
    factors = [
        gq.random.normal((*batch, *s), s[0], dtype, device) for s in ((9, 2), (5, 3), (4, 2))
    ]
    factors[1:] = (gq.from_components(factor.w) for factor in factors[1:])  # which commute
    T = rebuilt(gq.random.normal((*batch, 2, 3, 2), 0, dtype, device), factors)
    for ranks in ((2, 3, 2), (9, 5, 4), (2, 3, 4)):
        core, found = hosvd(T, ranks)
        assert core.shape == (*batch, *ranks)
        assert distance(rebuilt(core, found), embed(T)) < 100 * np.finfo(dtype).eps
        for U in found:
            assert gq.allclose(U.H @ U, extract(np.eye(2 * U.shape[-1]), device), atol=1e-5)


def test_hosvd_is_exact_in_full_and_loses_only_what_it_drops():
    T = gq.random.normal((4, 5, 3, 2), 0)
    assert distance(rebuilt(*hosvd(T)), embed(T)) < 1e-13
    core, factors = hosvd(T, (3, 2, 3, 1))
    lost, kept, whole = (gq.linalg.norm(x) ** 2 for x in (rebuilt(core, factors) - T, core, T))
    assert lost + kept == pytest.approx(whole, rel=1e-13)
    values = np.linalg.svd(embed(T.reshape(4, -1)), compute_uv=False)[:6:2]
    assert gq.linalg.norm(hosvd(T, (3, 5, 3, 2))[0]) == pytest.approx(np.linalg.norm(values))


def test_empty_tensors():
    A = gq.zeros((3, 0, 2))
    assert (tpinv(A).shape, tsvd(A)[2].shape) == ((3, 2, 0), (3, 0, 2))
    assert gq.array_equal(tproduct(tadjoint(A), A), gq.zeros((3, 2, 2)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda T: tproduct(T, T), "shapes"),
        (lambda T: tproduct(T, tadjoint(T)[:1]), "shapes"),
        (lambda T: tsvd(T[0]), "slices"),
        (lambda T: tsvd(T * np.nan), "NaN"),
        (lambda T: tpinv(T * np.nan), "NaN"),
        (lambda T: mode_product(T, gq.eye(2), 1), "does not fit"),
        (lambda T: hosvd(T, (3, 3, 3)), "do not fit"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(gq.ones((2, 3, 4)))


@pytest.mark.parametrize(("a", "b"), [(1e18, 1e17), (1e37, 1e-2), (1e-30, 1e-7)])
def test_tproduct_leaves_the_range_only_if_its_result_does(device, a, b):
    ones = gq.ones((100, 1, 1), "f", device)
    found = tproduct(ones * a, ones * b).to_numpy()[..., 0]
    np.testing.assert_allclose(found, 100 * a * b, rtol=1e-4)


def test_hosvd_completes_a_basis_without_squaring_the_long_axis():
    T = gq.random.normal((2, 2, 100_000), 0)
    core, factors = hosvd(T, (2, 2, 6))
    assert gq.allclose(factors[2].H @ factors[2], gq.eye(6))
    assert gq.linalg.norm(core) == pytest.approx(gq.linalg.norm(T))
