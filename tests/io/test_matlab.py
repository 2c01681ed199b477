"""MATLAB's structs, objects and names for four parts, in each version of its format."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpuquat as gq
from tests.optional import quaternion

SAMPLES = Path(__file__).parent / "samples"
P = np.broadcast_to([0.8, 0.2, 0.4, -0.4], (2, 3, 4))
DATA = np.arange(24.0).reshape(2, 3, 4)
W, X, Y, Z = np.moveaxis(DATA, -1, 0)


def write_hdf5(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            write_hdf5(item := group.create_group(name), value)
        elif isinstance(value, str):
            item = group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "u2"))
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T)
        item.attrs["MATLAB_class"] = np.bytes_(
            {dict: "struct", str: "char"}.get(type(value), "double")
        )


def new_hdf5(path):
    h5py.File(path, "w", userblock_size=512).close()
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    return h5py.File(path, "a")


@pytest.fixture(params=["5", "7", "7.3"])
def load(request, tmp_path):
    def write_and_load(variables, **options):
        if request.param == "7.3":
            with new_hdf5(tmp_path / "a.mat") as file:
                write_hdf5(file, variables)
        else:
            scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=request.param == "7")
        return gq.load(tmp_path / "a.mat", **options).to_numpy()

    return write_and_load


@pytest.mark.parametrize(
    ("name", "variable", "expected"),
    [
        *((name, None, P) for name in ("array_and_string", "struct", "parts_rijk", "named_parts")),
        *(
            (name, "A", P)
            for name in ("array_and_string", "struct", "parts_rijk", "object_and_vector")
        ),
        ("system_parts", "A", np.eye(2)[..., None] * P[0, 0]),
        ("v73", None, DATA),
    ],
)
def test_samples(name, variable, expected):
    np.testing.assert_array_equal(
        gq.load(SAMPLES / f"{name}.mat", variable=variable).to_numpy(), expected
    )


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"A": DATA, "note": "text", "meta": {"rate": 100}}, {}),
        ({"run": {"pose": {"z": Z, "y": Y, "x": X, "w": W}, "rate": 100}}, {}),
        ({"run": {"Q": DATA, "rate": 100, "who": "me"}}, {}),
        ({"run": {"Q": DATA, "R": -DATA}}, {"variable": "run.Q"}),
        (
            {"s": {"a": W, "b": X, "c": Y, "d": Z}, "t": {"w": Z, "x": Z, "y": Z, "z": Z}},
            {"variable": "s"},
        ),
        ({"Q_k": Z, "Q_real": W, "Q_i": X, "Q_j": Y}, {}),
        ({"A1": W, "A2": X, "A3": Y, "A4": Z}, {}),
        ({"A0": X, "A1": Y, "A2": Z, "A3": W}, {"components": "xyzw"}),
        (
            {f"{s}{i}": p * (s == "A") for s in "Aa" for i, p in enumerate((W, X, Y, Z))},
            {"variable": "A"},
        ),
        ({"w": W, "x": X, "y": Y, "z": Z}, {"variable": "x,y,z,w", "components": "xyzw"}),
    ],
)
def test_structs_and_parts(load, variables, options):
    np.testing.assert_array_equal(load(variables, **options), DATA)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"w": W, "x": X, "y": Y, "z": Z}, {"components": "xyzw"}, "contradicts"),
        ({"s": {"w": W, "x": X, "y": Y, "z": Z}, "v": DATA[0]}, {}, "--variable s.*--variable v"),
        ({"q1": X, "q2": Y, "q3": Z, "q4": W}, {}, "which is the scalar"),
        ({"note": "text"}, {}, "no numeric"),
    ],
)
def test_doubts(load, variables, options, message):
    with pytest.raises(ValueError, match=message):
        load(variables, **options)


def test_no_other_variable_is_loaded_in_place_of_a_quaternion_object(tmp_path):
    with pytest.raises(ValueError, match="--variable A"):
        gq.load(SAMPLES / "object_and_vector.mat")
    # The sample's string becomes one of MATLAB's own quaternions: two lengths grow by 8 bytes.
    content = (SAMPLES / "array_and_string.mat").read_bytes()
    start = content.rindex(b"\x0e\0\0\0", 0, content.index(b"note")) + 4
    size = (int.from_bytes(content[start : start + 4], "little") + 8).to_bytes(4, "little")
    content = content[:start] + size + content[start + 4 :]
    (tmp_path / "a.mat").write_bytes(
        content.replace(b"\6\0\0\0string\0\0", b"\12\0\0\0quaternion" + bytes(6))
    )
    with new_hdf5(tmp_path / "b.mat") as file:
        write_hdf5(file, {"A": P, "note": 0})
        file["note"].attrs["MATLAB_class"] = np.bytes_("quaternion")
    for path in (tmp_path / "a.mat", tmp_path / "b.mat"):
        with pytest.raises(ValueError, match="--variable note"):
            gq.load(path)
        with pytest.raises(ValueError, match=r"note is an object of class quaternion.*parts\(q\)"):
            gq.load(path, variable="note")
        np.testing.assert_array_equal(gq.load(path, variable="A").to_numpy(), P)


def test_pure_objects_struct_arrays_and_version_4(tmp_path):
    path, fields = tmp_path / "a.mat", [(part, object) for part in "wxyz"]
    pure = np.array([[(np.zeros((0, 0)), X, Y, Z)]], fields)
    scipy.io.savemat(path, {"A": scipy.io.matlab.MatlabObject(pure, "quaternion")})
    np.testing.assert_array_equal(gq.load(path).to_numpy(), DATA * [0, 1, 1, 1])
    scipy.io.savemat(path, {"A": np.array([list(map(tuple, row)) for row in DATA], fields)})
    np.testing.assert_array_equal(gq.load(path).to_numpy(), DATA)
    scipy.io.savemat(path, {"w": W, "x": X, "y": Y, "z": Z}, format="4")
    np.testing.assert_array_equal(gq.load(path).to_numpy(), DATA)


def test_sparse_complex_and_linked_data_in_version_7_3(tmp_path, monkeypatch):
    path, matrix = tmp_path / "a.mat", scipy.sparse.csc_array(W + 1j * X)
    with new_hdf5(path) as file:
        group = file.create_group("S")
        group.attrs["MATLAB_sparse"] = 2
        group["data"] = matrix.data.view([("real", "f8"), ("imag", "f8")])
        group["ir"], group["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
        file["elsewhere"] = h5py.ExternalLink("b.mat", "/A")
    np.testing.assert_array_equal(
        gq.load(path, sparse=True).to_dense().to_numpy(), DATA * [1, 1, 0, 0]
    )
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"\[matlab\]"):
        gq.load(path)


def test_numpy_quaternion_and_record_files(tmp_path):
    assert gq.load(SAMPLES / "numpy_quaternion.npy").to_numpy().tolist() == [
        np.eye(4)[1:3].tolist()
    ]
    records = np.rec.fromarrays([Z, Y, X, W], names="z,y,x,w")
    for array in (np.asfortranarray(quaternion.as_quat_array(DATA).view("V32")), records):
        np.save(tmp_path / "a.npy", array)
        np.testing.assert_array_equal(gq.load(tmp_path / "a.npy").to_numpy(), DATA)


def test_matrix_market_errors_count_every_line():
    with pytest.raises(ValueError, match=r"line 7: .*count from 1"):
        gq.load(SAMPLES / "zero_based.mtx")
