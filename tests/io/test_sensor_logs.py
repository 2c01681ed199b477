"""Sensor logs: names decide, time is no component, and an offered option is a right one."""

import datetime
import itertools
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gpuquat as gq
from gpuquat._io.tables import body, table
from tests.optional import openpyxl

SAMPLES = Path(__file__).parent / "samples"
Q = np.array([[0.8, 0.2, 0.4, 0.4], [0.6, 0, 0.8, 0], [0.9, 0.1, 0.3, 0.3]])
V = Q * [0, 1, 1, 1]
COLUMNS = dict(zip("wxyz", Q.T, strict=True)) | {
    "t": [101.5, 102.5, 103.5],
    "n": [7, 8, 9],
    ".": [5, 3, 6],
    "s": ["imu"] * 3,
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(header, layout, delimiter=",", **options):
        rows = zip(*(COLUMNS[key] for key in layout), strict=True)
        lines = [header, *(delimiter.join(map(str, row)) for row in rows)]
        (tmp_path / "a.dat").write_text("\n".join(lines), encoding="utf-8")
        return gq.load(tmp_path / "a.dat", **options).to_numpy().tolist()

    return write_and_load


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        *((name, {}, Q) for name in ("camel_xyzw.csv", "ijk_real.csv", "euroc.csv", "tum.txt")),
        ("ros_pose.csv", {}, Q),
        ("ros_pose.csv", {"columns": "orientation"}, Q),
        ("counter_and_three.csv", {}, V),
        ("commented_time_header.txt", {}, V),
        ("phone_zyx.csv", {}, V),
        ("zyx.csv", {}, V),
        ("imu_prefix.csv", {"columns": "Gyroscope"}, V),
        ("imu_prefix.csv", {"columns": "gyro"}, V),
        ("opensim.sto", {"columns": "arm"}, Q),
        ("opensim.sto", {}, np.stack([Q, np.eye(4)[[0, 0, 0]]], axis=1)),
    ],
)
def test_samples(name, options, expected):
    np.testing.assert_array_equal(gq.load(SAMPLES / name, **options).to_numpy(), expected)


@pytest.mark.parametrize(
    "pattern",
    [
        "{}",
        "q{}",
        "Quat{}",
        "{}_quat",
        "q[{}]",
        "Rotation ({})",
        "pose.{}.raw",
        "{} Element [1]",
        "Q-{}",
    ],
)
@pytest.mark.parametrize("parts", ["w x y z", "W X Y Z", "real i j k", "r I J K", "Scalar x y z"])
def test_any_spelling_in_any_order(load, pattern, parts):
    names = dict(zip("wxyz", map(pattern.format, parts.split()), strict=True))
    for order in itertools.islice(itertools.permutations("wxyz"), 0, None, 5):
        header = ",".join(names[part] for part in order)
        assert load(header, order) == Q.tolist()
        assert load(f"secs,temp,{header},rate", ["t", ".", *order, "."]) == Q.tolist()


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("q3,q1,q0,q2", "zxwy"),
        ("c1,c2,c3,c0", "xyzw"),
        ("col1,col2,col3,col4", "wxyz"),
        ("a,b,c,d", "wxyz"),
        ("qb,qc,qd,qa", "xyzw"),
        ("qx,qy,qz,w", "xyzw"),
        ("imag_i,imag_j,imag_k,real", "xyzw"),
        ("t,q1,q2,q3,qw", "txyzw"),
        (
            "timestamp,q[0],q[1],q[2],q[3]," + ",".join(f"delta_q_reset[{i}]" for i in range(4)),
            "twxyzwzyx",
        ),
        (
            "// Rate: 100 Hz\n// MT\nPacketCounter,Acc_X,Acc_Y,Acc_Z,"
            "Quat_q0,Quat_q1,Quat_q2,Quat_q3",
            "n...wxyz",
        ),
        ("time,seconds_elapsed,yaw,qx,qz,roll,qw,qy,pitch", "nt.xz.wy."),
        (
            "%time,frame_id,o.x,o.y,o.z,o.w," + ",".join(f"cov{i}" for i in range(9)),
            "tsxyzw" + "." * 9,
        ),
        ("# ground truth\n# columns: time [s], qx, qy, qz, qw\n# end", "txyzw"),
        ("# time series of rotations", "wxyz"),
        ("#,x,y,z,w", "nxyzw"),
        ("# x,y,z,w,note\n-,-,-,-", "xyzw"),
        ("acc0,acc1,acc2,e0,e1,e2,e3", "...wxyz"),
    ],
)
def test_one_full_set_needs_no_option(load, header, layout):
    assert load(header, layout) == Q.tolist()
    assert load(header.replace(",", "\t"), layout, "\t") == Q.tolist()


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("ms,a,b,c", "nxyz"),
        ("foo,gz,gy,gx", "tzyx"),
        ("x,y,z,uptime", "xyzt"),
        ("Nr,blue,green,red", "nzyx"),
    ],
)
def test_a_clock_is_passed_over(load, header, layout):
    assert load(header, layout) == V.tolist()


