"""On every type of array, an operator or a function of NumPy is right, or raises a `TypeError`.

A dual quaternion ``p + ε·d`` acts as the block triangle ``[[p, d], [0, p]]``, and a quaternion as a
complex 2×2 matrix. So each entry is a complex 4×4 matrix here, and NumPy alone gives the answers.
"""

import inspect
import operator
import warnings

import numpy as np
import pytest

import gpuquat as gq
from gpuquat.dual import DualQArray, DualReal
from gpuquat.sparse import SparseQMatrix


def sample(kind, seed):
    rng = np.random.default_rng(seed)
    A, B = gq.random.normal((2, 3, 3), rng)
    makers = {
        "dense": lambda: A,
        "sparse": lambda: gq.sparse.from_dense(A),
        "dual": lambda: DualQArray(A, B),
        "dual real": lambda: DualReal(A.w, B.w),
        "real": lambda: A.w,
        "number": lambda: 2.5,
        "NumPy's number": lambda: np.float64(2.5),
        "quaternion": lambda: A[0, 0],
    }
    return makers[kind]()


OURS = ["dense", "sparse", "dual", "dual real"]
KINDS = [*OURS, "real", "number", "NumPy's number", "quaternion"]


def matrices(x):
    if isinstance(x, SparseQMatrix):
        x = x.to_dense()
    if hasattr(x, "toarray"):
        x = x.toarray()
    parts = (x.primal, x.dual) if isinstance(x, DualQArray | DualReal) else (x, 0 * x)
    p, d = (
        gq.to_complex((v if isinstance(v, gq.QArray) else gq.from_components(v))[..., None, None])
        for v in parts
    )
    return np.block([[p, d], [0 * p, p]])


BINARY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.matmul,
    "truediv": lambda a, b: a @ np.linalg.inv(b),
    "matmul": lambda a, b: np.einsum("ikab,kjbc->ijac", a, b),
}
MUST_WORK = {(name, kind) for name in BINARY for kind in ("dense", "dual")}
MUST_WORK |= {(name, "sparse") for name in ("add", "sub", "matmul")}
MUST_WORK |= {(name, "dual real") for name in ("add", "sub", "mul", "truediv")}
PAIRS = [(a, b) for a in KINDS for b in KINDS if a in OURS or b in OURS]


@pytest.mark.parametrize("prefix", ["", "i"])
@pytest.mark.parametrize("name", BINARY)
def test_arithmetic(name, prefix):
    for left, right in PAIRS:
        a, b = sample(left, 0), sample(right, 1)
        given = matrices(a), matrices(b)
        if name == "matmul" and min(m.ndim for m in given) == 2:
            continue
        if name == "matmul" and {left, right} == {"sparse", "real"}:
            continue  # a sparse product reads real arrays as components
        try:
            found = getattr(operator, prefix + name)(a, b)
        except TypeError:
            assert left != right or (name, left) not in MUST_WORK
            continue
        except ValueError:
            assert prefix == "i"  # one quaternion cannot hold a matrix
            assert left == "quaternion"
            continue
        np.testing.assert_allclose(
            matrices(found), BINARY[name](*given), atol=1e-11, err_msg=f"{left}, {right}"
        )


@pytest.mark.parametrize("compare", [operator.eq, operator.ne])
@pytest.mark.parametrize("seed", [0, 1])
def test_comparisons_are_of_entries(compare, seed):
    for left, right in PAIRS:
        a, b = sample(left, 0), sample(right, seed)
        try:
            found = compare(a, b)
        except TypeError:
            assert "sparse" in (left, right)
            continue
        is_equal = (matrices(a) == matrices(b)).all(axis=(-2, -1))
        found = found.toarray() if hasattr(found, "toarray") else found
        np.testing.assert_array_equal(found, compare(is_equal, True), strict=True)


