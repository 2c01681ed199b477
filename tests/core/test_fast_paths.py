"""The compiled fast paths against the Python that they stand in for, and writing in place."""

import copy
import inspect
import operator
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import gpuquat as gq
from tests.reference import assert_close, embed


class Slow(gq.QArray):
    """Fast paths take no subclass."""

    __slots__ = ()


def outcome(call, kind, *tensors):
    arrays = [kind(t.copy(order="K")) if isinstance(t, np.ndarray) else t for t in tensors]
    try:
        result = call(*arrays)
    except (ArithmeticError, LookupError, RuntimeWarning, TypeError, ValueError) as error:
        return type(error), str(error).replace("Slow", "QArray")
    found = result.components if isinstance(result, gq.QArray) else np.asarray(result)
    shares = bool(np.shares_memory(found, arrays[0].components))
    left = arrays[0].components.tobytes()
    return found.dtype, found.shape, found.tobytes() if result is not None else None, shares, left


def assert_same(call, *tensors):
    assert outcome(call, gq.QArray, *tensors) == outcome(call, Slow, *tensors)


SHAPES = hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3)
NUMBERS = st.sampled_from([0, 2, -0.5, True, 1e30, 1e300, 2**70, np.float64(3), np.nan, 1j, None])
INDICES = (
    st.integers(-4, 4) | st.slices(4) | st.sampled_from([np.int8(1), True, None, ..., 2**70, 1.0])
)
KEYS = INDICES | st.lists(INDICES, max_size=3).map(tuple)


@st.composite
def tensors(draw):
    shape, dtype = draw(SHAPES), draw(st.sampled_from("ddf"))
    values = np.random.default_rng(draw(st.integers(0, 9))).normal(size=(*shape, 4)).astype(dtype)
    tensor = np.moveaxis(values * draw(st.sampled_from([1, 1, 1, 0, 1e30])), -1, 0)
    return tensor if draw(st.booleans()) else tensor.copy()


OPERATORS = "add sub mul truediv matmul iadd isub imul itruediv"


@pytest.mark.parametrize("name", OPERATORS.split())
@settings(max_examples=150)
@given(tensors(), tensors() | NUMBERS)
def test_operators(name, a, b):
    assert_same(getattr(operator, name), a, b)
    if name[0] != "i":
        assert_same(lambda x, y: getattr(operator, name)(y, x), a, b)
    assert_same(lambda x: getattr(operator, name)(x, x[::-1]), a)


@settings(max_examples=400)
@given(tensors(), KEYS, tensors() | NUMBERS)
def test_indexing(a, key, value):
    assert_same(lambda x: x[key], a)
    assert_same(lambda x, y: operator.setitem(x, key, y), a, value)
    assert_same(lambda x: operator.setitem(x, key, x[::-1][key]), a)


@given(tensors())
def test_methods(a):
    for name in ("conj", "inverse", "sum", "copy", "__neg__", "__abs__"):
        assert_same(operator.methodcaller(name), a)
    assert_same(lambda x: gq.stack([*x]), a)
    assert pickle.dumps(+gq.QArray(a)) == pickle.dumps(gq.QArray(a.copy()))


def test_a_view_outlives_its_array_and_stays_read_only():
    view = gq.ones(1000)[1:5]
    assert gq.allclose(view.sum(), 4)
    frozen = gq.broadcast_to(view, (2, 4))[0]
    for write in (lambda: operator.setitem(frozen, 0, 1), lambda: operator.iadd(frozen, view)):
        with pytest.raises(ValueError, match="read-only"):
            write()


IN_PLACE = [
    *(getattr(operator, name) for name in ("iadd", "isub", "imul", "itruediv")),
    lambda x, y: operator.imul(x, 2.5),
    lambda x, y: operator.isub(x, y.w),
    lambda x, y: np.multiply(y, x, out=x),
    lambda x, y: np.subtract(y, y[0], out=x),
    lambda x, y: np.exp(y, out=x),
    lambda x, y: np.reciprocal(x, out=x),
    lambda x, y: np.negative(x, out=x),
]


@pytest.mark.parametrize("call", IN_PLACE)
@pytest.mark.parametrize("axis", [0, -1])
def test_in_place_needs_no_temporary(each_cpu, call, axis):
    both = gq.asarray(gq.random.normal(600_000, rng=0).to_numpy(axis), axis)
    x, y = both[:300_000], both[300_000:]
    expected = call(x.astype(float)[::100].copy(), y[::100].copy())
    tracemalloc.start()
    assert call(x, y) is x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.components.nbytes / 5
    assert gq.allclose(x[::100], expected, rtol=1e-13)


@pytest.mark.parametrize("size", [9, 5000])
def test_operands_that_overlap_are_read_first(device, size):
    x = gq.random.normal(size, rng=0, device=device)
    expected = x[1:] * x[:-1]
    x[1:] *= x[:-1]
    assert gq.allclose(x[1:], expected)


@pytest.mark.parametrize("size", [9, 20_000])
def test_a_zero_divisor_leaves_the_array_as_it_was(device, size):
    x, y = gq.ones(size, device=device), 2 * gq.ones(size, device=device)
    y[-1] = 0
    with pytest.raises(ZeroDivisionError):
        x /= y
    assert gq.allclose(x, 1)


def test_a_product_into_out(device):
    A, out = gq.random.normal((9, 9), rng=0, device=device), gq.zeros((9, 9), device=device)
    square = embed(A) @ embed(A)
    assert_close(np.matmul(A, A, out=out.T), square, A)
    assert_close(gq.matmul(A, A, out=A), square, A)


METHODS = "__add__ __rsub__ __imul__ __matmul__ __getitem__ __setitem__ __neg__ conj inverse copy"


@pytest.mark.parametrize("name", METHODS.split())
def test_a_compiled_method_passes_for_one_of_python(name):
    function, bound = getattr(gq.QArray, name), getattr(gq.eye(2), name)
    assert (function.__name__, bound.__name__) == (name, name)
    assert next(iter(inspect.signature(function).parameters)) == "self"
    assert "self" not in inspect.signature(bound).parameters
    assert f"def {name}(" in inspect.getsource(function)
    for again in (copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))):
        assert again(function) is function
        assert gq.array_equal(again(bound).__self__, gq.eye(2))


def test_a_bound_operator_survives_the_journey_to_another_process():
    A = gq.random.normal((2, 2), rng=0)
    assert gq.array_equal(pickle.loads(pickle.dumps(A.__matmul__))(A), A @ A)
    assert gq.array_equal(A.__matmul__(other=A), A @ A)
