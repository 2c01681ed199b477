"""Damaged files of our own formats raise `ValueError`. The cases are those that fuzzing found."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpuquat as gq

LINE = scipy.sparse.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(6, 6), format="csr")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_refused(name, content=None):
    if content is not None:
        Path(name).write_bytes(content)
    with pytest.raises(ValueError, match=f"^{name}: "):
        gq.load(name)


@pytest.mark.parametrize(
    ("entry", "change"),
    [
        ("y_indptr", lambda a: a + 10**6 * (np.arange(7) == 3)),
        ("w_indptr", lambda a: np.r_[a[:-1], -(2**31)]),
        ("w_indptr", lambda a: np.minimum(a, 5)),
        ("w_indptr", lambda a: a[:-1]),
        ("w_indptr", lambda a: a + 0.5),
        ("w_indices", lambda a: a + 1),
        ("w_indices", lambda a: a - 1),
        ("x_data", lambda a: a[1:]),
        ("x_data", lambda a: a.astype(str)),
        ("shape", lambda a: -a),
        ("shape", lambda a: a * 2**59),
        ("shape", lambda a: a[:1]),
    ],
)
def test_sparse_entries(entry, change):
    gq.save("a.npz", gq.sparse.from_components(LINE, LINE))
    with np.load("a.npz") as saved:
        np.savez("b.npz", **{**saved, entry: change(saved[entry])})
    assert_refused("b.npz")


@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
def test_damaged_indices_in_memory(kind):
    matrix = LINE.asformat(kind, copy=True)
    (matrix.col if kind == "coo" else matrix.indptr)[3] = 10**6
    with pytest.raises(ValueError, match=r"damaged|exceeds"):
        gq.sparse.from_components(matrix)


def test_headers_and_archives():
    gq.save("a.npy", gq.eye(2))
    assert_refused("a.npy", Path("a.npy").read_bytes().replace(b"4), }", b"4(, }"))
    gq.save("a.npz", gq.eye(2))
    whole = Path("a.npz").read_bytes()
    flags, offset = whole.index(b"PK\1\2") + 8, whole.index(b"PK\5\6") + 19
    assert_refused("a.npz", whole[:flags] + b"\1" + whole[flags + 1 :])
    assert_refused("a.npz", whole[:offset] + b"\x7f" + whole[offset + 1 :])
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("gpuquat_format.npy", b"")
    assert_refused("a.npz")


@pytest.mark.parametrize("value", [np.ones((2, 4)), LINE, {"w": 1.0, "note": "text"}])
def test_every_tag_of_a_matlab_file(value):
    scipy.io.savemat(stream := io.BytesIO(), {"A": value})
    whole, refused = stream.getvalue(), 0
    for position in range(128, len(whole), 4):
        for byte in (0, 14, 255):
            Path("a.mat").write_bytes(whole[:position] + bytes([byte]) + whole[position + 1 :])
            try:
                gq.load("a.mat")
            except ValueError:
                refused += 1
    assert refused > 10
