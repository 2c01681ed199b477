"""NumPy's functions on a QArray, beside the same call on each component or on numpy-quaternion."""

import functools
import operator

import numpy as np
import pytest

import gpuquat as gq
from tests.optional import quaternion
from tests.reference import assert_close, embed, frozen, host

MOVES = [
    ("tril", ()),
    ("tril", (-1,)),
    ("triu", (2,)),
    ("squeeze", ()),
    ("squeeze", (-3,)),
    ("expand_dims", (-1,)),
    ("expand_dims", ((0, -2),)),
    ("moveaxis", (0, -1)),
    ("moveaxis", ([0, -1], [-1, 1])),
    ("swapaxes", (-1, 0)),
    ("ravel", ()),
    ("ravel", ("F",)),
    ("broadcast_to", ((2, 2, 5, 3, 4),)),
    ("roll", (3,)),
    ("roll", ((1, -2), (0, -1))),
    ("flip", ()),
    ("flip", ((0, -1),)),
    ("tile", (2,)),
    ("tile", ((2, 1, 1, 3, 1),)),
    ("repeat", (2,)),
    ("repeat", ([1, 0, 2], -2)),
    ("take", (5,)),
    ("take", ([[0, -1], [2, 2]], -1)),
    ("take", ([7, -9], 2, None, "wrap")),
    ("pad", (1,)),
    ("pad", ([(0, 0), (0, 0), (2, 1), (0, 3)], "reflect")),
    ("pad", (2, "wrap")),
    ("split", (2,)),
    ("split", ([1, 3], -1)),
    ("array_split", (3, -1)),
    ("cumsum", ()),
    ("cumsum", (-2,)),
]


def integers(shape, device, dtype=None, seed=0):
    parts = np.random.default_rng(seed).integers(-2, 3, (*shape, 4))
    return frozen(gq.asarray(parts, dtype=dtype, device=device))


def assert_same(found, expected, like):
    assert (found.dtype, found.device) == (like.dtype, like.device)
    if np.asarray(expected).dtype.type.__name__ == "quaternion":
        expected = quaternion.as_float_array(expected)
    np.testing.assert_array_equal(found.to_numpy().astype(float), expected, strict=False)
    assert found.shape == np.shape(expected)[:-1]


@pytest.mark.parametrize(("name", "arguments"), MOVES)
def test_entries_move_as_each_component_would(device, dtype, name, arguments):
    A = integers((2, 1, 3, 4), device, dtype)
    parts = [getattr(np, name)(part, *arguments) for part in A.to_numpy(0)]
    for library in (np, gq):
        found = getattr(library, name)(A, *arguments)
        if "split" in name:
            for piece, *expected in zip(found, *parts, strict=True):
                assert_same(piece, np.stack(expected, -1), A)
        else:
            assert_same(found, np.stack(parts, -1), A)


def test_keywords_and_errors_are_those_of_the_entries(device):
    A = integers((2, 3), device)
    assert np.moveaxis(A, destination=0, source=1).shape == (3, 2)
    assert np.split(A, axis=1, indices_or_sections=3)[0].shape == (2, 1)
    for call in (
        lambda: np.flip(A, 2),
        lambda: np.roll(A, 1, -3),
        lambda: np.expand_dims(A, 3),
        lambda: np.take(A, [3], 1),
        lambda: np.cumsum(A, 2),
    ):
        with pytest.raises(IndexError):
            call()
    with pytest.raises(ValueError, match="broadcast"):
        np.broadcast_to(A, (2, 4))


def test_a_real_padding_has_no_imaginary_part(device):
    v, k = gq.zeros(1, device=device), gq.asarray([0, 0, 0, 1], device=device)
    assert_same(np.pad(v, 1, constant_values=(7, k)), [[7, 0, 0, 0], [0] * 4, [0, 0, 0, 1]], v)
    with pytest.raises(TypeError, match="no order"):
        np.pad(v, 1, "maximum")


