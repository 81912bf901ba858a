"""`--preset whole`: resized and recompressed copies, with no features."""

import csv
import io
import shutil

import numpy as np
import pytest
from driver import groups, keepers, pmh, run_json, save, sets
from makers import encode, exif
from PIL import Image, ImageOps
from test_relations import page

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.features.global_descriptor import describe_thumbnails, lookalikes
from pmh_cli.features.thumbnail import thumbnail_of

GROUPS = sets("p0 thumb same", "p1 poor", "p2 placed", "receipt scan")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("whole"), np.random.default_rng(1)
    p = [picture(700 + number) for number in range(7)]
    images = save(
        folder / "images",
        **{f"p{number}": photo for number, photo in enumerate(p)},
        thumb=edits.scaled(p[0], 0.25),
        crop=p[3].crop((20, 15, 620, 465)),
        mirror=ImageOps.mirror(p[4]),
        marked=edits.watermark(p[5], rng),
        grey=ImageOps.grayscale(p[6]),
        receipt=page(np.random.default_rng(9)),
        scan=edits.scaled(page(np.random.default_rng(9)), 0.7),
        forged=page(np.random.default_rng(9), "72.50"),
    )
    shutil.copy(images / "p0.jpg", images / "same.jpg")
    p[1].save(images / "poor.jpg", quality=20)
    (images / "placed.jpg").write_bytes(encode(edits.scaled(p[2], 0.5), exif=exif((48.1, 11.5))))
    pmh("run", images, "-w", folder / "work", "--preset", "whole")
    return folder


@pytest.fixture
def work(made, tmp_path):
    return shutil.copytree(made / "work", tmp_path / "work")


def test_only_whole_copies_are_grouped_and_the_keeper_rules_hold(made):
    assert groups(made / "work") == GROUPS
    assert keepers(made / "work") == {"thumb": "p0", "same": "p0", "poor": "p1", "scan": "receipt"}
    assert "thumb.jpg" in (made / "work" / "report" / "index.html").read_text()


def test_its_copies_can_be_pruned_and_restored(made, tmp_path):
    images, work = shutil.copytree(made / "images", tmp_path / "images"), tmp_path / "work"
    pmh("run", images, "-w", work, "--preset", "whole", "--no-report")
    before = set(images.glob("*.jpg"))
    pmh("prune", "--apply", "-w", work)
    gone = {path.stem for path in before - set(images.glob("*.jpg"))}
    assert gone == {"thumb", "same", "poor", "scan"}
    pmh("restore", "-w", work)
    assert set(images.glob("*.jpg")) == before


def test_new_images_join_and_the_default_preset_finds_the_rest(made, work, tmp_path):
    more = save(tmp_path / "more", late=edits.scaled(picture(703), 0.6))
    assert run_json("run", more, "-w", work)["extracted"] == 1
    assert groups(work) == GROUPS | sets("p3 late")
    pmh("run", "-w", work, "--preset", "default", "--no-report")
    assert sets("p3 late crop", "p4 mirror", "p5 marked", "p6 grey") <= groups(work)


def test_a_query_finds_whole_copies_and_refuses_a_box(work, tmp_path):
    query = save(tmp_path, query=edits.scaled(picture(705), 0.5)) / "query.jpg"
    [row] = csv.DictReader(io.StringIO(pmh("query", query, "-w", work).stdout))
    assert row["relation"] == "duplicate" and any("p5.jpg" in cell for cell in row.values())
    refused = pmh("query", query, "-w", work, "--box", "0,0,99,99", status=2)
    assert "--preset default" in refused.stderr


def test_its_vocabulary_is_refused(made, tmp_path):
    done = pmh("run", made / "images", "-w", tmp_path, "--from", made / "work", status=1)
    assert "whole pictures only" in done.stderr


@pytest.mark.parametrize("count", [500, 2000])
def test_candidates_grow_with_the_pictures_even_when_all_are_alike(count):
    rng, base = np.random.default_rng(0), np.asarray(picture(1).resize((48, 36), Image.BOX))
    noisy = (base + rng.normal(0, 3, (count, *base.shape))).clip(0, 255).astype(np.uint8)
    thumbnails = [thumbnail_of(rgb, rgb[..., 1].copy(), (640, 480), 0) for rgb in noisy]
    found = describe_thumbnails(thumbnails)
    keys = lookalikes(np.arange(count), found.__getitem__, np.full((count, 2), 480), None)
    assert count - 1 <= len(keys) <= 24 * count
