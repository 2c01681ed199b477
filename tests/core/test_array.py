import operator
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import gpuquat as gq
from tests.optional import quaternion
from tests.reference import assert_close, embed, frozen, host


def sample(shape, device, seed=0, dtype=None):
    return frozen(gq.random.normal(shape, seed, dtype, device))


def assert_same(A, expected):
    """`expected` is a numpy-quaternion array."""
    np.testing.assert_allclose(
        A.to_numpy(), quaternion.as_float_array(expected), atol=1e-12, strict=True
    )


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@given(shapes=hnp.mutually_broadcastable_shapes(num_shapes=2, max_dims=3, max_side=4))
def test_arithmetic_broadcasts_as_numpy_quaternion_does(device, operation, shapes):
    p, q = (sample(shape, device, seed) for seed, shape in enumerate(shapes.input_shapes))
    assert_same(operation(p, q), operation(p.to_quaternion(), q.to_quaternion()))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@pytest.mark.parametrize(
    "real", [2, 0.5, np.float64(3), np.int8(3), np.arange(1.0, 5), np.ones((4, 1, 1))]
)
def test_real_operands_on_either_side(device, operation, real):
    q = sample((3, 4), device)
    operand = gq.from_components(real).to(device).w if np.ndim(real) else real
    as_quaternion = gq.from_components(real).to_quaternion()
    assert_same(operation(q, operand), operation(q.to_quaternion(), as_quaternion))
    assert_same(operation(operand, q), operation(as_quaternion, q.to_quaternion()))


def test_dtypes():
    single = sample(3, "cpu", dtype=np.float32)
    assert {(single * 2.5).dtype, (1 - single).dtype, (single @ single).dtype} == {np.dtype("f")}
    assert (single + sample(3, "cpu")).dtype == gq.asarray([1, 2, 3, 4]).dtype == np.float64
    assert gq.from_components(np.ones(2, "f"), 1).dtype == np.float32
    assert gq.asarray(np.ones(4, ">f8")).dtype == np.float64


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((3, 5), (5, 2)),
        ((2, 1, 3, 5), (4, 5, 2)),
        ((3, 5), (4, 5, 2)),
        ((3, 0), (0, 2)),
        ((0, 3, 3), (3, 3)),
        ((40, 50), (50, 45)),
    ],
)
def test_matmul_matches_the_complex_representation(device, dtype, left, right):
    A, B = sample(left, device, 0, dtype), sample(right, device, 1, dtype)
    assert_close(A @ B, embed(A) @ embed(B), A, eps=10)


def test_matmul_with_vectors_real_matrices_and_strides(device):
    A, v = sample((4, 3, 3), device), sample(3, device, 1)
    assert gq.allclose(A @ v, (A @ v[:, None])[..., 0])
    assert gq.allclose(v @ A, (v[None] @ A)[:, 0])
    assert gq.allclose(v @ v, (v * v).sum())
    assert gq.allclose(A.w @ A, gq.from_components(A.w) @ A)
    strided = sample((9, 9), device)[::-2, 1::3]
    assert_close(strided.T @ strided, embed(strided.T) @ embed(strided), A)
    with pytest.raises(ValueError, match=r"\(4, 3, 3\) and \(5, 3\)"):
        A @ strided


KEYS = [
    1,
    -1,
    (..., 2),
    (slice(1, 3), [0, 2]),
    ([0, 1], slice(None), [1, 3]),
    (0, slice(None), [1, 2]),
    (None, 0),
    (1, 2, 3),
    (),
    np.array([True, False, True]),
]


@pytest.mark.parametrize("key", KEYS, ids=str)
def test_indexing_and_assignment_follow_numpy(device, key):
    A = sample((3, 4, 5), device).copy()
    expected = A.to_quaternion()
    assert_same(A[key], expected[key])
    A[key], expected[key] = (
        gq.asarray([1, 2, 3, 4], device=device),
        quaternion.quaternion(1, 2, 3, 4),
    )
    assert_same(A, expected)
    A[key], expected[key] = 7, 7
    assert_same(A, expected)


def test_assignments_that_overlap_read_before_they_write(device):
    A = sample((4, 4), device).copy()
    expected, order = A.to_quaternion(), [2, 0, 3, 1]
    A[1:], expected[1:] = A[:-1], expected[:-1].copy()
    A[order], expected[order] = A, expected.copy()
    A[...], expected[...] = A.T, expected.T.copy()
    A *= A[::-1]
    assert_same(A, expected * expected[::-1])


def test_masks_views_and_bad_indices(device):
    A = sample((3, 4), device).copy()
    assert A[A[1, 1] != A].shape == (11,)
    row = A[0]
    row *= 0
    assert not host(abs(A[0])).any()
    for key in (3, (0, 0, 0), [5], (..., 4)):
        with pytest.raises(IndexError):
            A[key]


