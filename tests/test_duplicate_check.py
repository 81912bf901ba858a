"""Whether two files show the same whole picture."""

import itertools

import numpy as np
import pytest
from driver import decode
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps
from skimage import data

from pmh_cli.base.errors import Unreadable
from pmh_cli.demo.pictures import picture
from pmh_cli.images.geometry import rescaling, shifting
from pmh_cli.matching import duplicates
from pmh_cli.matching.duplicates.align import could_be_duplicate
from pmh_cli.stages.keep.rules import ABOUT_EQUAL

PHOTOS = {name: Image.fromarray(getattr(data, name)()) for name in ("astronaut", "chelsea")}
CAT = PHOTOS["chelsea"]
BICUBIC, LANCZOS = Image.Resampling.BICUBIC, Image.Resampling.LANCZOS


def check_duplicates(a, b, homography=None, **options):
    """With no homography, frame onto frame."""
    if homography is None:
        homography = rescaling(*(decode(path, None)[0].shape[::-1] for path in (a, b)))
    return duplicates.check_duplicates(a, b, homography, **options)


@pytest.fixture
def save(tmp_path):
    numbers = itertools.count()

    def save(image, quality=90, **options):
        path = tmp_path / f"{next(numbers)}.{'jpg' if quality else 'png'}"
        image.save(path, **({"quality": quality} if quality else {"compress_level": 1}), **options)
        return str(path)

    return save


def scaled(image, factor, method=LANCZOS):
    return image.resize((round(image.width * factor), round(image.height * factor)), method)


def noisy(image, sigma, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma, (image.height, image.width, 1))
    return Image.fromarray(np.rint(np.asarray(image) + noise).clip(0, 255).astype(np.uint8))


def skewed(image, degrees):
    turned = image.rotate(degrees, BICUBIC, expand=True, fillcolor="white")
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    before, after = ((np.array(i.size) - 1) / 2 for i in (image, turned))
    return turned, shifting(*after) @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) @ shifting(
        *-before
    )


def marked(image, shape, *arguments, **options):
    image = image.copy()
    getattr(ImageDraw.Draw(image), shape)(*arguments, **options)
    return image


def patched(image, change, box=(200, 120, 240, 160)):
    result = image.copy()
    result.paste(change(image).crop(box), box)
    return result