@pytest.mark.parametrize("kind", OURS)
def test_signs(kind):
    x = sample(kind, 0)
    np.testing.assert_array_equal(matrices(-x), -matrices(x))
    np.testing.assert_array_equal(matrices(+x), matrices(x))


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize("kind", ["dense", "dual"])
def test_an_operator_in_place_writes_through_a_view(device, kind, name):
    A, B = sample(kind, 0).to(device), sample(kind, 1).to(device)
    expected = BINARY[name](matrices(A.to("cpu")), matrices(B.to("cpu")))
    for i, row in enumerate(A):
        getattr(operator, "i" + name)(row, B if name == "matmul" else B[i])
    np.testing.assert_allclose(matrices(A.to("cpu")), expected, atol=1e-11)


def test_a_dual_array_whose_parts_are_one_array_or_cannot_hold_the_result():
    D = DualQArray(*[gq.ones(2)] * 2)
    D += 1
    assert (D.primal.w.tolist(), D.dual.w.tolist()) == ([2, 2], [1, 1])
    D *= gq.ones((3, 2))
    assert D.shape == (3, 2)
    D = DualQArray(gq.broadcast_to(gq.ones(1), 2), gq.ones(2))
    D *= np.array([2, 3])
    assert D.primal.w.tolist() == [2, 3]


def numpys_functions():
    for module in (np, np.linalg, np.fft):
        for name, function in vars(module).items():
            if isinstance(function, np.ufunc | type(np.sum)) and not name.startswith("save"):
                yield function


def linear_answer(function, x, *rest):
    """Of a function that is linear in a dual array, from the dense parts."""
    if isinstance(x, SparseQMatrix):
        return function(x.to_dense(), *rest)
    primal, dual = (function(part, *rest) for part in (x.primal, x.dual))
    return DualQArray(primal, dual) if isinstance(primal, gq.QArray) else primal


@pytest.mark.parametrize("kind", ["sparse", "dual", "dual real"])
def test_numpys_functions(kind):
    """Those of a QArray are held to complex numbers in test_numpy_table.py."""
    x, working = sample(kind, 0), set()
    for function in numpys_functions():
        if "stack" in function.__name__ or function in (np.concatenate, np.linalg.multi_dot):
            continue  # they take it for a sequence, of rows or of two parts
        if function in (
            np.poly,
            np.roots,
            np.histogramdd,
            np.block,
            np.lexsort,
            np.ravel_multi_index,
        ):
            continue
        for rest in ((),) if function is np.common_type else ((), (0,), (1,)):
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = function(x, *rest)
            except TypeError:
                continue
            working.add(function.__name__)
            if function is np.array_equal or function is np.allclose:
                assert not found
                continue
            expected = linear_answer(function, x, *rest)
            if isinstance(expected, gq.QArray | DualQArray):
                np.testing.assert_allclose(matrices(found), matrices(expected), atol=1e-13)
            else:
                np.testing.assert_equal(found, expected, inspect.unwrap(function).__name__)
    assert kind == "dual real" or {"sum", "shape", "ndim", "size", "flip", "result_type"} <= working
    assert np.array_equal(x, sample(kind, 0))
    assert not np.array_equal(x, sample(kind, 1))


def test_dual_values_are_never_two_rows():
    w = DualReal(np.arange(4.0), np.ones(4))
    for call in (gq.asarray, gq.from_components, gq.diag, gq.linalg.norm, np.diag, np.sum):
        with pytest.raises(TypeError, match="DualReal"):
            call(w)
    primal, dual = w
    assert np.asarray(w).tolist() == [primal.tolist(), dual.tolist()]


def test_a_sparse_matrix_still_serves_as_a_key_and_in_numpys_solver():
    S = gq.sparse.eye(2)
    assert {S: 1}[S] == 1
    assert (S == None, S != None, bool(S), bool(0 * S)) == (False, True, True, False)  # noqa: E711
    assert (S != 0).toarray().tolist() == [[True, False], [False, True]]
