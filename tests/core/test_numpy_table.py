"""Every function of the table, beside NumPy's own on complex numbers.

The numbers a + bj are a copy of the complex ones. What shows only where entries fail to commute is
in test_definitions.py.
"""

import importlib
import inspect
import re
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
import scipy.special
from numpy.testing import overrides

import gpuquat as gq
from gpuquat._numpy import table
from tests.reference import frozen, host

RNG = np.random.default_rng(0)
SHAPES = {"A": (3, 5), "B": (3, 5), "S": (3, 3), "T": (2, 3, 6), "u": (5,), "v": (5,), "s": ()}
VALUES = {name: RNG.normal(size=(*shape, 2)) @ [1, 1j] for name, shape in SHAPES.items()}
VALUES["P"] = VALUES["S"] @ VALUES["S"].conj().T + np.eye(3)
VALUES["Z"] = np.array([[0, 0, 0, 0, 0], [0, 1j, 0, 2, 0], [0, 2, 1 + 1j, 1j, 0]])
VALUES["N"] = np.where(VALUES["Z"] == 2, complex(1, np.nan), VALUES["A"])
REALS = {
    "mask": RNG.random((3, 5)) < 0.6,
    "t": np.array([0, 1, 3, 3.5, 6]),
    "R": RNG.random((3, 5)),
}

UNARY = """absolute conjugate negative positive exp log reciprocal sign sqrt square sin cos tan sinh
    cosh tanh exp2 expm1 arcsin arccos arctan arcsinh arccosh arctanh log1p log2 log10 rint"""
BINARY = "add subtract multiply divide power float_power equal not_equal"
MOMENTS = "sum prod mean var std"


def each(call, names):
    return map(call.format, names.split())


