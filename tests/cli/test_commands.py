import io
import os
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import skimage.data
import tifffile
from PIL import Image, ImageCms, ImageOps

import gpuquat as gq
from gpuquat.cli import _common, main
from tests.optional import imagecodecs
from tests.reference import assert_contract, embed, with_spectrum
from tests.sparse.matrices import chain, error, grid, random

pytestmark = pytest.mark.heavy

PHOTO = Image.fromarray(skimage.data.astronaut()[100:124, 200:232])
MASK = np.random.default_rng(0).random((24, 32)) < 0.3


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a scratch folder. Give its report, or check its one line of error."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(MASK).save("mask.png")

    def command(line, fails_with=None):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        if fails_with is None:
            assert (status, err) == (0, "")
        else:
            assert status
            assert fails_with in err
            assert err.count("\n") == 1
        return {row[:16].strip(): row[16:] for row in out.splitlines()}

    return command


@pytest.mark.parametrize("method", ["auto", "qsai", "qrapid --depth 2"])
def test_pinv(run, device, method):
    A, expected = with_spectrum(6, 5, [1, 0.5, 0.1])
    gq.save("a.npy", A)
    report = run(f"pinv a.npy -o x.npy --method {method} --device {device}")
    assert report["rank"] == "3"
    assert max(float(report[f"E{i}"].split()[0]) for i in range(1, 5)) < 1e-12
    assert_contract(gq.asarray(np.load("x.npy")), expected, 10)


@pytest.mark.parametrize(
    ("fewest", "option", "chosen"),
    [(26, "", "cpu"), (25, "", "cuda"), (26, "--device auto", "cuda"), (25, "--device cpu", "cpu")],
)
def test_small_input_stays_on_the_cpu(run, launch_log, monkeypatch, fewest, option, chosen):
    monkeypatch.setattr(_common, "_FEWEST_FOR_A_GPU", fewest)
    gq.save("a.npy", A := gq.random.normal((5, 5), 0))
    gq.save("b.npy", A[0])  # which is smaller, and must follow the matrix
    gq.save("s.npz", gq.sparse.eye(25))
    gq.save("x.npy", A.ravel())
    for line in ("pinv a.npy", "solve a.npy b.npy", "solve s.npz x.npy"):
        assert run(f"{line} {option}")["matrix"].endswith(f" on {chosen}")
    assert run(f"filter x.npy x.npy --order 1 {option}")["signal"].endswith(f" on {chosen}")
    assert bool(launch_log.launches) == (chosen == "cuda")


def test_a_small_picture_is_filled_in_on_the_cpu(run, launch_log):
    PHOTO.save("a.png")
    run("inpaint a.png --drop 0.2 -o b.png")
    assert not launch_log.launches


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kodim16.png", "saylr1.mtx"])
def test_pinv_of_real_files_meets_its_contract(run, data, device, request, name):
    backend = request.node.callspec.params["device"]
    if backend == "numpy":
        pytest.skip("the other backends suffice, and are quicker")
    Path(name).write_bytes(data(name).read_bytes())
    if backend == "emulated":
        gq.save("corner.npy", gq.load(name)[:30, :40])
        name = "corner.npy"
    a = embed(gq.load(name))
    u, values, vh = np.linalg.svd(a, full_matrices=False)
    kept = values > values[0] * max(a.shape) / 2 * np.finfo(float).eps
    expected = (vh[kept].conj().T / values[kept]) @ u[:, kept].conj().T
    for method in ("auto", "qhpi19"):
        report = run(f"pinv {name} -o x.npz --method {method} --device {device}")
        assert report["rank"] == str(kept.sum() // 2)
        assert_contract(gq.load("x.npz"), expected, values[0] / values[kept][-1])


def test_pinv_of_an_image_with_progress(run, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    PHOTO.save("a.PNG")
    monkeypatch.setattr(sys, "stderr", Terminal())
    run("pinv a.PNG -o x.npz --method qhpi19")
    assert "qhpi19: " in sys.stderr.getvalue()
    a = embed(gq.from_components(None, *np.moveaxis(np.asarray(PHOTO) / 255, -1, 0)))
    assert_contract(gq.load("x.npz"), np.linalg.pinv(a), np.linalg.cond(a))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pinv absent.npy", "error: absent.npy: "),
        ("pinv nan.npy", "NaN"),
        ("pinv a.npy --method lu", "invalid choice"),
        ("pinv a.npy --method qns --max-iter 1 -o x.npy", "max_iter"),
        ("pinv a.npy --device cuda:99", "CuPy"),
        ("pinv nan.npy -o nowhere/x.npy", f"cannot write nowhere{os.sep}x.npy"),
        ("pinv a.npy -o x.doc", "extension"),
        ("pinv a.npy -o a.npy", "also an input"),
        ("solve a.npy mask.png", "shapes"),
        ("filter a.npy a.npy", "not one signal"),
        ("", "required"),
    ],
)
def test_errors_are_one_line(run, line, message):
    gq.save("a.npy", gq.random.normal((5, 5), 0))
    gq.save("nan.npy", gq.eye(2) * np.nan)
    run(line, fails_with=message)
    assert {path.name for path in Path().iterdir()} == {"a.npy", "nan.npy", "mask.png"}