@pytest.mark.parametrize(
    ("header", "layout", "options", "message"),
    [
        ("", "txyz", {}, "runs like a time"),
        ("alpha,beta,gamma,delta", "nxyz", {}, "runs like a time"),
        ("", "t...xyzw", {}, "'4', '5', '6', '7' have unit length"),
        ("q1,q2,q3,q4", "xyzw", {}, "which is the scalar"),
        ("qx,qy,qz,angle", "xyzw", {}, "not clear"),
        ("qx,qy,qq,qw", "xyzw", {}, "not clear"),
        ("x,y,z,w,x,y,z", "...wxyz", {}, "not clear"),
        ("ax,ay,az,motor0,motor1,motor2,motor3", "xyz....", {}, "not clear"),
        ("# qx qy qz qw", "txyzw", {}, "does not fit"),
        ("z,y,x", "zyx", {"components": "xyz"}, "contradicts"),
        ("t,qx,qy,qz,qw", "txyzw", {"components": "wxyz"}, "contradicts"),
        ("w,x,y,z", "wxyz", {"components": "xyz"}, "does not fit"),
        ("a1x,a1y,a1z,a2x,a2y,a2z", "xyzxyz", {"columns": "a"}, "several sets"),
    ],
)
def test_a_doubt_is_a_question(load, header, layout, options, message):
    with pytest.raises(ValueError, match=message):
        load(header, layout, **options)


def test_options_settle_those(load):
    assert load("q1,q2,q3,q4", "xyzw", components="xyzw") == Q.tolist()
    assert load("", "txyz", components="xyz") == load("", "txyz", columns="1,2,3") == V.tolist()
    assert load("", "txyz", components="wxyz")[0][0] == 101.5
    assert load("", "t...xyzw", columns="7,4,5,6") == Q.tolist()


@pytest.mark.parametrize(
    "header",
    [
        "t,a.x,a.y,a.z,a.w,ab.w,ab.x,ab.y,ab.z",
        "t,x1,y1,z1,w1,w2,x2,y2,z2",
        "t,qx,qy,qz,qw,r_q[0],r_q[1],r_q[2],r_q[3]",
    ],
)
def test_each_option_that_an_error_offers_is_right(load, header):
    with pytest.raises(ValueError, match="not clear") as caught:
        load(header, "txyzwwxyz")
    offers = re.findall(r"columns='([^']*)'", str(caught.value))
    assert len(offers) == 2
    assert all(load(header, "txyzwwxyz", columns=offer) == Q.tolist() for offer in offers)


def long_log(count=4000):
    values = np.random.default_rng(0).normal(size=(count, 4))
    return values, [
        "t,note,x,y,z,w",
        *(f"{i / 10},ok,{x!r},{y!r},{z!r},{w!r}" for i, (w, x, y, z) in enumerate(values.tolist())),
    ]


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda text: text, {}),
        (lambda text: text.replace(",", ";").replace(".", ",").replace("\n", ";\r\n"), {}),
        (lambda text: text.replace(",", "  "), {}),
        (lambda text: text.replace("ok", '"a, b"'), {}),
        (
            lambda text: text.replace("ok", "") + "\n1,,,2,3,4\n,,,,,\n" + "1,,1,2,3,\n",
            {"empty": "skip"},
        ),
    ],
)
def test_the_body_of_a_long_log_goes_to_numpy(tmp_path, monkeypatch, change, options):
    values, lines = long_log()
    (tmp_path / "a.csv").write_bytes(change("\n".join(lines) + "\n").encode())
    monkeypatch.setattr(body, "_by_cells", None)
    np.testing.assert_array_equal(gq.load(tmp_path / "a.csv", **options).to_numpy(), values)