CALLS = [
    *(
        f"{name}({operands}{options})"
        for names, operands in ((UNARY, "A"), (BINARY, "A, v"))
        for name in names.split()
        for options in ("", f", where=mask, out=2.0 * np.{name}({operands}) - 1")
    ),
    *(
        f"{prefix}{name}({operand}{options})"
        for name in MOMENTS.split()
        for prefix, operand in (("", "A"), ("nan", "N"))
        for options in ("", ", 1, keepdims=True", ", axis=(0, 1), where=mask", ", 0, None, None")
    ),
    *each("{}(Z)", "all any argwhere count_nonzero flatnonzero nonzero where"),
    *each("{}(N)", "isfinite isinf isnan nancumsum nancumprod nan_to_num"),
    *each("{}(T)", "real ndim shape size copy ravel squeeze flip tril triu"),
    *each("{}(T)", "fliplr flipud rot90 transpose matrix_transpose sinc"),
    *each("{}(T)", "cumsum cumprod trace diagonal diff ediff1d gradient"),
    *each("{}(Z)", "isreal iscomplex iscomplexobj isrealobj logical_not"),
    *each("{}(Z)", "zeros_like ones_like unique unique_all unique_counts"),
    *each("{}(Z, Z[1])", "logical_and logical_or logical_xor isin isclose"),
    *each("{}(Z, Z[1])", "intersect1d union1d setdiff1d setxor1d array_equiv"),
    *each("{}(u, v)", "dot vdot inner outer kron vecdot convolve correlate"),
    *each("{}(u, v)", "allclose array_equal append meshgrid linalg.outer"),
    *(f"{name}(u, v, 4)" for name in ("linspace", "geomspace", "logspace")),
    *each("{}([A, B])", "stack hstack vstack dstack concatenate block"),
    *(f"atleast_{n}d(s, u, A)" for n in (1, 2, 3)),
    *(f"{name}_indices_from(S)" for name in ("diag", "tril", "triu")),
    *each("lib.scimath.{}(A)", "arccos arcsin arctanh log log2 log10 sqrt"),
    *each("linalg.{}(P)", "cholesky eigvalsh inv norm svdvals cond pinv"),
    *each("linalg.{}(P)", "matrix_norm matrix_rank matrix_transpose trace"),
    *(f"fft.{name}(T{axes})" for name in ("fftshift", "ifftshift") for axes in ("", ", 1")),
    *"""
    angle(A.conj() * A + 1); imag(A).reshape(15, -1).sum(1); unique_inverse(Z); unstack(T, axis=1)
    unique_values(Z).sum(); unique(N)[:-1]; unique(N).size; unique(Z, True, True, True)
    real_if_close(A * A.conj()); real_if_close(A); around(A, 1); round(A, decimals=2); A.round(1)
    nan_to_num(N, nan=7); nan_to_num(w, copy=False); divide(A, Z, out=w, where=Z != 0)
    power(Z, -1, out=w, where=Z != 0); add(u, 1, out=w); multiply(A, R, w, where=mask[0])
    all(Z, 1, where=mask); any(Z, axis=0, keepdims=True); count_nonzero(Z, axis=1, keepdims=True)
    any(Z, where=mask); may_share_memory(A, A[1:]); shares_memory(A[0], A[1]); size(A, 1)
    can_cast(A, "c16"); result_type(A, 2).char in "fdFD"; common_type(A) is not int
    min_scalar_type(A) == A.dtype; empty_like(A, order="C", subok=False).shape; full_like(A, s)
    astype(A, A.dtype, copy=False); copy(A, "F").ravel("K"); ravel(A.T, "A"); ravel(A, order="F")
    reshape(T, (6, 6), order="F"); reshape(A, 15, copy=True); transpose(T, (1, 0, 2))
    array_split(A, 2, 1); split(T, 2, axis=2); hsplit(u, [2]); hsplit(A, 5); vsplit(A, 3)
    dsplit(T, 3); broadcast_to(u, (2, 5)); broadcast_arrays(A, u, 2.0)[:2]; expand_dims(A, -1)
    moveaxis(T, 0, -1); rollaxis(T, 2); rollaxis(T, 0, -1); swapaxes(T, 0, 2); rot90(T, 3, (-1, 0))
    rot90(T, axes=(1, 2)); pad(A, 1); repeat(A, 2, 0); roll(A, 2); tile(u, 2); resize(A, (4, 7))
    take(A, [1, 0, 2], 0, w); take(a=A, indices=3); delete(A, [0, -1], 1); delete(A, 4)
    delete(A, slice(1, 3), axis=0); delete(u, mask[0]); diagflat(A, 1); diag(u); diag(A, 1)
    insert(A, 1, u, 0); insert(u, [0, 2], [s, 5]); insert(A, 2, 7, axis=1); append(A, B, axis=1)
    append(u, 3); column_stack([u, A.T, t]); concatenate([A, u], axis=None); stack([u, v, u], out=w)
    choose(mask.astype(int), [A, u]); compress(mask[0], A, axis=1); extract(mask, A)
    select([mask, ~mask[0]], [A, v], s); select([mask], [A]); where(mask, A, 0); trim_zeros(Z[1])
    trim_zeros(Z[2], "f"); trim_zeros(Z[0]); take_along_axis(A, abs(A).argsort(1), 1)
    lib.stride_tricks.sliding_window_view(T, (2, 3), (1, -1))
    lib.stride_tricks.sliding_window_view(u, 3); piecewise(A, [mask], [lambda x: x * x, 2])
    apply_along_axis(np.diag, 0, A); apply_along_axis(np.linalg.norm, 1, T)
    apply_along_axis(np.sum, 0, u); apply_over_axes(np.sum, T, [0, 2]); copyto(w, u, where=mask)
    copyto(w, 2); fill_diagonal(w, u[:2]); fill_diagonal(w.T, s, True); fill_diagonal(w.T, 3)
    place(w, mask, u); putmask(w, mask, u[:2]); put(w, [0, -1, 0], u); put(w, 99, s, "clip")
    put_along_axis(w, np.array([[1], [0], [4]]), s, 1); add.at(w, ([0, 0, 2], [1, 1, -1]), u[:3])
    subtract.at(w, [1, 1], u); negative.at(w, [0, 0, 2]); multiply.at(w, [1, 0, 1, 1], v)
    add.at(w, mask, 1); add.outer(A, u); multiply.outer(t, A); add.reduce(A)
    multiply.reduce(A, 1, keepdims=True, initial=2); add.accumulate(A, axis=1)
    add.reduceat(A, [0, 3, 1], 1); sum(A, initial=1); sum(T, 0, out=w[:, :1].repeat(6, 1))
    var(A, 0, ddof=1); std(A, axis=1, correction=1); var(A, 1, mean=A.mean(1, keepdims=True))
    cumsum(A, 1, out=w); trace(T, 1, 1, 2); average(A); average(A, 1, t, returned=True)[0]
    average(A, 1, t, True)[1].real; average(T, (2, 1), abs(T[0].T), keepdims=True); cov(A)
    cov(u, v, ddof=0); cov(u); corrcoef(A)
    cov(A.T, rowvar=False, fweights=[1, 2, 1, 3, 1], aweights=t); corrcoef(u, v); cov(A, bias=True)
    diff(A, 2, 0); diff(A, prepend=0, append=A[:, :2]); ediff1d(u, s, [1, 2]); gradient(u, t)
    gradient(A, 0.5, axis=1, edge_order=2); trapezoid(A, t); trapezoid(A, dx=2, axis=0)
    interp([-1, 2, 7], t, u); interp([-1, 2, 7], t, u, s[()], 0); interp(9, t, u, period=7)
    linspace(0, s, 5, False, True); linspace(u, 1, 3, axis=-1); vander(u); vander(u, 3, True)
    einsum("ij,kj", A, B, optimize=True); einsum(A, [0, 1], u, [1]); tensordot(A, B); inner(A, B)
    tensordot(T, S, (1, 0)); inner(s, u); matmul(S, A, out=w); dot(S, A, out=w)
    vecdot(A, B, axis=0, keepdims=True); convolve(u, t[:2], "same"); correlate(u[:2], v, "full")
    lib.scimath.logn(s, A); lib.scimath.power(A, 0.5); linalg.matmul(S, A); linalg.vecdot(A, u)
    linalg.tensordot(A, B, axes=1 + 1); linalg.diagonal(T, offset=1); linalg.solve(P, A)
    linalg.lstsq(A.T, u); linalg.matrix_power(S, 3); linalg.multi_dot([S, P, A])
    linalg.svd(A, compute_uv=False, hermitian=False); linalg.eigh(P, "L")[0]
    linalg.qr(A, "r").shape; linalg.eig(P)[1].shape; linalg.eigvals(P).sum()
    linalg.vector_norm(T, axis=(0, 2), keepdims=True, ord=1); linalg.vector_norm(T)
    linalg.tensorinv(T.reshape(6, 2, 3), 1); linalg.tensorsolve(T.reshape(6, 2, 3), T[0, 0])
    A.flatten("F"); A.sum(0, None, None, keepdims=True); A.mean(where=mask); A.var(1); A.std()
    T.transpose(2, 0, 1); T.reshape(4, 9, order="F"); A.take([1]); w.fill(s); Z.any(); Z.nonzero()
    lib.stride_tricks.sliding_window_view(A, (2, 3), (1, 0)); gradient(T, axis=[2, 1])
    lib.stride_tricks.sliding_window_view(u[::-1], (2, 3), (0, 0)); interp(R.T, t, u)
    expm1(A * 1e-20) * 1e20; isnan(np.convolve(N.ravel(), u[:2])); convolve(u[:2], v, "same")
    isnan(np.correlate(A.ravel(), N[1], "full")); correlate(u[:2], v, "same"); convolve(u, s)
    correlate(u[:4], v, "same"); correlate(v, u[:4], "same"); convolve(u[:3], v, "valid")
    pad(u, (7, 12), "wrap"); pad(A, (2, 13), "reflect"); pad(A, [[1], [2]], "edge")
    pad(u, (1, 11), "symmetric", reflect_type="odd"); pad(A, 2, "mean", stat_length=[[1], [2]])
    split(u, [-9, 2, 9]); array_split(A, [4, 1], 1); dsplit(T, [-7]); w.__setitem__([0, -3], B[:2])
    w.__setitem__((..., [1, 4, 1]), S); w.__setitem__(([0, 0, 1], [[2], [2]]), T[:, 0, :3])
    A.item(7); A.item(1, -1); A.item((0, 0)); S.trace(1); s in A; A[1, 1] in A
    """.replace("\n", ";").split(";"),
]  # fmt: skip
if hasattr(np, "cumulative_sum"):
    CALLS += ["cumulative_sum(A, axis=1, include_initial=True)", "cumulative_prod(u)"]