def test_joining(device, dtype):
    A, B, v = (integers(shape, device, dtype) for shape in ((2, 3), (2, 1), (4,)))
    a, b, u = (q.to_quaternion() for q in (A, B, v))
    assert_same(np.hstack([A, B]), np.hstack([a, b]), A)
    assert_same(np.hstack([v, v[0]]), np.hstack([u, u[0]]), A)
    assert_same(np.vstack([v, v]), np.vstack([u, u]), A)
    assert_same(np.block([[A, B], [v]]), np.block([[a, b], [u]]), A)
    assert_same(np.block([[[A]], [[A]]]), np.block([[[a]], [[a]]]), A)
    assert_same(np.hstack([A, B.w])[:, 3:], B.to_numpy() * [1, 0, 0, 0], A)
    with pytest.raises(ValueError, match="depths"):
        gq.block([[A], B])


@pytest.mark.parametrize("count", [0, 1, 2, 5, 8, 11])
def test_products_run_from_left_to_right(device, count):
    A = integers((count, 2), device)
    a, one = A.to_quaternion(), np.full(2, quaternion.one)
    running = np.array([functools.reduce(operator.mul, a[:n], one) for n in range(count + 1)])
    assert_same(np.cumprod(A, 0), running[1:], A)
    assert_same(np.multiply.accumulate(A), running[1:], A)
    assert_same(np.prod(A, 0, keepdims=True), running[-1:], A)
    assert_same(A.prod(), functools.reduce(operator.mul, a.ravel(), quaternion.one), A)


def test_inner_and_outer_products(device, dtype):
    A, B = integers((2, 3), device, dtype), integers((5, 3, 2), device, dtype, 1)
    a, b = A.to_quaternion(), B.to_quaternion()
    assert_same(np.dot(A, B), (a[:, None, :, None] * b).sum(axis=2), A)
    assert_same(np.dot(A, A[0]), (a * a[0]).sum(axis=1), A)
    assert_same(np.dot(A[0, 0], B), a[0, 0] * b, A)
    assert_same(np.vdot(A, B[0]), (a.conj().ravel() * b[0].ravel()).sum(), A)
    assert_same(np.outer(A, B), a.reshape(-1, 1) * b.ravel(), A)
    assert_same(np.kron(A, B[0]), np.block([[entry * b[0] for entry in row] for row in a]), A)


def test_ufuncs(device, dtype):
    A, B = integers((3, 4), device, dtype), integers((4,), device, dtype, 1)
    a, b, reals = A.to_quaternion(), B.to_quaternion(), B.w
    for name in ("add", "subtract", "multiply"):
        for library in (np, gq):
            assert_same(getattr(library, name)(A, B), getattr(np, name)(a, b), A)
            assert_same(getattr(library, name)(2, A), getattr(np, name)(2.0, a), A)
        assert_same(getattr(gq, name)(reals, A), getattr(np, name)(host(reals) * 1.0, a), A)
    for name in ("negative", "conjugate", "square"):
        assert_same(getattr(np, name)(A), getattr(np, name)(a), A)
    assert gq.allclose(np.divide(A, B) * B, A, atol=1e-5)
    assert gq.allclose(np.reciprocal(B) * B, 1)
    np.testing.assert_allclose(host(np.abs(A)), abs(a), 1e-6)
    out = A.copy()
    assert np.multiply(out[::-1], out, out=out) is out
    assert_same(out, a[::-1] * a, A)


def test_real_arrays_on_the_left():
    A, reals = integers((2, 2), "cpu"), np.array([[1.0, 2], [3, 4]])
    lifted = gq.from_components(reals)
    for apply in (operator.add, operator.sub, operator.mul, operator.matmul):
        for left in (reals, np.ma.masked_array(reals)):
            assert gq.array_equal(apply(left, A), apply(lifted, A))
    assert gq.array_equal(np.float64(2) * A, A + A)
    assert (reals == lifted).all()
    with pytest.raises(TypeError, match="real array cannot receive"):
        reals += A