def test_shapes_and_reductions(device):
    A = sample((2, 3, 3), device)
    q = A.to_quaternion()
    assert_same(A.reshape(3, -1), q.reshape(3, -1))
    assert_same(np.stack([A, A], axis=-1), np.stack([q, q], axis=-1))
    assert_same(np.concatenate([A, A], axis=-1), np.concatenate([q, q], axis=-1))
    assert_same(np.sum(A, axis=(0, -1)), q.sum(axis=(0, -1)))
    assert_same(A.mean(1, keepdims=True), q.sum(1, keepdims=True) / 3)
    assert_same(gq.trace(A), q.diagonal(0, 1, 2).sum(-1))
    assert_same(gq.diag(A[0], 1), np.diag(q[0], 1))
    assert_same(gq.diag(A[0, 0], -1), np.diag(q[0, 0], -1))
    assert_same(A.H, q.conj().swapaxes(1, 2))
    assert_same(np.transpose(A), q.T)
    assert_same(gq.asarray([A[0], A[1]]), q)
    assert [row.shape for row in A] == [(3, 3)] * 2


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_modulus_and_inverse_at_any_scale(device, scale):
    q = gq.asarray([1, 2, 2, 4], device=device) * scale
    assert float(abs(q)) == pytest.approx(5 * scale, rel=1e-15, abs=0)
    assert gq.allclose(q * q.inverse(), 1, atol=1e-15, rtol=0)
    with pytest.raises(ZeroDivisionError):
        (0 * q).inverse()


def test_comparison():
    A = gq.asarray([[1, 2, 3, 4], [1, 2, 3, 5]])
    assert (A[0] == A).tolist() == [True, False]
    assert (A[0] != A).tolist() == [False, True]
    assert not gq.allclose(A, A[0])
    assert not gq.allclose(A, A + np.inf)
    with pytest.raises(ValueError, match="ambiguous"):
        bool(A)


@given(axis=st.integers(-3, 2), scalar_first=st.booleans())
def test_component_axis_and_order(device, axis, scalar_first):
    data = np.arange(64.0).reshape(4, 4, 4)
    A = gq.asarray(data, axis, scalar_first, device=device)
    np.testing.assert_array_equal(host(A.w), data.take(0 if scalar_first else 3, axis))
    np.testing.assert_array_equal(A.to_numpy(axis, scalar_first), data)


def test_conversions_round_trip(device, dtype):
    A, B = sample((2, 3, 5), device, 0, dtype), sample((5, 2), device, 1, dtype)
    np.testing.assert_array_equal(host(gq.to_complex(A)), embed(A))
    np.testing.assert_allclose(
        host(gq.to_real(A @ B)), host(gq.to_real(A)) @ host(gq.to_real(B)), atol=1e-4
    )
    for copy in (gq.from_complex(gq.to_complex(A)), gq.from_real(gq.to_real(A))):
        assert_close(copy, embed(A), A, eps=0)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(A)).to_numpy(), A.to_numpy(), strict=True
    )
    assert_same(gq.asarray(A.to_quaternion()), A.to_quaternion())
    assert_same(
        gq.asarray([quaternion.quaternion(1, 2, 3, 4)]),
        np.array([quaternion.quaternion(1, 2, 3, 4)]),
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gq.asarray(np.ones((4, 3))), ValueError, "axis -1"),
        (lambda: gq.asarray(1.0), ValueError, "shape"),
        (lambda: gq.asarray(np.ones(4, complex)), TypeError, "complex"),
        (lambda: gq.asarray(["a"] * 4), TypeError, "real numbers"),
        (lambda: gq.asarray([[1, 2], [3]]), ValueError, "rectangular"),
        (lambda: gq.asarray(np.ma.masked_equal([1, 2, 3, 4], 1)), ValueError, "masked"),
        (lambda: gq.zeros(2, dtype=int), TypeError, "dtype"),
        (lambda: gq.zeros(2, device="tpu"), ValueError, "device"),
        (lambda: gq.from_components([1, 2], [1, 2, 3]), ValueError, "broadcast"),
        (lambda: gq.from_complex(np.diag([1, 2])), ValueError, "structure"),
        (lambda: gq.from_real(np.ones((4, 4))), ValueError, "structure"),
        (lambda: gq.eye(2) * 1j, TypeError, "complex"),
        (lambda: gq.eye(2) + "1", TypeError, "unsupported"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    "function",
    [
        np.asarray,
        np.floor,
        np.linalg.det,
        np.max,
        np.sort,
        np.fft.rfft,
        np.subtract.reduce,
        lambda A: np.less(A, A),
        lambda A: np.pad(A, 1, "maximum"),
    ],
)
def test_numpy_functions_that_would_be_wrong_raise(function):
    with pytest.raises(TypeError):
        function(gq.eye(4))


def test_repr():
    assert repr(gq.asarray([1, -2, 0.5, 0], dtype="f")) == "QArray(1-2i+0.5j+0k, dtype=float32)"
    large = repr(gq.zeros((100, 100)))
    assert "shape=(100, 100)" in large
    assert len(large) < 1000


def test_from_complex_flags_a_zeeman_term_beside_a_core_level(device):
    levels, xp = np.r_[-3000.0, np.linspace(-1, 1, 9)], gq.eye(1, device=device)._backend.xp
    Z = xp.asarray(np.diag(np.r_[levels + 0.01, levels - 0.01]).astype(complex))
    with pytest.warns(UserWarning, match="more than rounding"):
        warned = gq.from_complex(Z)
    assert gq.array_equal(gq.from_complex(Z, rtol=1e-5), warned)
    np.testing.assert_allclose(warned.to_numpy()[..., 0].diagonal(), levels, atol=1e-12)
    with pytest.raises(ValueError, match="block structure"):
        gq.from_complex(Z, rtol=1e-7)


def test_from_real_flags_more_than_rounding():
    R = gq.to_real(gq.eye(2)) + np.diag(np.r_[1e-8, np.zeros(7)])
    with pytest.warns(UserWarning, match="more than rounding"):
        gq.from_real(R)
    assert gq.allclose(gq.from_real(R, rtol=1e-7), gq.eye(2))
