"""The compiled entrywise maps and reductions, beside numpy-quaternion and exact sums."""

import itertools
import math
import operator

import numpy as np
import pytest

from tests.backend.native.layouts import LAYOUTS, unaligned
from tests.optional import quaternion

BINARY = {
    "add": operator.add,
    "subtract": operator.sub,
    "hamilton": operator.mul,
    "quotient": operator.truediv,
}
UNARY = {"conjugate": np.conjugate, "inverse": lambda q: 1 / q, "modulus": np.abs}


def check_map(native, name, *tensors):
    arrays = [quaternion.as_quat_array(np.moveaxis(t, 0, -1).astype(float)) for t in tensors]
    expected = np.asarray({**BINARY, **UNARY}[name](*arrays))
    size = np.abs(expected)
    if name != "modulus":
        expected = np.moveaxis(quaternion.as_float_array(expected), -1, 0)
    found = getattr(native, name)(*tensors)
    assert (found.dtype, found.shape) == (tensors[0].dtype, expected.shape)
    assert (abs(found - expected) <= 4 * np.finfo(found.dtype).eps * size).all()


@pytest.mark.parametrize("layout", [*LAYOUTS.values(), unaligned], ids=[*LAYOUTS, "unaligned"])
def test_every_length_in_every_layout(native, dtype, lanes, layout):
    rng = np.random.default_rng(0)
    for shape in [(), *((n,) for n in range(2 * lanes + 2)), (4097,), (3, 5, 7), (90, 101)]:
        a, b = rng.normal(size=(2, 4, *shape)).astype(dtype)
        for name in BINARY:
            check_map(native, name, layout(a), b if shape[-1:] == (7,) else layout(b))
        for name in UNARY:
            check_map(native, name, layout(a))


def test_broadcasting(native, dtype):
    rng = np.random.default_rng(0)
    shapes = list(itertools.product((1, 3), (1, 70), (1, 21)))
    for first, second in itertools.product(shapes, repeat=2):
        a, b = (rng.normal(size=(4, *shape)).astype(dtype) for shape in (first, second))
        check_map(native, "quotient", a, b)


def test_every_exponent(native, dtype):
    limits = np.finfo(dtype)
    exponents = np.arange(limits.minexp - limits.nmant, limits.maxexp - 2)
    a = np.ldexp(np.array([[1], [-2], [2], [4]], dtype), exponents)
    np.testing.assert_array_equal(native.modulus(a), np.ldexp(dtype(5), exponents))
    ordinary = abs(exponents) < limits.maxexp - 8
    found = np.ldexp(native.inverse(a[:, ordinary]), exponents[ordinary]).T
    np.testing.assert_allclose(found - [0.04, 0.08, -0.08, -0.16], 0, atol=limits.eps / 4)
    assert abs(native.quotient(a[:, ordinary], a[:, ordinary])[0] - 1).max() <= 2 * limits.eps


def test_modulus_of_infinity_and_nan_is_hypots(native, dtype):
    values = [0, 1, -np.inf, np.nan, np.finfo(dtype).max / 2]
    a = np.array(list(itertools.product(values, repeat=4)), dtype).T
    expected = np.array([math.hypot(*parts) for parts in a.T.tolist()], dtype)
    np.testing.assert_allclose(native.modulus(a), expected, rtol=np.finfo(dtype).eps)


def test_a_zero_divisor_in_any_place_raises(native, dtype, lanes):
    for n, place in [*((2 * lanes + 1, i) for i in range(2 * lanes + 1)), (50_000, 49_999)]:
        a = np.ones((4, n), dtype)
        a[:, place] = 0
        with pytest.raises(ZeroDivisionError):
            native.inverse(a)
        with pytest.raises(ZeroDivisionError):
            native.quotient(a + 1, a)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_reductions_over_any_axes(native, dtype, layout, thinned):
    shapes = [(4, 1, 3), (4, 0, 5), (4, 67, 33), (4, 2, 20_001), (4, 9000, 2), (4, 300, 259)]
    subsets = [axes for count in range(4) for axes in itertools.combinations(range(3), count)]
    kernels = native._kernels
    for shape, axes in thinned(itertools.product(shapes, subsets), 16):
        exact = np.random.default_rng(0).integers(-99, 99, shape)
        a, options = LAYOUTS[layout](exact.astype(dtype)), {"axis": axes, "keepdims": True}
        np.testing.assert_array_equal(kernels.sums(a, axes), exact.sum(**options))
        np.testing.assert_array_equal(kernels.squares(a, axes), (exact**2).sum(**options))
        np.testing.assert_array_equal(
            kernels.max_abs(a, axes), abs(exact).max(initial=0, **options)
        )


def test_a_nan_in_any_place_is_the_maximum(native, dtype, lanes):
    for n, place in [*((5 * lanes, i) for i in range(5 * lanes)), (70_000, 0), (70_000, 40_001)]:
        a = np.ones((2, n), dtype)
        a[0, place] = np.nan
        for view, axis in ((a, 1), (a.T.copy(), 0)):
            np.testing.assert_array_equal(
                native._kernels.max_abs(view, (axis,)).ravel(), [np.nan, 1]
            )


@pytest.mark.parametrize("layout", ["dense", "interleaved"])
def test_long_sums_are_pairwise(native, dtype, layout):
    a = LAYOUTS[layout](np.full((4, 10**6), 0.1, dtype))
    exact = math.fsum(a[0].tolist())
    assert abs(native.sum(a, (1,)) / exact - 1).max() < 8 * np.finfo(dtype).eps
