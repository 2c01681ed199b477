"""Every public function gives the same result, wherever the memory of its operands comes from."""

import array
import ctypes
import importlib
import inspect
import io
import mmap
from collections.abc import Iterator
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse

import gpuquat as gq
from tests.test_public_api import PUBLIC


def from_matlab(a, _):
    scipy.io.savemat(stream := io.BytesIO(), {"a": a})
    return scipy.io.loadmat(stream)["a"].reshape(a.shape)


def from_hdf5(a, _):
    return h5py.File(io.BytesIO(), "w").create_dataset("a", data=a)


def from_memory_map(a, folder):
    np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", a)
    return np.load(path, mmap_mode="r")


def in_buffer(a, buffer, offset):
    placed = np.ndarray(a.shape, a.dtype, buffer, offset)
    placed[...] = a
    return placed


def in_records(a, _):
    records = np.zeros(a.shape, [("flag", "u1"), ("value", a.dtype)])
    records["value"] = a
    return records["value"]


ORIGINS = {
    "loadmat": from_matlab,
    "h5py": from_hdf5,
    "memory map": from_memory_map,
    "shared memory": lambda a, _: in_buffer(a, mmap.mmap(-1, a.nbytes), 0),
    "unaligned": lambda a, _: in_buffer(a, bytearray(a.nbytes + 1), 1),
    "packed records": in_records,
    "ctypes": lambda a, _: np.ctypeslib.as_ctypes(a.copy()),
    "ctypes, wrapped": lambda a, _: np.ctypeslib.as_array(np.ctypeslib.as_ctypes(a.copy())),
    "memoryview": lambda a, _: memoryview(a.copy()),
    "interface": lambda a, _: SimpleNamespace(__array_interface__=a.__array_interface__, owner=a),
    "swapped": lambda a, _: a.astype(a.dtype.newbyteorder("S")),
    "frame": lambda a, _: as_frame(a) if a.ndim == 2 else a,
}


def as_frame(a):
    letters = {3: "xyz", 4: "wxyz"}.get(a.shape[1])
    return pd.DataFrame(a, columns=list(letters)).iloc[:, ::-1] if letters else pd.DataFrame(a)


