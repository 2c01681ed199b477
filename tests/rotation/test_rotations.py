import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

import gpuquat as gq
from gpuquat import rotation
from tests.reference import frozen, host

SEEDS = st.integers(0, 2**32)
HALF_TURNS = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 3], [0, -1, 1, 0], [0, 1, -2, 3]]
OTHERS = [[1, 0, 0, 0], [-2, 0, 0, 0], [1, 1e-12, 0, 0], [1e-7, 1, 2, -1]]


def sample(seed, device, dtype):
    """Of any length, and SciPy's rotations for them."""
    rng = np.random.default_rng(seed)
    parts = np.r_[HALF_TURNS, OTHERS, rng.normal(size=(30, 4))] * 10 ** rng.uniform(-9, 9, (39, 1))
    q = frozen(gq.asarray(parts, dtype=dtype, device=device))
    return q, Rotation.from_quat(q.to_numpy().astype(float), scalar_first=True)


def beside(q, values):
    return gq.from_components(np.asarray(values, q.dtype)).to(q.device).w


def assert_near(found, expected, dtype):
    assert found.dtype == dtype
    np.testing.assert_allclose(host(found), expected, 0, 40 * np.finfo(dtype).eps)


def assert_rotation(q, expected, dtype):
    parts = q.to_numpy()
    signs = np.sign((parts * expected.as_quat(scalar_first=True)).sum(axis=-1, keepdims=True))
    assert_near(parts, signs * expected.as_quat(scalar_first=True), dtype)


@given(SEEDS)
def test_as_scipy(device, dtype, seed):
    q, theirs = sample(seed, device, dtype)
    vectors = np.random.default_rng(seed).normal(size=(len(q), 3)).astype(dtype)
    assert_near(rotation.rotate(q, beside(q, vectors)), theirs.apply(vectors), dtype)
    assert_near(rotation.to_matrix(q), theirs.as_matrix(), dtype)
    assert_near(rotation.to_rotvec(q), theirs.as_rotvec(), dtype)
    assert_rotation(rotation.from_matrix(beside(q, theirs.as_matrix())), theirs, dtype)
    assert_rotation(rotation.from_rotvec(beside(q, theirs.as_rotvec())), theirs, dtype)
    assert_rotation(rotation.from_scipy(theirs, dtype, device), theirs, dtype)
    assert_rotation(gq.sign(q), rotation.to_scipy(q), dtype)


def test_shapes_broadcast(device):
    q, theirs = sample(0, device, float)
    vectors = np.random.default_rng(0).normal(size=(2, 1, 3))
    expected = np.stack([theirs.apply(v[0]) for v in vectors])
    assert_near(rotation.rotate(q, beside(q, vectors)), expected, float)
    assert_near(rotation.rotate(q[9], vectors[0, 0].tolist()), expected[0, 9], float)
    whole = rotation.rotate(q, gq.asarray(np.insert(vectors, 0, 7, axis=-1), device=device))
    assert_near(whole.to_numpy(), np.insert(expected, 0, 7, axis=-1), float)
    assert rotation.to_matrix(q[:0]).shape == (0, 3, 3)
    assert rotation.from_matrix(rotation.to_matrix(q.reshape(3, 13))).shape == (3, 13)


def test_lengths_at_the_ends_of_the_range(device, dtype):
    limits = np.finfo(dtype)
    q = gq.asarray(
        np.outer([limits.max, limits.tiny / 8], [1, 0, 0, 1]), dtype=dtype, device=device
    )
    assert_near(rotation.rotate(q, [1, 0, 0]), [[0, 1, 0]] * 2, dtype)
    assert_near(rotation.to_rotvec(q), [[0, 0, np.pi / 2]] * 2, dtype)


@pytest.mark.parametrize("noise", [1e-7, 1e-4, 0.1])
def test_a_matrix_that_is_not_orthogonal_gives_the_nearest_rotation(device, noise):
    q, theirs = sample(0, device, float)
    noisy = 3 * theirs.as_matrix() + noise * np.random.default_rng(0).normal(size=(len(q), 3, 3))
    u, _, vh = np.linalg.svd(noisy)
    assert_near(rotation.to_matrix(rotation.from_matrix(beside(q, noisy))), u @ vh, float)


@given(SEEDS)
def test_slerp_takes_the_short_way(device, dtype, seed):
    q, theirs = sample(seed, device, dtype)
    times = np.linspace(0, 1, 9)
    for sign in (1, -1):
        found = rotation.slerp(q[-2], sign * q[-1], beside(q, times))
        assert_rotation(found, Slerp([0, 1], theirs[-2:])(times), dtype)
    assert_rotation(rotation.slerp(q, -q, 0.3), theirs, dtype)


@given(SEEDS)
def test_the_mean_does_not_depend_on_signs(device, dtype, seed):
    rng = np.random.default_rng(seed)
    parts = (rng.normal(size=4) * 5 + rng.normal(size=(2, 20, 4))).astype(dtype)
    q = gq.asarray(parts * rng.choice([-3, 1], (2, 20, 1)), dtype=dtype, device=device)
    weights = rng.random(20).astype(dtype)
    rows = [Rotation.from_quat(row.astype(float), scalar_first=True) for row in parts]
    assert_rotation(rotation.mean(q), Rotation.concatenate(rows).mean(), dtype)
    expected = Rotation.concatenate([row.mean(weights.astype(float)) for row in rows])
    assert_rotation(rotation.mean(q, beside(q, weights), axis=1), expected, dtype)
    assert_rotation(rotation.mean(q.T, beside(q, weights), axis=0), expected, dtype)


