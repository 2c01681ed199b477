import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuquat as gq
from gpuquat.cli import main

synchronize = gq.rotation.synchronize


def planted(n, extra, noise=0.0, seed=0):
    """A shuffled path with further edges, and measurements of any sign and length."""
    rng = np.random.default_rng(seed)
    path = rng.permutation(n)
    edges = np.vstack([np.column_stack([path[:-1], path[1:]]), rng.integers(n, size=(extra, 2))])
    q = gq.sign(gq.random.normal(n, rng))
    q = q[0].conj() * q
    errors = gq.rotation.from_rotvec(noise * rng.normal(size=(len(edges), 3)))
    lengths = rng.choice([-3, -1, 1, 0.5], len(edges))
    return edges, q[edges[:, 0]].conj() * q[edges[:, 1]] * errors * lengths, q


def angles(p, q):
    return np.linalg.norm(gq.rotation.to_rotvec(p.to("cpu").conj() * q), axis=-1)


def chordal_cost(q, edges, relative):
    R, M = (Rotation.from_quat(p.to_numpy(), scalar_first=True).as_matrix() for p in (q, relative))
    return np.square(R[edges[:, 0]] @ M - R[edges[:, 1]]).sum()


@pytest.mark.parametrize(("n", "extra"), [(2, 0), (3, 4), (50, 0), (300, 200), (5000, 2)])
def test_it_is_exact_without_noise(n, extra):
    edges, relative, q = planted(n, extra)
    found = synchronize(edges, relative)
    assert angles(found, q).max() < 1e-12
    assert gq.array_equal(found[0], 1)


def test_every_backend(device, dtype):
    edges, relative, q = planted(20, 30)
    found = synchronize(edges, given := relative.astype(dtype).to(device))
    assert (found.dtype, found.device) == (dtype, given.device)
    assert angles(found, q).max() < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("noise", [0.05, 0.4])
def test_it_fits_no_worse_than_the_truth(noise):
    edges, relative, q = planted(400, 1200, noise)
    found = synchronize(edges, relative)
    assert chordal_cost(found, edges, relative) < 0.8 * chordal_cost(q, edges, relative)
    assert angles(found, synchronize(edges, -relative)).max() < 1e-9


def test_a_long_tail_beyond_a_noisy_part_follows_its_edges():
    edges, relative, _ = planted(30, 200, 0.3)
    tail = np.arange(29, 3029)
    tail_edges, steps = np.column_stack([tail, tail + 1]), gq.sign(gq.random.normal(3000, 1))
    found = synchronize(np.vstack([edges, tail_edges]), gq.concatenate([relative, steps]))
    assert angles(found[tail] * steps, found[tail + 1]).max() < 1e-7


def test_an_exact_part_does_not_starve_a_noisy_one():
    side = np.arange(600)
    rungs = np.vstack([np.column_stack([side[:-k], side[k:]]) for k in (1, 2, 3)])
    errors = 0.3 * np.random.default_rng(0).normal(size=(len(rungs), 3)) * (rungs[:, :1] > 100)
    relative = gq.rotation.from_rotvec(errors)
    found = synchronize(rungs, relative)
    assert chordal_cost(found, rungs, relative) < 0.8 * chordal_cost(gq.ones(600), rungs, relative)


def test_weights():
    turns = gq.rotation.from_rotvec([[0, 0, 0.01], [0, 0, -0.02], [np.nan] * 3])
    found = synchronize([(0, 1), (1, 0), (0, 1)], turns, [3e-200, 1e-200, 0])
    np.testing.assert_allclose(gq.rotation.to_rotvec(found[1]), [0, 0, 0.0125], atol=1e-7)


@pytest.mark.parametrize(
    ("edges", "relative", "weights", "message"),
    [
        ([(0, 1), (2, 3)], gq.ones(2), None, "falls apart into 2 pieces.*pose 0 to pose 2"),
        ([(0, 1), (1, 2)], gq.ones(2), [1, 0], "falls apart"),
        ([(0, 10**15)], gq.ones(1), None, "falls apart.*pose 1$"),
        ([(0, -1)], gq.ones(1), None, "must lie"),
        ([(0, 1)], gq.ones(2), None, "shape"),
        ([], gq.ones(0), None, "at least one"),
        ([(0, 1)], gq.zeros(1), None, "zero quaternion"),
        ([(0, 1)], gq.ones(1) * np.nan, None, "NaN"),
        ([(0, 1)], gq.ones(1), [-1], "not negative"),
        ([(0, 1)], gq.ones(1), [1, 1], "weights must have shape"),
    ],
)
def test_bad_input(edges, relative, weights, message):
    with pytest.raises(ValueError, match=message):
        synchronize(edges, relative, weights)


