"""The command from end to end."""

import json
import shutil
import subprocess
import sys

import pytest
from driver import groups, keepers, pair, pmh, rows, run_json, save, sets
from PIL import Image
from skimage import data

import pmh_cli
from pmh_cli.cli.stages import run as run_command
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from scripts import measure


def test_copies_are_found_and_no_group_is_wrong(labelled):
    score = measure.score(labelled, measure.groups_in(labelled / "work"))
    assert score.found >= 0.96
    assert score.precision == 1


def test_sketches_find_the_partial_copies_with_no_help_from_the_search(labelled, tmp_path):
    def found(name, *options):
        work = shutil.copytree(labelled / "work", tmp_path / name)
        pmh("run", "-w", work, "--no-expand", "--no-report", *options)
        # Whole-image signatures find these without a sketch.
        whole = ("identical", "thumbnail", "recompress", "blur")
        return measure.score(labelled, measure.groups_in(work), whole).found

    assert found("default") >= 0.9
    assert found("crippled", "--method", "mh", "--sketches", 1, "--sketch-size", 8) < 0.3


def test_result_files_have_the_promised_columns(labelled):
    work = labelled / "work"
    header = {
        name: (work / f"{name}.csv").read_text().split("\n")[0]
        for name in ("groups", "links", "skipped")
    }
    assert header == {
        "groups": "group,path,width,height,bytes,duplicate_of",
        "links": "a,b,relation,inliers,cover_a,cover_b,mirrored,a_x,a_y,a_w,a_h,b_x,b_y,b_w,b_h,"
        "homography,similarity",
        "skipped": "path,reason",
    }
    summary = json.loads((work / "summary.json").read_text())
    assert summary["images"] == len(rows(labelled / "truth.csv"))
    assert summary["links"] == len(rows(work / "links.csv"))
    assert summary["candidates"] >= summary["groups"] == len(summary["changed_groups"]) > 0
    seconds, steps = summary["seconds"], ("mine", "search", "verify", "group", "keep")
    assert set(seconds) == {"extract", "vocab", "index", "hash", "cluster", "report", *steps}
    assert seconds["cluster"] == pytest.approx(sum(seconds[step] for step in steps), abs=0.2)
    assert (work / "report" / "index.html").exists()


def test_stages_in_turn_on_one_worker_equal_the_run(labelled, tmp_path):
    work = ("-w", tmp_path, "-j", "1", "--memory", "300MB")
    assert "pmh extract" in pmh("vocab", *work, status=1).stderr
    pmh("extract", labelled / "images", *work)
    assert "pmh vocab" in pmh("hash", *work, status=1).stderr
    pmh("vocab", *work)
    assert "pmh hash" in pmh("cluster", *work, status=1).stderr
    pmh("hash", *work)
    assert "pmh cluster" in pmh("report", *work, status=1).stderr
    pmh("cluster", *work)
    for name in ("groups.csv", "links.csv", "skipped.csv"):
        assert (tmp_path / name).read_bytes() == (labelled / "work" / name).read_bytes()


def test_no_one_and_two_images(tmp_path):
    images, work = tmp_path / "images", tmp_path / "work"
    images.mkdir()
    assert run_json("run", images, "-w", work)["images"] == 0
    save(images, p1=picture(1, (400, 300)))
    assert run_json("run", "-w", work)["groups"] == 0
    pair(images, 1)
    assert "1 group of 2 files" in pmh("run", "-w", work).stdout
    assert groups(work) == sets("p1 c1")


def test_real_photos(tmp_path):
    photos = {
        name: Image.fromarray(getattr(data, name)())
        for name in ("astronaut", "coffee", "chelsea", "camera", "coins")
    }
    images = save(
        tmp_path / "images",
        **photos,
        small=edits.scaled(photos["astronaut"], 0.4),
        turned=photos["coffee"].rotate(35, Image.Resampling.BICUBIC, expand=True),
        part=photos["chelsea"].crop((100, 40, 340, 260)).transpose(Image.Transpose.FLIP_LEFT_RIGHT),
    )
    pmh("run", images, "-w", tmp_path / "work")
    assert groups(tmp_path / "work") == sets("astronaut small", "coffee turned", "chelsea part")
    assert keepers(tmp_path / "work") == {"small": "astronaut"}


