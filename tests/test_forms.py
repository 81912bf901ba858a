"""One paper against another filling of its form."""

import numpy as np
import pytest
from driver import groups, links, pmh, rows, save, sets, stored
from PIL import Image, ImageOps

from pmh_cli.base.graph import pair_ends
from pmh_cli.base.pairs import CONTAINS, DETAIL, EDITED, OTHER_PRINT, RETYPED, SAME_PRINT, VERDICT
from pmh_cli.groups.forms import blank_links, witnesses
from pmh_cli.matching.feature_matches import FeatureMatches
from pmh_cli.matching.match import ask_pixels
from pmh_cli.matching.model import weigh
from pmh_cli.matching.reading import proofread, read
from pmh_cli.matching.relation import match_verdict
from scripts.samples import papers
from scripts.samples.relation_pairs import Photos
from scripts.samples.repost_edits import whole

KINDS = {
    "agree": (EDITED, SAME_PRINT),
    "holds": (CONTAINS, SAME_PRINT),
    "retyped": (EDITED, RETYPED),
    "differ": (DETAIL, OTHER_PRINT),
}


def verdicts(*rows):
    """Each row is a, b, and what reading them has shown. Earlier rows are stronger."""
    found = np.zeros(len(rows), VERDICT)
    for verdict, (verdict["a"], verdict["b"], kind) in zip(found, rows, strict=True):
        verdict["relation"], verdict["reading"] = KINDS[kind]
    found["lookalike"] = np.arange(len(rows)) / 100
    return found


def cut(*rows):
    return [row[:2] for row, blank in zip(rows, blank_links(verdicts(*rows)), strict=True) if blank]


def test_a_blank_keeps_only_its_best_link_however_few_fillings_were_compared():
    star = [(0, paper, "agree") for paper in (3, 1, 2, 4, 5)]
    assert cut(*star, (1, 2, "differ")) == [(0, 1), (0, 2), (0, 4), (0, 5)]


def test_a_letterhead_keeps_its_links_to_every_copy_of_one_paper():
    holding = [(paper, 0, "holds") for paper in (1, 2, 3)]
    assert cut(*holding, (1, 2, "agree"), (1, 3, "differ"), (2, 3, "differ")) == [(3, 0)]


def test_a_page_keeps_two_crops_that_differ():
    assert cut((0, 1, "holds"), (0, 2, "holds"), (1, 2, "differ")) == []


def test_two_poor_copies_that_seem_to_differ_do_not_part_the_others():
    agreeing = [(a, b, "agree") for a, b in ((0, 1), (0, 2), (0, 3), (1, 3), (2, 3))]
    assert (0, 3) not in cut(*agreeing, (1, 2, "differ"))


def test_four_papers_that_are_retyped_are_a_form_and_copies_count_once():
    chain = [(n, n + 1, "retyped") for n in range(3)]
    assert len(cut(*chain)) == 3
    assert cut(*chain[:2]) == cut(*chain, (0, 3, "agree")) == []


def test_witnesses_are_asked_only_where_a_filling_is_known():
    star = [(0, 1, "agree"), (0, 2, "agree")]
    assert not len(witnesses(verdicts(*star)))
    assert np.transpose(pair_ends(witnesses(verdicts(*star, (2, 3, "differ"))))).tolist() == [
        [1, 2]
    ]


def scan(page, seed, **options):
    return papers.scanned(whole(page), np.random.default_rng(seed), **options).image


