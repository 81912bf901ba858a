import io
import os
import struct
import sys
import zlib

import cv2
import makers
import numpy as np
import pytest
import tifffile
from driver import decode, pixel_digest
from PIL import Image, ImageCms, ImageDraw, ImageOps

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.formats import decoders
from pmh_cli.demo.pictures import picture
from pmh_cli.images import headers, pixel_values, tones
from pmh_cli.images.readers import has_xmp_orientation

pytestmark = pytest.mark.filterwarnings("error")

PHOTO = picture(1, (200, 150))
RGB = np.asarray(PHOTO)
GREY = np.asarray(PHOTO.convert("L"))


@pytest.fixture
def save(tmp_path):
    def write(image, name, **options):
        image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
        image.save(tmp_path / name, **options)
        return str(tmp_path / name)

    return write


def error(array, expected):
    assert (array.dtype, array.shape) == (np.uint8, np.shape(expected))
    return np.abs(array.astype(float) - np.asarray(expected)).mean()


def exif(**tags):
    block = Image.Exif()
    for name, value in tags.items():
        block[{"orientation": 0x112, "make": 0x10F}[name]] = value
    return block


def reason(path, **options):
    with pytest.raises(Unreadable) as caught:
        decode(str(path), 10_000, **options)
    return caught.value


def drawing(colour, seed):
    image = Image.new("RGBA", (120, 90), (*colour, 0))
    points = np.random.default_rng(seed).integers(0, 90, 16).tolist()
    ImageDraw.Draw(image).line(points, (*colour, 255), 3)
    return image


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF", "GIF", "BMP", "JPEG2000"])
def test_formats_are_read_by_content(save, kind):
    path = save(PHOTO, "misnamed.png", format=kind, quality=95)
    array, info = decode(path, None, colour=True)
    assert error(array, RGB) < 7
    assert error(decode(path, None)[0], GREY) < 4
    assert (info.format, info.width, info.height, info.bits) == (kind, 200, 150, 8)
    assert not (info.alpha or info.camera or info.sealed or info.truncated)
    assert array.flags.c_contiguous and array.flags.writeable


@pytest.mark.parametrize(
    ("image", "name", "bits"),
    [
        (PHOTO, "a.ppm", 8),
        (PHOTO.convert("LA"), "a.png", 8),
        (PHOTO.convert("RGBA"), "a.png", 8),
        (PHOTO.convert("CMYK"), "a.tif", 8),
        (PHOTO.convert("LAB"), "a.tif", 8),
        (PHOTO.convert("L").convert("P"), "a.png", 8),
        (GREY.astype(np.uint16) * 257, "a.png", 16),
        (GREY.astype(np.uint16) * 257, "a.pgm", 16),
        (GREY.astype(np.uint16) * 257, "a.jp2", 16),
        (GREY.astype(np.uint16) * 16, "twelve-bits-used.tif", 16),
        ((GREY.astype(np.uint16) * 257).astype(">u2"), "big-endian.tif", 16),
        (GREY.astype(np.float32) / 255, "a.tif", 32),
        (GREY.astype(np.float32), "a.tif", 32),
    ],
)
def test_depths_and_modes_look_like_the_plain_file(save, image, name, bits):
    path = save(image, name)
    array, info = decode(path, None)
    assert error(array, GREY) < 1
    assert (info.bits, info.alpha) == (bits, False)
    plain = decode(save(PHOTO, "plain.png"), 3000)[0]
    assert error(decode(path, 3000)[0], plain) < 1
    assert decode(path, 3000, colour=True)[0].shape == (*plain.shape, 3)
    assert len(pixel_digest(path)) == 32


def test_cmyk_jpeg_and_one_bit(save):
    path = save(PHOTO.convert("CMYK"), "a.jpg", quality=95)
    assert error(decode(path, None, colour=True)[0], RGB) < 3
    array, info = decode(save(PHOTO.convert("1"), "a.tif", compression="group4"), 300)
    assert info.bits == 1
    assert error(array, PHOTO.convert("L").reduce(10)) < 4  # dithering averages out


@pytest.mark.parametrize("samples", [RGB.astype(np.uint16) * 257, RGB.astype(np.float32) / 255])
def test_deep_colour_tiff(tmp_path, samples):
    tifffile.imwrite(tmp_path / "a.tif", samples, photometric="rgb")
    array, info = decode(str(tmp_path / "a.tif"), None, colour=True)
    assert error(array, RGB) < 1
    assert info.bits == 8 * samples.itemsize