if np.lib.NumpyVersion(np.__version__) >= "2.4.0":
    CALLS += ["pad(A, {-1: (1, 2)})"]
if hasattr(np, "matvec"):
    CALLS += ["matvec(A, B)", "vecmat(S, A)"]
CALLS = [call.strip() for call in CALLS if call.strip()]
CALLS = [c for c in CALLS if "unstack" not in c or hasattr(np, "unstack")]
TESTED_BELOW = """array2string array_repr array_str bincount fft.fft fft.fft2 fft.fftn fft.ifft
    fft.ifft2 fft.ifftn"""


def lifted(z, device, dtype):
    return gq.asarray(gq.from_components(np.real(z), y=np.imag(z)), dtype=dtype, device=device)


def assert_same(found, expected, tolerance):
    if isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, tolerance)
        return
    if isinstance(found, gq.QArray):
        parts = found.to_numpy(0)
        found = parts[0] + 1j * parts[2]
        assert not (
            abs(parts[[1, 3]][:, np.isfinite(found)]) > tolerance * (1 + abs(found).max(initial=0))
        ).any()
    else:
        assert not np.iscomplexobj(expected)
    assert np.shape(found) == np.shape(expected)
    if expected is not None:
        np.testing.assert_allclose(host(found), expected, tolerance, tolerance)


