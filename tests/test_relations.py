"""How two pictures are related, and what a group may hold. One collection serves every rule."""

import shutil

import numpy as np
import pytest
from driver import groups, keepers, links, pmh, rows, save, sets
from PIL import Image, ImageDraw, ImageFilter, ImageFont, ImageOps

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.images.geometry import project
from scripts.samples import scenery


def page(rng, total="12.50"):
    image = Image.new("RGB", (620, 860), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(18)
    draw.text((50, 30), "CORNER SHOP", "black", ImageFont.load_default(34))
    for y in range(110, 760, 27):
        draw.text((50, y), scenery.phrase(rng, 10), "black", font)
    draw.text((50, 790), f"TOTAL {total}", "black", font)
    return image


def gradient(rng):
    return Image.fromarray(rng.integers(256, size=(3, 3, 3), dtype=np.uint8)).resize((480, 360))


def shifted(image):
    """The next shot of a burst: one thing has moved."""
    image = image.copy()
    image.paste(image.crop((280, 200, 380, 300)), (290, 204))
    return image


def drawing(seed):
    rng, image = np.random.default_rng(seed), Image.new("RGBA", (400, 300))
    ImageDraw.Draw(image).line(rng.integers(300, size=60).tolist(), "black", 3)
    return image


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("relations"), np.random.default_rng(1)
    p = {number: picture(500 + number) for number in range(40)}
    fade, inset = gradient(rng), p[31].copy()
    inset.paste(edits.scaled(p[30], 0.45), (330, 240))
    edge = p[32].copy()
    edge.paste(p[33].crop((0, 0, 250, 480)), (390, 0))
    images = save(
        folder / "images",
        **{f"p{n}": p[n] for n in (*range(16), 30, 31, 32, 33)},
        thumb=edits.scaled(p[0], 0.3),
        enlarged=edits.scaled(edits.scaled(p[1], 0.3), 5),
        mirror=ImageOps.mirror(p[2]),
        grey=ImageOps.grayscale(p[3]),
        turned=p[4].rotate(25, Image.Resampling.BICUBIC, expand=True),
        burst=shifted(p[5]),
        sticker=edits.sticker(p[6], rng),
        left=p[7].crop((0, 60, 280, 420)),
        right=edits.scaled(p[7].crop((360, 60, 640, 420)), 1.6),
        west=p[16].crop((0, 0, 430, 480)),
        east=p[16].crop((200, 0, 640, 480)),
        collage=edits.side_by_side([p[8], p[9]]),
        collage2=edits.side_by_side([p[10], p[11]], 480),
        collage2copy=edits.scaled(edits.side_by_side([p[10], p[11]], 480), 0.8),
        p10copy=edits.scaled(p[10], 0.6),
        p11copy=edits.scaled(p[11], 0.6),
        inset=inset,
        edge=edge,
        visit=scenery.photographed(scenery.framed(p[12], 0.1), rng),
        blurry=edits.tilt(p[15], rng).filter(ImageFilter.GaussianBlur(3)),
        splice=scenery.spliced(p[13], p[17], rng),
        stretched=p[14].resize((800, 480)),
        **{f"meme{n}": scenery.captioned(p[18], rng, 0) for n in range(3)},
        **{f"font{n}": scenery.captioned(p[19 + n], rng, 0) for n in range(2)},
        **{f"frame{n}": scenery.framed(p[21 + n], 0.2) for n in range(2)},
        **{f"toolbar{n}": edits.screenshot(p[23 + n], rng) for n in range(2)},
        **{f"mark{n}": edits.watermark(p[25 + n], rng) for n in range(2)},
        **{f"page{n}": page(rng) for n in range(2)},
        receipt=page(np.random.default_rng(9)),
        receipt2=page(np.random.default_rng(9), "72.50"),
        fade=fade,
        fadesmall=edits.scaled(fade, 0.4),
        fadeother=gradient(rng),
        black=Image.new("RGB", (300, 200)),
        blacksmall=Image.new("RGB", (150, 100)),
    )
    shutil.copy(images / "p0.jpg", images / "same.jpg")
    Image.new("RGB", (300, 200)).save(images / "blackpng.png")
    for name, colour in (("dot", "white"), ("dot2", "red")):
        Image.new("RGB", (1, 1), colour).save(images / f"{name}.gif")
    for seed in range(2):
        drawing(seed).save(images / f"drawing{seed}.png")
    exif = Image.Exif()
    exif[0x0112] = 6
    p[27].save(images / "upright.png")
    p[27].transpose(Image.Transpose.ROTATE_90).save(images / "exif.png", exif=exif)
    save(images, whole=p[28])
    (images / "cut.jpg").write_bytes((images / "whole.jpg").read_bytes()[:-9000])
    pmh("run", images, "-w", folder / "work", "--no-report")
    return folder / "work"


def link(work, a, b):
    return links(work).get((a, b)) or links(work)[b, a]


def group_of(work, name):
    return next((group for group in groups(work) if name in group), {name})


@pytest.mark.parametrize(
    "case",
    [
        "p0 same identical",
        "upright exif identical",
        "black blackpng identical",
        "p0 thumb duplicate",
        "p1 enlarged duplicate",
        "fade fadesmall duplicate",
        "p2 mirror edited",
        "p3 grey edited",
        "p4 turned edited",
        "p5 burst edited",
        "p6 sticker edited",
        "p14 stretched edited",
        "receipt receipt2 edited",
        "p7 left contains",
        "collage p8 contains",
        "west east overlap",
        "toolbar0 toolbar1 detail",
    ],
)
def test_relation(work, case):
    a, b, relation = case.split()
    assert link(work, a, b)["relation"] == relation
    assert link(work, a, b)["mirrored"] == str(int(b == "mirror"))
    assert relation != "contains" or (a, b) in links(work)


def test_boxes_and_homography_are_in_full_size_pixels(work):
    row = links(work)["p7", "right"]
    boxes = [int(row[f"{end}_{name}"]) for end in "ab" for name in "xywh"]
    assert boxes == pytest.approx([360, 60, 280, 360, 0, 0, 448, 576], abs=4)
    assert float(row["cover_a"]) == pytest.approx(280 * 360 / (640 * 480), abs=0.02)
    assert float(row["cover_b"]) > 0.97
    homography = np.array(row["homography"].split(), float).reshape(3, 3)
    assert project(homography, np.array([[500.0, 240]]))[0] == pytest.approx(
        (224.3, 288.3), abs=1.5
    )
    turned = next(row for row in rows(work / "groups.csv") if row["path"].endswith("exif.png"))
    assert (turned["width"], turned["height"]) == ("640", "480")


def test_only_true_copies_can_go_and_the_best_file_stays(work):
    found = keepers(work)
    assert found.pop("cut", "whole") == "whole"
    either = [{"upright", "exif"}, {"black", "blackpng"}]
    assert {copy: kept for copy, kept in found.items() if {copy, kept} not in either} == {
        "same": "p0",
        "thumb": "p0",
        "enlarged": "p1",
        "fadesmall": "fade",
        "p10copy": "p10",
        "p11copy": "p11",
        "collage2copy": "collage2",
    }
    assert all(link(work, copy, kept) for copy, kept in found.items())


def test_what_belongs_together(work):
    expected = ("meme0 meme1 meme2", "p12 visit", "p13 splice", "p15 blurry", "p7 left right")
    assert sets(*expected, "whole cut", "black blackpng") <= groups(work)


@pytest.mark.parametrize(
    "name",
    ["font0", "frame0", "toolbar0", "mark0", "page0", "drawing0", "fadeother", "blacksmall", "dot"],
)
def test_what_stays_alone(work, name):
    assert group_of(work, name) == {name}


@pytest.mark.parametrize(
    "case", ["collage p8 p9", "collage2 p10 p11", "inset p30 p31", "edge p32 p33"]
)
def test_a_composite_joins_one_source_and_welds_none(work, case):
    composite, *parts = case.split()
    assert len(group_of(work, composite) & set(parts)) == 1
    assert not group_of(work, parts[0]) & group_of(work, parts[1])


def test_the_link_that_would_weld_is_still_listed(work):
    assert {("collage", "p8"), ("collage", "p9")} <= set(links(work))


def test_views_of_a_building_are_one_group_with_the_scenes_preset(tmp_path):
    rng, views = np.random.default_rng(2), {}
    for name, first in (("a", 900), ("b", 910)):
        facades = [picture(first + number) for number in range(6)]
        views |= {f"{name}{n}": scenery.building_view(facades, rng) for n in range(4)}
    pmh("run", save(tmp_path / "images", **views), "-w", tmp_path / "work", "--preset", "scenes")
    assert groups(tmp_path / "work") == sets("a0 a1 a2 a3", "b0 b1 b2 b3")


def test_the_search_finds_what_sketches_miss(tmp_path):
    photo = picture(77)
    crops = {f"c{x}": photo.crop((x, x // 2, x + 330, x // 2 + 250)) for x in (0, 150, 300)}
    images = save(tmp_path / "images", photo=photo, small=edits.scaled(photo, 0.7), **crops)
    few = ("-w", tmp_path / "work", "--method", "mh", "--sketches", "1", "--sketch-size", "4")
    pmh("run", images, *few, "--no-expand")
    assert groups(tmp_path / "work") == sets("photo small")
    pmh("run", *few)
    assert groups(tmp_path / "work") == sets("photo small c0 c150 c300")
