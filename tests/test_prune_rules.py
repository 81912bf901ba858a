"""The options of prune, and results that are older than the files or the rules, on real runs."""

import os
import shutil
import sys
from dataclasses import replace

import makers
import pytest
from driver import keepers, pmh, run_json, save
from makers import decoded, encode, exif

from pmh_cli import inventory
from pmh_cli.demo.pictures import picture
from pmh_cli.matching import whole_pair

pytestmark = pytest.mark.usefixtures("in_process")


def write_library(root):
    one, two, three = (picture(seed, (320, 240)) for seed in range(3))
    files = {
        "large.jpg": encode(one),
        "placed.jpg": encode(one.reduce(2), exif=exif((48.85, 2.35))),
        "moving.jpg": encode(one.reduce(2)) + makers.video(),
        "source.jpg": encode(two, quality=80),
        "resaved.jpg": encode(decoded(encode(two, quality=80)), quality=98),
        **dict.fromkeys(("a.jpg", "b.jpg"), encode(three)),
        **{"a.xmp": b"one edit", "b.xmp": b"another edit"},
    }
    root.mkdir()
    for name, data in files.items():
        (root / name).write_bytes(data)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("rules")
    write_library(base / "photos")
    summary = run_json("run", base / "photos", "-w", base / "work", "--no-report")
    assert (summary["removable"], summary["held_back"]) == (1, 5)
    return base


@pytest.fixture
def work(base, tmp_path):
    """A copy of the work folder. What a test adds to the library is removed."""
    before = set((base / "photos").iterdir())
    yield shutil.copytree(base / "work", tmp_path / "work")
    for path in set((base / "photos").iterdir()) - before:
        path.unlink()


def going(work, *options):
    return {os.path.basename(f["path"]) for f in run_json("prune", "-w", work, *options)["files"]}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", "resaved"),
        ("--accept-loss metadata", "resaved placed"),
        ("--accept-loss video,gain-map", "resaved moving"),
        ("--keep largest", "source"),
    ],
)
def test_options(work, options, expected):
    assert going(work, *options.split()) == {f"{name}.jpg" for name in expected.split()}


def test_the_plan_says_what_each_has(base, work):
    lines = pmh("prune", "-w", work).stdout.replace(f"{base}/photos/", "").splitlines()
    assert lines[:2] == [
        "both   a.jpg  (has a.xmp beside it)",
        " stay  b.jpg  (has b.xmp beside it)",
    ]
    assert "no kind 'gps'" in pmh("prune", "-w", work, "--accept-loss", "gps", status=2).stderr


def test_the_plan_gives_each_file_its_own_reason(tmp_path):
    photo, work = picture(1, (320, 240)), tmp_path / "work"
    root = save(tmp_path / "photos", beach=photo, beach_again=photo, t=photo.reduce(2))
    pmh("run", root, "-w", work, "--preset", "whole", "--no-report")
    assert pmh("prune", "-w", work).stdout.replace(f"{root}/", "").splitlines()[:3] == [
        "keep   beach.jpg  (shortest path)",
        " move  beach_again.jpg  (identical)",
        " move  t.jpg  (duplicate; keeper: most detail)",
    ]


def test_companions_move_with_their_picture_and_come_back(base, work):
    def content():
        return {p.name: p.read_bytes() for p in (base / "photos").iterdir() if p.is_file()}

    before = content()
    pmh("prune", "--apply", "--with-companions", "-w", work)
    assert set(before) - set(content()) == {"resaved.jpg", "b.jpg", "b.xmp"}
    pmh("restore", "-w", work)
    assert content() == before


def test_a_sidecar_or_an_exclusion_that_came_after_the_run_is_honoured(base, work):
    (base / "photos/.pmhignore").write_text("source.jpg")
    assert going(work) == set()
    (base / "photos/.pmhignore").unlink()
    (base / "photos/resaved.xmp").write_text("an edit")
    assert going(work) == set()
    pmh("run", "-w", work, "--no-report")
    assert keepers(work) == {}


def pretend_older_rules(monkeypatch):
    """They see nothing in a file but its picture, and take a resaved copy for the better one."""

    def bare_inventory(path, inventory_of=inventory.inventory_of):
        return replace(inventory_of(path), items=frozenset())

    def mistake_the_source(*arguments, check_duplicates=whole_pair.check_duplicates, **options):
        seen = check_duplicates(*arguments, **options)
        return replace(seen, source=-seen.source)

    monkeypatch.setattr(inventory, "inventory_of", bare_inventory)
    monkeypatch.setattr(whole_pair, "check_duplicates", mistake_the_source)
    for name, module in list(sys.modules.items()):
        if name.startswith("pmh_cli.") and hasattr(module, "RULES_VERSION"):
            monkeypatch.setattr(module, "RULES_VERSION", module.RULES_VERSION - 1)


def test_a_duplicate_of_from_older_rules_is_not_trusted(tmp_path):
    photos, work = tmp_path / "photos", tmp_path / "work"
    write_library(photos)
    (photos / "b.xmp").unlink()
    with pytest.MonkeyPatch.context() as during_the_run:
        pretend_older_rules(during_the_run)
        pmh("run", photos, "-w", work, "--preset", "whole", "--no-report")
    assert keepers(work) == {"placed": "large", "moving": "large", "source": "resaved", "b": "a"}
    (photos / "b.xmp").write_text("another edit")
    assert going(work) == {"resaved.jpg"}
