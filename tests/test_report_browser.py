"""The report in a browser."""

import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from report_scene import MARKUP, Scene, scene, write

from pmh_cli.base.pairs import Link
from pmh_cli.commands.report import is_current, pieces
from pmh_cli.store.folder import WorkFolder


@pytest.fixture(scope="module")
def moved_report(browser, tmp_path_factory):
    """As on another computer: the images and the work folder are gone."""
    base = tmp_path_factory.mktemp("report")
    results = scene(base / "images")
    (base / "work").mkdir()
    places = "".join(f"1,{results.members[i].path},0,0,60,60\n" for i in (0, 2))
    (base / "work/objects.csv").write_text(f"object,path,x,y,w,h\n{places}")
    write(base / "work", results).parent.rename(base / "a copy #2")
    for name in ("work", "images"):
        shutil.rmtree(base / name)
    return base / "a copy #2/index.html"


@pytest.fixture
def page(visit, moved_report):
    return visit(moved_report)


def titles(page):
    return page.locator(".card h3").all_inner_texts()


def pair(page):
    return page.locator("#left h3, #right h3").all_inner_texts()


def open_tile(page, name):
    page.locator(".tile", has_text=name).click()


def pixels(page, selector):
    page.evaluate("Promise.all([...document.querySelectorAll('.well img')].map(i => i.decode()))")
    return np.asarray(
        Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB"), int
    )


def glow(page):
    return np.ptp(pixels(page, "#difference .stage")[3:-3, 3:-3], axis=2) > 60


def test_the_first_screen(page):
    assert page.locator(".stat b").all_inner_texts()[:2] == ["12", "3"]
    assert "2 files" in page.inner_text("#stat-frees")
    assert "the file is empty </script>" in page.inner_text("#stat-skipped")
    assert page.locator("#stat-relations dt").count() == 4
    keeper = page.locator(".tile").first
    assert all(text in keeper.text_content() for text in ("Keep", "photo.jpg", "most detail"))
    assert page.locator(".name").nth(1).inner_text() == MARKUP
    page.evaluate("Promise.all([...document.images].map(image => image.decode()))")


def test_filter_and_sort(page):
    page.click("[data-relation=edited]")
    assert titles(page) == ["Group 2"]
    page.click("[data-relation=identical]")
    assert titles(page) == ["Group 3", "Group 2"]
    page.fill("#search", "backup/ CAFE\u0301")
    assert (titles(page), page.inner_text("#status")) == (["Group 3"], "1 of 3 groups")
    page.fill("#search", "")
    page.click("[data-tab=groups]")
    assert titles(page) == ["Group 1", "Group 3", "Group 2"]
    page.select_option("#sort", "frees")
    assert titles(page) == ["Group 3", "Group 1", "Group 2"]


@pytest.mark.parametrize("name", [MARKUP, "crop.jpg"])
def test_copies_are_aligned_and_do_not_differ(page, name):
    open_tile(page, name)
    assert pair(page) == ["photo.jpg", name]
    assert glow(page).mean() < 0.01


def test_the_slider_and_the_difference_show_an_edit(page):
    open_tile(page, "mirror.jpg")
    lit = glow(page)
    rows, columns = np.nonzero(lit)
    centre = (columns.mean() / lit.shape[1], rows.mean() / lit.shape[0])
    assert centre == pytest.approx((270 / 320, 50 / 240), abs=0.02)

    def red():
        return (np.abs(pixels(page, "#wipe .stage") - (255, 0, 0)).max(axis=2) < 20).mean()

    assert red() > 0.03
    page.keyboard.press("End")
    assert red() < 0.001
    page.locator("#wipe .stage").click(position={"x": 20, "y": 100})
    assert int(page.input_value("#slider")) < 10 and red() > 0.03


def test_regions_lead_to_other_pictures(page):
    open_tile(page, "crop.jpg")
    assert page.get_attribute("#left .shared", "points") == "160,100 300,100 300,220 160,220"
    page.locator("#left .region", has_text="logo.jpg").click()
    assert pair(page) == ["photo.jpg", "logo.jpg"]
    page.locator("#left .match", has_text="duplicate").press("Enter")
    assert pair(page) == ["photo.jpg", MARKUP]
    assert "B can go" in page.inner_text("#verdict")
    page.click("#back")
    page.keyboard.press("b")
    assert pair(page) == ["photo.jpg", "crop.jpg"]


def test_the_keyboard_alone(page):
    for key in ("j", "ArrowRight", "Enter", "ArrowLeft"):
        page.keyboard.press(key)
    assert (pair(page), page.input_value("#slider")) == (["photo.jpg", MARKUP], "48")
    page.keyboard.press("4")
    assert page.locator(".panel:visible").count() == 1
    for key in "4jjjk":
        page.keyboard.press(key)
    assert pair(page)[0] == "twin.jpg"
    page.keyboard.press("Escape")
    page.wait_for_selector(".tile[title*=backup]:focus")
    page.keyboard.type("/mirror\n")
    assert titles(page) == ["Group 2"]
    assert page.locator(".tile:focus").count() == 1


def test_a_key_before_the_page_is_drawn(page):
    press = "document.body.dispatchEvent(new KeyboardEvent('keydown', {key: 'j', bubbles: true}))"
    page.add_init_script(f"addEventListener('DOMContentLoaded', () => {press})")
    page.reload()
    page.evaluate("new Promise(requestAnimationFrame)")
    assert page.inner_text(".tile:focus .name") == "photo.jpg"