def test_tests_and_choices(device, dtype):
    parts = [[1, 0, 0, 0], [1, 0, np.nan, 0], [0, -np.inf, 0, 0], [1, 0, 0, 2**-10]]
    q = gq.asarray(parts, dtype=dtype, device=device)
    assert host(np.isfinite(q)).tolist() == [True, False, False, True]
    assert host(np.isnan(q)).tolist() == [False, True, False, False]
    assert host(np.isclose(q, 1)).tolist() == [True, False, False, False]
    assert host(np.isclose(1, q)).tolist() == [True, False, False, False]
    assert host(np.isclose(q, 1, atol=0.01)).tolist() == [True, False, False, True]
    assert host(np.isclose(q, q)).tolist() == [True, False, True, True]
    assert np.array_equal(q, q, equal_nan=True)
    assert not np.array_equal(q, q)
    assert not np.array_equal(q[:1], q[0])
    assert_same(np.where(np.isfinite(q), q, 5), [parts[0], *[[5, 0, 0, 0]] * 2, parts[3]], q)
    assert np.where([[True], [False]], 0, q).shape == (2, 4)


def test_filled_arrays(device, dtype):
    A = gq.empty((2, 3), dtype, device)
    assert_same(np.ones_like(A), np.tile([1, 0, 0, 0], (2, 3, 1)), A)
    assert_same(np.zeros_like(A, shape=1), [[0, 0, 0, 0]], A)
    assert_same(np.full_like(A, gq.asarray([1, 2, 3, 4])), np.tile([1, 2, 3, 4], (2, 3, 1)), A)
    assert_same(gq.full(1, 2.5, dtype, device), [[2.5, 0, 0, 0]], A)
    assert np.empty_like(A, "f").dtype == np.float32


def test_linalg(device):
    A, b = gq.random.normal((5, 3), 0, device=device), gq.random.normal((5, 1), 1, device=device)
    G, a = A.H @ A, embed(A)
    g, values = embed(G), np.linalg.svd(a, compute_uv=False)[::2]
    assert_close(np.linalg.pinv(A), np.linalg.pinv(a), A)
    assert_close(np.linalg.inv(G), np.linalg.inv(g), A)
    assert_close(np.linalg.solve(G, A.H), np.linalg.pinv(a), A)
    assert_close(np.linalg.matrix_power(G, 3), g @ g @ g, A)
    assert_close(np.linalg.multi_dot([A.H, A, G]), g @ g, A)
    assert_close(operator.matmul(*np.linalg.qr(A)), a, A)
    assert_close((L := np.linalg.cholesky(G)) @ L.H, g, A)
    x, squares, rank, found = np.linalg.lstsq(A, b)
    expected = np.linalg.lstsq(a, embed(b))
    assert_close(x, expected[0], A)
    assert rank == np.linalg.matrix_rank(A) == 3
    assert np.linalg.svd(A)[0].shape == (5, 5)
    for ours, theirs in (
        (squares, expected[1][:1]),
        (found, values),
        (np.linalg.svd(A, compute_uv=False), values),
        (np.linalg.eigvalsh(G), values[::-1] ** 2),
        (np.linalg.cond(A), values[0] / values[-1]),
        (np.linalg.norm(A), np.linalg.norm(values)),
        (np.linalg.matrix_norm(A, ord=2), values[0]),
        (np.linalg.vector_norm(A), np.linalg.norm(values)),
        (np.linalg.matrix_rank(A, values[1] * 1.01), 1),
    ):
        np.testing.assert_allclose(host(ours), theirs, 1e-12)


