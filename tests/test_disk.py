"""What a work folder takes, and that its small files lose nothing."""

import shutil

import numpy as np
import pytest
from driver import groups, pmh, run_json, sets
from test_formats import unpack

from pmh_cli.base.settings import Settings
from pmh_cli.stages import extract
from pmh_cli.stages.mine.key_ranges import KeyRange
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.sketches import entry_count, pack_entries, write_sketches
from pmh_cli.store.stage_file import FORMAT_VERSION, open_file
from pmh_cli.store.words import WordShards

pytestmark = pytest.mark.usefixtures("in_process")
GROWING = ("features", "words", "index", "sketches")


def size(work):
    return sum(path.stat().st_size for kind in GROWING for path in (work / kind).iterdir())


@pytest.fixture
def work(labelled, tmp_path):
    return shutil.copytree(labelled / "work", tmp_path / "work")


def test_an_image_takes_no_more_than_the_estimate(labelled):
    images = run_json("status", "-w", labelled / "work")["images"]
    estimate = extract.estimate(Settings(), images, images)[0]
    assert 0.7 * estimate < size(labelled / "work") < estimate < 28_000 * images


def test_a_call_without_the_search_makes_more_sketches(work, labelled):
    def sketches():
        return sum(map(entry_count, WorkFolder(work).opened("sketches").values()))

    few = sketches()
    pmh("cluster", "-w", work, "--no-expand")
    assert sketches() > 4 * few
    assert run_json("status", "-w", work)["stages"]["hash"] == "current"
    pmh("cluster", "-w", work)
    assert (sketches(), groups(work)) == (few, groups(labelled / "work"))


def test_bags_are_the_same_with_and_without_their_word_shard(work):
    folder, ids = WorkFolder(work), np.array([1, 2, 7, 40])
    stored = WordShards(folder).of(ids)
    folder.keep_only("words")
    computed = WordShards(folder).of(ids)
    assert len(stored.words) > 1000 and 0 < stored.flips.mean() < 1
    assert all(map(np.array_equal, vars(stored).values(), vars(computed).values()))


@pytest.mark.parametrize(("kind", "bits"), [(np.uint32, 37), (np.uint64, 48)])
@pytest.mark.parametrize("images", [1, 3, 256, 2048])
def test_entries_come_back_by_their_leading_bits(tmp_path, kind, bits, images):
    rng, ids = np.random.default_rng(0), 5 + np.arange(images)
    keys, rows = rng.integers(2**64, size=9000, dtype=np.uint64), rng.integers(images, size=9000)
    entries = pack_entries(keys, rows, np.arange(9000), images, np.dtype(kind))
    write_sketches(tmp_path / "a.h5", "", ids, entries)
    low, high, kept = 2**46 + 12_345, 2**47 + 999, keys >> 64 - bits << 48 - bits
    found = KeyRange([open_file(tmp_path / "a.h5")], low, high).read(np.ones(ids[-1] + 1, bool))
    assert sorted(found.signatures) == np.flatnonzero((low <= kept) & (kept < high)).tolist()
    assert (found.keys == kept[found.signatures]).all()
    assert (found.ids == ids[rows[found.signatures]]).all()


@pytest.mark.parametrize("version", [6, 8])
def test_an_old_folder_shrinks_on_its_next_run(version, tmp_path):
    images, work = unpack(f"format-{version}", tmp_path)
    before, status = size(work), run_json("status", "-w", work)
    decisions = ("--decisions", tmp_path / "decisions.csv") if status["decisions"] else ()
    pmh("restore", "--from", images / "pmh-quarantine")
    pmh("run", images, "--forget", status["roots"][0], "-w", work, *decisions)
    files = [file for kind in GROWING for file in WorkFolder(work).opened(kind).values()]
    assert {file.version for file in files} == {FORMAT_VERSION}
    assert size(work) < 0.6 * before and groups(work) == sets("photo crop small")


def test_a_later_stage_of_an_old_folder_first_makes_its_words_again(tmp_path):
    _, work = unpack("format-8", tmp_path)
    summary = run_json("cluster", "-w", work, "--no-verify", "--no-decisions")
    assert summary["candidates"] == 3 and groups(work) == sets("photo crop small")
    assert WorkFolder(work).opened("sketches")[0].version == FORMAT_VERSION
