"""Reviewing groups in the report, saving the decisions, and acting on them."""

import os
import shlex
from pathlib import Path

import pytest
from driver import rows, sets
from PIL import Image
from unpacking import copies_of, encoded

from pmh_cli.demo.pictures import picture

MARKUP = '<img src=x onerror=alert(1)>, "a";b'
ODD = os.fsdecode(b"=1+1\n\xff caf\xc3\xa9 \xf0\x9f\x93\xb7")


@pytest.fixture
def folder(folder):
    """Four groups, each of a photo and its smaller copy."""
    for seed, name in enumerate((MARKUP, ODD, "s3", "s4"), 1):
        (_, large), (_, small) = copies_of(seed)
        folder.add(**{f"p{seed}": large, name: small})
    return folder


@pytest.fixture
def review(folder, visit):
    def open_report(*options):
        folder.run("--report", *options)
        page = visit(folder.work / "report/index.html")
        page.select_option("#sort", "id")
        page.wait_for_selector(".card")
        return page

    return open_report


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def tile(page, name):
    return page.locator(".cell", has=page.get_by_text(name, exact=True))


def badges(page, name):
    return tile(page, name).locator(".badge").all_inner_texts()


def shown(page, choice):
    page.select_option("#shown", choice)
    page.wait_for_selector("#status:has-text(' of ')")
    return sorted(page.locator(".leads .name").all_inner_texts())


def saved(page, folder):
    with page.expect_download() as download:
        page.keyboard.press("w")
    download.value.save_as(path := folder.base / "Downloads" / download.value.suggested_filename)
    page.keyboard.press("Escape")
    return path


def decisions(path):
    return [(row["decision"], Path(row["a"]).stem, Path(row["b"]).stem) for row in rows(path)]


def test_three_groups_are_reviewed_by_keyboard_and_pruned_as_chosen(folder, review):
    before = {stem: folder.path(stem).read_bytes() for stem in folder.stems()}
    page = review("--no-expand")
    assert page.locator(".leads .name").all_inner_texts() == [f"p{n}.jpg" for n in (1, 2, 3, 4)]
    press(page, "j ArrowRight d u s r")  # keeps the first copy
    press(page, "Enter Shift+D r")  # in the pair: drops the second photo for its copy
    press(page, "a r Escape")  # sets the third apart
    page.reload()
    assert badges(page, f"{MARKUP}.jpg") == ["You keep"] and badges(page, "p2.jpg") == ["You drop"]
    assert (badges(page, "s3.jpg"), badges(page, "s4.jpg")) == (["Apart"], ["Can go"])
    assert shown(page, "unreviewed") == ["p4.jpg"]

    path = saved(page, folder)
    assert decisions(path) == [("keep", MARKUP, ""), ("drop", "p2", ODD), ("apart", "s3", "p3")]
    command = page.text_content("#next-command").replace("~", str(folder.base))
    assert shlex.split(command) == [
        *("pmh", "run", "-w", str(folder.work), "--no-expand", "--decisions", str(path))
    ]
    assert folder.json(*shlex.split(command)[1:])["compared"] == 0
    assert folder.groups() == {frozenset(("p1", MARKUP)), frozenset(("p2", ODD)), *sets("p4 s4")}
    folder.pmh("prune", "--apply")
    assert before.keys() - folder.stems() == {"p2", "s4"}
    folder.pmh("restore")
    assert {stem: folder.path(stem).read_bytes() for stem in folder.stems()} == before

    # The next review starts from these decisions, and the file has the last word on them.
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(line for line in lines if not line.startswith(b"keep")))
    folder.add(again=before["p1"] + b"\0")
    page = review()
    assert page.inner_text("#show-decisions") == "2 decisions"
    assert badges(page, f"{MARKUP}.jpg") == ["Can go"]
    assert badges(page, "p2.jpg") == ["Stays"]  # it was restored, and a drop applies once
    assert len(shown(page, "unreviewed")) == 2 and len(shown(page, "changed")) == 1


def test_earlier_rows_are_saved_again_and_choices_never_contradict_them(folder, review):
    folder.add(t3=copies_of(3)[1][1], held=copies_of(4)[0][1])
    folder.decisions.write_text(
        "Decision;A;B;Note\nkeep;photos/s4.jpg;;<b>mine</b>\nkeep;gone.jpg;;\n"
        "drop;s3.jpg;t3.jpg;=blurred\napart;p1.jpg;p2.jpg;\n"
    )
    page = review("--reference", folder.path("held"))
    for name in ("t3.jpg", "held.jpg"):
        tile(page, name).get_by_role("button", name="Drop", exact=True).click()
    assert "is a reference" in page.inner_text("footer .said")
    page.click("#show-decisions")
    press(page, "Enter")  # closes the list, and removes nothing
    assert not page.is_visible("#decisions")
    page.click("#show-decisions")
    assert "gone.jpg is missing" in page.inner_text("#decision-rows")
    page.locator("#decision-rows li", has_text="apart").get_by_text("Remove").click()
    press(page, "Escape")
    path = saved(page, folder)
    assert decisions(path) == [
        *(("keep", "s4", ""), ("keep", "gone", ""), ("drop", "s3", "p3"), ("drop", "t3", "p3"))
    ]
    assert [row["Note"] for row in rows(path)] == ["<b>mine</b>", "", "=blurred", ""]
    assert rows(path)[0]["a"] == "photos/s4.jpg"
    plan = folder.plan("--decisions", path)
    assert (plan["s3"], plan["t3"], "s4" in plan) == ("p3", "p3", False)


def test_a_pair_shows_sizes_dates_places_and_companions_with_the_differences(folder, review):
    exif = Image.Exif()
    exif.get_ifd(0x8769)[0x9003] = "2019:06:01 10:20:30"
    exif.get_ifd(0x8825).update({1: "S", 2: (33.0, 51.0, 0.0), 3: "E", 4: (151.0, 12.0, 0.0)})
    folder.add(p3=encoded(picture(3, (240, 180)), quality=95, exif=exif))
    (folder.photos / "p3.xmp").write_text("a rating")
    for stem in ("p3", "s3"):
        os.utime(folder.path(stem), (1_500_000_000, 1_500_000_000))
    page = review()
    tile(page, "s3.jpg").locator(".tile").click()
    table = {
        row.locator("th").inner_text(): row.locator("mark").all_inner_texts()
        for row in page.locator("#compared tr").all()
    }
    assert len(table.pop("Size")) == 2 and "2017-07-1" in page.inner_text("#compared")
    assert table == {
        "Pixels": ["240×180", "144×108"],
        "Taken": ["2019-06-01 10:20:30", "none"],
        "Modified": [],
        "Position": ["recorded", "none"],
        "Folder": [],
        "Companions": ["p3.xmp", "none"],
        "Also holds": [],
    }
