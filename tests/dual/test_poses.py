import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.spatial.transform

import gpuquat as gq
from experiments._problems import hand_eye_poses, motions_between, pose_edges, scatter
from gpuquat import dual
from gpuquat.cli import main
from tests.dual.reference import Dual, assert_near, embed, poses, random
from tests.reference import host


def assert_same_poses(found, expected, eps=200):
    limit = eps * np.finfo(found.dtype).eps
    expected = host(dual.to_matrix(expected)) if isinstance(expected, Dual) else expected
    np.testing.assert_allclose(host(dual.to_matrix(found)), expected, rtol=0, atol=limit)


def test_against_scipy(device, dtype):
    if (Rigid := getattr(scipy.spatial.transform, "RigidTransform", None)) is None:
        pytest.skip("RigidTransform needs SciPy 1.16")
    p, q = (poses(9, seed).astype(dtype).to(device) for seed in (0, 1))
    P, Q = (
        Rigid.from_dual_quat(np.hstack([d.primal.to_numpy(), d.dual.to_numpy()]), scalar_first=True)
        for d in (poses(9, 0), poses(9, 1))
    )
    assert_same_poses(-3 * p * q, (P * Q).as_matrix())
    assert_same_poses(p.conj(), P.inv().as_matrix())
    assert_same_poses(dual.from_matrix(dual.to_matrix(p)), P.as_matrix())
    points = gq.random.normal(9, 2, dtype, device)
    expected = P.apply(host(points.imag).astype(float))
    for moved in (dual.transform(p, points.imag), dual.transform(p, points).imag):
        assert moved.dtype == dtype
        np.testing.assert_allclose(host(moved), expected, atol=100 * np.finfo(dtype).eps)
    twist = dual.log(
        dual.from_matrix(P.as_matrix()) * np.sign(dual.from_matrix(P.as_matrix()).primal.w)
    )
    np.testing.assert_allclose(
        2 * np.hstack([twist.primal.imag, twist.dual.imag]), P.as_exp_coords()
    )


def test_exp_and_log_of_any_entries(device, dtype):
    D = random((20, 1, 1), 0, dtype, device)
    assert_near(dual.exp(D), scipy.linalg.expm(embed(D)), D, 20)
    assert_near(dual.exp(dual.log(D)), D, D, 50)


@pytest.mark.parametrize("angle", [0, 1e-200, 1e-9, 1e-4, np.pi - 1e-9, np.pi, np.pi + 1e-9, 5])
def test_twists_at_no_turn_and_half_a_turn(angle, device):
    axis, v = np.array([2, -1, 2]) / 3, np.array([0.3, 1, -2])
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = np.cross(np.eye(3), angle * axis), v
    half = Dual([0, *angle * axis / 2], [0, *v / 2]).to(device)
    assert_same_poses(pose := dual.exp(half), scipy.linalg.expm(generator), 20)
    assert_near(dual.log(pose)[None, None], half[None, None], half, 20)


def test_the_logarithm_of_a_negated_translation():
    d = -dual.from_pose(gq.ones((2, 1, 1)), [[[[1, 2, 3]]], [[[0, 0, 0]]]])
    assert_near(dual.exp(dual.log(d)), d, d, 10)


def test_sclerp_follows_the_screw(device, dtype):
    p, q = poses((), 0), poses((), 1)
    start, step = dual.to_matrix(p), scipy.linalg.logm(dual.to_matrix(p.conj() * q))
    times = [0, 0.3, 1, 1.5]
    expected = [start @ scipy.linalg.expm(t * step) for t in times]
    for scale in (1, -2):
        found = dual.sclerp(*(d.astype(dtype).to(device) for d in (p, scale * q)), times)
        assert found.dtype == dtype
        assert_same_poses(found, np.real(expected))
    assert_same_poses(dual.sclerp(p, p, 0.5), p)


