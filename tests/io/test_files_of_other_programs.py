"""What other programs write: every row of data is kept, and nothing else becomes a sample."""

import re
import shutil
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io

import gpuquat as gq

SAMPLES = Path(__file__).parent / "samples"
Q = np.array(
    [[5, 5, -5, 5], [8, 0, 6, 0], [0, 6, 0, 8], [2.8, 9.6, 0, 0], [1, 7, 1, 7], [9, 1, 3, -3]]
)
Q = (Q / 10).round(2)
ROWS = [",".join(map(str, row)) for row in Q.tolist()]
TIMED = [f"{i / 10},{row}" for i, row in enumerate(ROWS)]
STAMPED = [f"2025-03-04 10:00:0{i},{row}" for i, row in enumerate(ROWS)]
HEADER, GPS = "time,qw,qx,qy,qz", ",10.5,20.5,30,1.2,90.5,7,8"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(lines, name="a.csv", **options):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return gq.load(name, **options).to_numpy()


def assert_holds(path, expected, **options):
    np.testing.assert_array_equal(gq.load(path, **options).to_numpy(), expected)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        *((name, {}, Q) for name in ("gps_starts_late.csv", "total_row.csv", "trajectory.tum")),
        *((name, {}, Q) for name in ("graph.g2o", "graph.txt", "colmap_images.txt")),
        ("graph.txt", {"columns": "8,5,6,7"}, Q),
        ("graph.g2o", {"columns": "tx,ty,tz"}, [[0, 1.5, 2.5, 3.5]] * 6),
        ("motive_numeric_id.csv", {}, Q),
        ("motive_numeric_id.csv", {"columns": "Wand"}, Q),
        ("motive_two_bodies.csv", {"columns": "Wand"}, Q),
        ("motive_two_bodies.csv", {"columns": "Wand Rotation"}, Q),
        ("motive_two_bodies.csv", {"columns": "head"}, [[1, 0, 0, 0]] * 6),
        ("motive_two_bodies.csv", {"columns": "Wand Position"}, [[0, 4.5, 5.5, 6.5]] * 6),
        ("nested_names.csv", {}, Q),
        ("nested_names.csv", {"columns": "orientation"}, Q),
        ("nested_names.csv", {"columns": "position"}, [[0, 1.5, 2.5, 3.5]] * 6),
        ("qtfm_write.txt", {}, Q.reshape(2, 3, 4)),
        ("qtfm_classdef.mat", {}, np.arange(24.0).reshape(2, 3, 4) + 0.5),
    ],
)
def test_samples(name, options, expected):
    assert_holds(SAMPLES / name, expected, **options)


@pytest.mark.parametrize("rows", [TIMED, STAMPED])
@pytest.mark.parametrize("gap", ["", "," * 7, ",n/a" * 7, ",no fix"])
@pytest.mark.parametrize("title", [[], ["Run 7", "Rate,100,Gain,2,Offset,3,1,2,3,4"]])
def test_rows_before_a_late_sensor_are_kept(rows, gap, title):
    lines = [row + (GPS if i > 1 else gap) for i, row in enumerate(rows)]
    assert load([*title, HEADER + ",a,b,c,d,e,f,g", *lines]).tolist() == Q.tolist()
    if gap != ",no fix":
        assert load(lines, columns="1,2,3,4").tolist() == Q.tolist()


@pytest.mark.parametrize("rows", [TIMED, STAMPED])
def test_a_late_orientation_is_reported_or_filled(rows):
    lines = [HEADER, rows[0].partition(",")[0] + ",,,,", *rows[1:]]
    with pytest.raises(ValueError, match=r"line 2.*--empty nan"):
        load(lines)
    np.testing.assert_array_equal(load(lines, empty="nan"), [[np.nan] * 4, *Q[1:]])


def test_a_long_wait_for_a_sensor():
    lines = [f"{i},{ROWS[i % 6]}" + GPS * (i > 1500) for i in range(3000)]
    assert load([HEADER + ",a,b,c,d,e,f,g", *lines]).tolist() == Q.tolist() * 500


def test_units_are_no_sample():
    assert load([HEADER, "s,1,1,1,1", *TIMED]).tolist() == Q.tolist()