RNG = np.random.default_rng(0)
B = gq.random.normal((6, 6), rng=0)
M = (B @ B.H / 24 + gq.eye(6)).to_numpy()
V, SIGNAL, PHOTO = RNG.normal(size=(6, 4)), RNG.normal(size=(60, 3)), RNG.random((24, 24, 3))
OPERANDS = {
    "A": M, "B": M, "G": M, "M": M, "N": M, "X": M, "x": V, "q": V, "p": V, "fill_value": V[0],
    "column": V, "kernel": M, "C": M, "T": M, "d": V, "points": V[:, 1:],
    "v": V[:, 1:], "rotvec": V[:, 1:], "t": V[:, 0], "w": V[:, 0], "condition": V[:, 0] > 0,
    "matrix": gq.rotation.to_matrix(V), "Z": gq.to_complex(M), "R": gq.to_real(M),
    "image": PHOTO, "reference": PHOTO[::-1], "missing": PHOTO[..., 0] < 0.2,
}  # fmt: skip
SETTINGS = {
    "indices_or_sections": 2, "shape": (6, 6), "axis": 0, "source": 0, "destination": 1,
    "axis1": 0, "axis2": 1, "pad_width": 1, "repeats": 2, "reps": 2, "shift": 1, "indices": [1],
    "method": "qsai", "rank": 2, "n": 2, "tau": 0.5, "chunks": 3, "seq": "xyz",
}  # fmt: skip
SPECIAL = {
    **dict.fromkeys(["concatenate", "stack", "hstack", "vstack"], lambda f, to: f([to(V), to(V)])),
    "einsum": lambda f, to: f("i,j", to(V), to(V)),
    "from_euler": lambda f, to: f("zx", to(V[:, 2:])),
    "assert_allclose": lambda f, to: f(to(M), M) or 0,
    "block": lambda f, to: f([[to(M), to(M)]]),
    "power": lambda f, to: f(to(V), to(V[:, 0])),
    "lu_solve": lambda f, to: f((to(M), to(np.arange(6))), to(V)),
    "cho_solve": lambda f, to: f((to(M), True), to(V)),
    "tensorpinv": lambda f, to: f(to(M), 1),
    "randomized_svd": lambda f, to: f(to(M), 2, rng=0),
    "cur": lambda f, to: f(to(M), 2, rng=0),
    "fit_filter": lambda f, to: f(to(SIGNAL), to(SIGNAL[::-1]), order=2).taps,
    "ilu_preconditioner": lambda f, to: f(to(M)) @ gq.asarray(V),
    "to_scipy": lambda f, to: f(to(V)).as_quat(),
    "from_qarray": lambda f, to: f(to(M), 3).compute(),
    "from_coo": lambda f, to: f(to(V), (to(np.arange(6)), to(np.arange(6) % 4))),
    "circulant_preconditioner": lambda f, to: f(gq.operators.toeplitz(to(V[:, 0]))),
    "diags": lambda f, to: f(to(V)),
    "factorize": lambda f, to: f(to(M)).solve(gq.asarray(to(V))),
    "eigsh": lambda f, to: f(to(M), 2, v0=to(V))[0],
    "svds": lambda f, to: f(to(M), 2, v0=to(V))[1],
    "synchronize": lambda f, to: f(to(np.arange(12).reshape(6, 2) % 5), to(V), to(V[:, 0] ** 2)),
    "pinv_append": lambda f, to: f(to(M), to(gq.pinv(M).to_numpy()), to(V), -1),
    "from_pose": lambda f, to: f(to(V), to(V[:, 1:])),
    "gpuquat.dual.from_matrix": lambda f, to: f(to(gq.dual.to_matrix(V))),
    "hand_eye": lambda f, to: f(to(V), to(V)),
    **dict.fromkeys(["tadjoint", "tpinv"], lambda f, to: f(to(np.stack([M, -M[::-1]])))),
    "tproduct": lambda f, to: f(to(M[None]), to(M[None])),
    "tsvd": lambda f, to: f(to(M[None]))[1],
    "save": lambda f, to: f("saved.npy", to(M)) or np.load("saved.npy"),
}
WITHOUT_ARRAYS = {
    *("empty", "empty_like", "eye", "load", "ones", "quaternion", "zeros"),
    *("normal", "uniform", "unitary", "from_scipy", "load_graph", "save_graph"),
    "gpuquat.sparse.from_components",
    *(f"gpuquat.dask.{name}" for name in ("lstsq", "matmul", "pinv", "to_qarray")),
}


def public_functions():
    for module in map(importlib.import_module, PUBLIC.keys() - {"gpuquat.cli", "gpuquat.torch"}):
        for name in module.__all__:
            path, function = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isfunction(function) and not {name, path} & WITHOUT_ARRAYS:
                yield path, function


FUNCTIONS = dict(sorted(public_functions()))


def call(path, to):
    function = FUNCTIONS[path]
    if special := SPECIAL.get(path) or SPECIAL.get(path.rpartition(".")[2]):
        return special(function, to)
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    assert OPERANDS.keys() & names
    return function(*(to(OPERANDS[n]) if n in OPERANDS else SETTINGS[n] for n in names))


def numbers_in(result):
    if isinstance(result, Iterator):
        return numbers_in(next(result))
    if isinstance(result, tuple | list):
        return np.concatenate([numbers_in(part) for part in result])
    if isinstance(result, gq.dual.DualQArray):
        return numbers_in([result.primal, result.dual])
    if isinstance(result, gq.sparse.SparseQMatrix):
        return numbers_in(result.to_dense())
    if isinstance(result, gq.operators.LinearOperator):
        return numbers_in(result @ gq.eye(result.shape[1]))
    return np.ravel(result.to_numpy() if isinstance(result, gq.QArray) else result) * 1.0


@pytest.mark.heavy
@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_function_on_every_origin(path, tmp_path, monkeypatch):
    (folder := tmp_path / "maps").mkdir()
    monkeypatch.chdir(tmp_path)
    expected = numbers_in(call(path, np.ascontiguousarray))
    for name, origin in ORIGINS.items():

        def to(a, origin=origin):
            is_foreign = origin is from_matlab or "ctypes" in name  # noqa: B023
            return a if is_foreign and a.dtype.kind in "bc" else origin(a.copy(), folder)

        found = numbers_in(call(path, to))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("name", ORIGINS)
