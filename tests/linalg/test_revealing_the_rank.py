"""pinv, lstsq, null_space and matrix_rank where pivoting and sketches are known to fail."""

import functools
import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend import cpu
from gpuquat.linalg._rank import reveal
from tests.linalg.checks import assert_orthonormal
from tests.reference import adjoint, assert_contract, embed, with_spectrum

N = 96
EPS = np.finfo(float).eps
fall = np.geomspace


class Spectrum(NamedTuple):
    values: list
    rtol: float | None = None
    square_route: str = "qr"


SPECTRA = {
    "rank 1": Spectrum([1]),
    "low rank": Spectrum(fall(1, 0.1, 7)),
    "a whole block": Spectrum([1] * 32),
    "half rank": Spectrum(fall(1, 1e-8, N // 2)),
    "a few short": Spectrum(fall(1, 0.01, N - 3), square_route="lu"),
    "ill-conditioned": Spectrum(fall(1, 1e-10, N), square_route="lu"),
    "one tiny value, dropped": Spectrum([1] * (N - 1) + [1e-15], square_route="lu"),
    "one tiny value, kept": Spectrum([1] * (N - 1) + [1e-12], square_route="lu"),
    "one tiny value, then zeros": Spectrum([1] * 40 + [1e-12]),
    "one value just dropped": Spectrum([1] * (N - 1) + [0.99e-7], 1e-7, "lu"),
    "one value just kept": Spectrum([1] * (N - 1) + [1.01e-7], 1e-7, "lu"),
    "one hidden below a flat spectrum": Spectrum(
        [1] + [1.02e-7] * (N - 2) + [0.98e-7], 1e-7, "qsvd"
    ),
    "one hidden above a flat spectrum": Spectrum([1] * 9 + [1.02e-7] + [0.9e-7] * 80, 1e-7, "qsvd"),
    "a hidden largest value": Spectrum([1] + [0.97] * 60 + [0.985e-7], 1e-7),
    "steps": Spectrum(np.repeat([1, 1e-5, 1e-10, 1e-17], N // 4)),
    "steps, cut between two": Spectrum(np.repeat([1, 1e-4, 1e-9], N // 3), 1e-6, "qsvd"),
    "noise": Spectrum([1] * 10 + [1e-7] * (N - 10), 1e-3),
    "a fast fall": Spectrum(fall(1, 1e-60, N), 3e-9),
    "a slow fall": Spectrum(fall(1, 1e-10, N), 1e-7, "qsvd"),
    "a narrow gap": Spectrum([*fall(1, 0.0101, 40), *fall(0.0099, 1e-3, N - 40)], 1e-2, "eigh"),
    "a narrow gap, most kept": Spectrum([1] * 40 + [0.0101] * 40 + [0.0099] * 16, 1e-2, "eigh"),
    "a very large cutoff": Spectrum(np.linspace(1, 0.01, N), 0.5, "eigh"),
}


@pytest.fixture(autouse=True)
def blocked(resize):
    resize(small_matrix=False, smallest_refactored=32, largest_lapack=0, largest_lapack_gram=0)


@functools.cache
def problem(name, m, n):
    """The matrix, its pseudoinverse's representation, rank, condition and first value left out."""
    values, rtol, _ = SPECTRA[name]
    values, cutoff = np.array(values, float), rtol or max(m, n) * EPS
    A, expected = with_spectrum(m, n, values, cutoff=cutoff)
    kept, dropped = values[values > cutoff], values[values <= cutoff]
    return A, expected, len(kept), 1 / kept.min(), dropped.max(initial=0)


def check_everything(A, rtol, expected, rank, kappa, dropped=0):
    X, info = gq.pinv(A, rtol=rtol, return_info=True)
    assert info.rank == linalg.matrix_rank(A, rtol=rtol) == rank
    assert_contract(X, expected, kappa)

    B = gq.random.normal((A.shape[0], 3), 1, dtype=A.dtype, device=A.device)
    solution, solved = linalg.lstsq(A, B, rtol=rtol, return_info=True)
    assert solved.rank == rank
    assert_contract(solution, expected @ embed(B), kappa)

    null = linalg.null_space(A, rtol=rtol)
    assert null.shape == (A.shape[1], A.shape[1] - rank)
    if null.size:
        assert_orthonormal(null)
        a, eps = embed(A), np.finfo(A.dtype).eps
        assert np.linalg.norm(a @ embed(null), 2) <= dropped + 300 * eps * np.linalg.norm(a, 2)
    return info.method


@pytest.mark.parametrize("shape", [(N, N), (N + 30, N), (N, 2 * N)], ids=str)
@pytest.mark.parametrize("name", SPECTRA)
def test_known_spectra(name, shape):
    A, *known = problem(name, *shape)
    route = check_everything(A, SPECTRA[name].rtol, *known)
    if shape == (N, N):
        assert route == SPECTRA[name].square_route


@pytest.mark.parametrize(
    "name", ["half rank", "a few short", "noise", "a narrow gap", "a fast fall"]
)
def test_on_every_backend(device, name):
    A, *known = problem(name, N, N + 1 if name == "a few short" else N)
    check_everything(A.to(device), SPECTRA[name].rtol, *known)


def from_lapack(A, rtol=None):
    u, s, vh = np.linalg.svd(embed(A), full_matrices=False)
    kept = s > (rtol or max(A.shape) * np.finfo(A.dtype).eps) * s[0]
    expected = adjoint((u[:, kept] / s[kept]) @ vh[kept])
    return expected, kept.sum() // 2, s[0] / s[kept].min(), s[~kept].max(initial=0)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("n", "angle"), [(90, 1.2), (150, 1.3), (200, 1.42), (100, 1.4)])
def test_kahan_s_matrix(n, angle, transposed):
    real = np.sin(angle) ** np.arange(n)[:, None] * (np.eye(n) - np.cos(angle) * np.tri(n, k=-1).T)
    A = gq.sign(gq.random.normal((n, 1), 0)) * real * gq.sign(gq.random.normal(n, 1))
    A = A.H if transposed else A
    check_everything(A, None, *from_lapack(A))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    "columns",
    [np.arange(N) // 2, np.arange(N) % 50, np.r_[[0] * 40, 1:57], np.r_[0, 0:95], np.r_[0:95, 3]],
    ids=["pairs", "twice", "many of the first", "first", "last"],
)
def test_repeated_columns(dtype, columns, transposed):
    A = gq.random.normal((N + 20, N), 0, dtype=dtype)[:, columns]
    for part in (A, A[:N]):
        part = part.H if transposed else part
        check_everything(part, None, *from_lapack(part))


@pytest.mark.parametrize("kind", ["zero borders", "diagonal", "one huge entry", "mixed units"])
def test_matrices_with_structure(kind):
    rng = np.random.default_rng(0)
    A = gq.random.normal((N, N), rng)
    if kind == "zero borders":
        A[:40], A[:, :35], A[:, -3:] = 0, 0, 0
    elif kind == "diagonal":
        A = A * np.diag(rng.permutation(N) % 9 > 0)
    elif kind == "one huge entry":
        A = A[:, :50] @ A[:50]
        A[5, 7] = 1e9
    else:
        A = 10 ** rng.uniform(-2, 2, (N, 1)) * (A[:, :50] @ A[:50]) * 10 ** rng.uniform(-2, 2, N)
    check_everything(A, None, *from_lapack(A))


@pytest.mark.parametrize("shape", [(N, N), (N, N + 30)], ids=str)
@pytest.mark.parametrize("values", [fall(1, 0.01, 30), fall(1, 0.01, N - 2), fall(1, 1e-3, N)])
def test_float32(shape, values):
    A, expected = with_spectrum(*shape, values, dtype=np.float32)
    check_everything(A, None, expected, len(values), 1 / values[-1])


def test_no_gap_at_the_default_cutoff():
    values = fall(1, 1e-20, 260)
    A, expected = with_spectrum(260, 260, values, cutoff=260 * EPS)
    kept = values[values > 260 * EPS]
    assert check_everything(A, None, expected, len(kept), 1 / kept[-1], 260 * EPS) == "qr"
    # The contract allows much here. The part of X that belongs to the large values is far better.
    b = embed(A) @ embed(gq.random.normal((260, 1), 0))
    assert np.linalg.norm(embed(A) @ (embed(gq.pinv(A)) @ b) - b) < 0.01 * np.linalg.norm(b)


def test_a_cutoff_of_zero_keeps_what_is_far_below_rounding():
    diagonal = np.r_[np.ones(N - 2), 1e-100, 0]
    A = gq.from_components(np.diag(diagonal))
    X, info = gq.pinv(A, rtol=0, return_info=True)
    assert info.rank == linalg.matrix_rank(A, rtol=0) == N - 1
    np.testing.assert_allclose(X.diagonal().w, np.r_[1 / diagonal[:-1], 0], 1e-14)


def test_each_member_of_a_batch_has_its_own_rank():
    names = ["low rank", "ill-conditioned", "a few short", "steps"]
    problems = [problem(name, N + 30, N) for name in names]
    A = gq.stack([*(2.0 ** (90 * i) * p[0] for i, p in enumerate(problems)), 0 * problems[0][0]])
    ranks, B = [*(p[2] for p in problems), 0], gq.random.normal((N + 30, 2), 0)
    (X, info), (Y, solved) = gq.pinv(A, return_info=True), linalg.lstsq(A[:4], B, return_info=True)
    assert list(info.rank) == list(linalg.matrix_rank(A)) == ranks
    assert list(solved.rank) == list(linalg.matrix_rank(A[:4])) == ranks[:4]
    for i, (_, expected, _, kappa, _) in enumerate(problems):
        assert_contract(X[i] * 2.0 ** (90 * i), expected, kappa)
        assert_contract(Y[i] * 2.0 ** (90 * i), expected @ embed(B), kappa)
    with pytest.raises(ValueError, match="have ranks"):
        linalg.null_space(A[:2])


@pytest.mark.parametrize("shape", [(N + 30, N), (N, 2 * N)], ids=str)
def test_a_ridge_on_a_matrix_of_low_rank(shape):
    A, B = problem("low rank", *shape)[0], gq.random.normal((shape[0], 2), 0)
    a = embed(A)
    expected = np.linalg.solve(adjoint(a) @ a + 1e-4 * np.eye(2 * shape[1]), adjoint(a) @ embed(B))
    assert_contract(linalg.lstsq(A, B, ridge=1e-4), expected, 1e4)


@pytest.mark.parametrize("name", ["half rank", "a few short", "a fast fall"])
def test_every_run_gives_the_same_bits(name):
    A, rtol = problem(name, N, N)[0], SPECTRA[name].rtol
    first = gq.pinv(A, rtol=rtol).to_numpy()
    gq.pinv(problem("steps", N, N)[0])
    np.testing.assert_array_equal(gq.pinv(A, rtol=rtol).to_numpy(), first)


@pytest.mark.parametrize("values", [fall(1, 0.1, 25), fall(1, 0.1, 130), fall(1, 1e-20, 260)])
@pytest.mark.parametrize("rows", [260, 500])
def test_the_default_needs_no_more_memory_than_the_svd(rows, values):
    A, peaks = with_spectrum(rows, 260, values)[0], []
    for method in ("auto", "qsvd"):
        tracemalloc.start()
        gq.pinv(A, method)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert A.components.nbytes < peaks[0] <= peaks[1]


def test_qr_stops_at_the_rank():
    A = with_spectrum(300, 260, fall(1, 0.1, 20))[0].components[:, None]
    factors = reveal.truncate(cpu(), A, 1e-13).factors
    assert sum(block.V.shape[3] for block in factors.Q.blocks) == factors.Z.columns == 20


def test_a_remainder_that_would_break_the_contract_is_refined_away(monkeypatch):
    A, expected, _, kappa, _ = problem("noise", N, N)
    assert_contract(gq.pinv(A, rtol=1e-3), expected, kappa)
    monkeypatch.setattr(reveal, "_ACCEPTED_ERROR", np.inf)
    with pytest.raises(AssertionError):
        assert_contract(gq.pinv(A, rtol=1e-3), expected, kappa)
