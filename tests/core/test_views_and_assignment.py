"""Copies, views, assignment and the two kinds of product."""

import copy

import numpy as np
import pytest

import gpuquat as gq
from tests.reference import assert_close, embed


def test_one_entry_is_a_copy_and_a_slice_is_a_view(device):
    v = gq.from_components([1.0, 2, 3]).to(device)
    v[0], v[1] = v[1], v[0]
    total, (first, *_) = v[0], v
    total += v[1]
    first *= 5
    copy.copy(v)[0] = copy.deepcopy(v)[1] = 9
    assert v.to_numpy()[:, 0].tolist() == [2, 1, 3]
    v[0] += 1
    v[1:2][0], v[2, ...][...] = 7, 8
    assert v.to_numpy()[:, 0].tolist() == [3, 7, 8]


def test_matmul_in_place(device):
    A = gq.random.normal((3, 3), 0, device=device)
    row, expected = A[:1], embed(A[:1]) @ embed(A)
    A @= A
    assert_close(row, expected, A)
    A @= A[:, :2]  # cannot be in place, and was always allowed
    assert A.shape == (3, 2)


def test_a_wrong_assignment_says_what_was_expected():
    A = gq.zeros((2, 3))
    for key, value, message in [
        ((0, 0), [1, 2, 3, 4], "expected one quaternion.*gpuquat.asarray"),
        (0, gq.zeros(2), r"quaternions of shape \(2,\): expected quaternions of shape \(3,\)"),
        (0, "i", "expected a QArray or real numbers"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            A[key] = value


@pytest.mark.parametrize("shape", [(3, 5, 5), (40, 40), (210, 210)])
def test_the_componentwise_product_keeps_small_parts(device, shape):
    a = np.float32(np.random.default_rng(0).normal(size=(*shape, 4)) * [1, 1e-6, 1e-6, 1e-6])
    A = gq.asarray(a, device=device)
    found = gq.matmul(A, A, componentwise=True)
    assert_close(found, embed(A) @ embed(A), A, eps=10)
    exact = (gq.asarray(a, dtype=float) @ gq.asarray(a, dtype=float)).to_numpy()[..., 1:]
    assert abs(found.to_numpy()[..., 1:] - exact).max() < 1e-5 * abs(exact).max()


def test_matmul_into_an_operand(device):
    A = gq.random.normal((4, 4), 0, device=device)
    expected = embed(A) @ embed(A)
    assert gq.matmul(A, A, out=A) is A
    assert_close(A, expected, A)
    with pytest.raises(ValueError, match="out has shape"):
        gq.matmul(A, A[0], out=A)


def test_long_sums_in_single_precision(each_cpu):
    A = gq.asarray(np.full((1_000_000, 2, 4), 0.1, "f"))
    assert abs(A.mean().w - 0.1) < 1e-7
    assert abs(A.mean(axis=0).z - 0.1).max() < 1e-7
    assert abs(gq.linalg.norm(A, axis=0) - 200).max() < 1e-4


@pytest.mark.parametrize(
    ("order", "expected"), [(-2, 1e-20), (-0.5, 1e-20), (-np.inf, 1e-20), (3, 1e20)]
)
def test_norms_over_a_wide_range(device, order, expected):
    v = gq.from_components(np.float32([1e20, 1, 1e-20])).to(device)
    assert float(gq.linalg.norm(v, order)) == pytest.approx(expected, rel=1e-6, abs=0)
    assert float(gq.linalg.norm(v * 0, order)) == 0