def test_bad_poses():
    for call, message in (
        (lambda: dual.from_pose(gq.zeros(1), [0, 0, 0]), "zero quaternion"),
        (lambda: dual.to_pose(Dual(gq.zeros(1))), "zero quaternion"),
        (lambda: dual.from_pose(gq.ones(1), [0, 0]), "shape"),
        (lambda: dual.from_matrix(dual.to_matrix(poses(())).T), "transposed"),
        (lambda: dual.hand_eye(poses(3), poses(4)), "same number"),
        (lambda: dual.hand_eye(poses(3), poses(3) * np.nan), "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("count", [2, 30])
def test_hand_eye_is_exact_whatever_the_signs(device, dtype, count):
    X, A = poses((2, 1), 0), poses((2, count), 1)
    A[:, 2:5] = dual.from_pose([0, 1, 2, 3], [1, 0, 0])  # a half turn, whose sign nothing tells
    B = X.conj() * A * X * np.random.default_rng(0).choice([-1, 1], count)
    found = dual.hand_eye(*(d.astype(dtype).to(device) for d in (A, B)))
    assert (found.dtype, found.device) == (dtype, gq.zeros(0, device=device).device)
    assert_same_poses(found, X[:, 0])


@pytest.mark.parametrize("noise", [0, 1e-6, 0.02])
@pytest.mark.parametrize("count", [2, 5, 400])
def test_motions_about_one_axis_are_an_error(noise, count):
    rng, X = np.random.default_rng(0), poses(())
    turns = gq.rotation.from_rotvec(np.outer(rng.uniform(-2, 2, count), [0, 0.6, 0.8]))
    A = dual.from_pose(turns, rng.normal(size=(count, 3)))
    errors = gq.rotation.from_rotvec(rng.normal(0, noise, (2, count, 3)))
    with pytest.raises(gq.ConvergenceError, match="two different axes"):
        dual.hand_eye(A * errors[0], X.conj() * A * X * errors[1])


def test_hand_eye_on_a_real_robot(data):
    hand, camera = hand_eye_poses(data("hand_eye_pairs.yml"))
    X = dual.hand_eye(motions_between(hand), motions_between(camera))
    degrees, millimetres = scatter(hand * X / camera)
    assert round(degrees, 2) <= 4.02  # those of OpenCV's best methods
    assert round(millimetres, 1) <= 54.9


@pytest.mark.parametrize(("n", "extra"), [(2, 0), (200, 300), (20_000, 1)])
def test_synchronize_is_exact_without_noise(n, extra):
    P, rng = poses(n), np.random.default_rng(0)
    edges = np.vstack([np.arange(n - 1)[:, None] + [1, 0], rng.integers(n, size=(extra, 2))])
    relative = P[edges[:, 0]].conj() * P[edges[:, 1]] * rng.choice([-1, 2], len(edges))
    found = dual.synchronize(edges, relative, rng.uniform(0.1, 1, len(edges)))
    assert_same_poses(found, P[0].conj() * P, 100 * n**0.5)


def test_synchronize_weighs_on_every_backend(device, dtype):
    steps = dual.from_pose(gq.ones(3), [[1, 0, 0], [-5, 0, 0], [np.nan] * 3]).astype(dtype)
    found = dual.synchronize([(0, 1), (1, 0), (0, 1)], steps := steps.to(device), [3, 1, 0])
    assert (found.dtype, found.device) == (dtype, steps.device)
    assert_same_poses(found, dual.from_pose(gq.ones(2), [[0, 0, 0], [2, 0, 0]]))


def test_the_command_writes_whole_poses(data, tmp_path):
    path, out = data("sphere2500.g2o"), tmp_path / "out.g2o"
    assert main(["synchronize", str(path), "-o", str(out)]) == 0
    (i, j), relative = pose_edges(path).T, dual.load(path, variable="edges")
    before, after = (
        np.square(dual.to_pose(P[j].conj() * P[i] * relative)[1]).sum()
        for P in map(dual.load, (path, out))
    )
    assert after < before / 1000


@pytest.mark.parametrize(
    ("name", "options", "row", "q", "t"),
    [
        (
            "sphere2500.g2o",
            {},
            1,
            [0.995934, -0.00189341, 0.00395691, 0.0899835],
            [0.341895, -0.0416997, 0.0330394],
        ),
        (
            "sphere2500.g2o",
            {"variable": "edges"},
            -1,
            [0.999421, 0.0336013, 0.00120318, 0.0052361],
            [-0.110695, -3.08307, -0.11704],
        ),
        (
            "orbslam.txt",
            {"components": "xyzw"},
            1,
            [0.9999972, 0.0011024, -0.001678, 0.001237],
            [-0.0029399, -0.0051513, 0.6668507],
        ),
        (
            "bag2csv_odom.csv",
            {},
            0,
            [0.9999987, -2e-06, 0.0015896, 0.0002031],
            [-1.9999812, -0.4999351, -0.0010074],
        ),
        (
            "motive_take.csv",
            {"empty": "nan"},
            0,
            [-1, 0.000035, 0.000016, -0.00003],
            [0.060002, 0.01915, 0.076611],
        ),
    ],
)
def test_public_trajectories(name, options, row, q, t, data):
    found = dual.to_pose(dual.load(data(name), **options)[row])
    np.testing.assert_allclose([*found[0].to_numpy(), *found[1]], q + t, atol=1e-6)


POSE = dual.from_pose([0.8, 0, 0.6, 0], [[1, 2, 3], [4, 5, 7]])
ROS = [f"pose.position.{c}" for c in "xyz"] + [f"pose.orientation.{c}" for c in "xyzw"]
ROWS = "10 1 2 3 0 0.6 0 0.8\n11 4 5 7 0 0.6 0 0.8\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("# timestamp tx ty tz qx qy qz qw\n" + ROWS, {}),
        ("time x y z qx qy qz qw\n" + ROWS, {}),
        (f"%time {' '.join(ROS)}\n{ROWS}", {}),
        ("to tx ty tz qx qy qz qw\n" + ROWS.replace("11", "3"), {}),
        (ROWS, {"components": "xyzw"}),
        (ROWS, {"columns": [7, 4, 5, 6]}),
        ("t a b c qx qy qz qw\n" + ROWS, {"position": "a,b,c"}),
        ("qw,qx,qy,qz,v_x,v_y,v_z,p_z,p_y,p_x\n.8,0,.6,0,9,9,9,3,2,1\n.8,0,.6,0,9,9,9,7,5,4", {}),
        (
            "# IMAGE_ID, QW, QX, QY, QZ, TX, TY, TZ, CAMERA_ID, NAME\n"
            "1 .8 0 .6 0 1 2 3 1 a\n\n2 .8 0 .6 0 4 5 7 1 b\n",
            {},
        ),
    ],
)
def test_tables_of_poses(text, options, tmp_path):
    (path := tmp_path / "poses.txt").write_text(text)
    assert_same_poses(dual.load(path, **options), POSE)


def test_a_binary_table(tmp_path):
    frame = pd.DataFrame(
        np.loadtxt(ROWS.splitlines()), columns=["t", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
    )
    frame.to_parquet(path := tmp_path / "poses.parquet")
    assert_same_poses(dual.load(path, dtype="f"), POSE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS, "components='xyzw' if the scalar part is last"),
        ("t ax ay az qx qy qz qw\n" + ROWS, r"position=\[1, 2, 3\] is 'ax'"),
        ("w x y z\n1 0 0 0\n", "which columns hold the position"),
        ("x y z\n1 0 0\n", "four columns"),
        ("tx ty tz qx qy qz qw\n1 2 3 0 0 0 0\n", "pose 0.*zero quaternion"),
        ("1+2i 3\n", "no table of poses"),
    ],
)
def test_what_a_table_leaves_open(text, message, tmp_path):
    (path := tmp_path / "poses.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        dual.load(path)