@pytest.mark.parametrize("call", CALLS)
def test_as_on_complex_numbers(device, call):
    if call == "reshape(A, 15, copy=True)" and np.lib.NumpyVersion(np.__version__) < "2.1.0":
        pytest.skip("this NumPy's reshape has no copy")
    for dtype in (np.float64, np.float32):
        theirs = {name: np.asarray(z) for name, z in VALUES.items()} | {"w": VALUES["N"].copy()}
        ours = {name: lifted(z, device, dtype) for name, z in theirs.items()}
        ours |= {name: frozen(ours[name]) for name in VALUES}
        reals = {
            name: gq.from_components(x).astype(dtype).to(device).w for name, x in REALS.items()
        }
        code = call if re.match(r"\w\b", call) else f"np.{call}"
        with ours["w"]._backend.activate():
            reals["mask"] = reals["mask"] > 0
            found = eval(code, {"np": np, **ours, **reals})
        expected = eval(code, {"np": np, **theirs, **REALS})
        assert_same([found, ours["w"]], [expected, theirs["w"]], 500 * np.finfo(dtype).eps)
        if isinstance(found, gq.QArray) and ".item" not in call:
            assert found.device == device
            assert found.dtype == (float if "float_power" in call else dtype)


def resolved(name):
    module, _, last = f"numpy.{name}".rpartition(".")
    return getattr(reduce(getattr, module.split(".")[1:], np), last, None)


def test_each_function_that_works_is_tried():
    tried = {re.match(r"[\w.]*", call)[0] for call in CALLS} | set(TESTED_BELOW.split())
    assert not {name for name in table.WORKS.keys() - tried if resolved(name)}


def test_each_public_function_is_in_one_list(pytestconfig):
    for module in (
        "char",
        "fft",
        "lib.scimath",
        "lib.stride_tricks",
        "lib.recfunctions",
        "polynomial",
    ):
        importlib.import_module(f"numpy.{module}")
    functions = {f for n, f in vars(np).items() if isinstance(f, np.ufunc) and n in np.__all__}
    names = set(map(table.name_of, functions | overrides.get_overridable_numpy_array_functions()))
    refused = [name for *_, group in table.REFUSED for name in group.split()]
    assert len(set(refused)) == len(refused)
    assert not table.WORKS.keys() & refused
    modules = tuple(name for name in refused if name.endswith("."))
    left = {name for name in names - {*table.WORKS, *refused} if not name.startswith(modules)}
    left -= {"in1d"}  # which NumPy deprecated before 2.0, and has since removed
    assert not left or np.lib.NumpyVersion(np.__version__) >= "2.5.0"
    page = (pytestconfig.rootpath / "docs" / "numpy.md").read_text(encoding="utf-8")
    works, _, others = page.partition("## What is refused")
    for listed, part in ((table.WORKS, works), (refused, others)):
        words = set(re.findall(r"\w+", part))
        assert not [name for name in listed if name.strip(".").split(".")[-1] not in words]


@pytest.mark.parametrize("name", table.WORKS)
def test_each_keyword_of_numpy_is_known(name):
    original = resolved(name)
    if original is None or isinstance(original, np.ufunc):
        return
    own = inspect.signature(table.WORKS[name]).parameters.values()
    if any(p.kind == p.VAR_KEYWORD for p in own):
        return
    try:
        theirs = inspect.signature(original).parameters.values()
    except ValueError:
        pytest.skip("this NumPy does not tell its signature")
    optional = {p.name for p in theirs if p.default is not p.empty and p.kind != p.POSITIONAL_ONLY}
    shared = {"out", "dtype", "casting", "order", "subok", "optimize", "hermitian", "UPLO"}
    shared |= {"bias", "ddof"} if name == "corrcoef" else set()  # without effect, and since removed
    assert optional <= shared | {p.name for p in own}