def test_a_bridge_that_rounding_hides():
    with pytest.raises(gq.ConvergenceError, match="lost in the rounding"):
        synchronize([(0, 1), (0, 1), (2, 3), (1, 2)], gq.ones(4), [1, 1, 1, 1e-20])


@pytest.mark.parametrize(
    ("name", "cost"),
    [("smallGrid3D", 38.8004), ("parking-garage", 0.0025837), ("sphere2500", 8.86572)],
)
def test_public_graphs_from_file_to_file(name, cost, data, tmp_path, capsys):
    path, out, plot = data(f"{name}.g2o"), tmp_path / "out.g2o", tmp_path / "errors.png"
    assert main(["synchronize", str(path), "-o", str(out), "--plot", str(plot)]) == 0
    lines = [[x for x in p.read_text().splitlines() if x.startswith("EDGE")] for p in (path, out)]
    edges = np.loadtxt(lines[0], int, usecols=(1, 2))
    assert lines[0] == lines[1]
    turns = gq.load(path, variable="edges")
    assert chordal_cost(synchronize(edges, turns), edges, turns) == pytest.approx(cost, rel=3e-5)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert f"{len(edges)} edges" in capsys.readouterr().out


EDGE, VERTEX, KEY = "EDGE_SE3:QUAT", "VERTEX_SE3:QUAT", 8646911284551352321


def test_the_command_keeps_names_comments_and_the_fixed_pose(tmp_path):
    rest = ["# a comment", f"FIX {KEY}", f"{EDGE} 7 {KEY} 0 0 0 0 0 1 0"]
    (tmp_path / "a.g2o").write_text("\n".join([f"{VERTEX} {KEY} 1 2 3 1 0 0 0", *rest]))
    assert main(["synchronize", str(tmp_path / "a.g2o"), "-o", str(tmp_path / "b.g2o")]) == 0
    lines = (tmp_path / "b.g2o").read_text().splitlines()
    assert [line.split()[1] for line in lines[:2]] == ["7", str(KEY)]
    assert lines[2:] == rest
    assert gq.allclose(gq.load(tmp_path / "b.g2o"), [[0, 0, 1, 0], [0, 1, 0, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{EDGE} 5 6 0 0 0 0 0 0 1\n{EDGE} 9 10 0 0 0 0 0 0 1", "joins pose 5 to pose 9"),
        (f"{EDGE} 5 6 0 0 0 0 0 1", "line 1"),
        (f"{EDGE} 5 6 0 0 0 0 0 0 1 1 0 0", "line 1"),
        (f"\n{EDGE} 5 6 0 0 0 0 0 0 0", "line 2 holds"),
        (f"{VERTEX} 9 0 0 0 0 0 0 1\n" * 2, "second time"),
        (f"{EDGE} 5 6 0 0 0 0 0 0 1\nFIX 5 7", "FIX names '7'"),
        ("EDGE_SE2 0 1 0 0 0", "planar graphs and landmarks are not supported"),
        ("", "no line"),
    ],
)
def test_the_command_names_what_is_wrong(text, message, tmp_path, capsys):
    (path := tmp_path / "a.g2o").write_text(text)
    assert main(["synchronize", str(path)]) == 1
    assert message in capsys.readouterr().err


def test_a_strip_so_long_and_noisy_that_its_eigenvector_underflows(monkeypatch):
    poses = np.arange(12_000)
    edges = np.concatenate([np.column_stack([poses[:-k], poses[k:]]) for k in (1, 2)])
    noise = 0.45 * np.random.default_rng(0).normal(size=(len(edges), 3))
    q = gq.rotation.synchronize(edges, turns := gq.rotation.from_rotvec(noise))
    misfits = gq.rotation.to_rotvec((q[edges[:, 0]] * turns).conj() * q[edges[:, 1]])
    # With two edges to a pose, least squares leaves 1/2 of the variance, and a tree leaves 3/2.
    assert 0.45 < (misfits**2).mean() / 0.45**2 < 0.6
    # Nor is any stretch twisted, as it would be after a first guess that has underflowed.
    assert ((misfits[:11_500] ** 2).reshape(-1, 1500).mean(axis=1) / 0.45**2 < 0.8).all()
    monkeypatch.setattr("gpuquat.rotation._synchronize._SHORTEST_STRETCH", len(poses))
    assert angles(q, gq.rotation.synchronize(edges, turns)).max() < 1e-9