def test_level_changes_groups_and_repeats_no_work(labelled, tmp_path):
    work = shutil.copytree(labelled / "work", tmp_path / "work")
    before = (work / "groups.csv").read_bytes()
    made = [*(work / "sketches").iterdir(), work / "candidates.h5", work / "verdicts.h5"]
    inodes = [path.stat().st_ino for path in made]
    summary = run_json("run", "-w", work, "--level", "duplicate", "--no-report")
    assert (summary["extracted"], summary["compared"]) == (0, 0)
    assert inodes == [path.stat().st_ino for path in made]
    kinds = {row["file"]: row["kind"] for row in rows(labelled / "truth.csv")}
    grouped = {kinds[name] for name in measure.groups_in(work)}
    assert {"thumbnail", "recompress"} <= grouped
    assert not grouped & {"crop", "mirror", "grey", "sticker", "meme", "rotate", "watermark"}
    assert run_json("cluster", "-w", work)["level"] == "duplicate"  # it is stored
    pmh("cluster", "-w", work, "--level", "partial")
    assert (work / "groups.csv").read_bytes() == before


def test_no_verify_groups_by_collisions_and_names_no_keeper(labelled, tmp_path):
    work = shutil.copytree(labelled / "work", tmp_path / "work")
    loose = run_json("cluster", "-w", work, "--no-verify")
    assert set(loose["relations"]) == {"identical", "unverified"}
    assert not keepers(work)
    strict = run_json("cluster", "-w", work, "--no-verify", "--min-similarity", "0.3")
    assert 0 < strict["links"] < loose["links"]
    assert min(float(row["similarity"]) for row in rows(work / "links.csv")) >= 0.3
    assert "unverified" not in run_json("cluster", "-w", work)["relations"]  # for one call only


@pytest.mark.parametrize(
    "options",
    [
        "--preset video",
        "--preset web",
        "--method gmh --similarity weighted --engine exact --sketches 200",
        "--method mh --engine lazy --similarity histogram --sketches 200",
    ],
)
def test_other_sketches_find_the_whole_copies(labelled, tmp_path, options):
    work = shutil.copytree(labelled / "work", tmp_path / "work")
    summary = run_json("run", "-w", work, "--no-report", *options.split())
    score = measure.score(labelled, measure.groups_in(work))
    assert summary["extracted"] == 0
    assert (score.precision, score.by_kind["recompress"]) == (1, 1)


def test_a_vocabulary_can_be_taken_from_another_folder(labelled, tmp_path):
    images, work = pair(tmp_path / "images", 5), tmp_path / "work"
    pmh("run", images, "-w", work, "--from", labelled / "work" / "vocabulary.h5")
    assert groups(work) == sets("p5 c5")
    error = pmh("vocab", "-w", work, "--from", work / "catalog.h5", status=1).stderr
    assert "not a vocabulary" in error


def test_eval_scores_the_run(labelled):
    scores = run_json("eval", labelled / "truth.csv", "-w", labelled / "work")
    assert scores["groups"]["precision"] == 1


def test_demo(tmp_path):
    assert "groups of" in pmh("demo", tmp_path / "demo").stdout
    assert (
        measure.score(tmp_path / "demo", measure.groups_in(tmp_path / "demo/pmh-work")).found > 0.95
    )


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from pmh_cli.cli import pmh\n"
        "for name in ['', *pmh.commands]: pmh([*name.split(), '--help'], standalone_mode=False)\n"
        "assert not {'numba', 'faiss', 'cv2', 'numpy', 'h5py'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], stdout=subprocess.DEVNULL).returncode == 0


def test_help_starts_with_the_few_options_that_most_people_need():
    sections = pmh("run", "--help").stdout.split("\n\n")
    common = next(section for section in sections if "  --" in section)
    assert common.startswith("Common options:")
    assert "--work" in common and "--sketches" not in common
    assert max(section.count("\n  -") for section in sections) <= 13
    flags = [flag for param in run_command.params for flag in param.opts if flag[:2] == "--"]
    assert [flag for flag in flags if f" {flag} " not in "".join(sections).replace("\n", " ")] == []
    assert not any(section.startswith("Other options") for section in sections)


def test_python_api(tmp_path):
    images, work = pair(tmp_path / "images", 2), tmp_path / "work"
    results = pmh_cli.run(images, work, report=False, sketches=2000)
    [members] = results.groups.values()
    assert [member.path for member in members] == [str(images / "c2.jpg"), str(images / "p2.jpg")]
    assert [link.relation for link in results.links] == ["contains"]
    assert pmh_cli.load_results(work) == results
    assert [link.relation for link in pmh_cli.query(images / "c2.jpg", work)] == [
        "identical",
        "contains",
    ]
    with pytest.raises(pmh_cli.PmhError, match="sketches"):
        pmh_cli.run(images, work, sketchs=3)
    assert all(hasattr(pmh_cli, name) for name in pmh_cli.__all__)
