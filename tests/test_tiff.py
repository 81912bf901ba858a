"""However a TIFF lays out its samples, it is the same picture."""

import numpy as np
import pytest
import tifffile
from driver import decode, pixel_digest
from makers import deep_png, encode, tiff

from pmh_cli.demo.pictures import picture

RGB = np.asarray(picture(1, (96, 64)))
GREY = RGB[..., 1]
RGBA = np.dstack([RGB, np.where(GREY > 100, 255, 0).astype(np.uint8)])
DEEP = RGB.astype(np.uint16) * 256 + RGB[::-1]
LAYOUTS = {
    "plain": {},
    "big-endian": {"byteorder": ">"},
    "BigTIFF": {"bigtiff": True},
    "tiles": {"tile": (32, 32), "compression": "lzw", "predictor": True},
    "planar": {"planarconfig": "separate"},
    "all at once": {"planarconfig": "separate", "byteorder": ">", "bigtiff": True},
}


@pytest.fixture
def file(tmp_path):
    def write(data):
        path = tmp_path / str(len(list(tmp_path.iterdir())))
        path.write_bytes(data)
        return str(path)

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("values", [GREY, RGB, RGBA, DEEP, DEEP[..., 0]], ids=range(5))
def test_every_layout_has_the_values_of_the_png(file, values, layout):
    options = {"photometric": "minisblack" if values.ndim == 2 else "rgb", **LAYOUTS[layout]}
    stored = np.moveaxis(values, 2, 0) if "planarconfig" in options and values.ndim == 3 else values
    ours = file(tiff(stored, **options))
    png = file(encode(values, "PNG") if values.itemsize == 1 else deep_png(values))
    assert pixel_digest(ours) == pixel_digest(png)
    seen, info = decode(ours, None, colour=True)
    assert np.abs(seen - decode(png, None, colour=True)[0].astype(int)).max() <= 1
    assert not info.sealed


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize("values", [GREY > 120, GREY, DEEP[..., 0]], ids=["1", "8", "16"])
def test_min_is_white(file, values, big):
    inverse = file(tiff(~values, photometric="miniswhite", bigtiff=big))
    assert pixel_digest(inverse) == pixel_digest(file(tiff(values, photometric="minisblack")))


def test_a_palette_and_colour_that_is_multiplied_by_alpha(file):
    palette = RGB.reshape(-1, 3)[:256]
    indexed = tiff(GREY, colormap=palette.T.astype(np.uint16) * 257, bigtiff=True)
    assert pixel_digest(file(indexed)) == pixel_digest(file(encode(palette[GREY], "PNG")))
    faint = np.dstack([RGB, np.full_like(GREY, 128)])
    multiplied = np.dstack([RGB // 2, faint[..., 3]])
    ours = decode(file(tiff(multiplied, extrasamples=["assocalpha"], bigtiff=True)), None)[0]
    assert np.abs(ours - decode(file(encode(faint, "PNG")), None)[0].astype(int)).max() <= 2


@pytest.mark.parametrize("dtype", ["int16", "int32", "uint32", "float16", "float32", "float64"])
def test_numbers_of_every_type_show_their_picture_and_keep_their_last_bit(file, dtype):
    values = (GREY.astype(int) * 4 - 300 * (dtype[0] != "u")).astype(dtype)
    path = file(tiff(values, byteorder=">"))
    assert np.corrcoef(decode(path, None)[0].ravel(), GREY.ravel())[0, 1] > 0.99
    assert pixel_digest(path) == pixel_digest(file(tiff(values, compression="zlib")))
    values.view(np.uint8)[5, 0] ^= 1
    assert pixel_digest(path) != pixel_digest(file(tiff(values)))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (RGBA, {"photometric": "rgb", "extrasamples": ["unspecified"]}),
        (np.dstack([RGB, RGB]), {"photometric": "minisblack", "planarconfig": "contig"}),
        (np.stack([GREY, ~GREY]), {"photometric": "minisblack", "planarconfig": "separate"}),
        (np.stack([GREY, ~GREY]), {"imagej": True, "truncate": True}),
        (np.stack([GREY, ~GREY]), {"volumetric": True, "tile": (32, 32)}),
        (np.stack([GREY, ~GREY]), {"ome": True}),
    ],
)
def test_more_bands_or_slices_seal_the_file(file, values, options):
    seen, info = decode(file(tiff(values, **options)), None)
    assert (seen.shape, info.sealed) == (GREY.shape, True)


def test_a_pyramid_is_one_picture(file, tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "pyramid.tif") as writer:
        writer.write(RGB)
        writer.write(RGB[::2, ::2], subfiletype=1)
    assert not decode(str(path), None)[1].sealed
    assert pixel_digest(str(path)) == pixel_digest(file(encode(RGB, "PNG")))


@pytest.mark.parametrize(
    "compression", ["webp", "zstd", "lzma", "png", "jpeg2000", "jpegxl", "jpegxr", "lerc"]
)
def test_newer_compressions(file, compression):
    seen, info = decode(file(tiff(RGB, compression=compression)), None, colour=True)
    assert np.abs(seen - RGB.astype(int)).mean() < 3 and not info.sealed
