"""Eigenvalues, determinants and functions of general matrices."""

import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import gpuquat as gq
from gpuquat import linalg
from gpuquat._backend import host as backend_host
from gpuquat.linalg._eigen import eigen, francis
from tests.linalg.checks import assert_orthonormal, assert_upper, check_schur, sample
from tests.reference import assert_close, embed, extract, host, unitary

O, ONE, I, J, K = np.eye(5, 4, -1)
ROOT = math.sqrt(2)
KNOWN = [
    ([[O, I], [J, O]], [(-1 + 1j) / ROOT, (1 + 1j) / ROOT], 1),
    ([[ONE, I], [J, K]], [-0.366025 + 1.366025j, 1.366025 + 0.366025j], 4),
    ([[ONE, J], [I, K]], [0, 1 + 1j], 0),
    ([[O, ONE + I], [ONE - I, O]], [-ROOT, ROOT], 4),
    ([[I, J], [J, I]], [ROOT * 1j, ROOT * 1j], 4),
]


def as_complex(w):
    w, x, y, z = w.to_numpy(axis=0)
    assert (x >= 0).all()
    assert not y.any()
    assert not z.any()
    return w + 1j * x


def similar(core, seed=0, skew=0.0):
    """``X·core·X⁻¹`` for a complex core, and an X that is unitary unless skewed."""
    n = len(core)
    X = unitary(n, n, np.random.default_rng(seed)) @ embed(gq.eye(n) + skew * sample((n, n)))
    return extract(X @ embed(gq.from_components(core.real, core.imag)) @ np.linalg.inv(X))


def jordan(value, n):
    return value * np.eye(n) + np.eye(n, k=1)


def structured(n):
    real, half = sample((n, n)).w, np.arange(n) % 2
    return {
        "Gaussian": sample((n, n)),
        "real": gq.from_components(real),
        "skew": gq.from_components(real - real.T),
        "pure": gq.from_components(None, None, real),
        "Hermitian": sample((n, n)) + sample((n, n)).H,
        "unitary": extract(unitary(n, n, np.random.default_rng(0))),
        "cyclic": gq.from_components(np.roll(np.eye(n), 1, 0)),
        "ones": gq.from_components(np.ones((n, n))),
        "zero": gq.zeros((n, n)),
        "one class": similar(1j * np.eye(n)),
        "one class, skewed": similar((2 + 1j) * np.eye(n), skew=0.1),
        "cluster": similar(np.diag(1j + 1e-11 * np.arange(n))),
        "repeated": similar(np.diag(half + 2j * half), skew=0.1),
        "graded": sample((n, n)) * np.geomspace(1, 1e-30, n),
        "defective": similar(jordan(1 + 1j, n)),
        "nilpotent": similar(jordan(0, n)),
        "lower Jordan": gq.from_components(jordan(3, n).T),
    }


@pytest.mark.parametrize(("matrix", "values", "study"), KNOWN)
def test_known_answers(device, dtype, matrix, values, study):
    A = gq.asarray(matrix, dtype=dtype, device=device)
    for w in (linalg.eigvals(A), linalg.eig(A).eigenvalues, linalg.schur(A).T.diagonal()):
        assert (w.dtype, w.device) == (A.dtype, A.device)
        np.testing.assert_allclose(np.sort(as_complex(w)), values, atol=1e-6)
    assert float(linalg.det(A, "study")) == pytest.approx(study, abs=1e-5)
    assert float(linalg.det(A)) == pytest.approx(study**0.5, abs=1e-6)


@pytest.mark.parametrize("kind", structured(1))
def test_schur_and_eig_of_structured_matrices(each_cpu, kind):
    for n in (1, 2, 3, 4, 7, 12):
        A = structured(n)[kind]
        check_schur(A)
        w, V = linalg.eig(A)
        assert np.linalg.norm(embed(A @ V - V * w)) <= 10 * n * 2**-52 * np.linalg.norm(embed(A))
        np.testing.assert_allclose(linalg.norm(V, axis=0), 1)
        if kind in ("real", "pure"):
            assert np.linalg.cond(embed(V)) <= 2 * np.linalg.cond(np.linalg.eig(A.w + A.y)[1])
        elif kind not in ("defective", "nilpotent", "lower Jordan", "graded"):
            assert np.linalg.cond(embed(V)) < 300