@pytest.mark.heavy
@pytest.mark.parametrize(
    "line",
    [
        *(
            "1,ok,1,2,3",
            "1,ok,1,2,3,4,5",
            "1,ok,1,,3,4",
            "1,ok,1,x,3,4",
            "#N/A,ok,1,2,3,4",
            ",,,,,",
        ),
        *("#1,ok,1,2,3,4", "", '1,"two\nlines",1,2,3,4', '1,ok,"1,5",2,3,4', "1,ok,1+2i,2,3,4"),
        *(
            "1,ok,−1,2,3,4",
            "1,ok,1_0,2,3,4",
            "1,ok,nan,2,3,4 # no",
            "1,ok, 1 ,+2,3.,.4e1,,",
            "1,,,,,",
        ),
    ],
)
@pytest.mark.parametrize("empty", ["error", "zero"])
def test_a_sample_gives_what_reading_every_cell_does(tmp_path, monkeypatch, line, empty):
    _, lines = long_log(900)
    (tmp_path / "a.csv").write_text("\n".join([*lines[:700], line, *lines[700:]]), encoding="utf-8")

    def outcome():
        try:
            return gq.load(tmp_path / "a.csv", empty=empty).to_numpy().tobytes()
        except ValueError as error:
            assert "line 701" in str(error)  # noqa: PT017
            return str(error)

    monkeypatch.setattr(body, "_CHUNK", 5000)
    quick = outcome()
    monkeypatch.setattr(table, "_HEAD", 10**6)
    monkeypatch.setattr(body, "_by_numpy", lambda *_: None)
    assert quick == outcome()


@pytest.mark.heavy
def test_a_long_log_takes_little_memory(tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(long_log(60000)[1]))
    tracemalloc.start()
    gq.load(tmp_path / "a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * (tmp_path / "a.csv").stat().st_size


def test_workbooks(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in ([None, "Run 7"], [], [None, "when", "qx", "qy", "qz", "qw"]):
        book.active.append(row)
    for second, (w, x, y, z) in enumerate(Q.tolist()):
        book.active.append([None, datetime.datetime(2026, 1, 1, 0, 0, second), x, y, z, w])
    book.create_sheet("Empty")
    book.save(path)
    np.testing.assert_array_equal(gq.load(path).to_numpy(), Q)

    book.create_sheet("Matrix").append(["1+2i", 3])
    book.active["D5"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match=r"several sheets.*--variable Matrix"):
        gq.load(path)
    assert gq.load(path, variable="Matrix").to_numpy().tolist() == [[[1, 2, 0, 0], [3, 0, 0, 0]]]
    with pytest.raises(ValueError, match="line 5, column 'qy'"):
        gq.load(path, variable="Sheet")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[excel\]"):
        gq.load(path)


@pytest.mark.parametrize(
    ("header", "layout", "options"),
    [
        ("q0,q1,q2,q3", "wxyz", {}),
        ("q0,q1,q2,q3", "xyzw", {"components": "xyzw"}),
        ("hand_quat_0,hand_quat_1,hand_quat_2,hand_quat_3", "xyzw", {"components": "xyzw"}),
        ("q[0],q[1],q[2],q[3]", "xyzw", {"components": "xyzw"}),
        ("q0,q1,q2,q3", "xyzw", {"columns": [3, 0, 1, 2]}),
        ("q0,q1,q2,q3", "xyzw", {"columns": ["q3", "q0", "q1", "q2"]}),
        ("q1,q2,q3,q4", "xyzw", {"columns": [3, 0, 1, 2]}),
        ("quat_xyzw_0,quat_xyzw_1,quat_xyzw_2,quat_xyzw_3", "xyzw", {}),
    ],
)
def test_an_option_wins_over_numbered_columns(load, header, layout, options):
    assert load(header, layout, **options) == Q.tolist()