DISPATCHES = np.polynomial.polynomial.polyval2d in overrides.get_overridable_numpy_array_functions()


def test_a_refusal_says_what_to_do():
    A = gq.ones(3)
    for call, advice in (
        (lambda: np.sort(A), r"no order.*argsort\(abs"),
        (A.max, r"abs\(A\).max"),
        (lambda: np.floor(A), "components"),
        (lambda: np.polynomial.polynomial.polyval2d(A, A, A), "vander" if DISPATCHES else "QArray"),
        (lambda: np.zeros(3, like=A), "gpuquat.asarray"),
        (lambda: np.maximum.reduce(A), "no order"),
        (lambda: np.subtract.accumulate(A), "add and multiply"),
        (lambda: scipy.special.expm1(A), "does not know quaternions"),
        (lambda: np.testing.assert_allclose(A, A), "gpuquat.testing"),
        (lambda: np.average(A, weights=A), "must be real"),
        (lambda: np.copyto(np.ones(3), A), "cannot receive"),
    ):
        with pytest.raises(TypeError, match=advice):
            call()
    with pytest.raises(AttributeError, match=r"numpy\.diff takes a QArray"):
        gq.diff  # noqa: B018


def test_a_function_of_a_later_numpy_gets_the_general_error():
    def top_k(a): ...

    top_k.__module__ = "numpy"
    with pytest.raises(TypeError, match="top_k does not know quaternions"):
        gq.ones(3).__array_function__(top_k, (gq.QArray,), (gq.ones(3),), {})


def test_the_advice_on_flips_of_sign_holds():
    path = np.exp(gq.from_components(0, np.linspace(0, 5, 30)))
    A = path * np.r_[1, RNG.choice([-1, 1], 29)]
    A[1:] *= np.cumprod(np.sign((A[1:] * A[:-1].conj()).w))
    assert gq.array_equal(A, path)


def test_dtype_and_out(device):
    A = gq.full(3, gq.quaternion(2**24, 1), "f", device)
    A[1:] = 1
    assert float(np.sum(A, dtype=float).w) == float(A.sum(None, float).w) == 2**24 + 2
    assert np.add(A, A, dtype=float).dtype == np.mean(A, 0, "d").dtype == float
    assert np.concatenate([A.astype(float)] * 2, dtype="f").dtype == np.float32
    assert np.sum(A, out=(out := gq.zeros((), device=device))) is out
    with pytest.raises(TypeError, match="float32 or float64"):
        np.sum(A, dtype=complex)
    with pytest.raises(TypeError, match="cannot cast"):
        np.sin(A.astype(float), out=A, casting="safe")
    with pytest.raises(ValueError, match="out has shape"):
        np.sum(A, out=A)


def test_bad_indices_change_nothing(device):
    A = gq.zeros((2, 3), device=device)
    for call in (
        lambda: np.put(A, [0, 6], 1),
        lambda: np.add.at(A, [0, 2], 1),
        lambda: np.take_along_axis(A, np.array([[3]]), 1),
        lambda: np.insert(A, 4, 1, axis=1),
        lambda: np.delete(A, 2, 0),
        lambda: A.item(6),
    ):
        with pytest.raises(IndexError):
            call()
    assert not A.any()


def test_transforms_are_those_of_gpuquat(device):
    A = gq.random.normal((3, 4, 5), 0, device=device)
    for name in ("fft", "ifft", "fft2", "ifft2", "fftn", "ifftn"):
        assert gq.array_equal(
            getattr(np.fft, name)(A, norm="ortho"), getattr(gq.fft, name)(A, norm="ortho")
        )


def test_weighted_counts_and_text(device):
    A = gq.asarray([[1 / 3, 0, 0, 1], [0, 1e-12, 1, 0], [1, 0, 0, 1]], device=device)
    assert gq.array_equal(np.bincount([1, 0, 1], A, 3), [A[1], A[0] + A[2], 0])
    assert np.array2string(A[0], precision=2) == "0.33+0i+0j+1k"
    assert np.array_str(A[1], suppress_small=True) == "0+0i+1j+0k"
    assert np.array_repr(A) == repr(A)


def test_the_table_is_not_loaded_with_the_package():
    script = "import sys, gpuquat; print([m for m in sys.modules if 'gpuquat._numpy' in m])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