SUMS, MEANS = (",".join(f"{v:.3f}" for v in row) for row in (Q.sum(0), Q.mean(0)))


@pytest.mark.parametrize("rows", [TIMED, STAMPED])
@pytest.mark.parametrize(
    "footer",
    [
        [f"Total,{SUMS}"],
        ["", f"SUM:,{SUMS}", f"Average,{MEANS}", "Std. dev.,1,2,3,4"],
        [f",{SUMS}"],
        [f"Över alla,{MEANS}"],
        ["Grand total,,,,"],
    ],
)
def test_totals_are_no_samples(rows, footer):
    assert load([HEADER, *rows, *footer]).tolist() == Q.tolist()
    assert load([*rows, *footer], columns="1,2,3,4").tolist() == Q.tolist()


def test_totals_in_other_places():
    lines = [f"{i},{ROWS[i % 6]}" for i in range(3000)]
    lines[1500:1500], lines[:0] = [f"Subtotal,{SUMS}"], [HEADER, f"Total,{SUMS}"]
    assert load(lines).tolist() == Q.tolist() * 500
    named = ["who,w,x,y,z", *(f"{name},{row}" for name, row in zip("abcdef", ROWS, strict=True))]
    assert load([*named, f"Total,{SUMS}"]).tolist() == Q.tolist()


def test_a_last_row_that_only_lacks_its_time_is_a_sample():
    assert load([HEADER, *TIMED[:-1], f",{ROWS[-1]}"]).tolist() == Q.tolist()
    assert len(load([HEADER, "0,1,0,0,0", "1,1,0,0,0", "2,1,0,0,0", "NaT,1,0,0,0"])) == 4
    assert len(load(["who,w,x,y,z", f"Ann,{ROWS[0]}", f"Bo,{ROWS[1]}", f"Max,{ROWS[2]}"])) == 3


@pytest.mark.parametrize("name", ["real_time", "RealTime", "real time (s)", "time_re"])
@pytest.mark.parametrize("vector", ["x,y,z", "ax,ay,az", "qx,qy,qz", "i,j,k"])
def test_a_time_is_not_the_real_part(name, vector):
    lines = [f"{i**2},{row.partition(',')[2]}" for i, row in enumerate(ROWS)]
    assert load([f"{name},{vector}", *lines]).tolist() == (Q * [0, 1, 1, 1]).tolist()


@pytest.mark.parametrize("name", ["power_w", "real_power", "scalar field"])
def test_nor_is_another_quantity(name):
    with pytest.raises(ValueError, match="not clear"):
        load([f"{name},x,y,z", *ROWS])


@pytest.mark.parametrize("is_last", [False, True])
@pytest.mark.parametrize(
    "header",
    ["", "t,x,y,z,p,q,r,s", "t,a,b,c,q1,q2,q3,q4", "t,x,y,z,u0,u1,u2,u3,v0,v1,v2,v3"],
)
def test_each_hint_gives_the_order_that_it_states(header, is_last):
    rows = np.roll(Q, -is_last, axis=1)
    rows = np.hstack([rows, rows]) if "v0" in header else rows
    lines = [header, *(f"{i},5,{i % 2},7," + ",".join(map(str, r)) for i, r in enumerate(rows))]
    with pytest.raises(ValueError, match="scalar part") as caught:
        load(lines)
    ending = (
        "if the scalar part is last|if it is number 4" if is_last else "if it is (?:first|number 1)"
    )
    offers = re.findall(
        rf"(?:pass|or) ((?:\w+='[^']*' \([^)]*\)(?: with)? )+)(?:{ending})", str(caught.value)
    )
    assert offers
    for offer in offers:
        assert load(lines, **dict(re.findall(r"(\w+)='([^']*)'", offer))).tolist() == Q.tolist()


def test_several_bodies_are_offered_by_name():
    with pytest.raises(ValueError, match=r"'Head Rotation'.*'Wand Rotation'"):
        gq.load(SAMPLES / "motive_two_bodies.csv")


