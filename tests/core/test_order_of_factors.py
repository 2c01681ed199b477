"""Functions in which the order of factors shows, against the complex representation."""

import itertools
import math
import re
from functools import reduce
from operator import matmul

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import gpuquat as gq
from tests.optional import quaternion
from tests.reference import adjoint, embed, frozen, host

SEEDS = st.integers(0, 2**32)


def normal(shape, seed, device="cpu", dtype=None):
    return frozen(gq.random.normal(shape, seed, dtype, device))


def blocks(A):
    """Each entry as its 2×2 complex matrix."""
    return embed(A[..., None, None])


def assert_blocks(found, expected, like, eps=200):
    assert (found.dtype, found.device) == (like.dtype, like.device)
    assert found.shape == expected.shape[:-2]
    tolerance = eps * np.finfo(like.dtype).eps * max(1, abs(expected).max(initial=0))
    np.testing.assert_allclose(blocks(found), expected, 0, tolerance)


@st.composite
def contractions(draw):
    sizes = dict(
        zip("abcd", draw(st.tuples(*[st.sampled_from([2, 3, 1, 4, 2, 3, 0])] * 4)), strict=True)
    )
    terms = draw(st.lists(st.text("abcd", max_size=3), min_size=1, max_size=4))
    letters = draw(st.permutations(sorted(set("".join(terms)))))
    output = "".join(letters[: draw(st.integers(0, len(letters)))])
    batches = [draw(st.sampled_from([(), (), (2,), (3, 1), (1, 2)])) for _ in terms]
    shapes = [(*batch, *map(sizes.get, term)) for batch, term in zip(batches, terms, strict=True)]
    return terms, output, shapes


@given(contractions(), SEEDS)
def test_einsum(device, dtype, contraction, seed):
    terms, output, shapes = contraction
    arrays = [normal(shape, seed + n, device, dtype) for n, shape in enumerate(shapes)]
    chained = ",".join(f"...{term}{'PQRST'[n : n + 2]}" for n, term in enumerate(terms))
    expected = np.einsum(f"{chained}->...{output}P{'PQRST'[len(terms)]}", *map(blocks, arrays))
    subscripts = ",".join(f"...{term}" for term in terms) + f"->...{output}"
    assert_blocks(found := np.einsum(subscripts, *arrays), expected, arrays[0])
    assert not any(np.shares_memory(found, array) for array in arrays)


def test_einsum_groups_a_chain_cheaply_and_broadcasts():
    u, v = normal(100_000, 0), normal(100_000, 1)  # their outer product would not fit in memory
    assert gq.allclose(gq.einsum("i,j,j->i", u, v, u), u * (v @ u))
    A = normal((3, 1), 0)
    assert gq.allclose(gq.einsum("ij,j", A, u[:5]), A[:, 0] * u[:5].sum())
    assert gq.array_equal(gq.einsum("ba", A), A.T)
    assert gq.allclose(gq.einsum(A, [..., 1], np.ones(2), [0], [0, ...]), gq.stack([A[:, 0]] * 2))


@pytest.mark.parametrize(
    ("subscripts", "message"),
    [
        ("ij,ij->k", "in an operand"),
        ("ij,ij->ii", "once"),
        ("ij,jk", "disagree along 'j'"),
        ("ii,jk", "disagree"),
        ("ij", "1 operands"),
        ("i,ij", "do not fit"),
        ("i1,ij", "letters"),
        ("...,ij->i", "do not fit"),
    ],
)
def test_bad_subscripts(subscripts, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        gq.einsum(subscripts, gq.ones((2, 3)), gq.ones((2, 3)))


@given(SEEDS)
def test_named_contractions(device, seed):
    A, B = normal((2, 3, 4), seed, device), normal((4, 3, 4), seed + 1, device)
    a, b = blocks(A), blocks(B)
    for found, subscripts, left in (
        (np.tensordot(A, B, ([1, 2], [1, 0])), "ijkpq,kjlqr->ilpr", a),
        (gq.tensordot(A, B, 1), "ijkpq,klmqr->ijlmpr", a),
        (gq.tensordot(A, B, 0), "ijkpq,lmnqr->ijklmnpr", a),
        (np.inner(A, B), "ijkpq,lmkqr->ijlmpr", a),
        (np.vecdot(A[:, None], B), "ijkpq,ljkqr->iljpr", adjoint(a)),
        (np.multiply.outer(A, B), "ijkpq,lmnqr->ijklmnpr", a),
    ):
        assert_blocks(found, np.einsum(subscripts, left, b), A)
    for call in (lambda: np.inner(A, B[..., :1]), lambda: np.vecdot(A, A[..., :1])):
        with pytest.raises(ValueError, match="shape"):
            call()


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "sinh", "cosh", "tanh"])
@given(SEEDS)
def test_circular_and_hyperbolic_functions(device, dtype, name, seed):
    A = normal(3, seed, device, dtype) / 3
    expected = np.array([getattr(scipy.linalg, f"{name}m")(block) for block in blocks(A)])
    assert_blocks(getattr(np, name)(A), expected, A)
    assert_blocks(getattr(np, name)(getattr(np, f"arc{name}")(A)), blocks(A), A)


