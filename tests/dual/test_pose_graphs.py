"""The optimum of a pose graph, false measurements, and the files that people bring."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.spatial import transform
from scipy.spatial.transform import Rotation

import gpuquat as gq
from gpuquat.cli import main

dual = gq.dual


def random_poses(n, rng, turn=2.0, move=3.0):
    turns = gq.rotation.from_rotvec(rng.normal(0, turn, (n, 3)))
    return dual.from_pose(turns, rng.normal(0, move, (n, 3)))


def planted(n=60, noise=0.0, steps=(1, 2, 3, 7)):
    rng = np.random.default_rng(n)
    P = random_poses(n, rng)
    P = P[0].conj() * P
    edges = np.array([(i, (i + step) % n) for step in steps for i in range(n)])
    return (
        edges,
        P[edges[:, 0]].conj() * P[edges[:, 1]] * random_poses(len(edges), rng, noise, noise),
        P,
    )


def distance(P, Q):
    return abs(dual.to_matrix(P.to("cpu")) - dual.to_matrix(Q)).max()


def g2o_errors(matrices, edges, measured):
    """By plain 4×4 matrices."""
    E = np.linalg.inv(measured) @ np.linalg.inv(matrices[edges[:, 0]]) @ matrices[edges[:, 1]]
    return np.hstack(
        [E[:, :3, 3], Rotation.from_matrix(E[:, :3, :3]).as_quat(canonical=True)[:, :3]]
    )


def g2o_cost(graph):
    errors = g2o_errors(dual.to_matrix(graph.poses), graph.edges, dual.to_matrix(graph.relative))
    return np.einsum("ea,eab,eb", errors, graph.information, errors)


@pytest.mark.parametrize("fixed", [None, [2], [1, 4]])
def test_the_optimum_is_that_of_scipys_least_squares(fixed, each_cpu):
    (edges, relative, P), rng = planted(6, 0.1, (1, 2)), np.random.default_rng(0)
    roots = (rng.normal(size=(12, 6, 6)) / 3 + np.eye(6)) * [1, 1, 3, 5, 5, 9]
    start = None if fixed is None else random_poses(1, rng) * P
    free, known = (
        np.setdiff1d(range(6), fixed or [0]),
        dual.to_matrix(P if start is None else start),
    )

    def matrices(x):
        changes = np.tile(np.eye(4), (6, 1, 1))
        changes[free, :3, 3] = x.reshape(-1, 6)[:, :3]
        changes[free, :3, :3] = Rotation.from_rotvec(x.reshape(-1, 6)[:, 3:]).as_matrix()
        return known @ changes

    def whitened(x):
        return np.einsum(
            "eab,eb->ea", roots, g2o_errors(matrices(x), edges, dual.to_matrix(relative))
        )

    best = scipy.optimize.least_squares(
        lambda x: whitened(x).ravel(), np.zeros(6 * len(free)), ftol=1e-13
    )
    found, info = dual.synchronize(
        edges, relative, information=roots.mT @ roots, return_info=True, start=start, fixed=fixed
    )
    np.testing.assert_allclose(dual.to_matrix(found), matrices(best.x), atol=1e-3)
    np.testing.assert_allclose(info.misfits, np.linalg.norm(whitened(best.x), axis=1), atol=1e-2)
    assert info.history[-1] == pytest.approx(2 * best.cost, rel=1e-6)
    assert info.history == sorted(info.history, reverse=True)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_length_does_not_matter(unit):
    edges, relative, _ = planted(30, 0.05)
    q, t = dual.to_pose(relative)
    information = np.diag([unit**-2] * 3 + [1] * 3)
    turns, places = dual.to_pose(
        dual.synchronize(edges, dual.from_pose(q, t * unit), None, information)
    )
    expected = dual.synchronize(edges, relative, information=np.eye(6))
    assert distance(dual.from_pose(turns, places / unit), expected) < 1e-6


def test_every_backend(device, dtype):
    edges, relative, P = planted(12)
    found = dual.synchronize(edges, relative.astype(dtype).to(device), None, np.eye(6), robust=True)
    assert (found.dtype, found.device) == (dtype, gq.zeros(0, device=device).device)
    assert distance(found, P) < 1e3 * np.finfo(dtype).eps


def test_an_edge_that_measures_only_a_part():
    edges, relative, P = planted(10, steps=(1, 3))
    information, (q, t) = np.tile(np.eye(6), (20, 1, 1)), dual.to_pose(relative)
    information[12, :3, :3], t[12] = 0, t[12] + 0.5
    information[15], q[15] = 0, np.nan
    assert distance(dual.synchronize(edges, dual.from_pose(q, t), None, information), P) < 1e-7


def test_information_that_is_wrong():
    edges, relative, P = planted(5, steps=(1,))
    information = np.tile(np.eye(6), (5, 1, 1))
    information[3, 0, 0] = -1
    with pytest.warns(RuntimeWarning, match="not positive definite, first that of edge 3"):
        assert distance(dual.synchronize(edges, relative, None, information), P) < 1e-12
    information[2, 0, 1] = 0.5
    for given, message in (
        (information, r"\[2\] is not symm"),
        (np.eye(3), "shape"),
        (np.nan * np.eye(6), "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            dual.synchronize(edges, relative, None, given)
    with pytest.raises(TypeError, match="needs a start"):
        dual.synchronize(edges, relative, fixed=[1])
    with pytest.raises(ValueError, match="at least 5 poses"):
        dual.synchronize(edges, relative, start=P[:3])


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("kind", ["both", "turn", "move"])
@pytest.mark.parametrize("information", [None, np.eye(6)])
def test_false_edges_are_reported_or_left_out(kind, noise, information):
    (edges, relative, _), rng = planted(60, noise), np.random.default_rng(0)
    is_false = np.isin(range(240), rng.choice(240, 24, replace=False))
    errors = random_poses(24, rng, 2 * (kind != "move"), 30 * (kind != "turn"))
    relative[is_false] = relative[is_false] * errors
    with pytest.warns(RuntimeWarning, match=r"of the edges plainly contradict.*robust=True"):
        dual.synchronize(edges, relative, None, information)
    found, info = dual.synchronize(edges, relative, None, information, True, return_info=True)
    assert np.array_equal(info.outliers, is_false)
    assert info.misfits[is_false].min() > info.misfits[~is_false].max()
    assert (
        distance(found, dual.synchronize(edges, relative, 1.0 * ~is_false, information))
        < 1e-4 * noise + 1e-9
    )


def test_false_edges_between_orientations():
    edges, relative, P = planted()
    turns = relative.primal.copy()
    turns[70::14] = gq.random.normal(13, 0)
    with pytest.warns(RuntimeWarning, match=r"13 of the edges.*70, 84"):
        gq.rotation.synchronize(edges, turns)
    q, info = gq.rotation.synchronize(edges.astype(float), turns, robust=True, return_info=True)
    assert abs(gq.rotation.to_rotvec(q / P.primal)).max() < 1e-11
    expected = np.linalg.norm(gq.rotation.to_rotvec(turns / relative.primal), axis=1)
    np.testing.assert_allclose(info.misfits, expected, atol=1e-10)


def test_a_pose_whose_every_edge_is_false_does_not_spoil_the_rest():
    edges, relative, P = planted()
    is_false = (edges == 30).any(axis=1)
    relative[is_false] = random_poses(8, np.random.default_rng(0))
    found = dual.synchronize(edges, relative, None, np.eye(6), robust=True)
    assert distance(found[np.arange(60) != 30], P[np.arange(60) != 30]) < 1e-6


# GTSAM's minimum under the same weights, as g2o's cost.
MINIMA = {
    "smallGrid3D": 458.2,
    "stonewall": 0.04111,
    "parking-garage": 1.2387,
    "sphere2500": 727.2,
    "slambook_sphere": 44361,
}


@pytest.mark.heavy
@pytest.mark.parametrize("name", MINIMA)
def test_the_command_reaches_the_minimum_and_keeps_it(name, data, tmp_path, capsys):
    costs = []
    for source, target in ((data(f"{name}.g2o"), "a.g2o"), (tmp_path / "a.g2o", "b.g2o")):
        assert main(["synchronize", str(source), "-o", str(tmp_path / target)]) == 0
        costs.append(g2o_cost(dual.load_graph(tmp_path / target)))
    assert costs[1] <= costs[0] * (1 + 1e-12) < MINIMA[name] * 1.001
    out, err = capsys.readouterr()
    assert f"{costs[1]:.6g}, from {costs[0]:.6g}" in out
    assert not err


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["stonewall", "slambook_sphere"])
def test_a_fifth_of_the_loop_closures_are_false(name, data, tmp_path):
    graph, rng = dual.load_graph(data(f"{name}.g2o")), np.random.default_rng(1)
    clean = dual.synchronize(
        graph.edges, graph.relative, None, graph.information, start=graph.poses
    )
    loops = np.flatnonzero(abs(graph.edges[:, 0] - graph.edges[:, 1]) > 1)
    graph.relative[rng.choice(loops, len(loops) // 5, False)] = random_poses(len(loops) // 5, rng)
    dual.save_graph(path := tmp_path / "a.g2o", graph)
    assert main(["synchronize", str(path), "--robust", "-o", str(tmp_path / "b.g2o")]) == 0
    errors = gq.rotation.to_rotvec(
        dual.load(tmp_path / "b.g2o").primal / clean.primal, degrees=True
    )
    assert np.linalg.norm(errors, axis=1).mean() < 0.5


def g2o(places, edges, extra=""):
    """Poses along x. An edge is (from, to, distance, weight)."""
    lines = [f"VERTEX_SE3:QUAT {k} {x:f} 0 0 0 0 0 1" for k, x in enumerate(places)]
    for i, j, x, weight in edges:
        upper = " ".join(f"{v:f}" for v in weight * np.eye(6)[np.triu_indices(6)])
        lines.append(f"EDGE_SE3:QUAT {i} {j} {x:f} 0 0 0 0 0 1 {upper}")
    return extra + "\n".join(lines) + "\n"


STEPS = [(0, 1, 1, 1), (1, 2, 1, 1)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (g2o([0, 1, 2], [*STEPS, (0, 2, 50, 0)]), [0, 1, 2]),
        (g2o([0, 0, 0], [*STEPS, (0, 2, 2.5, 2)]), [0, 1.2, 2.4]),
        (g2o([5, 0, 0], STEPS, "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"), [5, 6, 7]),
        (g2o([0.5, 0, 0], STEPS).replace(".", ","), [0.5, 1.5, 2.5]),
        (g2o([0, 0, 3], STEPS, "FIX 0\nFIX 2\n"), [0, 1.5, 3]),
        (g2o([0, 9, 3], STEPS, "FIX 0 1 2\n"), [0, 9, 3]),
        (g2o([7, 1, 0, 8], [(1, 2, 1, 1)]), [7, 1, 2, 8]),
        (g2o([1, 0, 0, 8], [(0, 1, 1, 1), (2, 3, 1, 1)], "FIX 0 3\n"), [1, 2, 7, 8]),
        (g2o([0, 0, 0], STEPS, ("# " + "x, " * 30 + "\n") * 90), [0, 1, 2]),
    ],
)
def test_graphs_as_people_bring_them(text, expected, tmp_path):
    (path := tmp_path / "a.g2o").write_text(text)
    assert dual.load(path).shape == (len(expected),)
    assert main(["synchronize", str(path), "-o", str(tmp_path / "b.g2o")]) == 0
    np.testing.assert_allclose(
        dual.to_pose(dual.load(tmp_path / "b.g2o"))[1][:, 0], expected, atol=1e-9
    )


def test_a_graph_goes_to_a_file_and_back(tmp_path):
    edges, relative, P = planted(4, 0.1, (1,))
    information = (roots := np.random.default_rng(0).normal(size=(4, 6, 6))) @ roots.mT
    graph = dual.PoseGraph(P, edges, relative, information, [2], [3, 5, 8, 2**63 + 1])
    dual.save_graph(path := tmp_path / "a.g2o", pickle.loads(pickle.dumps(graph)))
    found = dual.load_graph(path)
    assert (found.names, found.fixed, found.edges.tolist()) == (graph.names, [2], edges.tolist())
    assert max(distance(found.poses, P), distance(found.relative, relative)) < 1e-14
    np.testing.assert_allclose(found.information, information, atol=1e-15)
    for change in ({"edges": edges + 1}, {"names": [1, 1, 2, 3]}, {"information": np.eye(5)}):
        with pytest.raises(ValueError, match=next(iter(change))):
            dual.save_graph(path, graph._replace(**change))
    path.write_text("VERTEX_SE2 0 0 0 0\n")
    for load in (dual.load, dual.load_graph):
        with pytest.raises(ValueError, match="planar graphs and landmarks"):
            load(path)


POSES = random_poses(5, np.random.default_rng(0))
MATRICES = dual.to_matrix(POSES)
ROWS = np.hstack([MATRICES[:, :3, 3], POSES.primal.to_numpy(scalar_first=False)])


@pytest.mark.parametrize(
    ("name", "array", "header"),
    [
        ("kitti.txt", MATRICES[:, :3].reshape(5, 12), ""),
        ("whole.txt", MATRICES.reshape(5, 16), ""),
        ("timed.txt", np.column_stack([np.arange(5), MATRICES[:, :3].reshape(5, 12)]), ""),
        ("a.npy", MATRICES, ""),
        ("a.npy", MATRICES[:, :3], ""),
        ("a.npy", ROWS, ""),
        ("a.npy", np.column_stack([1e9 + np.arange(5), ROWS]), ""),
        ("a.txt", ROWS, "tx_m ty_m tz_m qx qy qz qw"),
        ("a.txt", ROWS, "x_mm y_mm z_mm qx qy qz qw"),
        ("a.txt", ROWS, "x[m] y[m] z[m] qx qy qz qw"),
    ],
)
def test_trajectories_as_people_bring_them(name, array, header, tmp_path):
    if name.endswith("npy"):
        np.save(tmp_path / name, array)
    else:
        np.savetxt(tmp_path / name, array, "%.7e", header=header, comments="")
    options = {"components": "xyzw"} if array.shape[-1] in (7, 8) and not header else {}
    assert distance(dual.load(tmp_path / name, **options), POSES) < 1e-6


def test_transposed_matrices_are_refused(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", MATRICES.mT.reshape(5, 16))
    with pytest.raises(ValueError, match="transposed"):
        dual.load(path)


def test_a_trajectory_is_saved_in_tums_format(tmp_path):
    gq.save(path := tmp_path / "a.tum", POSES, times=(times := 1305031102.175304 + np.arange(5)))
    table = np.loadtxt(path)
    assert np.array_equal(table[:, 0], times)
    np.testing.assert_allclose(table[:, 1:], ROWS, atol=1e-14)
    assert distance(dual.load(path), POSES) < 1e-14
    for value, options in (
        (2 * POSES, {}),
        (POSES, {"times": [1]}),
        (POSES.primal, {"times": times}),
    ):
        with pytest.raises(ValueError, match=r"only poses|times"):
            gq.save(path, value, **options)
    assert np.array_equal(np.loadtxt(path), table)


def test_poses_are_joined():
    for module in (gq, np):
        assert (module.concatenate([POSES[:2], POSES[2:]]) == POSES).all()
        assert (module.hstack((POSES[:2], POSES[2:])) == POSES).all()
        assert (module.stack([POSES, -POSES], axis=1)[:, 1] == -POSES).all()
    assert (gq.stack(iter(POSES)) == POSES).all()
    assert not gq.vstack([POSES.primal, POSES]).dual[0].any()


def test_scipys_objects_are_operands():
    turns = Rotation.from_quat(ROWS[:, 3:])
    assert distance(dual.from_pose(turns, ROWS[:, :3]), POSES) < 1e-14
    assert gq.allclose(POSES.primal.conj() * turns, 1)
    np.testing.assert_allclose(gq.rotation.rotate(turns, ROWS[:, :3]), turns.apply(ROWS[:, :3]))
    if not hasattr(transform, "RigidTransform"):
        pytest.skip("needs SciPy 1.16")
    rigid = transform.RigidTransform.from_matrix(MATRICES)
    assert (
        max(distance(P, POSES) for P in (dual.from_matrix(rigid), POSES * POSES.conj() * rigid))
        < 1e-13
    )
    np.testing.assert_allclose(dual.transform(rigid, ROWS[:, :3]), rigid.apply(ROWS[:, :3]))


def test_a_homogeneous_matrix_in_the_place_of_a_pose_gives_a_warning():
    for call in (dual.to_pose, dual.to_matrix, lambda d: dual.transform(d, np.ones(3))):
        with pytest.warns(UserWarning, match="looks like a homogeneous matrix"):
            call(MATRICES[0])
        call(gq.asarray(MATRICES[0]))


@pytest.mark.parametrize("angle", [0, 1e-17, 1e-12, 1e-9, 1e-7, 1e-3])
def test_exp_undoes_log_beside_a_full_turn(angle):
    d = -dual.from_pose(gq.rotation.from_rotvec([0, angle, angle]), [1, 2, 3])
    assert distance(dual.exp(dual.log(d)), d) < 1e-7


def calibration(count=12, noise=0.0):
    rng = np.random.default_rng(0)
    X, hand = random_poses(1, rng, 1, 0.1)[0], random_poses(count, rng, 0.5, 0.3)
    return X, hand, (hand * X).conj() * random_poses(count, rng, noise, noise / 10)


def motions(hand, board):
    i, j = np.triu_indices(len(hand), 1)
    return hand[i].conj() * hand[j], board[i] * board[j].conj()


@pytest.mark.parametrize("factor", [1000, 2.54, 1e-3])
def test_hand_eye_checks_the_translations(factor):
    _, hand, board = calibration(noise=0.003)
    q, t = dual.to_pose(board)
    with pytest.warns(RuntimeWarning, match="times as long in B as in A"):
        dual.hand_eye(*motions(hand, dual.from_pose(q, factor * t)))


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("turn", [0, 0.4])
def test_hand_eye_with_a_false_pose(turn, noise):
    X, hand, board = calibration(noise=noise)
    board[4] = dual.from_pose(gq.rotation.from_rotvec([turn, 0, 0]), [0.5, 0, 0]) * board[4]
    with pytest.warns(RuntimeWarning, match="11 of the motions"):
        dual.hand_eye(*motions(hand, board))
    found, info = dual.hand_eye(*motions(hand, board), robust=True, return_info=True)
    assert distance(found, X) < 3 * noise + 1e-12
    assert np.array_equal(info.outliers, (np.array(np.triu_indices(12, 1)) == 4).any(axis=0))
    np.testing.assert_allclose(info.misfits[info.outliers, 0], turn, atol=0.01)


def test_gaussian_noise_on_long_levers_is_no_false_edge():
    # The first guess takes the turns for exact, so their noise looks like false translations.
    n, rng, noise = 1000, np.random.default_rng(0), np.radians(5)
    edges = np.array([(i, i + step) for step in (1, 30) for i in range(n - step)])
    P = dual.from_pose(gq.random.normal(n, 0), rng.normal(size=(n, 3)).cumsum(axis=0))
    relative = P[edges[:, 0]].conj() * P[edges[:, 1]] * random_poses(len(edges), rng, noise, 0.1)
    information = np.diag(np.repeat([0.1, noise / 2], 3) ** -2)
    _, info = dual.synchronize(edges, relative, None, information, return_info=True)
    assert not info.outliers.any()
    freedom = 6 * (len(edges) - n + 1)  # of the χ² distribution that the least cost follows
    assert abs(info.history[-1] - freedom) < 4 * np.sqrt(2 * freedom)
