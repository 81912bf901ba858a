"""Later runs on the same work folder."""

import os
import shutil

import pytest
from driver import groups, links, make, pair, pmh, rows, run_json, save, sets

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture

pytestmark = pytest.mark.usefixtures("in_process")


def ids(work):
    return {
        os.path.basename(row["path"])[:-4]: int(row["group"]) for row in rows(work / "groups.csv")
    }


def inodes(work, kind):
    return [path.stat().st_ino for path in sorted(work.glob(f"{kind}*/*.h5"))]


@pytest.fixture
def started(tmp_path):
    images, work = tmp_path / "images", tmp_path / "work"
    for seed in (3, 4):
        pair(images, seed)
    pmh("run", images, "-w", work, "--no-report")
    return images, work


def test_only_what_is_new_is_done(started):
    images, work = started
    again = ("run", "-w", work, "--no-report")
    before, summary = ids(work), run_json(*again)
    assert (summary["extracted"], summary["compared"], summary["changed_groups"]) == (0, 0, [])

    pair(images, 1)  # sorts first, and must not take an old id
    save(images, t4=edits.scaled(picture(4, (400, 300)), 0.6))
    summary = run_json(*again)
    assert summary["extracted"] == 3
    assert summary["compared"] <= 4
    assert ids(work) == {**before, "t4": before["p4"], "p1": 3, "c1": 3}
    assert summary["changed_groups"] == [before["p4"], 3]

    (images / "deeper").mkdir()
    (images / "p3.jpg").rename(images / "deeper" / "moved.jpg")
    (images / "c1.jpg").unlink()
    summary = run_json(*again)
    assert (summary["extracted"], summary["compared"], summary["changed_groups"]) == (0, 0, [])
    assert groups(work) == sets("moved c3", "p4 c4 t4")

    save(images, c3=picture(9, (400, 300)))
    assert run_json(*again)["extracted"] == 1
    assert groups(work) == sets("p4 c4 t4")
    assert len(list((work / "features").iterdir())) == 1


def test_a_missing_or_empty_root_is_an_error_and_nothing_is_forgotten(started):
    images, work = started
    before, away = (work / "groups.csv").read_bytes(), images.rename(images.with_name("away"))
    assert "missing" in pmh("run", "-w", work, status=1).stderr
    images.mkdir()
    assert "empty" in pmh("run", images, "-w", work, status=1).stderr
    assert (work / "groups.csv").read_bytes() == before
    images.rmdir()
    away.rename(images)
    assert run_json("run", "-w", work, "--no-report")["extracted"] == 0
    assert "does not exist" in pmh("run", images / "typo", "-w", work, status=1).stderr
    assert run_json("run", "-w", work, "--forget", images)["images"] == 0


def test_a_changed_setting_redoes_only_its_stages(started):
    _, work = started
    before = {kind: inodes(work, kind) for kind in ("features", "words", "sketches")}
    pmh("run", "-w", work, "--seed", "5", "--no-report")
    assert [inodes(work, kind) == old for kind, old in before.items()] == [True, True, False]
    assert run_json("status", "-w", work)["settings"]["seed"] == 5
    assert run_json("run", "-w", work, "--pixels", "40000", "--no-report")["extracted"] == 4
    assert groups(work) == sets("p3 c3", "p4 c4")


def test_an_outgrown_vocabulary_is_trained_again(started):
    images, work = started
    before = (work / "vocabulary.h5").read_bytes()
    pair(images, 5)
    pmh("run", "-w", work, "--no-report")
    assert (work / "vocabulary.h5").read_bytes() == before
    for seed in range(6, 12):
        pair(images, seed)
    assert run_json("run", "-w", work, "--no-report")["extracted"] == 12
    assert (work / "vocabulary.h5").read_bytes() != before
    assert groups(work) == sets(*(f"p{seed} c{seed}" for seed in range(3, 12)))


def test_listed_files_and_excluded_ones(tmp_path):
    images, work = pair(pair(tmp_path / "images", 1), 2), tmp_path / "work"
    listed = "\ufeffimages/p1.jpg\r\n\r\nimages/c1.jpg\r\nimages/gone.jpg\r\n"
    done = pmh("run", "--files-from", "-", "-w", work, input=listed, cwd=tmp_path)
    assert "gone.jpg" in done.stderr
    assert groups(work) == sets("p1 c1")
    (images / "c1.jpg").unlink()
    assert run_json("run", "-w", work)["images"] == 1
    assert run_json("run", images, "-w", work, "--exclude", "c*.jpg")["images"] == 2