def test_operators_and_large_matrices(name, tmp_path, each_cpu, dtype):
    def to(a):
        return ORIGINS[name](np.ascontiguousarray(a, dtype), tmp_path)

    A, real = gq.random.normal((70, 70), rng=1, dtype=dtype), RNG.normal(size=(70, 70))
    for operation in (gq.pinv, gq.linalg.svdvals, lambda a: gq.linalg.solve(a, a[0])):
        given = gq.asarray(to(A.to_numpy()))
        np.testing.assert_allclose(
            numbers_in(operation(given)), numbers_in(operation(A)), atol=1e-3
        )
    plain = real.astype(dtype)
    assert gq.allclose(
        A * to(real) + to(real) - A @ to(real), A * plain + plain - A @ plain, atol=1e-4
    )
    assert gq.allclose(gq.QArray(to(A.components)), A)


def test_a_failed_call_spoils_no_later_one(each_cpu):
    for dtype in (">f8", np.dtype("f8").newbyteorder("<"), "f2", "g"):
        for function in (gq.pinv, gq.linalg.inv, gq.linalg.svdvals):
            with pytest.raises(ValueError, match="NaN"):
                function(np.full((6, 6, 4), np.nan).astype(dtype))
        assert gq.allclose(gq.linalg.inv(2 * gq.eye(6)), gq.eye(6) / 2)


def test_sparse_matrices_in_another_byte_order():
    matrix = scipy.sparse.csr_array(V[:4])
    matrix.data, matrix.indices = matrix.data.astype(">f8"), matrix.indices.astype(">i4")
    assert gq.array_equal(gq.sparse.from_components(matrix).to_dense(), V[:4])


def test_plain_buffers():
    assert gq.array_equal(gq.ones(2) * array.array("d", [2, 3]), np.array([2, 3]))
    assert gq.array_equal(gq.asarray((ctypes.c_int * 4)(1, 2, 3, 4)), gq.quaternion(1, 2, 3, 4))


LOG = {
    "t": [0.5, 1.5],
    "qx": [0.6, 0],
    "qy": [0, 1],
    "qz": [0, 0],
    "qw": [0.8, 0],
    "who": ["a", "b"],
}
LOGGED = gq.asarray([[0.8, 0.6, 0, 0], [0, 0, 1, 0]])


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        lambda log: pd.DataFrame(log).convert_dtypes(),
        lambda log: pd.DataFrame(log).to_records(index=False),
        lambda log: pd.DataFrame(log).set_axis([["t", *"qqqq", "n"], ["", *"xyzw", ""]], axis=1),
        pa.table,
    ],
)
def test_frames_are_read_by_their_labels(make):
    frame = make(LOG)
    assert gq.array_equal(gq.asarray(frame), LOGGED)
    assert gq.array_equal(gq.asarray(frame, scalar_first=False), LOGGED)
    assert gq.allclose(LOGGED.conj() * frame, 1)
    assert gq.allclose(frame, LOGGED)


def test_what_labels_leave_open():
    frame = pd.DataFrame(LOG).iloc[:, 1:5]
    assert gq.array_equal(frame * LOGGED.conj(), LOGGED * LOGGED.conj())
    assert gq.array_equal(gq.asarray(frame.iloc[0]), LOGGED[0])
    assert gq.array_equal(gq.asarray(frame.T, axis=0), LOGGED)
    for names in (range(4), "abcd", ["q1", "q2", "q3", "q4"], ["one", "two", "three", "four"]):
        plain = frame.set_axis(list(names), axis=1)
        assert gq.array_equal(gq.asarray(plain, scalar_first=False), LOGGED)
        assert gq.asarray(plain).w.tolist() == [0.6, 0]
    with pytest.raises(ValueError, match="contradicts"):
        gq.asarray(frame.iloc[:, [3, 0, 1, 2]], scalar_first=False)
    with pytest.raises(ValueError, match="not clear"):
        gq.asarray(frame.rename(columns={"qw": "angle"}))