def test_pose_graphs():
    edges = gq.load(SAMPLES / "graph.g2o", variable="edges")
    assert (edges == 1).all()
    assert len(edges) == (SAMPLES / "graph.g2o").read_text().count("EDGE")
    with pytest.raises(ValueError, match="three dimensions"):
        load(["VERTEX_SE2 0 1 2 3"], "a.g2o")
    with pytest.raises(ValueError, match="line 3, column 'qy'"):
        load(["VERTEX_SE3:QUAT 0 1 2 3 0 0 0 1", "FIX 0", "VERTEX_SE3:QUAT 1 1 2 3 0 ? 0 1"])


def test_colmap_with_odd_names_without_points_and_in_binary():
    cameras = [f"{i} {row.replace(',', ' ')} 1 2 3 1" for i, row in enumerate(ROWS)]
    names = ["a b c.jpg", "0001", "x.png", "my photo.jpg", "4.jpg", "5.jpg"]
    lines = [line for c, n in zip(cameras, names, strict=True) for line in (f"{c} {n}", "")]
    assert load(["# IMAGE_ID, QW, QX, QY, QZ", *lines], "images.txt").tolist() == Q.tolist()
    records = [
        struct.pack("<I7dI", i, *row, 1, 2, 3, 1)
        + b"a.jpg\0"
        + struct.pack("<Q", i)
        + bytes(24 * i)
        for i, row in enumerate(Q)
    ]
    Path("images.bin").write_bytes(whole := struct.pack("<Q", 6) + b"".join(records))
    assert_holds("images.bin", Q)
    Path("images.bin").write_bytes(whole[:-3])
    with pytest.raises(ValueError, match="damaged"):
        gq.load("images.bin")


def test_qtfm_text_of_pure_quaternions_and_cut_short():
    assert load(["1 2", "1 2 3", "4 5 6"]).tolist() == [[[0, 1, 2, 3], [0, 4, 5, 6]]]
    with pytest.raises(ValueError, match="promises 2×2 entries, but 2 follow"):
        load(["2 2", "1 2 3 4", "4 5 6 7"])


def test_objects_without_their_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ImportError, match=r"mat-io.*\[matlab\]"):
        gq.load(SAMPLES / "qtfm_classdef.mat")


@pytest.mark.parametrize("name", ["a.log", "a", "a.xls", "a.mat", "run.2025.01"])
def test_a_table_under_any_extension(name):
    assert load([HEADER, *TIMED], name).tolist() == Q.tolist()


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5", ".hdf5", ".parquet"])
def test_binary_formats_round_trip_under_any_name(suffix, dtype):
    gq.save(f"a{suffix}", Q.astype(dtype))
    for path in (f"a{suffix}", shutil.copy(f"a{suffix}", "a.bak")):
        assert_holds(path, Q.astype(dtype))
        assert gq.load(path).dtype == dtype


@pytest.mark.parametrize(
    "text", ["%YAML:1.0\na: [ 1, 2, 3, 4,\n 5, 6, 7, 8,\n 1, 2, 3, 4,", '{"a":\n1,2,3,4']
)
def test_other_text_is_not_taken_for_a_table(text):
    with pytest.raises(ValueError, match="not a table"):
        load([text], "a.yml")


def test_hdf5():
    last = np.roll(Q, -1, axis=1)
    with h5py.File("a.h5", "w") as file:
        file["run/plain"], file["note"], file["run/last"] = Q.astype(">f8"), "text", last
        file["run/last"].attrs["columns"] = ["qx", "qy", "qz", "qw"]
        file["records"] = np.rec.fromarrays([np.arange(6), *last.T], names="t,x,y,z,w")
        for name, part in zip("wxyz", Q.T, strict=True):
            file[f"parts/{name}"] = part
        frame = file.create_group("frame")  # as pandas lays out its fixed format
        frame.attrs["pandas_type"], frame["block0_values"] = "frame", last
        frame["axis0"] = frame["block0_items"] = np.array(list("xyzw"), "S")
        file.create_group("pickled").attrs["pandas_type"] = "frame_table"
        file["link"] = h5py.ExternalLink("b.h5", "/A")
    for name in ("run/plain", "/run/last", "run.last", "records", "parts", "frame"):
        assert_holds("a.h5", Q, variable=name)
    for name, message in [(None, "several"), ("link", "no variable"), ("pickled", "read_hdf")]:
        with pytest.raises(ValueError, match=message):
            gq.load("a.h5", variable=name)
    gq.save("b.h5", square := np.arange(64.0).reshape(4, 4, 4))
    assert_holds("b.h5", square)