@pytest.mark.parametrize(
    "options", ["", "--solver fom --preconditioner none", "--steps 3 --side left"]
)
def test_solve(run, options):
    Path("a.mtx").write_text(
        "%%MatrixMarket matrix coordinate complex general\n2 2 2\n1 1 0 2\n2 2 4 0\n"
    )
    Path("b.csv").write_text("w,x,y,z\n0,0,0,2\n4,8,0,0\n")
    run(f"solve a.mtx b.csv -o x.csv --plot curve.png {options}")
    assert gq.allclose(gq.load("x.csv"), [[0, 0, 1, 0], [1, 2, 0, 0]])
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")


def test_solve_picks_its_preconditioner(run):
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(200, 200))
    hard, easy = (
        gq.sparse.from_components(line),
        gq.sparse.from_components(line + 9 * scipy.sparse.eye_array(200)),
    )
    singular = gq.random.normal((200, 150), 0) @ gq.random.normal((150, 200), 1)
    for A, options, picked in (
        (easy, "", "none"),
        (easy.to_dense(), "", "none"),
        (hard, "", "lu"),
        (hard.to_dense(), "", "lu"),
        (singular, "", "qsai"),
        (easy, "--fill 5", "qsai"),
        (easy, "--preconditioner ilu --no-columnwise", "ilu"),
    ):
        gq.save("a.npz", A)
        gq.save("b.npz", B := A @ gq.random.normal((200, 2), 2))
        assert run(f"solve a.npz b.npz -o x.npz {options}")["preconditioner"].split()[0] == picked
        assert gq.linalg.norm(A @ gq.load("x.npz") - B) <= 1e-6 * gq.linalg.norm(B)
    gq.save("m.npz", gq.krylov.ilu_preconditioner(hard))
    run("solve m.npz b.npz", fails_with="holds a preconditioner")


def test_solve_factors_a_sparse_matrix_where_that_is_quickest(run):
    units = gq.sparse.diags(10 ** np.random.default_rng(0).uniform(-3, 3, 6000))
    tangled = units @ (random((6000, 6000), 0, density=2e-4) + 5 * gq.sparse.eye(6000))
    for A, width, options, picked in (
        (grid(12, 12, 12)[0], 1, "--rtol 1e-12", "lu"),
        (grid(40, 40)[0], 1, "", "lu"),
        (tangled, 1, "", "ilu"),
        (grid(60_000)[0], 1, "--preconditioner lu", "lu"),  # far too large to be dense
    ):
        gq.save("a.npz", A)
        gq.save("b.npz", B := A @ gq.random.uniform((A.shape[0], width), 2))
        assert run(f"solve a.npz b.npz -o x.npz {options}")["preconditioner"].split()[0] == picked
        assert gq.linalg.norm(A @ gq.load("x.npz") - B) <= 1e-6 * gq.linalg.norm(B)


def solve_for_known(run, A, options=""):
    """The true error, and what the command says of it."""
    x = gq.random.normal(A.shape[0], 0)
    gq.save("a.npz", A)
    gq.save("b.npy", A @ x)
    said = run(f"solve a.npz b.npy -o x.npy {options}")["error"]
    return error(gq.load("x.npy"), x), said


@pytest.mark.parametrize("dense", [False, True])
def test_solve_is_as_accurate_as_the_direct_solver_by_default(run, dense):
    easy = grid(15, 20)[0] + 30 * gq.sparse.eye(300)
    one_large_row = gq.sparse.diags(np.append(1e12, np.ones(299))) @ easy
    for A, bound in ((easy, 1e-14), (one_large_row, 1e-14), (chain(300, ends=1e10), 1e-11)):
        found, said = solve_for_known(run, A.to_dense() if dense else A)
        assert found < bound
        assert found / 30 < float(said.split()[0]) < 30 * bound


@pytest.mark.parametrize("name", ["west0479", "hangGlider_2", "reorientation_1", "saylr1"])
def test_solve_estimates_its_error_on_public_matrices(run, data, name):
    found, said = solve_for_known(run, gq.load(data(f"{name}.mtx"), sparse=True))
    assert found < 1e-6
    assert found / 10 < float(said.split()[0]) < 100 * found


def test_solve_says_when_it_cannot_vouch_for_the_result(run, capsys):
    found, said = solve_for_known(run, grid(15, 20)[0], "--preconditioner none --rtol 1e-5")
    assert found / 2 < float(said.split()[0]) < 2 * found
    assert solve_for_known(run, chain(60, ends=1))[1].startswith("unknown")
    solve_for_known(run, grid(15, 20)[0])
    assert main(["solve", "a.npz", "b.npy", "--preconditioner", "none", "--rtol", "0.05"]) == 0
    assert "warning: the error of X may be" in capsys.readouterr().err