def receipt(figure, size=(420, 600), font=15):
    image = Image.new("RGB", size, (250,) * 3)
    draw, face, rng = ImageDraw.Draw(image), ImageFont.load_default(font), np.random.default_rng(1)
    for row, y in enumerate(range(30, size[1] - 40, 30)):
        words = ("".join(rng.choice(list("abdeghiklmnorst"), 5)) for _ in range(size[0] // 80))
        draw.text((30, y), " ".join(words), (20,) * 3, face)
        draw.text((size[0] - 80, y), f"{10 + row}.4{figure if row == 7 else 0}", (20,) * 3, face)
    return image


LESSER = {
    "quality 10": (lambda image: image, 10),
    "thumbnail": (lambda image: scaled(image, 0.3), 80),
    "blurred": (lambda image: image.filter(ImageFilter.GaussianBlur(2)), 95),
    "enlarged": (lambda image: scaled(image, 2), 95),
    "enlarged thumbnail": (lambda image: scaled(scaled(image, 0.25), 6, BICUBIC), None),
    "repeated pixels": (lambda i: scaled(i, 0.5).resize(i.size, Image.Resampling.NEAREST), None),
}


@pytest.mark.parametrize("name", PHOTOS)
@pytest.mark.parametrize("kind", LESSER)
def test_a_lesser_copy_is_a_duplicate_with_less_detail(save, name, kind):
    change, quality = LESSER[kind]
    original, copy = save(PHOTOS[name], 95), save(change(PHOTOS[name]), quality)
    there, back = check_duplicates(original, copy), check_duplicates(copy, original)
    assert there.relation == back.relation == "duplicate", there.reason
    assert there.detail > ABOUT_EQUAL
    assert back.detail == pytest.approx(-there.detail, abs=0.02)


@pytest.mark.parametrize("name", PHOTOS)
def test_a_good_resave_has_equal_detail_and_noise_adds_none(save, name):
    original = save(PHOTOS[name], None)
    assert abs(check_duplicates(original, save(PHOTOS[name], 90)).detail) < ABOUT_EQUAL
    seen = check_duplicates(original, save(noisy(PHOTOS[name], 5), 100))
    assert seen.relation == "duplicate"
    assert seen.detail > 0


EDITS = {
    "mirror": ImageOps.mirror,
    "grey": ImageOps.grayscale,
    "brighter": lambda image: ImageEnhance.Brightness(image).enhance(1.08),
    "contrast": lambda image: ImageEnhance.Contrast(image).enhance(1.2),
    "saturated": lambda image: ImageEnhance.Color(image).enhance(1.25),
    "sharpened": lambda image: image.filter(ImageFilter.UnsharpMask(2, 120, 0)),
    "wider": lambda image: image.resize((image.width * 103 // 100, image.height)),
    "sticker": lambda image: marked(image, "ellipse", (90, 200, 97, 207), "red"),
    "timestamp": lambda image: marked(image, "text", (380, 270), "12:41", "yellow"),
    "watermark": lambda i: Image.blend(i, marked(i, "text", (90, 40), "proof", font_size=30), 0.25),
    "local colour": lambda image: patched(image, ImageOps.grayscale),
    "local blur": lambda image: patched(image, lambda i: i.filter(ImageFilter.GaussianBlur(4))),
    "burst": lambda image: noisy(patched(image, lambda i: i.rotate(0, translate=(3, 0))), 2),
}


@pytest.mark.parametrize("name", PHOTOS)
@pytest.mark.parametrize("kind", EDITS)
def test_an_edit_is_no_duplicate(save, name, kind):
    seen = check_duplicates(save(PHOTOS[name]), save(EDITS[kind](PHOTOS[name]), 80))
    assert seen.relation == ""
    assert seen.reason


@pytest.mark.parametrize("method", [Image.Resampling.NEAREST, Image.Resampling.BOX])
def test_a_thumbnail_that_a_crude_filter_garbled_is_a_duplicate_of_its_own_page(save, method):
    page, other = (ImageOps.invert(receipt(figure, font=11)) for figure in (3, 8))
    thumbnail = save(scaled(page, 1 / 3, method), None)
    seen = check_duplicates(save(page, None), thumbnail)
    assert (seen.relation, seen.detail > 1) == ("duplicate", True)
    stamped = marked(other, "ellipse", (200, 200, 230, 230), "red")
    assert check_duplicates(save(stamped, None), thumbnail).relation == ""


def test_a_picture_of_large_pixels_does_not_lose_to_its_resave(save):
    blocky = scaled(scaled(CAT, 0.5), 2, Image.Resampling.NEAREST)
    assert check_duplicates(save(blocky, None), save(blocky, 50)).detail > -ABOUT_EQUAL / 2


def test_skew_is_allowed_up_to_five_degrees_and_the_transform_is_refined(save):
    original = save(CAT)
    copy, truth = skewed(CAT, 4.5)
    seen = check_duplicates(original, save(copy), shifting(1.5, -1) @ truth)
    assert seen.relation == "duplicate"
    assert np.abs((seen.homography - truth) @ [[0, 450], [0, 299], [1, 1]]).max() < 0.3
    copy, truth = skewed(CAT, 6)
    assert check_duplicates(original, save(copy), truth).relation == ""


def test_only_blank_margins_may_differ(save):
    original, framed = save(CAT), ImageOps.expand(CAT, 30, "white")
    assert check_duplicates(original, save(framed), shifting(30, 30)).relation == "duplicate"
    captioned = marked(framed, "text", (200, 340), "1987", "silver")
    for other in (captioned, ImageOps.expand(CAT, 30, "red")):
        assert check_duplicates(original, save(other), shifting(30, 30)).relation == ""
    assert (
        check_duplicates(original, save(CAT.crop((4, 0, *CAT.size))), shifting(-4, 0)).relation
        == ""
    )


@pytest.mark.parametrize(("backdrop", "tone"), [("white", 180), ("black", 70)])
def test_a_narrow_margin_is_not_blank_where_the_picture_runs_on(save, backdrop, tone):
    sheet = Image.new("RGB", (300, 400), backdrop)
    sheet.paste((tone,) * 3, (0, 140, 300, 260))
    sheet.paste(scaled(CAT, 0.3), (80, 155))
    trimmed = save(sheet.crop((3, 3, 297, 397)))
    assert check_duplicates(save(sheet), trimmed, shifting(-3, -3)).relation == ""
    framed = ImageOps.expand(Image.open(trimmed), 3, backdrop)
    assert check_duplicates(save(framed, 60), trimmed, shifting(-3, -3)).relation == "duplicate"


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_stamp_as_faint_as_the_artefacts_around_it(save, orientation):
    def poor_copy(image):
        exif = Image.Exif()
        exif[0x0112] = orientation
        return save(scaled(image, 0.5).rotate(90 * (orientation == 6), expand=True), 30, exif=exif)

    photo = picture(7, (476, 324))
    style = {"font_size": 11, "stroke_width": 1, "stroke_fill": "black"}
    stamped = marked(photo, "text", (110, 40), "24 12 '09", "orange", **style)
    assert check_duplicates(save(photo), poor_copy(photo)).relation == "duplicate"
    assert check_duplicates(save(photo), poor_copy(stamped)).relation == ""


def test_shots_from_a_camera_that_moved_a_little(save):
    first, second = (noisy(CAT.crop((x, 0, 440 + x, 300)), 2, seed=x) for x in (0, 3))
    assert check_duplicates(save(first), save(second)).relation == ""


def test_the_gate():
    size = (600, 400)
    assert could_be_duplicate(np.diag([0.5, 0.5, 1]), size, (300, 200))
    assert could_be_duplicate(-2 * shifting(-100, -50), size, (300, 200))
    tilted = np.array([[1, 0, 0], [0, 1, 0], [5e-4, 0, 1]])
    mirror, wider = shifting(599, 0) @ np.diag([-1, 1, 1]), np.diag([1.2, 1, 1])
    for matrix in (mirror, wider, tilted, skewed(CAT, 10)[1], np.zeros((3, 3)), tilted * np.nan):
        assert not could_be_duplicate(matrix, size, size)


@pytest.mark.parametrize(("factor", "quality"), [(1, 85), (1, 30), (0.75, 70)])
@pytest.mark.parametrize("figures", ["38", "56", "17"])
def test_one_figure_on_a_receipt(save, figures, factor, quality):
    original = save(receipt(figures[0]))
    same, other = (save(scaled(receipt(figure), factor), quality) for figure in figures)
    assert check_duplicates(original, same).relation == "duplicate"
    assert check_duplicates(original, other).relation == ""


@pytest.mark.parametrize("pixels", [200_000, None])
def test_a_figure_too_small_for_the_first_comparison(save, pixels):
    pages = [receipt(figure, (1500, 2000), font=12) for figure in "38"]
    original, (same, other) = save(pages[0]), (save(scaled(page, 0.9), 85) for page in pages)
    assert check_duplicates(original, same, pixels=pixels).relation == "duplicate"
    assert check_duplicates(original, other, pixels=pixels).relation == ""


def test_a_figure_that_only_the_smaller_file_shows_at_first(save):
    """The larger one is decoded at half its size, and the other at its own."""
    pages = [receipt(figure, (840, 1200), font=12) for figure in "38"]
    original, (same, other) = save(pages[0]), (save(scaled(page, 0.9), 85) for page in pages)
    assert check_duplicates(original, same, pixels=240_000).relation == "duplicate"
    assert check_duplicates(original, other, pixels=240_000).relation == ""


def test_detail_beyond_the_first_comparison_counts(save):
    page = receipt(0, (1200, 1500), font=12)
    enlarged = scaled(scaled(page, 0.5), 2, BICUBIC)
    assert check_duplicates(save(page), save(enlarged), pixels=200_000).detail > 0.5


def test_gradients(save):
    corners = np.random.default_rng(3).integers(40, 200, (3, 3, 3), np.uint8)
    first = Image.fromarray(corners).resize((480, 360), BICUBIC)
    corners[1, 1] += 14
    second = Image.fromarray(corners).resize((480, 360), BICUBIC)
    seen = check_duplicates(save(first), save(scaled(first, 0.4), 75))
    assert seen.relation == "duplicate"
    assert seen.detail > 0
    assert check_duplicates(save(first), save(second)).relation == ""
    stamped = marked(first, "text", (400, 330), "12:41", (255, 255, 255))
    assert check_duplicates(save(first), save(stamped)).relation == ""


@pytest.mark.parametrize("pixels", [20_000, 1_000_000])
def test_identical_means_the_same_pixels_as_displayed(save, pixels):
    original = save(CAT)
    decoded, exif = Image.open(original), Image.Exif()
    exif[0x0112] = 6
    turned = save(decoded.transpose(Image.Transpose.ROTATE_90), None, exif=exif)
    for copy in (save(CAT, comment="other metadata"), save(decoded, None), turned):
        assert check_duplicates(original, copy, pixels=pixels).relation == "identical"
    nearly = marked(decoded, "point", (5, 5), tuple(v + 1 for v in decoded.getpixel((5, 5))))
    assert check_duplicates(original, save(nearly, None), pixels=pixels).relation == "duplicate"
    assert check_duplicates(save(decoded, None), save(nearly, None), pixels=pixels).relation == ""


def test_plain_pictures_are_identical_or_nothing(save):
    flat = Image.new("RGB", (90, 60), "navy")
    assert check_duplicates(save(flat, None), save(flat, None), plain=True).relation == "identical"
    assert check_duplicates(save(flat, None), save(scaled(flat, 2), None)).relation == ""
    assert check_duplicates(save(CAT), save(CAT, 70), plain=True).relation == ""
    dots = [Image.new("L", (1, 1), level) for level in (0, 1)]
    assert check_duplicates(*(save(dot, None) for dot in dots)).relation == ""


@pytest.mark.parametrize("size", [(16, 16), (13, 47), (400, 12), (33, 33)])
def test_small_and_narrow_pictures(save, size):
    small = CAT.resize(size)
    assert check_duplicates(save(small, None), save(scaled(small, 3), None)).relation == "duplicate"


def test_white_marks_on_transparency_count(save):
    logo = marked(Image.new("RGBA", (200, 120)), "ellipse", (10, 20, 90, 100), "red")
    lettered = marked(logo, "text", (110, 50), "ACME", "white", font_size=24)
    assert check_duplicates(save(logo, None), save(lettered, None)).relation == ""
    assert check_duplicates(save(logo, None), save(scaled(logo, 0.6), None)).relation == "duplicate"


def test_an_animation_is_never_a_duplicate(save):
    animated = save(CAT, None, save_all=True, append_images=[ImageOps.mirror(CAT)])
    assert check_duplicates(animated, save(CAT, None)).relation == ""


@pytest.mark.parametrize("progressive", [False, True])
def test_a_truncated_file_never_leads(save, tmp_path, progressive):
    whole, cut = save(CAT, progressive=progressive), tmp_path / "cut.jpg"
    with open(whole, "rb") as file:
        content = file.read()
    cut.write_bytes(content[: len(content) * 2 // 3])
    seen = check_duplicates(str(cut), whole)
    assert seen.relation == "duplicate"
    assert seen.detail < -ABOUT_EQUAL
    assert check_duplicates(str(cut), save(scaled(CAT, 0.25))).relation == ""


def test_a_replaced_or_missing_file_is_read_again(save, tmp_path):
    original, copy = save(CAT), save(CAT, 70)
    assert check_duplicates(original, copy).relation == "duplicate"
    ImageOps.mirror(CAT).save(copy)
    assert check_duplicates(original, copy).relation == ""
    with pytest.raises(Unreadable):
        check_duplicates(original, str(tmp_path / "missing.jpg"))
