"""Images at full depth and upright, and masks however they were made."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageFilter

import gpuquat as gq
from gpuquat._io.images.masks import read_mask
from gpuquat._io.images.photo import read_photo
from gpuquat.cli import main
from tests.optional import imagecodecs

SAMPLES = Path(__file__).parent / "samples"
DEEP = np.random.default_rng(0).integers(0, 2**16, (12, 17, 4), np.uint16)
UPRIGHT = [
    *(lambda a: a, np.fliplr, lambda a: np.rot90(a, 2), np.flipud, lambda a: a.swapaxes(0, 1)),
    *(lambda a: np.rot90(a, -1), lambda a: np.rot90(a, 2).swapaxes(0, 1), np.rot90),
]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def colours(path):
    return gq.load(path).to_numpy()[..., 1:]


def test_samples():
    assert (gq.load(SAMPLES / "grey_orientation6.tif").x * 255).round().tolist() == [
        [120, 0],
        [160, 40],
        [200, 80],
    ]
    assert gq.load(SAMPLES / "white_is_zero16.tif").x.tolist() == [[1, 0]]


@pytest.mark.parametrize("kind", ["u1", "<u2", ">u2"])
@pytest.mark.parametrize(
    ("photometric", "channels"),
    [("minisblack", 1), ("miniswhite", 1), ("miniswhite", 2), ("rgb", 3), ("rgb", 4)],
)
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_tiff_tags_are_obeyed_in_every_mode(kind, photometric, channels, compression):
    pixels = DEEP[..., :channels].astype(kind)
    values = pixels[..., : 3 if channels > 2 else 1] / np.iinfo(kind).max
    values = np.broadcast_to(1 - values if photometric == "miniswhite" else values, (12, 17, 3))
    for orientation, turn in enumerate(UPRIGHT, 1):
        is_planar = channels > 2 and orientation % 2
        tifffile.imwrite(
            "a.tif",
            np.moveaxis(pixels, 2, 0) if is_planar else pixels.squeeze(),
            photometric=photometric,
            planarconfig="separate" if is_planar else "contig" if channels > 1 else None,
            extrasamples=None if channels % 2 else [2],
            compression=compression,
            extratags=[(274, "H", 1, orientation)],
        )
        np.testing.assert_allclose(colours("a.tif"), turn(values), atol=1e-12)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_sixteen_bits_go_in_and_out(suffix, dtype):
    decode = imagecodecs.png_decode if suffix == ".png" else imagecodecs.tiff_decode
    Path("in.png").write_bytes(imagecodecs.png_encode(DEEP[..., :3].copy()))
    A = gq.load("in.png", dtype=dtype)
    for options, scale, depth in (
        ({}, 1, 16),
        ({"bits": 8}, 1, 8),
        ({}, 0.77, 8),
        ({"bits": 16}, 0.77, 16),
    ):
        gq.save(f"out{suffix}", A * scale, **options)
        found = decode(Path(f"out{suffix}").read_bytes())
        assert found.dtype == f"uint{depth}"
        assert abs(found - DEEP[..., :3] * (scale * (2**depth - 1) / 65535)).max() < 0.51
    with pytest.raises(ValueError, match="cannot hold 16-bit"):
        gq.save("out.jfif", A, bits=16)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_inpainting_keeps_sixteen_bits_and_the_profile(suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    pixels = DEEP.copy()
    pixels[..., 3], pixels[5, 5, 3] = 65535, 0
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=[2], iccprofile=profile)
    assert main(["inpaint", "in.tif", "-o", f"out{suffix}", "--device", "cpu"]) == 0
    result, known = read_photo(Path(f"out{suffix}")), pixels[..., 3] > 0
    np.testing.assert_array_equal(result.pixels[known], pixels[known][:, :3])
    assert result.profile == profile


def test_jfif():
    gq.save("a.jfif", gq.from_components(None, np.full((8, 8), 0.2), 0.4, 0.8))
    np.testing.assert_allclose(colours("a.jfif")[3, 3], [0.2, 0.4, 0.8], atol=0.02)


@pytest.mark.parametrize(
    ("mask", "flags", "share", "note"),
    [
        ("labels", [], "12.5%", ""),
        ("erased", [], "12.5%", ""),
        ("inverted", [], "87.5%", "add --invert-mask"),
        ("inverted", ["--invert-mask"], "12.5%", ""),
    ],
)
def test_the_command_says_what_it_took_as_missing(capsys, mask, flags, share, note):
    files = [str(SAMPLES / "photo.png"), "--mask", str(SAMPLES / f"mask_{mask}.png")]
    assert main(["inpaint", *files, *flags, "-o", "out.png", "--device", "cpu"]) == 0
    printed = capsys.readouterr().out
    assert f"{share} missing" in printed
    assert note in printed
    assert ("most of the picture" in printed) == bool(note)


def test_masks_of_many_kinds():
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 40, 3), np.uint8)).save("a.png")
    photo, box = read_photo(Path("a.png")), np.zeros((40, 40), np.uint8)
    box[8:32, 8:24] = 1
    stripes = box * (1 + np.arange(40, dtype=np.uint8)[:, None] // 4 % 3)
    palette = Image.fromarray(stripes).convert("P")
    palette.putpalette([0, 0, 0, 128, 0, 0, 0, 60, 0, 255, 255, 255])
    soft = Image.fromarray(255 * box).filter(ImageFilter.GaussianBlur(0.6))
    masks = {
        "ones.png": Image.fromarray(box),
        "labels.png": Image.fromarray(np.array([0, 1, 2, 255], np.uint8)[stripes]),
        "deep.png": Image.fromarray(stripes * np.uint16(300)),
        "palette.png": palette,
        "grey.png": Image.fromarray(30 + 170 * box),
        "soft.png": soft,
        "lossy.jpg": Image.fromarray(255 * box),
        "red paint.png": Image.fromarray(box[..., None] * np.uint8([255, 0, 0, 255])),
        "erased.png": Image.fromarray(np.dstack([photo.pixels // 2, 255 - 255 * box])),
    }
    for name, image in masks.items():
        image.save(name)
        np.testing.assert_array_equal(read_mask(Path(name), photo), box, err_msg=name)
    with pytest.raises(ValueError, match="a picture, not a mask"):
        read_mask(Path("a.png"), photo)


def test_arrays_of_two_values_are_masks():
    missing = np.random.default_rng(0).random((12, 17)) < 0.3
    expected = gq.image.complete(DEEP, missing)
    for mask in (missing * np.uint8(255), missing * 7, np.dstack([missing * np.uint8(255)] * 3)):
        np.testing.assert_array_equal(gq.image.complete(DEEP, mask), expected)
    with pytest.raises(TypeError, match="missing != 0"):
        gq.image.complete(DEEP, missing * np.arange(17))
