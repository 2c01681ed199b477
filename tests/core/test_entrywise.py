"""The functions of one entry, beside numpy-quaternion, their series and extended precision."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuquat as gq
from tests.optional import quaternion
from tests.reference import frozen, host

SHAPES = st.sampled_from([(), (1,), (37,), (2, 3, 5), (0, 3)])
SEEDS = st.integers(0, 2**32)


def assert_entries(found, expected, eps=8):
    """Each entry within a multiple of eps of its own modulus."""
    parts, expected = found.to_numpy().astype(np.longdouble), np.asarray(expected, np.longdouble)
    assert parts.shape == expected.shape
    bound = eps * np.finfo(found.dtype).eps * abs(expected).max(axis=-1, keepdims=True)
    assert (abs(parts - expected) <= bound).all()


def through_complex(function, q):
    parts = q.to_numpy().astype(np.longdouble)
    length = np.hypot.reduce(parts[..., 1:], axis=-1, keepdims=True)
    value = function(parts[..., :1] + 1j * length)
    return np.concatenate([value.real, parts[..., 1:] / length * value.imag], axis=-1)


@given(SHAPES, SEEDS)
def test_as_numpy_quaternion(device, dtype, shape, seed):
    q = frozen(gq.random.normal(shape, seed, dtype, device))
    theirs = q.to_quaternion()
    for function in (np.exp, np.log, np.sqrt, lambda x: x**-1.7, lambda x: x**3, lambda x: 2.5**x):
        found = function(q)
        assert (found.dtype, found.device) == (q.dtype, q.device)
        assert_entries(found, quaternion.as_float_array(function(theirs)), 100)
    assert_entries(np.sign(q), quaternion.as_float_array(np.normalized(theirs)))
    angle = quaternion.as_float_array(np.log(theirs))[..., 1:]
    assert np.angle(q).dtype == dtype
    np.testing.assert_allclose(
        host(np.angle(q)), np.linalg.norm(angle, axis=-1), 100 * np.finfo(dtype).eps
    )


@pytest.mark.parametrize("w", [1.0, -1.0, 3.0, -0.25])
def test_a_tiny_vector_part_keeps_its_digits(device, dtype, w):
    sizes = np.finfo(dtype).tiny ** np.array([0.1, 0.45, 0.55, 0.9])[:, None]
    q = gq.asarray(np.c_[np.full(4, w), sizes * [1, -2, 3]], dtype=dtype, device=device)
    for function in (np.exp, np.log, np.sqrt, lambda x: x**0.375):
        found, expected = function(q).to_numpy(), through_complex(function, q)
        np.testing.assert_allclose(found[:, 1:], expected[:, 1:], 8 * np.finfo(dtype).eps)
    expected = through_complex(np.log, q)[:, 1:]
    np.testing.assert_allclose(
        host(gq.angle(q)), np.hypot.reduce(expected, axis=1), 8 * np.finfo(dtype).eps
    )


def test_the_exponential_in_every_quadrant_and_far_out(device, dtype):
    far = np.geomspace(100, np.finfo(dtype).max / 2, 300)
    angles = np.r_[np.linspace(0, 130, 1001), np.arange(70) * np.pi / 2, far].astype(dtype)
    found = gq.exp(gq.from_components(0 * angles, None, angles).to(device)).to_numpy()
    exact = np.exp(1j * angles.astype(np.longdouble))
    eps = np.finfo(dtype).eps
    np.testing.assert_allclose(
        found[:, [0, 2]], np.c_[exact.real, exact.imag], 4 * eps, 10 * eps**2
    )


def test_the_logarithm_near_one_keeps_its_real_part(device, dtype):
    q = gq.asarray([1, 0, 1e-9, 0], dtype=dtype, device=device)
    assert float(gq.log(q).w) == pytest.approx(0.5e-18, rel=1e-6, abs=0)


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="needs extended precision")
def test_both_ends_of_the_range(device, dtype):
    limits = np.finfo(dtype)
    directions = np.array([[1, 1, 1, 1], [-1, 0.5, 0, 0.25], [0, 0, 1, -1], [0.25, -1, 0.5, 1]])
    sizes = [
        limits.max,
        limits.max**0.6,
        limits.tiny**0.6,
        limits.tiny,
        limits.tiny * limits.eps * 4,
    ]
    q = gq.asarray(np.multiply.outer(sizes, directions), dtype=dtype, device=device)
    for function in (np.log, np.sqrt, lambda x: x**0.25, lambda x: x**-0.5):
        assert_entries(function(q), through_complex(function, q))
    assert_entries(gq.sign(q), through_complex(lambda z: z / abs(z), q))
    # e^w alone would overflow
    far = gq.asarray([np.log(limits.max) + 0.5, 0.6, 0.6, 0.6], dtype=dtype, device=device)
    assert_entries(gq.exp(far), through_complex(np.exp, far))
    beyond = gq.asarray([[1e4, 0, 0, 0], [-1e4, 1, 2, 3]], dtype=dtype, device=device)
    assert gq.exp(beyond).to_numpy().tolist() == [[np.inf, 0, 0, 0], [0, 0, 0, 0]]


def test_the_negative_axis_and_zero(device, dtype):
    q = gq.from_components(np.array([-4, 0, -0.0], dtype)).to(device)
    pi, inf = dtype(np.pi), np.inf
    assert gq.sqrt(q).to_numpy().tolist() == [[0, 2, 0, 0], [0] * 4, [0] * 4]
    assert gq.log(q).to_numpy()[1:].tolist() == [[-inf, 0, 0, 0]] * 2
    assert_entries(gq.log(q)[0], [np.log(4), np.pi, 0, 0])
    assert gq.sign(q).to_numpy()[:, 0].tolist() == [-1, 0, 0]
    assert host(gq.angle(q)).tolist() == [pi, 0, 0]
    assert (q**0).to_numpy().tolist() == [[1, 0, 0, 0]] * 3
    assert (q**7).to_numpy().tolist() == [[-(4**7), 0, 0, 0], [0] * 4, [0] * 4]
    assert_entries(q**0.5, [[0, 2, 0, 0], [0] * 4, [0] * 4])
    assert (q[1:] ** gq.ones((), dtype, device)).to_numpy().tolist() == [[0] * 4] * 2
    for exponent in (-1, -0.5, -gq.ones((), dtype, device)):
        with pytest.raises(ZeroDivisionError):
            q**exponent


@pytest.mark.parametrize("function", [gq.exp, gq.log, gq.sqrt, gq.sign, lambda q: q**0.3])
def test_nan_in_any_component_shows(device, dtype, function):
    q = gq.asarray(np.where(np.eye(4), np.nan, 1), dtype=dtype, device=device)
    assert host(gq.isnan(function(q))).all()
    assert np.isnan(host(gq.angle(q))).all()


def test_exponents_broadcast(device):
    q, p = gq.random.normal((3, 1), 0, device=device), gq.random.normal(4, 1, device=device)
    theirs = q.to_quaternion()
    assert_entries(q**p.w, quaternion.as_float_array(theirs ** host(p.w)), 100)
    assert_entries(q**p, quaternion.as_float_array(np.exp(np.log(theirs) * p.to_quaternion())), 100)
    assert (q.astype("f") ** 0.3).dtype == np.float32
    assert (q.astype("f") ** p.w).dtype == np.float64


def test_views_and_members(device):
    q = gq.random.normal((6, 70), 0, device=device)
    for function in (gq.exp, gq.log, gq.sqrt, gq.sign):
        assert_entries(function(q[::-2, 1::3].T), function(q).to_numpy()[::-2, 1::3].swapaxes(0, 1))
    assert np.array_equal(host(q.real), q.to_numpy()[..., 0])
    assert np.array_equal(host(q.imag), q.to_numpy()[..., 1:])
    assert np.array_equal(
        q.conjugate().mT.to_numpy(), q.to_numpy().swapaxes(0, 1) * [1, -1, -1, -1]
    )
    with pytest.raises(ValueError, match="needs a matrix"):
        q[0].mT  # noqa: B018