def test_filter_reports_held_out_error_and_is_reusable(run):
    x, taps = gq.random.normal(100, 0), gq.random.normal(3, 1)
    y = gq.signal.Filter(taps).apply(x)
    y[70:] *= 2
    gq.save("x.csv", x)
    gq.save("y.npy", y)
    report = run("filter x.csv y.npy --order 2 --save f.npz --plot f.svg")
    assert float(report["training error"].split()[0]) < 1e-14
    assert report["held-out error"] == "0.5 relative, on 30 samples"
    run("filter x.csv --load f.npz -o out.npy")
    assert gq.allclose(gq.load("out.npy")[:70], y[:70])
    run("filter x.csv", fails_with="TARGET")


def pixels(name):
    with Image.open(name) as image:
        return np.asarray(image)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [
        ("RGB", "png"),
        ("L", "png"),
        ("P", "gif"),
        ("RGBA", "webp"),
        ("LA", "png"),
        ("CMYK", "tif"),
        ("1", "bmp"),
    ],
)
def test_inpaint_keeps_known_pixels_in_any_mode(run, mode, suffix):
    PHOTO.convert(mode).save(f"a.{suffix}")
    run(f"inpaint a.{suffix} --mask mask.png -o out.tif")
    with Image.open(f"a.{suffix}") as source, Image.open("out.tif") as result:
        assert result.mode == {"P": "RGB", "1": "L"}.get(source.mode, source.mode)
        np.testing.assert_array_equal(
            np.asarray(result)[~MASK], np.asarray(source.convert(result.mode))[~MASK]
        )


def test_inpaint_turns_a_jpeg_upright_and_keeps_its_profile(run):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[0x0112] = 6
    PHOTO.rotate(90, expand=True).save("a.jpg", exif=exif, icc_profile=profile)
    run("inpaint a.jpg --mask mask.png -o out.png --figure both.png")
    with Image.open("a.jpg") as source, Image.open("out.png") as result:
        np.testing.assert_array_equal(
            np.asarray(result)[~MASK], np.asarray(ImageOps.exif_transpose(source))[~MASK]
        )
        assert result.info["icc_profile"] == profile


def test_inpaint_from_alpha_or_by_dropping(run):
    Image.fromarray(np.dstack([PHOTO, 255 * np.uint8(~MASK)]) * ~MASK[..., None]).save("a.png")
    run("inpaint a.png -o out.png")
    np.testing.assert_array_equal(pixels("out.png"), gq.image.complete(np.asarray(PHOTO), MASK))
    PHOTO.convert("CMYK").save("b.jpg")
    assert float(run("inpaint b.jpg --drop 0.5 -o out.png --method cur")["quality"].split()[1]) > 20


def test_sixteen_bits_are_kept_or_refused(run):
    deep = np.asarray(PHOTO).astype(np.uint16) * 251
    Image.fromarray(deep[..., 0]).save("grey.png")
    run("inpaint grey.png --mask mask.png -o out.png")
    np.testing.assert_array_equal(pixels("out.png")[~MASK], deep[~MASK, 0], strict=True)
    run("inpaint grey.png --mask mask.png -o out.jpg", fails_with="16-bit")

    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    for name, colour_type, samples in (("rgb.png", 2, 3), ("la.png", 4, 2)):
        header = chunk(b"IHDR", struct.pack(">IIBBBBB", 1, 1, 16, colour_type, 0, 0, 0))
        Path(name).write_bytes(
            b"\x89PNG\r\n\x1a\n"
            + header
            + chunk(b"IDAT", zlib.compress(bytes(1 + 2 * samples)))
            + chunk(b"IEND", b"")
        )
    tifffile.imwrite("rgb.tif", deep)
    Path("rgb.ppm").write_bytes(b"P6 1 1 65535 " + bytes(6))
    for name, samples in (("rgb.png", 3), ("la.png", 2)):
        run(f"inpaint {name} --drop 0.1 -o out.png")
        written = imagecodecs.imread("out.png")
        assert (written.dtype, written.shape) == (np.uint16, (1, 1, samples))
    run("inpaint rgb.tif --mask mask.png -o out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif")[~MASK], deep[~MASK], strict=True)
    run("inpaint rgb.ppm --drop 0.1 -o out.png", fails_with="16-bit colour")


def test_inpaint_refuses_bad_masks(run):
    PHOTO.save("a.png")
    Image.new("L", (5, 6), 255).save("small.png")
    Image.new("L", PHOTO.size, 255).save("white.png")
    run(
        "inpaint a.png -o out.png --mask small.png",
        fails_with="5x6, but the upright image is 32x24",
    )
    run("inpaint a.png -o out.png --mask white.png", fails_with="every pixel")
    run("inpaint a.png -o out.png", fails_with="--mask")
    run("inpaint a.png -o out.png --drop 70", fails_with="--drop")
