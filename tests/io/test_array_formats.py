"""Binary formats and Matrix Market."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpuquat as gq
from gpuquat._io import numpy_files

DATA = np.arange(24.0).reshape(2, 3, 4) / 7
PARTS = np.moveaxis(DATA, -1, 0)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_holds(A, expected):
    np.testing.assert_array_equal(A.to_numpy(), expected)


@pytest.mark.parametrize("suffix", [".npy", ".NPZ", ".mat", ".csv", ".tsv", ".txt"])
@pytest.mark.parametrize("shape", [(3, 2), (4, 4), (4,), (5, 1), (1, 1), (1,)])
def test_round_trip(suffix, shape):
    A = gq.random.normal(shape, 0) * np.geomspace(1e-300, 1e300, shape[-1])
    gq.save(f"a{suffix}", A)
    assert gq.load(f"a{suffix}").to_numpy().tobytes() == A.to_numpy().tobytes()
    assert gq.load(f"a{suffix}").shape == shape
    if suffix == ".npy":
        np.testing.assert_array_equal(np.load("a.npy"), A.to_numpy())


def test_our_format_keeps_every_bit(device, dtype):
    A = gq.asarray([[[-0.0, np.nan, np.inf, 1e-42]]], dtype=dtype, device=device)
    gq.save("a.npz", A)
    loaded = gq.load("a.npz", device=device)
    assert (loaded.to_numpy().tobytes(), loaded.device) == (A.to_numpy().tobytes(), device)


def test_files_of_format_1_still_open():
    saved, single = Path(__file__).parent / "saved", DATA.astype("f")
    assert_holds(gq.load(saved / "array_v1.npz"), single)
    assert_holds(gq.load(saved / "filter_v1.npz").taps, single[0])
    assert_holds(gq.load(saved / "sparse_v1.npz").to_dense(), single)
    assert_holds(gq.load(saved / "sparse_v1.npz", sparse=False), single)
    assert_holds(gq.load(saved / "four_rows.npy"), np.arange(32).reshape(4, 2, 4))
    for kind in ("array", "filter", "sparse"):
        gq.save("again.npz", gq.load(saved / f"{kind}_v1.npz"))
        with np.load("again.npz") as new, np.load(saved / f"{kind}_v1.npz") as old:
            np.testing.assert_equal(dict(new), dict(old))


def test_a_later_format_is_refused():
    np.savez("a.npz", gpuquat_format=2, kind="array", components=PARTS)
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        gq.load("a.npz")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_named_variables(suffix):
    def write(**variables):
        np.savez("a.npz", **variables) if suffix == ".npz" else scipy.io.savemat("a.mat", variables)
        return f"a{suffix}"

    w, x, y, z = PARTS
    for variables in (
        {"Q": DATA},
        {"X": x, "Y": y, "Z": z, "W": w, "dt": 1},
        {"A0": w, "A1": x, "A2": y, "A3": z},
    ):
        assert_holds(gq.load(write(**variables)), DATA)
    with pytest.raises(ValueError, match=r"several variables \(P, Q\).*--variable"):
        gq.load(write(P=DATA, Q=2 * DATA))
    assert_holds(gq.load(f"a{suffix}", variable="Q"), 2 * DATA)
    with pytest.raises(ValueError, match="several variables"):
        gq.load(write(m=w, x=x, y=y, z=z))
    assert_holds(gq.load(f"a{suffix}", variable="m,x,y,z"), DATA)
    with pytest.raises(ValueError, match="--axis 0"):
        gq.load(write(Q=np.zeros((4, 3, 4))))


def test_plain_arrays_are_never_guessed():
    for array, options, hint in [
        (PARTS, {"axis": 0}, "--axis 0"),
        (DATA[..., 1:], {"components": "xyz"}, "--components xyz"),
    ]:
        np.save("a.npy", array)
        with pytest.raises(ValueError, match=hint):
            gq.load("a.npy")
        assert_holds(gq.load("a.npy", **options), DATA * [array is PARTS, 1, 1, 1])
    np.save("a.npy", np.asfortranarray(np.roll(DATA, -1, -1)).astype(">f8"))
    assert_holds(gq.load("a.npy", components="xyzw"), DATA)
    np.save("a.npy", np.zeros((4, 3, 4)))
    with pytest.raises(ValueError, match="first or last"):
        gq.load("a.npy")


def test_pickles_and_a_damaged_matlab_7_3_are_refused():
    np.save("a.npy", np.array([{}], object))
    np.savez("a.npz", a=np.array([{}], object))
    Path("a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    for name, message in [("a.npy", "pickled"), ("a.npz", "pickled"), ("a.mat", "damaged")]:
        with pytest.raises(ValueError, match=message):
            gq.load(name)


def test_a_header_that_promises_too_much_is_refused():
    with Path("a.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6, 4)}
        )
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.write("a.npy")
    Path("a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n1000000 1000000 1\n1 1 2\n"
    )
    for name in ("a.npy", "a.npz", "a.mtx"):
        with pytest.raises(ValueError, match=r"would need 29,802\.3 GiB"):
            gq.load(name)
    assert gq.load("a.mtx", sparse=True).nnz == 1


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".png", ".mtx.gz"])
def test_damaged_files_get_an_error_with_their_name(suffix):
    path = Path(f"a{suffix}")
    if suffix == ".mtx.gz":
        path.write_bytes(gzip.compress(b"%%MatrixMarket matrix array real general\n1 1\n2\n"))
    else:
        gq.save(path, gq.random.uniform((9, 9), 0) - gq.random.uniform((9, 9), 0).w)
    whole = path.read_bytes()
    for content in (b"", whole[:5], whole[: len(whole) // 2], b"not what it says" * 20):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"^a{suffix}: "):
            gq.load(path)


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    gq.save("a.npz", DATA)

    def fail(stream, **entries):
        stream.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(numpy_files.np, "savez", fail)
    with pytest.raises(KeyboardInterrupt):
        gq.save("a.npz", 2 * DATA)
    assert_holds(gq.load("a.npz"), DATA)
    assert [path.name for path in Path().iterdir()] == ["a.npz"]


@pytest.mark.parametrize(
    ("header", "body", "expected"),
    [
        ("coordinate real general", "2 2 2\n1 2 +1.5D+1\n\n2 1 -.5", [[0, 15], [-0.5, 0]]),
        ("coordinate pattern symmetric", "2 2 1\n2 1", [[0, 1], [1, 0]]),
        ("coordinate integer skew-symmetric", "2 2 1\n2 1 3", [[0, -3], [3, 0]]),
        ("coordinate complex symmetric", "2 2 1\n2 1 1 2", [[0, 1 + 2j], [1 + 2j, 0]]),
        ("Coordinate Complex Hermitian", "2 2 1\n2 1 1 2", [[0, 1 - 2j], [1 + 2j, 0]]),
        ("array real general", "2 2\n1\n2\n3\n4", [[1, 3], [2, 4]]),
        ("array real symmetric", "2 2\n1\n2\n3", [[1, 2], [2, 3]]),
    ],
)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n")]
)
def test_matrix_market(header, body, expected, encoding, newline):
    text = f"%%MatrixMarket matrix {header}\n% café\n{body}".replace("\n", newline)
    Path("a.MTX.GZ").write_bytes(gzip.compress(text.encode(encoding)))
    assert_holds(
        gq.load("a.MTX.GZ"), gq.from_components(np.real(expected), np.imag(expected)).to_numpy()
    )


@pytest.mark.parametrize(
    ("symmetry", "body", "message"),
    [
        ("general", "2 2 1\n1 1 1,5", "line 3"),
        ("general", "2 2 1\n1 1 1 2", "line 3"),
        ("general", "2 2 2\n1 1 1", "promises 2"),
        ("general", "2 2 1\n3 1 1", "out of bounds"),
        ("symmetric", "2 2 2\n1 2 1\n2 1 1", "both triangles"),
    ],
)
def test_matrix_market_that_would_be_misread(symmetry, body, message):
    Path("a.mtx").write_text(f"%%MatrixMarket matrix coordinate real {symmetry}\n{body}\n")
    with pytest.raises(ValueError, match=message):
        gq.load("a.mtx")


def test_one_file_for_each_component():
    for letter, part in zip("wxyz", PARTS, strict=True):
        scipy.io.mmwrite(f"A{letter}.mtx", scipy.sparse.coo_array(part))
    assert_holds(gq.load([f"A{letter}.mtx" for letter in "xyzw"]), DATA)
    assert_holds(gq.load([f"A{letter}.mtx" for letter in "wxyz"], sparse=True).to_dense(), DATA)


@pytest.mark.parametrize("name", ["saylr1", "west0067", "lund_a", "plskz362", "qc324", "ash219"])
def test_public_matrices(name, data):
    expected = scipy.io.mmread(data(f"{name}.mtx"), spmatrix=False).toarray()
    assert_holds(
        gq.load(data(f"{name}.mtx")), gq.from_components(expected.real, expected.imag).to_numpy()
    )