@pytest.mark.skipif(not backend_host.LEVELS, reason="the NumPy backend takes one shift at a time")
class TestSeveralShiftsAndEarlyDeflation:
    @pytest.fixture(autouse=True)
    def _native(self, monkeypatch):
        monkeypatch.setattr(backend_host, "backend", backend_host.named(backend_host.LEVELS[0]))

    @pytest.mark.parametrize("kind", structured(1))
    def test_structured_matrices(self, kind):
        check_schur(structured(101)[kind])

    @pytest.mark.parametrize("level", backend_host.LEVELS)
    def test_known_eigenvalues(self, level, monkeypatch):
        monkeypatch.setattr(backend_host, "backend", backend_host.named(level))
        values = np.arange(150) - 70 + 1j * (np.arange(150) % 7)
        A = similar(np.diag(values))
        for w in (linalg.eigvals(A), linalg.schur(A).T.diagonal()):
            np.testing.assert_allclose(np.sort(as_complex(w)), values, atol=2e-12)

    def test_a_small_block_keeps_its_digits_beside_a_large_one(self):
        values, A = np.arange(1, 101) + 1j, sample((200, 200)).copy()
        A[100:, :100] = 0
        A[:100, :100], A[100:, 100:] = similar(np.diag(values)), 1e-40 * similar(np.diag(values))
        found = np.sort(as_complex(linalg.eigvals(A)))
        np.testing.assert_allclose(found, [*1e-40 * values, *values], rtol=1e-12)

    def test_rounding_alone_mends_no_column_of_a_balanced_schur_form(self, monkeypatch):
        mended, half = [], np.arange(200) % 2
        monkeypatch.setattr(eigen, "_mend", lambda *_: mended.append(1))
        check_schur(similar(np.diag(half + 2j * half), skew=0.1))
        assert len(mended) <= 2


@given(data=st.data())
def test_schur_of_drawn_sparse_integers(each_cpu, data):
    n = data.draw(st.integers(1, 7))
    entries = st.sampled_from([0.0, 0, 0, 0, 1, -1])
    check_schur(gq.asarray(data.draw(hnp.arrays(float, (n, n, 4), elements=entries))))


@pytest.mark.parametrize("shape", [(2, 3, 5, 5), (0, 0), (0, 3, 3), (33, 33)], ids=str)
def test_batches_and_devices(device, dtype, shape):
    A = sample(shape, device, dtype)
    check_schur(A)
    H, Z = linalg.hessenberg(A)
    assert_close(Z @ H @ Z.H, embed(A), A, eps=50)
    assert_orthonormal(Z)
    assert_upper(H[..., 1:, :])
    w, V = linalg.eig(A)
    assert_close(V * w[..., None, :], embed(A) @ embed(V), A, eps=100)
    expected = np.linalg.eigvals(embed(A)).real
    found = as_complex(linalg.eigvals(A)).real
    np.testing.assert_allclose(
        np.sort(found), np.sort(expected)[..., ::2], atol=1e3 * np.finfo(dtype).eps
    )


@pytest.mark.parametrize("scale", [1e-290, 1e290])
def test_eigenvalues_at_any_scale(scale):
    values = np.array([-1, 0.5j, 2 + 1j, 3])
    found = linalg.eigvals(similar(np.diag(values), skew=0.1) * scale) / scale
    np.testing.assert_allclose(np.sort(as_complex(found)), values, atol=1e-13)


def test_badly_scaled_rows_do_not_cost_the_eigenvalues_their_digits():
    values, scales = np.arange(6) + 1j, np.geomspace(1, 1e40, 6)
    A = similar(np.diag(values)) * scales / scales[:, None]
    for w in (linalg.eigvals(A), linalg.eig(A).eigenvalues):
        np.testing.assert_allclose(np.sort(as_complex(w)), values, atol=1e-12)


def test_a_long_jordan_chain_does_not_overflow():
    A = gq.from_components(jordan(1, 60))
    w, V = linalg.eig(A)
    assert_close(V * w, embed(A @ V), A)


def test_a_block_that_stalls_is_split_directly(monkeypatch):
    check_schur(structured(48)["one class, skewed"])
    monkeypatch.setattr(francis, "_MOST_SWEEPS", 0)
    for A in structured(9).values():
        check_schur(A)


def test_an_iteration_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(scipy.linalg.lapack, "zgees", lambda *arguments: (None, None, 1))
    monkeypatch.setattr(francis, "_MOST_SWEEPS", 0)
    with pytest.raises(gq.ConvergenceError, match="did not converge"):
        linalg.eigvals(sample((5, 5)))


@pytest.mark.parametrize("shape", [(2, 3, 4, 4), (50, 50), (0, 0), (0, 2, 2)], ids=str)
def test_determinants(device, dtype, shape):
    A = sample(shape, device, dtype) / 4
    eps, expected = 200 * np.finfo(dtype).eps, np.linalg.slogdet(embed(A))[1]
    for kind, power in (("dieudonne", 0.5), ("study", 1)):
        sign, size = map(host, linalg.slogdet(A, kind))
        assert (sign.dtype, sign.shape, sign.all()) == (dtype, shape[:-2], True)
        np.testing.assert_allclose(size, power * expected, atol=eps, rtol=eps)
    np.testing.assert_allclose(host(linalg.det(A)), np.exp(expected / 2), rtol=eps)
    B = A + A.H
    product = np.linalg.eigvalsh(embed(B))[..., ::2].prod(axis=-1)
    np.testing.assert_allclose(
        host(linalg.det(B / 2, "moore")), product / 2.0 ** shape[-1], rtol=20 * eps
    )