def test_other_links_objects_and_skipped_files(page):
    page.click("[data-tab=links]")
    assert page.locator(".name").all_inner_texts() == ["logo.jpg", "photo.jpg"]
    page.click("[data-tab=objects]")
    open_tile(page, "photo.jpg")
    assert page.locator(".shared").count() == 2 and not page.is_visible("#slider")
    page.click("#close")
    page.click("#show-skipped")
    assert page.inner_text(".skipped bdi").endswith("/<b>broken.jpg")


def test_light_and_dark(page):
    def brightness():
        return pixels(page, ".top").mean()

    assert brightness() > 200
    page.emulate_media(color_scheme="dark")
    assert brightness() < 60
    page.click("#theme")
    assert brightness() > 200


def test_nothing_found(visit, tmp_path):
    page = visit(write(tmp_path, Scene()))
    page.keyboard.press("j")
    assert page.inner_text("#status") == "No groups."


def test_duplicates_that_both_stay_say_what_each_has(visit, tmp_path):
    results = scene(tmp_path / "images")
    photo, small = results.members[2:4]
    photo.kept_because = small.duplicate_of = ""
    merits = {photo.path: "has more detail", small.path: "has <b>.xmp beside it"}
    for one, other in ((photo, small), (small, photo)):
        one.stays_beside = other.path
        one.own_merits, one.other_merits = merits[one.path], merits[other.path]
    page = visit(write(tmp_path / "work", results))
    tile = page.locator(".tile", has_text=MARKUP).text_content()
    assert "Stays" in tile and merits[small.path] in tile
    open_tile(page, MARKUP)
    assert page.get_by_text("but both stay").is_visible()
    assert page.get_by_text("A has more detail · B has <b>.xmp beside it").is_visible()


def test_unverified_links_and_missing_pictures(visit, tmp_path):
    results = scene(tmp_path / "images")
    os.unlink(results.members[1].path)
    results.links[2] = Link(results.links[2].a, results.links[2].b, "unverified")
    page = visit(write(tmp_path / "work", results))
    open_tile(page, "crop.jpg")
    assert page.inner_text("#right .well") == "No preview"
    page.click("#close")
    open_tile(page, "mirror.jpg")
    assert page.inner_text("#relation") == "unverified" and not page.is_visible("#slider")


def test_large_results_build_only_what_is_in_sight(visit, tmp_path):
    base = scene(tmp_path / "images")
    twin, results = base.members[-1], Scene([base.members[-1]])
    for number in range(30_000):
        group = 3 if number < 10_000 else number // 2
        first = results.members[-1] if number >= 10_000 else twin
        results.members.append(
            replace(twin, path=f"/many/{number}.jpg", group=group, kept_because="")
        )
        if first.group == group:
            results.members[-1].duplicate_of = first.path
            results.links.append(replace(base.links[3], a=first.path, b=results.members[-1].path))
    page = visit(write(tmp_path / "work", results))
    assert page.locator(".tile").count() < 300
    page.click(".rest")
    assert 120 < page.locator(".card").first.locator(".tile").count() < 300
    cards = page.locator(".card").count()
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    page.locator(".card").nth(cards).wait_for()
    page.fill("#search", "/9876.jpg")
    open_tile(page, "9876.jpg")
    assert pair(page) == ["twin.jpg", "9876.jpg"] and page.locator(".match").count() < 30


def test_a_long_list_is_loaded_in_pieces(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "_FILES", 20)
    base, results = scene(tmp_path / "images"), Scene(summary={"changed_groups": [200]})
    for number in range(1, 201):
        a, b = (
            replace(base.members[-1], path=f"/{number}/{name}{MARKUP}", group=number, bytes=number)
            for name in "ab"
        )
        relation = "edited" if number == 150 else "contains"
        results.links.append(replace(base.links[1], a=a.path, b=b.path, relation=relation))
        if results.members:
            results.links.append(replace(base.links[4], a=results.members[-1].path, b=a.path))
        results.members += [a, b]
        results.skipped.append((f"/bad/{number}.jpg", "empty"))
    path = write(tmp_path / "work", results)
    assert '"/200"' not in path.read_text()
    page = visit(path)

    def first_is(title):
        page.wait_for_selector(f".card:first-child h3:text-is('{title}')")

    first_is("Group 1")
    assert page.evaluate("document.querySelectorAll('.card').length") < 150
    page.select_option("#sort", "bytes")
    first_is("Group 200")
    assert "new or grown" in page.locator(".card").first.inner_text()
    page.click("[data-relation=edited]")
    first_is("Group 150")
    page.locator(".tile").last.click()
    assert page.locator(".match").count() == 2  # in groups 149 and 151, of which one lies elsewhere
    page.click("#close")
    for tab, status in (("links", "2 of 199 links"), ("skipped", "1 of 200 skipped files")):
        page.click(f"[data-tab={tab}]")
        page.fill("#search", "/177")
        page.wait_for_selector(f"#status:text-is('{status}')")
    page.wait_for_selector(".skipped:has-text('/bad/177.jpg')")

    next((path.parent / "pieces").iterdir()).unlink()
    assert not is_current(WorkFolder(tmp_path / "work"), "")
    write(tmp_path / "work", base)
    assert not any((path.parent / "pieces").iterdir())