@pytest.mark.parametrize(
    "call",
    [
        np.sort,
        np.max,
        np.floor,
        np.linalg.det,
        np.fft.rfft,
        np.asarray,
        lambda A: np.maximum(A, A),
        lambda A: np.less(A, 1),
        lambda A: np.subtract.reduce(A),
        lambda A: np.where(A, A, A),
    ],
)
def test_what_has_no_quaternion_meaning_raises(call):
    with pytest.raises(TypeError):
        call(gq.eye(2))


@pytest.mark.parametrize("kind", [list, tuple])
def test_times_and_coordinates_keep_their_digits_beside_float32(device, kind):
    y = gq.from_components([0, 1, 2, 3]).astype("f").to(device)
    times = kind(1.7e9 + second for second in range(4))
    assert float(np.trapezoid(y, times)) == pytest.approx(4.5)
    assert gq.allclose(np.gradient(y, times), 1)
    assert float(np.interp(1.7e9 + 1.5, times, y)) == pytest.approx(1.5)
    point, unit = kind([6378137.125, 0, 0]), gq.ones((), "f", device)
    assert float(gq.rotation.rotate(unit, point)[0]) == point[0]
    assert float(gq.dual.to_pose(gq.dual.from_pose(unit, point))[1][0]) == point[0]


@pytest.mark.parametrize("keyword", ["order", "out", "dtype", "where", "gain"])
def test_keywords_reach_the_users_function(keyword):
    def scaled(v, **options):
        return v * options[keyword]

    A = gq.ones((2, 3))
    assert gq.array_equal(np.apply_along_axis(scaled, 0, A, **{keyword: 3}), 3 * A)
    assert gq.array_equal(np.piecewise(A, [abs(A) > 0], [scaled], **{keyword: 3}), 3 * A)


def test_full_like_reads_a_real_array_as_real():
    assert gq.array_equal(np.full_like(gq.zeros((4, 4)), np.eye(4)), gq.eye(4))


@pytest.mark.parametrize("function", [np.ravel, lambda a, order: np.reshape(a, 6, order=order)])
def test_order_a_is_numpys_wherever_the_components_lie(function):
    parts = np.arange(24.0).reshape(2, 3, 4)
    for A in (gq.asarray(parts), gq.asarray(parts).copy()):
        for transposed in (lambda a: a, lambda a: a.T):
            expected = function(transposed(parts[..., 0].copy()), order="A")
            np.testing.assert_array_equal(function(transposed(A), order="A").w, expected)


def test_odd_corners_of_statistics_and_sets():
    assert np.var(gq.quaternion(1, 2)) == np.std(gq.quaternion(1, 2)) == 0
    assert np.unique_values(gq.from_components(np.arange(9.0))).w.tolist() == list(range(9))
    A = gq.from_components([0, 1, 0], [0, 0, 2])
    assert gq.array_equal(np.extract(A, A), A[1:])
    np.place(A, A, [7])
    assert A.w.tolist() == [0, 7, 7]


@pytest.mark.parametrize(
    "write",
    [
        *(lambda A, f=f: f.at(A, [0], 2.0) for f in (np.add, np.subtract, np.multiply, np.divide)),
        lambda A: np.negative.at(A, [0]),
        lambda A: np.put(A, [0], 2.0),
        lambda A: np.place(A, np.ones(3, bool), [2.0]),
        lambda A: np.putmask(A, np.ones(3, bool), 2.0),
        lambda A: np.put_along_axis(A, np.array([0]), 2.0, 0),
        lambda A: np.copyto(A, 2.0),
        lambda A: np.fill_diagonal(A[None], 2.0),
        lambda A: np.add(A, A, out=A),
        lambda A: np.nan_to_num(A, copy=False),
    ],
)
def test_nothing_writes_into_a_read_only_memory_map(tmp_path, write):
    np.save(tmp_path / "a.npy", np.ones((4, 3)))
    with pytest.raises(ValueError, match="read-only"):
        write(gq.QArray(np.load(tmp_path / "a.npy", mmap_mode="r")))