def test_floats_with_holes_and_any_range(save):
    heights = GREY.astype(np.float32) * 40 - 3000
    heights[0, :2] = np.nan, np.inf
    assert np.corrcoef(decode(save(heights, "a.tif"), None)[0].ravel(), GREY.ravel())[0, 1] > 0.99


def test_profiles_are_honoured(save):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    plain, tagged = save(PHOTO, "a.png"), save(PHOTO, "b.png", icc_profile=srgb)
    assert pixel_digest(plain) == pixel_digest(tagged)
    assert pixel_digest(plain) != pixel_digest(save(PHOTO, "c.png", icc_profile=swapped))
    path = save(RGB[..., ::-1], "d.jpg", icc_profile=swapped, quality=98, subsampling=0)
    assert error(decode(path, None, colour=True)[0], RGB) < 2
    assert error(decode(path, None)[0], GREY) < 2
    assert error(decode(save(PHOTO, "e.png", icc_profile=b"junk"), None)[0], GREY) == 0


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255)])
def test_drawings_on_transparency_stay_visible(save, colour):
    first, info = decode(save(drawing(colour, 1), "a.png"), None)
    second, _ = decode(save(drawing(colour, 2), "b.png"), None)
    assert info.alpha and np.ptp(first) > 200 and error(first, second) > 10


def test_transparency_matches_the_picture_flattened_on_white(save):
    cut_out = PHOTO.convert("RGBA")
    cut_out.putalpha(ImageOps.invert(Image.radial_gradient("L").resize(PHOTO.size)))
    flat = Image.alpha_composite(Image.new("RGBA", PHOTO.size, "white"), cut_out).convert("RGB")
    path = save(cut_out, "a.png")
    assert error(decode(path, None, colour=True)[0], flat) < 0.5
    assert decode(path, None, backdrop=0)[0][0, 0] == 0


def test_a_transparent_palette_entry(save):
    path = save(drawing((0, 0, 0), 1), "a.gif")
    assert error(decode(path, None)[0], decode(save(drawing((0, 0, 0), 1), "a.png"), None)[0]) == 0


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp", "a.jpg"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(save, monkeypatch, name, orientation):
    monkeypatch.setattr(pixel_values, "_STRIP_PIXELS", 7000)
    path = save(PHOTO, name, exif=exif(orientation=orientation, make="Maker"), lossless=True)
    with open(path, "rb") as file:
        upright = ImageOps.exif_transpose(Image.open(file))
    array, info = decode(path, None, colour=True)
    assert error(array, upright) == 0
    assert (info.width, info.height) == ((150, 200) if orientation > 4 else (200, 150))
    assert info.camera
    assert pixel_digest(path) == pixel_digest(save(array, "upright.bmp"))


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
@pytest.mark.parametrize("size", [(2001, 1499), (1001, 801), (1121, 801)])
def test_a_reduced_picture_spans_exactly_the_frame(save, monkeypatch, name, size):
    monkeypatch.setattr(tones, "_STRIP_PIXELS", 100_000)
    centre = np.array(size) * 0.9
    x, y = (np.exp(-(((np.arange(size[i]) - centre[i]) / 25) ** 2)) for i in (0, 1))
    array, _ = decode(
        save((250 * np.outer(y, x)).round().astype(np.uint8), name, quality=98), 14_000
    )
    assert array.size == pytest.approx(14_000, rel=0.02)
    for i in (0, 1):
        weights = array.sum(axis=i)
        found = np.average(np.arange(len(weights)), weights=weights)
        assert (found + 0.5) * size[i] / len(weights) - 0.5 == pytest.approx(centre[i], abs=0.2)


@pytest.mark.parametrize("size", [(1, 1), (1, 5000), (5000, 1), (3, 900)])
@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_tiny_and_thin_pictures(save, size, name):
    array, info = decode(save(Image.new("L", size, 90), name), 100)
    assert (info.width, info.height) == size
    assert 0 < array.shape[1] <= size[0] and 0 < array.shape[0] <= size[1] and (array == 90).all()