@pytest.mark.parametrize(
    "call",
    [
        lambda q: rotation.rotate(q, [1, 0, 0]),
        lambda q: rotation.slerp(q, q[0], 0.5),
        lambda q: rotation.slerp(q[0], q, 0.5),
        rotation.to_matrix,
        rotation.to_rotvec,
        rotation.to_scipy,
        rotation.mean,
    ],
)
def test_zero_is_no_rotation(device, call):
    q = gq.ones(21, device=device)
    q[-1] = 0
    with pytest.raises(ValueError, match="zero quaternion"):
        call(q)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rotation.rotate(gq.ones(2), np.ones((2, 4))), r"\(\.\.\., 3\)"),
        (lambda: rotation.rotate(gq.ones(2), np.ones((3, 3))), "broadcast"),
        (lambda: rotation.from_matrix(-np.eye(3)), "determinant"),
        (lambda: rotation.from_matrix(np.eye(4)), "shape"),
        (lambda: rotation.from_rotvec(1.0), "shape"),
        (lambda: rotation.mean(gq.ones(0)), "no rotation"),
        (lambda: rotation.mean(gq.ones(2), [1, -1]), "negative"),
        (lambda: rotation.mean(gq.ones(2), [1, 1, 1]), "do not fit"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda q: rotation.rotate(q, [1, 2, 3]),
        lambda q: rotation.from_matrix(rotation.to_matrix(q)),
        lambda q: rotation.from_rotvec(rotation.to_rotvec(q)),
        lambda q: rotation.slerp(q, q[0], 0.3),
        lambda q: rotation.slerp(q[0], q, 0.3),
        lambda q: rotation.mean(gq.stack([q, -q]), axis=0),
    ],
)
@pytest.mark.parametrize("part", range(4))
def test_a_dropout_stays_in_its_entry(device, dtype, call, part):
    parts = np.random.default_rng(0).normal(size=(21, 4)).astype(dtype)
    expected = call(gq.asarray(parts, device=device))
    parts[7, part] = np.nan
    found = call(gq.asarray(parts, device=device))
    found, expected = (
        x.to_numpy() if isinstance(x, gq.QArray) else host(x) for x in (found, expected)
    )
    assert np.isnan(found[7]).all()
    assert_near(np.delete(found, 7, 0), np.delete(expected, 7, 0), dtype)


@pytest.mark.parametrize("dropout", [np.nan, np.inf, 0])
def test_a_sample_of_weight_zero_is_ignored(device, dropout):
    q = gq.asarray([[1, 0, 0, 0.1], [dropout] * 4, [1, 0, 0, -0.1]], device=device)
    assert gq.allclose(rotation.mean(q, [1, 0, 1]), 1)


SEQUENCES = [a + b + c for a in "xyz" for b in "xyz" for c in "xyz" if a != b != c]


@pytest.mark.parametrize("seq", [*SEQUENCES, *map(str.upper, SEQUENCES)])
def test_euler_angles_are_scipys(device, dtype, seq):
    reference, tolerance = Rotation.random(20, rng=0), 200 * np.finfo(dtype).eps
    q, angles = gq.rotation.from_scipy(reference, dtype, device), reference.as_euler(seq)
    found = gq.rotation.to_euler(-3 * q, seq)
    np.testing.assert_allclose(host(found), angles, atol=tolerance)
    back = gq.rotation.from_euler(seq, gq.rotation.to_euler(q, seq, degrees=True), degrees=True)
    assert (found.dtype, back.dtype, back.device) == (dtype, dtype, device)
    gq.testing.assert_allclose(back, q, tolerance, up_to_sign=True)


@pytest.mark.parametrize("seq", ["xyz", "zyx", "ZYX", "zxz", "YXY"])
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8])
def test_euler_angles_at_gimbal_lock(seq, gap):
    ends = np.array([gap, np.pi - gap]) - np.pi / 2 * (seq[0] != seq[2])
    q = gq.rotation.from_euler(seq, np.c_[[2.5, -1], ends, [1, 0.3]])
    angles = gq.rotation.to_euler(q, seq)
    gq.testing.assert_allclose(gq.rotation.from_euler(seq, angles), q, 1e-14, up_to_sign=True)
    assert gap or not angles[:, 2].any()


def test_fewer_euler_angles_and_bad_ones():
    expected = Rotation.from_euler("xy", [1, 2])
    assert gq.allclose(gq.rotation.from_euler("xy", [1, 2]), gq.rotation.from_scipy(expected))
    assert gq.rotation.from_euler("z", [1, 2]).shape == (2,)
    assert np.isnan(gq.rotation.to_euler([np.nan] * 4, "xyz")).all()
    for seq in ("xxy", "xYz", "xyzx", "", "ab", 3):
        with pytest.raises(ValueError, match="seq must be"):
            gq.rotation.from_euler(seq, [1, 2, 3])
    with pytest.raises(ValueError, match="angles must have shape"):
        gq.rotation.from_euler("xyz", [1, 2])