def test_small_parts_keep_their_digits_and_real_numbers_take_i():
    tiny = gq.quaternion(1e-200, 0, 2e-200, -1e-200)
    for function in (np.sin, np.tanh, np.arcsinh, np.expm1, np.log1p):
        gq.testing.assert_allclose(function(tiny), tiny, 1e-15)
    assert np.sin(gq.quaternion(1, z=1e-200)).z == pytest.approx(np.cos(1) * 1e-200, 1e-15, 0)
    assert complex(np.arccosh(gq.quaternion(0))) == pytest.approx(0.5j * np.pi)
    with np.errstate(over="ignore"):
        assert np.sin(gq.quaternion(0, z=1e3)).to_numpy().tolist() == [0, 0, 0, np.inf]


@given(st.integers(1, 6), st.integers(1, 6), SEEDS)
def test_convolution_and_correlation(device, m, n, seed):
    u, v = normal(m, seed, device), normal(n, seed + 1, device)
    convolved, correlated = np.zeros((2, m + n - 1, 2, 2), complex)
    for (i, a), (j, b) in itertools.product(enumerate(blocks(u)), enumerate(blocks(v))):
        convolved[i + j] += a @ b
        correlated[i - j + n - 1] += a @ adjoint(b)
    assert_blocks(np.convolve(u, v), convolved, u)
    assert_blocks(np.correlate(u, v, "full"), correlated, u)


@given(SEEDS)
def test_moments(device, dtype, seed):
    X = normal((3, 7), seed, device, dtype)
    centred = blocks(X) - blocks(X).mean(axis=1, keepdims=True)
    expected = np.einsum("ikpq,jkqr->ijpr", centred, adjoint(centred)) / 6
    assert_blocks(C := np.cov(X), expected, X)
    assert gq.array_equal(C, C.H)
    np.testing.assert_allclose(host(X.var(1, ddof=1)), expected[..., 0, 0].diagonal().real, 1e-5)


@given(SEEDS)
def test_products_that_keep_an_order(device, seed):
    u = normal(5, seed, device)
    b, target = blocks(u), u.copy()
    np.multiply.at(target, [0, 0, 0], u[1:4])
    assert_blocks(target[0], reduce(matmul, b[:4]), u)
    assert_blocks(np.prod(u[1:], initial=u[0], where=[1, 0, 1, 0]), b[0] @ b[1] @ b[3], u)
    line = blocks(np.geomspace(u[0], u[1], 3))
    np.testing.assert_allclose(line[1] @ np.linalg.inv(b[0]) @ line[1], b[1], atol=1e-12)
    assert_blocks(u[0] ** np.emath.logn(u[0], u[1]), b[1], u, 10**4)


def test_nested_lists_mix_quaternions_and_numbers(device, dtype):
    i, j = gq.asarray(np.eye(4)[1:3], dtype=dtype, device=device)
    A = gq.asarray([[1, 2, 3, 4], [0, i, np.int8(2), j]])
    assert (A.shape, A.device) == ((2, 4), device)
    assert str(A[:, 3]) == "[4+0i+0j+0k, 0+0i+1j+0k]"
    assert gq.asarray([2.5, i]).dtype == dtype
    assert gq.array_equal(gq.asarray([i, [0, 0, 1, 0]]), [i, j])  # here four numbers are one entry
    assert gq.array_equal(A[:, 1] @ [1, j], 2 + i * j)
    A[0, :2] = 5, j
    assert gq.array_equal(A[0], [5, j, 3, 4])
    assert gq.allclose(gq.linalg.inv([[0, i], [j, 0]]), [[0, -j], [-i, 0]])
    with pytest.raises(ValueError, match="same shape"):
        gq.asarray([[1, i], [j]])
    with pytest.raises(TypeError, match="real numbers"):
        gq.asarray([i, "1"])