def test_leak_check(tmp_path):
    train, test, work = pair(tmp_path / "train", 1), tmp_path / "test", tmp_path / "work"
    save(test, a=picture(2), b=picture(3), b2=edits.scaled(picture(3), 0.5), linked=picture(4))
    check = ("run", train, "--reference", test, "-w", work, "--cross-only", "--fail-on-match")
    pmh(*check)  # copies within one side are no leak
    assert groups(work) == set()
    save(train, both=edits.side_by_side([picture(2), picture(3)]))
    os.link(test / "linked.jpg", train / "hard.jpg")
    pmh(*check, status=3)
    assert groups(work) == sets("both a b b2", "hard linked")
    assert set(links(work)) == {("both", "a"), ("both", "b"), ("both", "b2"), ("hard", "linked")}
    error = pmh("run", train, "-w", tmp_path / "other", "--cross-only", status=2).stderr
    assert "--reference" in error


def test_many_copies_give_one_group_and_few_links(tmp_path):
    photo = picture(8, (320, 240))
    images = save(
        tmp_path / "images", **{f"v{n}": photo.crop((n % 6, n // 6, 310, 230)) for n in range(36)}
    )
    for number in range(300):
        shutil.copy(images / "v0.jpg", images / f"copy{number}.jpg")
    summary = run_json("run", images, "-w", tmp_path / "work", "--no-report")
    assert (summary["extracted"], summary["groups"], summary["grouped"]) == (36, 1, 336)
    assert summary["verified"] < 36 * 8
    assert summary["links"] < 2 * 300 + 36 * 8


@pytest.mark.parametrize("listed", ["", "\ufeff\r\n \r\n"])
def test_an_empty_list_is_named(tmp_path, listed):
    run = ("run", "--files-from", "-", "-w", tmp_path / "work", "--no-report")
    assert "--files-from is empty" in pmh(*run, input=listed, status=2).stderr
    assert not (tmp_path / "work").exists()
    references = ("--reference", pair(tmp_path / "test", 1))
    assert "--files-from is empty" in pmh(*run, *references, "-q", input=listed).stderr
    pmh(*run, pair(tmp_path / "train", 2), input=listed)
    assert pmh(*run, "-q", input=listed).stderr == ""  # nothing is new, as cron often finds


def test_a_reference_without_images_is_named(tmp_path):
    train, test = pair(tmp_path / "train", 1), tmp_path / "test"
    make(test, "notes.txt")
    run = ("run", train, "--reference", test, "-w", tmp_path / "work", "--no-report")
    refusal = f"no readable image in {test}"
    assert refusal in pmh(*run, "--cross-only", status=2).stderr
    assert f"{test}: this reference holds no image" in pmh(*run, "-q").stderr
    assert refusal in pmh("cluster", "-w", tmp_path / "work", "--cross-only", status=2).stderr
    make(test, "damaged.jpg")
    assert refusal in pmh(*run, "--cross-only", "--fail-on-match", status=2).stderr


def test_a_change_of_level_mines_nothing_and_repeats_no_search(started):
    _, work = started

    def written():
        names = ("candidates", "search", "verdicts")
        return [work.joinpath(f"{name}.h5").stat().st_ino for name in names]

    before = written()
    pmh("cluster", "-w", work, "--level", "any")
    details = (work / "details.h5").stat().st_ino
    for level, expected in (("duplicate", 0), ("any", 2)):
        summary = run_json("cluster", "-w", work, "--level", level)
        assert (summary["groups"], summary["compared"]) == (expected, 0)
    assert (written(), (work / "details.h5").stat().st_ino) == (before, details)

    for name, level in (("verdicts", "any"), ("details", "partial")):  # the one that is not in use
        (work / f"{name}.h5").write_bytes((work / f"{name}.h5").read_bytes()[:-99])
        pmh("cluster", "-w", work, "--level", level)
        assert run_json("status", "--check", "-w", work)["damaged"] == []
