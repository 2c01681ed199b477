import numpy as np
import pytest
import skimage.data
import skimage.io
from skimage import metrics
from skimage.restoration import inpaint_biharmonic

import gpuquat as gq
from gpuquat.image import complete, cur, psnr, ssim
from tests.reference import assert_close, embed, host, with_spectrum

pytestmark = pytest.mark.heavy

PHOTO = skimage.data.astronaut()
SMALL = {"auto": {}, "cur": {"rank": 6, "iterations": 3}}
both = pytest.mark.parametrize("method", SMALL)


def dropped(shape, share=0.7):
    return np.random.default_rng(0).random(shape[:2]) < share


@pytest.mark.parametrize("form", ["optimal", "cross"])
@pytest.mark.parametrize("indices", ["pivoted", "random"])
def test_cur_is_exact_at_the_true_rank(device, form, indices):
    A, _ = with_spectrum(14, 11, [3, 2, 1], device=device)
    C, U, R, rows, columns = cur(A, 4, form=form, indices=indices, method="qsai", rng=0, rtol=1e-10)
    assert_close(C @ U @ R, embed(A), A, eps=1000)
    assert gq.allclose(C, A[:, columns])
    assert gq.allclose(R, A[rows])


def test_cur_of_a_photograph():
    A = gq.from_components(None, *np.moveaxis(PHOTO[::4, ::4] / 255, -1, 0))
    a = embed(A)
    for form in ("optimal", "cross"):
        for indices in ("pivoted", "random"):
            C, U, R, _, _ = cur(A, 30, form=form, indices=indices, rng=0)
            assert np.linalg.norm(embed(C @ U @ R) - a) < 0.45 * np.linalg.norm(a)
            if form == "optimal":
                assert_close(U, np.linalg.pinv(embed(C)) @ a @ np.linalg.pinv(embed(R)), A, eps=1e5)


@both
def test_a_gpu_gives_the_result_of_the_cpu(device, method):
    image, missing = PHOTO[100:124, 200:228], dropped((24, 28))
    expected = complete(image, missing, method, 0, **SMALL[method])
    on_device = gq.from_components(image).to(device).w
    for found in (
        complete(image, missing, method, 0, device=device, **SMALL[method]),
        complete(on_device, missing, method, 0, **SMALL[method]),
    ):
        assert psnr(host(found), expected, 255) > 40


@both
@pytest.mark.parametrize(
    "dtype", [np.uint8, np.uint16, np.int16, np.float16, np.float32, np.float64]
)
@pytest.mark.parametrize("shape", [(20, 23, 3), (20, 23), (1, 2, 3), (3, 1, 1), (9, 40, 4)])
def test_known_pixels_return_and_hidden_ones_are_ignored(method, dtype, shape):
    image = np.random.default_rng(1).uniform(0, 200, shape).astype(dtype)
    missing = np.arange(shape[0] * shape[1]).reshape(shape[:2]) % 3 == 1
    spoiled = image.copy()
    spoiled[missing] = np.nan if image.dtype.kind == "f" else 255
    spoiled.flags.writeable = False
    filled = complete(spoiled, missing, method, 0, **SMALL[method])
    np.testing.assert_array_equal(
        filled, complete(image, missing, method, 0, **SMALL[method]), strict=True
    )
    np.testing.assert_array_equal(filled[~missing], image[~missing], strict=True)
    assert (filled.shape, np.isfinite(filled).all()) == (shape, True)


@both
def test_flat_whole_and_quaternion_images(method):
    flat, missing = np.full((12, 12, 3), [10, 20, 250], np.uint8), np.ones((12, 12), bool)
    missing[3, 4] = False
    np.testing.assert_array_equal(complete(flat, missing, method), flat)
    np.testing.assert_array_equal(complete(PHOTO, np.zeros((512, 512), bool), method), PHOTO)
    A = gq.from_components(None, *np.moveaxis(flat, -1, 0))
    assert gq.allclose(complete(A, missing, method), A)


def damage(kind):
    rows, columns = np.indices((200, 200))
    if kind == "scratches":
        return ((rows + 2 * columns) % 97 < 6) | (abs(rows - columns) < 2)
    if kind == "text":
        return np.tile(skimage.data.page()[20:120, 100:300] < 110, (2, 1))
    return (rows % 90 >= 58) & (columns % 90 >= 58) if kind == "holes" else dropped((200, 200))


@pytest.mark.parametrize(
    ("kind", "margin"), [("random", 1), ("scratches", 0.5), ("text", 0.5), ("holes", 0)]
)
def test_auto_beats_biharmonic_inpainting(kind, margin):
    image, missing = PHOTO[250:450, 80:280], damage(kind)
    peer = inpaint_biharmonic(image, missing, channel_axis=-1)
    assert psnr(complete(image, missing), image) > psnr(peer, image) + margin


@pytest.mark.parametrize(("name", "biharmonic"), [("kodim16.png", 29.41), ("kodim20.png", 29.05)])
def test_auto_on_kodak(data, name, biharmonic):
    image = skimage.io.imread(data(name))
    assert psnr(complete(image, dropped(image.shape)), image) >= biharmonic + 2.2


def test_cur_reaches_the_papers_figure(data):
    image, calls = skimage.io.imread(data("kodim16.png")), []
    filled, info = complete(
        image,
        dropped(image.shape),
        "cur",
        1,
        reference=image,
        return_info=True,
        callback=lambda *a: calls.append(a),
    )
    assert psnr(filled, image) == info.history[-1].psnr >= 27.8
    assert info.history[0].ssim < info.history[-1].ssim
    assert calls == [(done, 25) for done in range(1, 26)]


def test_measures_match_scikit_image():
    a, b = PHOTO[:80, :90], PHOTO[1:81, :90]
    assert psnr(a, b) == pytest.approx(metrics.peak_signal_noise_ratio(b, a))
    expected = metrics.structural_similarity(
        a, b, channel_axis=-1, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(a, b) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": np.ones((4, 4), bool)}, "every pixel"),
        ({"missing": np.zeros((4, 5), bool)}, r"\(4, 5\)"),
        ({"missing": np.full((4, 4), 0.5)}, "boolean"),
        ({"image": np.full((4, 4), np.nan)}, "NaN"),
        ({"image": np.zeros((4, 4, 5))}, "shape"),
        ({"method": "magic"}, "method"),
        ({"pinv_method": "magic"}, "pinv_method"),
        ({"rank": 0}, "rank"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        complete(**{"image": np.zeros((4, 4)), "missing": np.eye(4, dtype=bool), **options})


@pytest.mark.parametrize("metric", [psnr, ssim])
def test_metrics_take_what_load_returns_and_videos(metric, tmp_path):
    pixels = PHOTO[::16, ::16]
    skimage.io.imsave(tmp_path / "a.png", pixels)
    A, expected = gq.load(tmp_path / "a.png"), metric(0.9 * pixels / 255, pixels / 255)
    for pair in (
        (0.9 * A, A),
        (0.9 * A, pixels / 255),
        (gq.stack([0.9 * A] * 2), gq.stack([A, A])),
    ):
        assert metric(*pair) == pytest.approx(expected)
    with pytest.raises(ValueError, match="scalar part"):
        metric(A + 1, pixels)