def test_nested_lists_of_numpy_quaternion():
    assert str(gq.asarray([[1, quaternion.x], [quaternion.y, quaternion.z]])[0, 1]) == "0+1i+0j+0k"


def test_python_numbers(device):
    A = gq.asarray([[[2.5, 0, 0, 0], [1, -2, 0, 0]], [[0, 0, 0, 1.26], [0] * 4]], device=device)
    assert (float(A[0, 0]), complex(A[0, 1]), math.sqrt(A[1, 1])) == (2.5, 1 - 2j, 0)
    for call in (lambda: float(A[0, 1]), lambda: complex(A[1, 0]), lambda: float(A)):
        with pytest.raises(TypeError, match=r"is not (a|one) (real|complex) number"):
            call()
    assert (str(round(A[1, 0], 1)), str(round(A[1, 0]))) == ("0+0i+0j+1.3k", "0+0i+0j+1k")
    assert (A.nbytes, A.itemsize, A.astype("f").nbytes) == (128, 32, 64)
    listed = A.tolist()
    assert (type(listed[0]), listed[1][0].shape, listed[1][0].device) == (list, (), "cpu")
    assert gq.array_equal(gq.asarray(listed, device=device), A)
    assert not np.shares_memory(A.flatten(), A)


def test_a_quaternion_does_not_slip_into_a_real_array():
    real = np.zeros(2)
    with pytest.raises((TypeError, ValueError)):
        real[0] = gq.quaternion(1, 2)


def test_formats():
    q = gq.quaternion(1234.5, -0.0, 0.25, -1)
    assert f"{q:.3f}" == "1234.500+0.000i+0.250j-1.000k"
    assert f"{q:+,.1f}" == "+1,234.5+0.0i+0.2j-1.0k"
    assert f"{q:.0e}" == "1e+03+0e+00i+2e-01j-1e+00k"
    assert (f"{q:*<16.0f}", f"{q:15.0f}") == ("1234+0i+0j-1k***", "  1234+0i+0j-1k")
    assert (f"{q}", f"{q[None]:.0f}") == (str(q), "[1234+0i+0j-1k]")
    for spec in ("08.2f", "=9f", "d", "s"):
        with pytest.raises(ValueError, match="format"):
            format(q, spec)


def test_a_notebook_shows_a_table(device):
    def cells(A):
        rows = re.findall(r"<tr>(.*?)</tr>", A._repr_html_())
        return [re.findall(r"<t[hd]>(.*?)</t[hd]>", row) for row in rows]

    A = gq.asarray(gq.from_components(np.arange(600).reshape(30, 20), z=-1 / 3), device=device)
    head, *body = cells(A)
    assert head == ["", *"01234…", "15", "16", "17", "18", "19"]
    assert (body[5], body[-1][0], body[-1][-1]) == (["…"] * 12, "29", "599+0i+0j-0.3333k")
    assert cells(A[1, :1]) == [["", *"wxyz"], ["0", "20", "0", "0", "-0.33333333"]]
    assert A[0, 0]._repr_html_() is A[None]._repr_html_() is A[:0]._repr_html_() is None


def test_random_unitary_matrices_are_even(device, dtype):
    for shape in (3, (2, 5, 3), (3, 5), 0):
        U = gq.random.unitary(shape, 0, dtype, device)
        u = embed(U if U.shape[-2] >= U.shape[-1] else U.H)
        assert (U.dtype, U.device) == (dtype, device)
        assert abs(adjoint(u) @ u - np.eye(u.shape[-1])).max(initial=0) < 20 * np.finfo(dtype).eps
    # Over the group, the trace of the representation has mean 0 and variance 1.
    traces = 2 * host(gq.random.unitary((4000, 3, 3), 1).trace().w)
    assert abs(traces.mean()) < 0.06
    assert abs(traces.var() - 1) < 0.1


def test_assert_allclose(device):
    check, A = gq.testing.assert_allclose, normal((2, 3), 0, device)
    check(A, A.to("cpu") * (1 + 1e-9))
    check(A, A.to_numpy())
    check(A * np.nan, A * np.nan)
    check(A.to("cpu") * np.array([1, -1, 1]), A, up_to_sign=True)
    for other, options, message in (
        (A * (1 + 1e-6), {"err_msg": "a note"}, r"(?s)6 of 6.*a note"),
        (A[0], {}, "shapes differ"),
        (-A, {}, "differ"),
        (A * np.nan, {}, "off by nan"),
        (0, {"atol": 1e-3}, "differ"),
    ):
        with pytest.raises(AssertionError, match=message):
            check(A, other, **options)
