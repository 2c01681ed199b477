"""What is public is promised, so every public name is listed here on purpose."""

import importlib
import pkgutil
import re

import pytest

import gpuquat as gq

PUBLIC = {
    "gpuquat": """
        ConvergenceError Hyperpower Info Iteration NewtonSchulz QArray QHPI19 QRAPID QSAI abs
        absolute add
        allclose angle array_equal array_split asarray block broadcast_to concatenate conj
        conjugate cumprod cumsum diag divide dot dual einsum empty empty_like equal exp
        expand_dims eye fft flip from_complex from_components from_real full full_like hstack
        imag image isclose isfinite isinf isnan iterate kron krylov linalg load log matmul
        moveaxis multiply negative not_equal ones ones_like operators outer pad penrose_residuals
        pinv
        positive power prod quaternion random ravel real reciprocal repeat reshape roll rotation
        save sign signal sparse split sqrt square squeeze stack subtract sum swapaxes take
        tensor tensordot testing tile to_complex to_real trace tril triu vdot vstack where zeros
        zeros_like""",
    "gpuquat.dual": """DualQArray DualReal PoseGraph eigh exp from_matrix from_pose hand_eye inv
        load load_graph log pinv save_graph sclerp solve svd synchronize to_matrix to_pose
        transform""",
    "gpuquat.tensor": "hosvd mode_product tadjoint tpinv tproduct tsvd",
    "gpuquat.fft": "convolve fft fft2 fftn fftshift ifft ifft2 ifftn ifftshift",
    "gpuquat.rotation": """from_euler from_matrix from_rotvec from_scipy mean rotate slerp
        synchronize to_euler to_matrix to_rotvec to_scipy""",
    "gpuquat.testing": "assert_allclose",
    "gpuquat.torch": "adjoint eigvalsh matmul multiply nn pinv solve svdvals svt",
    "gpuquat.torch.nn": "Conv1d Conv2d Conv3d Linear",
    "gpuquat.cli": "main",
    "gpuquat.dask": "from_qarray lstsq matmul pinv to_qarray",
    "gpuquat.image": "CURResult Quality complete cur psnr ssim",
    "gpuquat.krylov": """IncompleteLU cg eigsh fom gmres ilu_preconditioner lsmr
        qsai_preconditioner svds""",
    "gpuquat.linalg": """EigResult EighResult HessenbergResult Hyperpower Iteration LUFactors
        LUResult Method
        NewtonSchulz PenroseResiduals PivotedQRResult PolarResult QHPI19 QRAPID QRResult QSAI
        RobustPCAResult SVDResult SchurResult SlogdetResult cho_factor cho_solve cholesky cond det
        drazin eig eigh eigvals eigvalsh expm hessenberg inv iterate logm lstsq lu lu_factor
        lu_solve matrix_power matrix_rank norm null_space outer_inverse penrose_residuals pinv
        pinv_append polar qr randomized_svd robust_pca schur slogdet solve
        solve_continuous_lyapunov solve_sylvester solve_triangular sqrtm svd svdvals svt
        tensorpinv weighted_pinv""",
    "gpuquat.operators": """LinearOperator aslinearoperator circulant circulant_preconditioner
        convolution toeplitz""",
    "gpuquat.random": "normal uniform unitary",
    "gpuquat.signal": "Filter fit_filter",
    "gpuquat.sparse": """Factorization SparseQMatrix block diags eye factorize from_components
        from_coo from_dense""",
}


def names_in(manual):
    """For each module, the names that stand as code in its own cells of the tables."""
    sections = {part.partition("\n")[0]: part for part in manual.split("\n## ")}

    def rows(title):
        return [
            line.split(" | ") for line in sections[title].splitlines() if line.startswith("| `")
        ]

    def code(cells):
        return set(re.findall(r"`([\w.]+)[`(]", " ".join(cells)))

    found = {f"gpuquat.{row[0].strip('|` ')}": code(row[1:2]) for row in rows("Other modules")}
    found["gpuquat.linalg"] = code(row[0] for row in rows("`gpuquat.linalg`"))
    top = code(row[0] for row in rows("`gpuquat`"))
    found["gpuquat.random"] = {name[7:] for name in top if name.startswith("random.")}
    found["gpuquat"] = top | {module.removeprefix("gpuquat.") for module in found}
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_is_listed_and_has_an_example(name, pytestconfig):
    if name.startswith("gpuquat.torch"):
        pytest.importorskip("torch", reason="gpuquat.torch needs the extra [torch]")
    module = importlib.import_module(name)
    assert sorted(module.__all__) == PUBLIC[name].split()
    manual = (pytestconfig.rootpath / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(module.__all__) <= names_in(manual)[name]
    for member in module.__all__:
        if callable(getattr(module, member)):
            assert ">>> " in getattr(module, member).__doc__, member


def test_no_other_module_is_public():
    found = {f"gpuquat.{m.name}" for m in pkgutil.iter_modules(gq.__path__) if m.name[0] != "_"}
    assert found == PUBLIC.keys() - {"gpuquat", "gpuquat.torch.nn"}