def test_digest_ignores_container_mode_and_metadata(save):
    grey = PHOTO.convert("L")
    same = [
        save(grey, "a.png"),
        save(grey, "b.png", exif=exif(make="Maker")),
        save(grey.convert("RGB"), "c.bmp"),
        save(grey.convert("RGBA"), "d.tif"),
        save(grey.convert("P"), "e.gif"),
        save(GREY.astype(np.uint16) * 257, "f.png"),
    ]
    assert len(set(map(pixel_digest, same))) == 1
    hidden = np.array(drawing((0, 0, 0), 1))
    hidden[hidden[..., 3] == 0, :3] = 77
    assert pixel_digest(save(hidden, "g.png")) == pixel_digest(save(drawing((0, 0, 0), 1), "h.png"))


def test_digest_sees_the_last_bit_the_alpha_and_the_shape(save, tmp_path):
    deep = RGB.astype(np.uint16) * 256
    for name in ("a.png", "a.tif"):
        cv2.imwrite(str(tmp_path / name), deep)
    deep[0, 0, 0] += 1
    cv2.imwrite(str(tmp_path / "b.png"), deep)
    a, tiff, b = (pixel_digest(str(tmp_path / name)) for name in ("a.png", "a.tif", "b.png"))
    assert a == tiff != b
    different = [
        save(drawing((0, 0, 0), 1), "c.png"),
        save(drawing((0, 0, 0), 2), "d.png"),
        save(Image.new("L", (4, 6)), "e.png"),
        save(Image.new("L", (6, 4)), "f.png"),
    ]
    assert len(set(map(pixel_digest, different))) == 4


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp", "a.tif", "stereo.mpo"])
def test_files_with_more_frames_are_sealed_and_give_the_first(save, name):
    path = save(PHOTO, name, save_all=True, append_images=[picture(2, PHOTO.size)], quality=95)
    array, info = decode(path, None)
    assert info.sealed and error(array, GREY) < 4


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF"])
def test_an_orientation_in_xmp_alone_is_not_heeded(save, kind):
    packet = makers.xmp('tiff:Orientation="6"')
    options = {
        "PNG": {"pnginfo": makers.png_text(**{"XML:com.adobe.xmp": packet.decode()})},
        "TIFF": {"tiffinfo": {700: packet}},
    }.get(kind, {"xmp": packet, "exif": exif(make="Maker")})
    path = save(PHOTO, "a", format=kind, quality=95, **options)
    assert error(decode(path, None)[0], GREY) < 4
    assert sources.read(path, has_xmp_orientation)
    turned = save(PHOTO, "b", format=kind, exif=exif(orientation=6))
    assert not sources.read(turned, has_xmp_orientation)


def test_a_jpeg_with_a_preview_is_ordinary(save):
    path = save(PHOTO, "a.jpg", format="MPO", save_all=True, append_images=[PHOTO.reduce(2)])
    array, info = decode(path, 3000)
    assert (info.format, info.sealed, info.width) == ("JPEG", False, 200)
    assert error(array, decode(save(PHOTO, "b.jpg"), 3000)[0]) == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.jpg", {}), ("a.jpg", {"progressive": True}), ("a.png", {}), ("a.gif", {"interlace": 0})],
)
def test_truncated_files_give_what_is_left(save, name, options):
    path = save(PHOTO, name, **options)
    os.truncate(path, os.path.getsize(path) * 6 // 10)
    array, info = decode(path, None)
    assert info.truncated and error(array[:60], GREY[:60]) < 8


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "a.webp", "a.avif", "a.jp2", "a.gif"])
def test_damaged_files_give_a_reason_and_no_chatter(save, tmp_path, capfd, name):
    save(PHOTO, name, compression="tiff_lzw")
    path, rng = tmp_path / name, np.random.default_rng(0)
    whole = path.read_bytes()
    path.write_bytes(whole[:30])
    assert not reason(path).transient
    for _ in range(12):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(-200, 400, 6)] = rng.integers(0, 256, 6)
        path.write_bytes(data.tobytes())
        try:
            decode(str(path), 5000, max_pixels=10**6)
        except Unreadable as refusal:
            assert not refusal.transient
    assert capfd.readouterr() == ("", "")


def test_reasons(tmp_path):
    (tmp_path / "empty.jpg").touch()
    (tmp_path / "page.jpg").write_text("%!PS-Adobe-3.0 EPSF-3.0")
    os.mkfifo(tmp_path / "pipe.jpg")
    assert "empty" in str(reason(tmp_path / "empty.jpg"))
    assert "not an image" in str(reason(tmp_path / "page.jpg"))
    assert "regular" in str(reason(tmp_path / "pipe.jpg"))
    assert reason(tmp_path / "gone.jpg").transient


