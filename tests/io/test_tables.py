import numpy as np
import pytest

import gpuquat as gq

VALUES = [[1.5, -2, 3, 0.25], [5, 6.5, -7, 1e-3]]


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoded="utf-8", **options):
        (tmp_path / "a.CSV").write_bytes(text.encode(encoded))
        return gq.load(tmp_path / "a.CSV", **options).to_numpy().tolist()

    return write_and_load


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,3,.25\n5,6.5,-7,1e-3",
        "w,x,y,z\r\n1.5,-2,3,0.25\r\n\r\n,,,\r\n5,6.5,-7,0.001\r\n",
        "X;Y;Z;W\r-2;3;0,25;1,5\r6,5;-7;1,0E-03;5\r",
        "Messung für März;;;\n\nqz;qy;qx;qw;\n0,25;3;−2;1,5;\n0,001;-7;6,5;5;",
        'sep=,\n"w","x","y","z"\n"1,5","-2","3","0,25"\n"5","6,5","-7","0,001"',
        "time\tnote\tw (1)\tx (1)\ty (1)\tz "
        "(1)\n0\tstart\t1.5\t-2\t3\t0.25\n1\t\t5\t6.5\t-7\t0.001",
        "# made by savetxt\n# x y z w\n -2  3 0.25 1.5\n6.5 -7 0.001 5",
        ",real,i,j,k\n0,1.5,-2,3,0.25\n1,5,6.5,-7,0.001",
        "Run 7\nSamples,2\nt,y,x,z,w\n(s),(1),(1),(1),(1)\n0,3,-2,0.25,1.5\n1,-7,6.5,0.001,5",
    ],
)
def test_vectors_as_people_save_them(load, text):
    assert load(text) == VALUES


@pytest.mark.parametrize(
    "encoded", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"]
)
def test_encodings(load, encoded):
    assert load("Größe\nw,x,y,z\n1.5,-2,3,0.25\n5,6.5,-7,0.001\n", encoded) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "i,2\n1+2i-3j+0.5k,-1e-3k",
        "a;b\n1i;2\n1 + 2i - 3j + 0,5k;-0,001K",
        "(i)\t2.0\n0.5*k-3*j+2*i+1\t-.001k",
    ],
)
def test_quaternion_cells(load, text):
    assert load(text) == [[[0, 1, 0, 0], [2, 0, 0, 0]], [[1, 2, -3, 0.5], [0, 0, 0, -0.001]]]


TWO_HEADERS = "Time (s);Pose;;;;Rate;;;\n;X;Y;Z;W;X;Y;Z;\n0.5;1;2;3;4;5;6;7\n"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("pose", [4, 1, 2, 3]),
        ("Rate", [0, 5, 6, 7]),
        ([5, 6, -1], [0, 5, 6, 7]),
        ("W,Rate X,Rate Y,Rate Z", [4, 5, 6, 7]),
        (["time", "Pose X", "Pose Y", "Pose Z"], [0.5, 1, 2, 3]),
    ],
)
def test_picking_columns(load, columns, expected):
    assert load(TWO_HEADERS, columns=columns) == [expected]


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        (TWO_HEADERS.replace("W", "Heat"), "--columns Rate", {"columns": "1,2,3"}, [[0, 1, 2, 3]]),
        (
            "w,x,y,z\n1,,3,4\n1,2,3,4",
            "line 2, column 'x' is empty",
            {"empty": "skip"},
            [[1, 2, 3, 4]],
        ),
        ("1,,,\n1,2,3,4", "line 1.*--empty", {"empty": "zero"}, [[1, 0, 0, 0], [1, 2, 3, 4]]),
        ("1,234;0;0;0", "line 1.*--decimal", {"decimal": ","}, [[1.234, 0, 0, 0]]),
        ("1.234;0,5;0;0", "line 1.*--decimal", {"decimal": ","}, [[1234, 0.5, 0, 0]]),
        ("0,1,2,3\n1.5,2,3,4", "--skip-rows 1", {"skip_rows": 1}, [[1.5, 2, 3, 4]]),
        ("1,2,3,\n", "line 1.*--components xyz", {"components": "xyz"}, [[0, 1, 2, 3]]),
        ("q0,x,y,z\n1,2,3,4", "--columns", {"components": "wxyz"}, [[1, 2, 3, 4]]),
        (
            "1,2\n3,4",
            "--components real",
            {"components": "real"},
            [[[1, 0, 0, 0], [2, 0, 0, 0]], [[3, 0, 0, 0], [4, 0, 0, 0]]],
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(load, text, message, remedy, expected):
    with pytest.raises(ValueError, match=message):
        load(text)
    assert load(text, **remedy) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3,4\n1,2,3,4\n1,2,3,4,5", "line 3 has 5 cells"),
        ("1,2,3,4\n1,2,3,4\n1,2,3", "line 3"),
        ("1,oops,n/a,?\n1,2,3,4\n1,2,3,4", "line 1"),
        ("1,2,3,4\n#N/A,2,3,4", "line 2"),
        ("1,2,3,4\n1,2,3,4\nTotal,4,6,8", "line 3"),
        ("1.5;2;3;4\n1,5;2;3;4", "line 2.*decimal mark"),
        ("1+i,2i+3i\n1+i,1", "line 1"),
        ("w,x,y,z\n", "no rows of numbers"),
        ("1+i,oops\n1+i,bad", "not a number"),
    ],
)
def test_nothing_is_misread_silently(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


def test_a_repeated_name_is_ambiguous(load):
    with pytest.raises(ValueError, match="2 columns are called 'X'"):
        load(TWO_HEADERS, columns="X,Y,Z")


def test_a_group_must_name_its_components(load):
    with pytest.raises(ValueError, match="not clear"):
        load("t;Rate;;\n;X;Y;Heat\n0;1;2;3", columns="Rate")


def test_repo_imu(data):
    expected = np.loadtxt(data("repoIMU.csv"), delimiter=";", skiprows=2, usecols=range(14))
    np.testing.assert_array_equal(
        gq.load(data("repoIMU.csv"), columns="Vicon Orientation").to_numpy(), expected[:, 1:5]
    )
    np.testing.assert_array_equal(
        gq.load(data("repoIMU.csv"), columns="IMU Gyroscope").to_numpy()[:, 1:], expected[:, 8:11]
    )