def test_parquet(monkeypatch):
    frame = pd.DataFrame(
        np.roll(Q, -1, axis=1), columns=["qx", "qy", "qz", "qw"], index=list("abcdef")
    )
    frame.assign(when=pd.date_range("2025", periods=6), speed=3.0, note="ok").to_parquet(
        "a.parquet"
    )
    assert_holds("a.parquet", Q)
    assert_holds("a.parquet", Q * [0, 1, 1, 1], columns="qx,qy,qz")
    poses = [{"orientation": dict(zip("zyxw", row[::-1], strict=True))} for row in Q]
    for table in ({"pose": [*poses, None]}, {"quat": [*Q.tolist(), None]}):
        pyarrow.parquet.write_table(pa.table(table), "a.parquet")
        assert_holds("a.parquet", [*Q, [np.nan] * 4])
        assert_holds("a.parquet", Q, empty="skip")
    Path("a.parquet").write_bytes(Path("a.parquet").read_bytes()[:-9])
    with pytest.raises(ValueError, match="damaged"):
        gq.load("a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"\[parquet\]"):
        gq.load("a.parquet")


def test_public_logs_against_plain_parsing(data):
    def fields(name, start, columns, delimiter=None):
        lines = data(name).read_text().splitlines()
        return np.loadtxt(
            filter(re.compile(start).match, lines), delimiter=delimiter, usecols=columns
        )

    assert_holds(data("motive_take.csv"), fields("motive_take.csv", r"\d", (5, 2, 3, 4), ","))
    assert_holds(data("bag2csv_odom.csv"), fields("bag2csv_odom.csv", r"\d", (18, 15, 16, 17), ","))
    assert_holds(data("colmap_images.txt"), fields("colmap_images.txt", ".*jpg", (1, 2, 3, 4)))
    for name in ("smallGrid3D.g2o", "sphere2500.g2o", "parking-garage.g2o"):
        assert_holds(data(name), fields(name, "VERTEX", (8, 5, 6, 7)))
        assert_holds(data(name), fields(name, "EDGE", (9, 6, 7, 8)), variable="edges")
    with pytest.raises(ValueError, match=r"6,3,4,5\) if the scalar part is last"):
        gq.load(data("orbslam.txt"))


def test_a_network_of_qtfm_objects(data):
    with pytest.raises(ValueError, match=r"several.*--variable net\.ffW"):
        gq.load(data("qtfm_qcnn.mat"))
    assert gq.load(data("qtfm_qcnn.mat"), variable="net.ffW").shape == (2, 192)
    assert gq.load(data("qtfm_qcnn.mat"), variable="net.layers{2}.k{1}{6}").shape == (5, 5)


def test_a_parquet_list_with_the_scalar_last(tmp_path):
    rows = np.array([[0, 0, 0.6, 0.8], [0.28, 0, 0, 0.96]])
    pyarrow.parquet.write_table(pa.table({"orientation": rows.tolist()}), tmp_path / "a.parquet")
    assert gq.load(tmp_path / "a.parquet", components="xyzw").w.tolist() == [0.8, 0.96]


@pytest.mark.parametrize("name", ["0002 - Copy.jpg", "2024 01 05", "2024 01 05.jpg", ""])
@pytest.mark.parametrize("points", ["1.5 2.5 -1", ""])
def test_colmap_drops_no_camera_for_its_name(tmp_path, name, points):
    cameras = enumerate(["0001.jpg", name, "0003.jpg"], 1)
    lines = [f"{i} 0.{i} 0.8 0 0 1 2 {i} 1 {n}\n{points}\n" for i, n in cameras]
    header = "#   IMAGE_ID, QW, QX, QY, QZ, TX, TY, TZ, CAMERA_ID, NAME\n"
    (tmp_path / "images.txt").write_text(header + "".join(lines))
    assert gq.load(tmp_path / "images.txt").w.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64, np.int8, np.float32])
def test_what_scipy_writes_as_matrix_market(tmp_path, dtype):
    scipy.io.mmwrite(tmp_path / "a.mtx", np.array([[1, 2], [0, 3]], dtype))
    assert gq.load(tmp_path / "a.mtx").w.tolist() == [[1, 2], [0, 3]]