def test_a_close_call_on_two_faxes_is_read_both_ways(tmp_path):
    rng = np.random.default_rng(3)
    page = papers.receipt(rng)(rng)
    a, b = (stored(tmp_path / f"{n}.png", scan(page, n, one_bit=True)) for n in (1, 2))
    match = ask_pixels(a, b, next(FeatureMatches(a, b, mirrored=False).fits(1)))
    ways = [weigh("reading", read(match, backwards=way).measures).detail for way in (False, True)]
    assert min(ways) < proofread(match, match_verdict(match))["lookalike"] < max(ways) - 0.01


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Features cannot tell these apart, and there are too many to read every pair."""
    folder, rng = tmp_path_factory.mktemp("shop"), np.random.default_rng(5)
    fill = papers.receipt(rng)
    pages = [fill(rng) for _ in range(16)]
    six, eight = (fill(np.random.default_rng(1), [f"1{n}4.20"] * 2) for n in "68")
    before, after = (
        scan(fill(np.random.default_rng(2), [total]), 50) for total in ("71.50", "92.50")
    )
    scans = [scan(page, n) for n, page in enumerate(pages)]
    images = save(
        folder / "images",
        **{f"r{n}": image for n, image in enumerate(scans)},
        again0=scan(pages[0], 60),
        again1=scan(pages[1], 61),
        crop3=scans[3].crop((30, 80, scans[3].width - 20, scans[3].height * 9 // 10)),
        turned4=scans[4].rotate(12, Image.Resampling.BICUBIC, expand=True),
        stamped5=papers.marked(whole(scans[5]), np.random.default_rng(11)).image,
        six=scan(six, 62),
        eight=scan(eight, 63),
        before=before,
        after=after,
    )
    scan(pages[2], 64, one_bit=True).convert("1").save(images / "fax2.tif", compression="group4")
    pmh("run", images, "-w", folder / "work", "--no-report")
    return folder


def test_each_copy_is_with_its_own_receipt(shop):
    copies = "r0 again0", "r1 again1", "r2 fax2", "r3 crop3", "r4 turned4", "r5 stamped5"
    assert groups(shop / "work") == sets(*copies, "before after")


def test_a_figure_changed_in_one_scan_is_an_edit(shop):
    assert links(shop / "work")["after", "before"]["relation"] == "edited"


def test_a_query_gives_no_other_filling(shop):
    found = pmh("query", shop / "images" / "crop3.jpg", "-w", shop / "work", "--top", "30")
    (shop / "found.csv").write_text(found.stdout)
    paths = {row[end] for row in rows(shop / "found.csv") for end in "ab"}
    assert paths == {str(shop / "images" / name) for name in ("crop3.jpg", "r3.jpg")}


@pytest.mark.parametrize("design", [papers.card, papers.form, papers.slide])
def test_only_the_same_paper_is_a_leak(tmp_path, design):
    rng = np.random.default_rng(8)
    fill = design(rng, Photos().draw(rng))
    pages = [fill(rng) for _ in range(6)]
    train = save(tmp_path / "train", **{f"t{n}": scan(pages[n], n) for n in range(4)})
    test = save(tmp_path / "test", **{f"v{n}": scan(pages[n], 10 + n) for n in range(3, 6)})
    pmh("run", train, "--reference", test, "--cross-only", "-w", tmp_path / "work", "--no-report")
    assert groups(tmp_path / "work") == sets("t3 v3")


def test_a_card_keeps_a_crop_without_its_photo_and_a_blank_card_joins_no_two(tmp_path):
    rng = np.random.default_rng(9)
    fill = papers.card(rng, Photos().draw(rng))
    cards = {f"c{n}": scan(fill(rng), n) for n in range(8)}
    blank = fill(rng)
    for box in ((20, 120, 240, 400), (450, 105, 860, 480)):
        blank.paste(blank.getpixel((5, 300)), box)
    save(tmp_path / "images", **cards, fields=cards["c2"].crop((250, 0, 860, 540)), blank=blank)
    pmh("run", tmp_path / "images", "-w", tmp_path / "work", "--no-report")
    found = {group - {"blank"} for group in groups(tmp_path / "work")}
    assert {group for group in found if len(group) > 1} == sets("c2 fields")


def test_a_long_receipt_finds_its_turned_and_squared_copy(tmp_path):
    pages = [papers.receipt(rng)(rng) for rng in map(np.random.default_rng, range(30, 36))]
    images = {f"r{n}": page.resize((600, 1300)) for n, page in enumerate(pages)}
    for n in range(3):
        images[f"s{n}"] = images[f"r{n}"].resize((640, 640)).rotate(9, Image.Resampling.BICUBIC)
    save(tmp_path / "images", **images)
    pmh("run", tmp_path / "images", "-w", tmp_path / "work", "--no-report")
    assert groups(tmp_path / "work") == sets("r0 s0", "r1 s1", "r2 s2")


def test_invoices_that_were_never_scanned_stay_apart_in_light_and_dark(tmp_path):
    fill = papers.receipt(np.random.default_rng(6))
    pages = [fill(np.random.default_rng(0), [f"{137 * n}.{n}5"]) for n in range(1, 7)]
    images = {f"n{n}": ImageOps.invert(page) for n, page in enumerate(pages)}
    save(
        tmp_path / "images", **images, small=images["n2"].resize(np.multiply(pages[0].size, 3) // 4)
    )
    pmh("run", tmp_path / "images", "-w", tmp_path / "work", "--no-report")
    assert groups(tmp_path / "work") == sets("n2 small")