def test_determinants_of_awkward_matrices(device):
    def real(values):
        return gq.from_components(values).to(device)

    assert float(linalg.det(real(np.diag([1e300, 1e300, 1e-300, 1e-300])))) == pytest.approx(1)
    assert tuple(map(float, linalg.slogdet(real(np.ones((3, 3)))))) == (0, -np.inf)
    scales = np.array([1e-30, 1, 1e30])
    indefinite = np.array([[2.0, 1, 1], [1, -2, 1], [1, 1, 3]]) * scales * scales[:, None]
    assert float(linalg.det(real(indefinite), "moore")) == pytest.approx(-13)
    with pytest.raises(ValueError, match="not Hermitian"):
        linalg.det(sample((2, 2), device), "moore")
    with pytest.raises(ValueError, match="kind"):
        linalg.det(sample((2, 2), device), "cayley")


def test_a_determinant_whose_pivots_overflow(each_cpu):
    a = np.eye(140, dtype="f") - np.tri(140, k=-1, dtype="f")
    a[:, -1] = 1
    assert linalg.slogdet(gq.from_components(a)).logabsdet == pytest.approx(139 * math.log(2))


@pytest.mark.parametrize("shape", [(2, 4, 4), (11, 11), (0, 0)], ids=str)
def test_functions_beside_the_representation(device, dtype, shape):
    A = sample(shape, device, dtype) / 2
    a = embed(A)
    for name in ("expm", "logm", "sqrtm"):
        expected = (
            np.vectorize(getattr(scipy.linalg, name), signature="(n,n)->(n,n)")(a) if a.size else a
        )
        assert_close(getattr(linalg, name)(A), expected, A, eps=2000)
    for power in (0, 1, 2, 5, -3):
        assert_close(linalg.matrix_power(A, power), np.linalg.matrix_power(a, power), A, eps=2000)


def test_the_exponential_of_known_eigenvalues():
    values = np.array([-30, 0, 2 + 40j, 3j])
    expected = embed(similar(np.diag(np.exp(values)), skew=0.1))
    A = similar(np.diag(values), skew=0.1)
    assert_close(linalg.expm(A), expected, A, eps=2000)


@pytest.mark.parametrize(
    "A",
    [
        -gq.eye(3),
        similar(np.diag([-1.0, -1, -4, 2, 2])),
        similar(np.diag([-1.0, -1, -1, 1j, 1j]), skew=0.1),
        similar(jordan(2, 4)),
        gq.from_components([[1, 1e8], [0, 1]]),
        gq.from_components(jordan(-1, 20)),
        gq.asarray([[-ONE, J], [O, -ONE]]),
        similar(scipy.linalg.block_diag(jordan(-1, 3), jordan(-2, 2), 3 + 1j), skew=0.1),
        1e-200 * sample((4, 4)),
        1e200 * sample((4, 4)),
    ],
    ids=range(10),
)
def test_roots_and_logarithms_on_the_branch_cut(each_cpu, A):
    root, logarithm = embed(linalg.sqrtm(A)), embed(linalg.logm(A))
    assert_close(A, root @ root, A, eps=2000)
    assert_close(A, scipy.linalg.expm(logarithm), A, eps=20_000)


def test_a_singular_matrix_may_have_a_root_but_has_no_logarithm(dtype):
    projector = similar(np.diag([1.0, 0, 1, 0, 0])).astype(dtype)
    for A in (projector, 0 * projector):
        root = linalg.sqrtm(A)
        assert_close(root @ root, embed(A), A, eps=100)
        with pytest.raises(gq.ConvergenceError, match="no logarithm"):
            linalg.logm(A)
    for n in (2, 3):
        for A in (gq.from_components(jordan(0, n)), similar(jordan(0, n))):
            with pytest.raises(gq.ConvergenceError, match=r"A\[1\] has no square root"):
                linalg.sqrtm(gq.stack([gq.eye(n), A]).astype(dtype))


@pytest.mark.parametrize(
    "name", ["eig", "eigvals", "schur", "hessenberg", "det", "slogdet", "expm", "logm", "sqrtm"]
)
def test_bad_input(name):
    for A, message in ((sample((2, 3)), "square"), (gq.eye(2) * np.nan, "A contains NaN")):
        with pytest.raises(ValueError, match=message):
            getattr(linalg, name)(A)


def test_results_that_overflow_are_errors():
    for call in (lambda A: linalg.expm(A), lambda A: linalg.matrix_power(A, 10**30)):
        with pytest.raises(gq.ConvergenceError, match="overflows"):
            call(1000 * gq.eye(2))
    with pytest.raises(TypeError, match="integer"):
        linalg.matrix_power(gq.eye(2), 0.5)
