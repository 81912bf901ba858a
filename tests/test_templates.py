"""What several different pictures share is a template, and what fills its hole is the picture."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from driver import groups, links, pmh, save, sets
from PIL import Image, ImageDraw, ImageFont, ImageOps

from pmh_cli.base.graph import pair_ends
from pmh_cli.base.pairs import CONTAINS, DETAIL, DUPLICATE, EDITED, VERDICT, Roi
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.groups.forms import demoted
from pmh_cli.groups.templates import find_holes, find_templates, witnesses
from pmh_cli.images.geometry import box_masks
from scripts.samples import repost_edits, scenery

HOLE = (10, 10, 22, 22)
INSIDE = box_masks(np.array([HOLE]))[0]


def verdicts(*rows):
    """Each row is a, b, and what they share."""
    kinds = {
        "around": (EDITED, 0.9, ~INSIDE, HOLE),
        "surely around": (EDITED, 0.05, ~INSIDE, HOLE),
        "everything": (DUPLICATE, 0, 255, 0),
        "filling": (CONTAINS, 0, INSIDE, 0),
    }
    found = np.zeros(len(rows), VERDICT)
    for verdict, (verdict["a"], verdict["b"], kind) in zip(found, rows, strict=True):
        verdict["relation"], verdict["doubt"], verdict["mask"], verdict["hole"] = kinds[kind]
        verdict["inliers"] = 100
    return found


def chain(count, kind="around"):
    return [(n, n + 1, kind) for n in range(count - 1)]


def are_details(*rows):
    found = verdicts(*rows)
    return (demoted(found, find_templates(found, np.zeros(0)))["relation"] == DETAIL).tolist()


def test_four_different_pictures_make_a_template_and_three_do_not():
    assert are_details(*chain(4)) == [True] * 3
    assert are_details(*chain(3)) == [False] * 2


@pytest.mark.parametrize("same", ["everything", "filling"])
def test_versions_of_one_picture_count_once(same):
    assert not any(are_details(*chain(4), (0, 3, same)))


def test_a_known_template_takes_sure_links_too_but_not_those_of_its_filling():
    assert are_details(*chain(4), (0, 4, "surely around"), (1, 5, "filling"))[3:] == [True, False]


def test_a_few_doubts_among_sure_links_make_no_template():
    sure = [(n, other, "surely around") for n in range(4) for other in range(4, 8)]
    assert not any(are_details(*chain(4), *sure))


def test_witnesses_are_the_partners_of_a_doubtful_link():
    star = verdicts(*((0, n, "around") for n in (1, 2, 3)), (0, 4, "filling"))
    assert np.transpose(pair_ends(witnesses(star))).tolist() == [[1, 2], [1, 3], [2, 3]]
    assert find_holes(star).regions(find_templates(star, np.zeros(0)))[0] == Roi(
        (9, 9, 23, 23), True
    )


def test_a_hole_is_the_picture_only_where_a_known_template_surrounds_it():
    def in_template(found):
        return {
            one.in_template
            for one in find_holes(found).regions(find_templates(found, np.zeros(0))).values()
        }

    watermarks = verdicts(*chain(4))
    watermarks["mask"] = box_masks(np.array([(22, 10, 24, 14)]))[0]
    assert in_template(verdicts(*chain(4))) == {True}
    assert in_template(verdicts(*chain(3))) == in_template(watermarks) == {False}


def chat(photo):
    """A dark messenger, which is like nothing that the model was fitted on."""
    page, rng = Image.new("RGB", (720, 1100), "#101c24"), np.random.default_rng(5)
    draw = ImageDraw.Draw(page)
    page.paste(picture(990, (720, 150)))
    for y in (*range(170, 480, 62), *range(830, 1090, 62)):
        x = int(rng.choice([20, 260]))
        draw.rounded_rectangle((x, y, x + 440, y + 50), 16, "#0b5c4b" if x > 20 else "#2a3942")
        draw.text((x + 14, y + 10), scenery.phrase(rng, 5), "white", ImageFont.load_default(25))
    page.paste(ImageOps.fit(photo, (420, 315)), (270, 495))
    return page


def wall(photo, seed=991):
    """A poster on a photo. One pair of these is just a photo with something pasted in."""
    ground = picture(seed, (800, 600))
    ground.paste(photo.resize((280, 210)), (420, 90))
    return ground


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("templates"), np.random.default_rng(1)
    p = [picture(300 + number) for number in range(24)]
    caption = repost_edits.caption(np.random.default_rng(3), None)
    images = save(
        folder / "images",
        **{f"chat{n}": chat(p[n]) for n in range(5)},
        **{f"wall{n}": wall(p[n]) for n in range(5, 9)},
        **{f"words{n}": caption(repost_edits.whole(p[n]), rng).image for n in range(9, 13)},
        **{f"p{n}": p[n] for n in (0, 1, 5, 9, 14, 20, 21)},
        **{f"meme{n}": scenery.captioned(p[13], rng, n % 2) for n in range(6)},
        **{f"sticker{n}": edits.sticker(p[14], rng) for n in range(5)},
        **{f"twice{n}": wall(p[15 + n], 992) for n in range(2)},
        again2=edits.scaled(chat(p[2].crop((0, 0, 480, 360))), 0.8),
        crop20=chat(ImageOps.pad(p[20].crop((200, 150, 380, 330)), (420, 315))),
        squeezed21=chat(ImageOps.pad(p[21].resize((190, 360)), (420, 315))),
        browser3=edits.screenshot(p[3], rng),
    )
    pmh("run", images, "-w", folder / "work", "--no-report")
    return folder


def test_a_screenshot_belongs_with_its_photo_and_memes_stay_together(folder):
    assert groups(folder / "work") == sets(
        *("chat0 p0", "chat1 p1", "chat2 again2", "chat3 browser3", "wall5 p5", "words9 p9"),
        *("crop20 p20", "squeezed21 p21"),
        "meme0 meme1 meme2 meme3 meme4 meme5",
        "p14 sticker0 sticker1 sticker2 sticker3 sticker4",
        "twice0 twice1",
    )


def test_a_template_is_a_detail(folder):
    walls = [row for (a, b), row in links(folder / "work").items() if a[:4] == b[:4] == "wall"]
    assert {row["relation"] for row in walls} == {"detail"}


@pytest.mark.parametrize(
    ("show", "seed", "expected"),
    [(chat, 399, ""), (wall, 399, ""), (wall, 300, "p0 chat0"), (chat, 305, "p5 wall5")],
)
def test_a_query_finds_the_filling_and_not_the_template(folder, tmp_path, show, seed, expected):
    save(tmp_path, asked=show(picture(seed)))
    text = pmh("query", tmp_path / "asked.jpg", "-w", folder / "work").stdout
    found = {Path(row[end]).stem for row in csv.DictReader(io.StringIO(text)) for end in "ab"}
    assert found - {"asked"} == set(expected.split())


def test_a_query_finds_the_photo_that_a_screenshot_shows_a_little_of(folder, tmp_path):
    save(tmp_path, asked=chat(ImageOps.pad(picture(320).crop((380, 60, 560, 240)), (420, 315))))
    assert "p20.jpg" in pmh("query", tmp_path / "asked.jpg", "-w", folder / "work").stdout


def test_a_shared_template_is_no_leak_but_a_pasted_copy_is(tmp_path):
    photo = picture(992, (800, 600))
    train = {f"wall{n}": wall(picture(n)) for n in range(3)}
    train |= {f"copy{n}": edits.scaled(photo, 0.6 + n / 10) for n in range(3)}
    train |= {"chat": chat(picture(4)), "shot": chat(picture(5)), "more": chat(picture(9))}
    test = {"wall": wall(picture(6)), "pasted": wall(picture(7), 992), "other": chat(picture(8))}
    sides = save(tmp_path / "train", **train), save(tmp_path / "test", photo=picture(5), **test)
    pmh("run", sides[0], "--reference", sides[1], "--cross-only", "-w", tmp_path / "work")
    assert groups(tmp_path / "work") == sets("pasted copy0 copy1 copy2", "photo shot")