def test_a_header_of_billions_of_pixels_is_refused(save, tmp_path):
    save(PHOTO, "a.png")
    data = bytearray((tmp_path / "a.png").read_bytes())
    data[16:24] = struct.pack(">II", 90_000, 90_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    refusal = str(reason(tmp_path / "a.png", max_pixels=300_000_000))
    assert "300,000,000" in refusal and "--max-pixels" in refusal


def test_200_megapixels_pass(save):
    array, info = decode(save(Image.new("L", (16_320, 12_240), 99), "a.jpg"), 56_000)
    assert (info.width, array.shape) == (16_320, (205, 273))


@pytest.mark.parametrize(
    ("name", "head"),
    [("a.jpg", b"\0\0\0\x18ftypheic"), ("a.jxl", b"\xff\x0a"), ("a.raf", b"FUJIFILMCCD-RAW")],
)
def test_a_missing_decoder_names_the_extra(tmp_path, monkeypatch, name, head):
    for module in ("pillow_heif", "pillow_jxl", "rawpy"):
        monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(head + bytes(100))
    assert "pmh[formats]" in str(reason(tmp_path / name))
    assert decoders() == []


@pytest.mark.parametrize(("module", "name"), [("pillow_heif", "a.heic"), ("pillow_jxl", "a.jxl")])
def test_optional_formats(save, module, name):
    getattr(pytest.importorskip(module), "register_heif_opener", lambda: None)()
    path = save(PHOTO, name, quality=95)
    array, info = decode(path, None)
    assert error(array, GREY) < 4 and (info.bits, info.sealed) == (8, False)
    assert module in decoders()
    assert "--max-pixels" in str(reason(path, max_pixels=29_999))


@pytest.mark.parametrize("container", [False, True])
@pytest.mark.parametrize(("size", "mode"), [((64, 48), "L"), ((601, 7), "I;16"), ((9, 9), "F")])
def test_jpeg_xl_headers(save, container, size, mode):
    pytest.importorskip("pillow_jxl")
    bits = {"L": 8, "I;16": 16, "F": 32}[mode]
    for lossless in (False, True):
        path = save(Image.new(mode, size), "a.jxl", use_container=container, lossless=lossless)
        with open(path, "rb") as file:
            assert headers.read_jxl(file) == (*size, bits, False, False, lossless)


@pytest.mark.parametrize("name", ["a.dng", "renamed.tif"])
def test_raw_gives_its_preview_upright(tmp_path, name):
    pytest.importorskip("rawpy")
    camera = [(50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "Maker"), (274, "H", 1, 6)]
    mosaic = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as tiff:
        tiff.write(RGB, photometric="rgb", subfiletype=1, subifds=1, extratags=camera)
        tiff.write(np.full((300, 400), 900, np.uint16), photometric="cfa", extratags=mosaic)
    (tmp_path / name).write_bytes(buffer.getvalue())
    array, info = decode(str(tmp_path / name), None, colour=True)
    assert (info.format, info.sealed, info.camera) == ("RAW", True, True)
    assert error(array, np.rot90(RGB, -1)) == 0


def test_a_jpeg_that_has_lost_its_listed_preview_is_whole(save, tmp_path):
    path = save(PHOTO, "a.jpg", format="MPO", save_all=True, append_images=[PHOTO.reduce(2)])
    os.truncate(path, (tmp_path / "a.jpg").read_bytes().rindex(b"\xff\xd8\xff"))
    array, info = decode(path, None)
    assert not (info.sealed or info.truncated)
    assert error(array, decode(save(PHOTO, "b.jpg"), None)[0]) == 0


@pytest.mark.parametrize("roughly", [False, True])
@pytest.mark.parametrize("tall", [False, True])
def test_a_thin_picture_is_reduced_like_any_other(save, tall, roughly):
    ramp = np.linspace(0, 255, 400_000).astype(np.uint8)[None]
    array, _ = decode(save(ramp.T if tall else ramp, "a.png"), 100_000, roughly=roughly)
    line = array.T if tall else array
    assert line.size < 2**15
    assert error(line, np.linspace(0, 255, line.size)[None]) < 1
