"""Whole runs on containers."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from driver import groups, keepers, pmh, rows, run_json, sets
from killing import kill_run
from unpacking import copies_of, encoded, photo

import pmh_cli
from pmh_cli.demo.pictures import picture
from pmh_cli.sources import streams
from pmh_cli.stages import vocab
from pmh_cli.workers import fetching
from scripts.samples.packing import read_folder, write_parquet, write_tar, write_zip

WHOLE = ("--preset", "whole")


def paths(work):
    return {row["path"] for row in rows(work / "groups.csv")}


@pytest.fixture
def inline(monkeypatch, in_process):
    """Runs in this process, and lists the containers as they are opened."""
    opened, real = [], streams.opened

    def noting(file, *rest):
        opened.append(Path(file).name)
        return real(file, *rest)

    monkeypatch.setattr(streams, "opened", noting)
    return opened


def run(*paths, work, **settings):
    return pmh_cli.run(paths, work, preset="whole", **settings)


def test_containers_give_the_links_of_their_folder_and_all_commands_work(labelled, tmp_path):
    pytest.importorskip("pyarrow")
    files, work = read_folder(labelled / "images"), tmp_path / "work"
    quarter = len(files) // 4
    write_tar(tmp_path / "0.tar", files[:quarter])
    write_tar(tmp_path / "1.tar.gz", files[quarter : 2 * quarter], "gz")
    write_zip(tmp_path / "2.zip", files[2 * quarter : 3 * quarter])
    write_parquet(tmp_path / "3.parquet", files[3 * quarter :], 5)
    arguments = (tmp_path, "--open", "all")
    first_copy, second_part = "scratch/copies/*[0-9a-f]", "parts/*[1-9]*.h5"
    assert kill_run(*arguments, work=work, before=first_copy) == "scan"
    assert kill_run(*arguments, work=work, before=second_part) == "extract"
    assert list(work.glob(first_copy)) and list(work.glob("parts/*.h5"))
    assert pmh("run", *arguments, "-w", work, "-q").stderr == ""
    assert not (work / "scratch").exists()

    def named(link):
        names = (link[end].rpartition("/")[2] for end in "ab")
        return frozenset(files[3 * quarter + int(n)][0] if n.isdigit() else n for n in names)

    def grouped(folder):
        found = {}
        for row in rows(folder / "groups.csv"):
            found.setdefault(row["group"], set()).update(
                named({"a": row["path"], "b": row["path"]})
            )
        return set(map(frozenset, found.values()))

    assert grouped(work) == grouped(labelled / "work")
    ours, theirs = (
        {named(k): k["relation"] for k in rows(w / "links.csv")} for w in (work, labelled / "work")
    )
    assert len(both := ours.keys() & theirs.keys()) > 30 and all(ours[k] == theirs[k] for k in both)
    previews = (sorted(os.listdir(w / "report" / "pictures")) for w in (work, labelled / "work"))
    assert next(previews) == next(previews)

    member = min(path for path in paths(work) if "1.tar.gz!/" in path)
    found = pmh_cli.query(member, work)
    assert (found[0].a, found[0].b) == (member, member) and len(found) > 1
    outside = write_zip(tmp_path / "out.zip", [("../q.jpg", dict(files)[Path(member).name])])
    assert pmh_cli.query(f"{outside}!/../q.jpg", work)[0].b == member


def test_objects_are_found_in_a_compressed_tar(tmp_path, inline):
    logo, files = picture(999, (320, 240)).resize((160, 120)), []
    for number, spot in enumerate([(20, 20), (440, 330), (240, 40), (30, 320)]):
        (image := picture(700 + number)).paste(logo, spot)
        files.append((f"{number}.jpg", encoded(image)))
    shard, work = write_tar(tmp_path / "a.tgz", files, "gz"), tmp_path / "work"
    run(shard, work=work)
    pmh("objects", "-w", work)
    assert [row["path"] for row in rows(work / "objects.csv")] == [
        f"{shard}!/{n}" for n, _ in files
    ]
    assert len(os.listdir(work / "report" / "pictures")) == 4


def test_only_named_containers_are_opened_until_open_is_given(tmp_path, in_process):
    (folder := tmp_path / "dump").mkdir()
    first, second = (write_tar(folder / f"{seed}.tar", copies_of(seed)) for seed in (1, 2))
    (folder / "clip.mp4").write_bytes(b"unopened")
    (folder / "1.parquet").write_bytes(b"the metadata of its shard")
    work = tmp_path / "work"
    document = write_zip(tmp_path / "text.docx", copies_of(3))
    done = pmh(
        "run", folder, first, document, "--files-from", "-", "-w", work, *WHOLE, input=str(second)
    )
    assert "Passed over 1 archive and 1 video: --open archives,videos" in done.stdout
    assert paths(work) == {f"{first}!/p1.jpg", f"{first}!/s1.jpg"}
    assert run_json("run", "--open", "archives", "--open", "tables", "-w", work)["unopened"] == {
        "videos": 1
    }
    summary = run_json("run", "-w", work, "--preset", "whole")
    assert (summary["extracted"], groups(work)) == (0, sets("p1 s1", "p2 s2"))
    assert "not 'zips'" in pmh("run", "--open", "zips", "-w", work, status=2).stderr


def test_later_runs_open_only_what_has_changed(tmp_path, inline):
    work = tmp_path / "work"
    shards = [write_tar(tmp_path / f"{seed}.tgz", copies_of(seed), "gz") for seed in (1, 2)]
    run(tmp_path, work=work, open="archives")
    assert sorted(inline) == ["1.tgz", "2.tgz"]
    inline.clear()
    assert run(work=work, exclude="s2.*").summary["images"] == 3
    (tmp_path / ".pmhignore").write_text("s1.jpg")
    assert (
        run(work=work, report=False, no_exclude=True).summary["images"] == 3
        and "1.tgz" not in inline
    )
    (tmp_path / ".pmhignore").unlink()
    run(work=work)
    inline.clear()
    assert run(work=work).summary["groups"] == 2 and not inline

    write_tar(shards[1], copies_of(3) + copies_of(2), "gz")
    assert run(work=work).summary["extracted"] == 2 and inline == ["2.tgz"]
    shards[0].unlink()
    run(work=work)
    assert groups(work) == sets("p2 s2", "p3 s3") and len(os.listdir(work / "containers")) == 1


def test_a_compressed_tar_is_read_a_bounded_number_of_times(tmp_path, inline, monkeypatch):
    files = sorted(file for seed in range(40) for file in copies_of(seed))
    shard, passes = write_tar(tmp_path / "a.tar.xz", files, "gz"), []
    monkeypatch.setattr(fetching, "_MOST_BYTES", 1)  # so that no part fits
    monkeypatch.setattr(fetching, "PASSES", 2)
    real = vocab.run
    monkeypatch.setattr(vocab, "run", lambda *a, **k: (passes.append(len(inline)), real(*a, **k)))
    assert run(shard, work=tmp_path / "work").summary["groups"] == 40
    assert passes == [1 + 2] and len(inline) <= 1 + 3 * 2 + 2


def test_prune_leaves_containers_alone_and_sees_through_them(tmp_path, in_process):
    (folder := tmp_path / "photos").mkdir()
    big, small = copies_of(1)
    members = [("../p1.jpg", big[1]), ("a.jpg", big[1]), *copies_of(2), *copies_of(3)]
    write_zip(folder / "export.zip", members)
    write_zip(folder / "s4.zip", [("other.jpg", photo(9))])  # a companion, by its name
    loose = [big, small, copies_of(2)[1], *copies_of(4)]
    for name, data in loose:
        (folder / name).write_bytes(data)
    before, work = {path.name: path.read_bytes() for path in folder.iterdir()}, tmp_path / "work"
    pmh("run", folder, "--open", "archives", "-w", work, *WHOLE)
    kept = {
        row["path"]: row["duplicate_of"] for row in rows(work / "groups.csv") if row["duplicate_of"]
    }
    assert kept == {str(folder / "s1.jpg"): str(folder / "p1.jpg")}
    pmh("prune", "--apply", "--with-companions", "--keep", "largest", "-w", work)
    del before["s1.jpg"]
    assert {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()} == before


def test_loose_copies_that_are_linked_only_through_a_member_are_compared(tmp_path, in_process):
    # Equal candidates are verified as a chain, in the order in which runs came to know them.
    image, work = picture(1, (240, 180)), tmp_path / "work"
    (tmp_path / "a.jpg").write_bytes(encoded(image, quality=95))
    run(tmp_path, work=work, open="archives")
    write_zip(tmp_path / "m.zip", [(f"{q}.jpg", encoded(image, quality=q)) for q in (91, 92, 93)])
    (tmp_path / "z.jpg").write_bytes(encoded(image.reduce(2), quality=95))
    summary = run(work=work).summary
    assert keepers(work) == {"z": "a"}
    assert summary["links"] == summary["verified"] + 1  # so verify did not link these two


def test_a_leak_check_between_shards(tmp_path):
    for side, files in {"train": copies_of(1)[:1] + copies_of(2), "test": copies_of(1)[1:]}.items():
        (tmp_path / side).mkdir()
        write_tar(tmp_path / side / "0.tar", files)
    check = ["run", "train", "--reference", "test", "--cross-only", "--fail-on-match", "-q", *WHOLE]
    pmh(*check, cwd=tmp_path, status=3)
    assert groups(tmp_path / "pmh-work") == sets("p1 s1")


def test_faults_and_missing_extras_are_rows_and_the_run_goes_on(tmp_path, in_process):
    pytest.importorskip("pyarrow")
    table, work = write_parquet(tmp_path / "a.parquet", copies_of(2)), tmp_path / "work"
    cut = write_tar(tmp_path / "cut.tar", [*copies_of(1), ("z.jpg", photo(1, (600, 400)))])
    os.truncate(cut, cut.stat().st_size - 20_000)
    (clip := tmp_path / "clip.mp4").write_bytes(b"\0\0\0\x18ftypisom")
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(
        "import sys; sys.modules.update(av=None, pyarrow=None, fsspec=None)"
    )
    bare = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), *sys.path])}
    pmh("run", table, cut, clip, "-w", work, *WHOLE, env=bare)
    reasons = {Path(row["path"]).name: row["reason"] for row in rows(work / "skipped.csv")}
    assert "pmh[data]" in reasons["a.parquet"] and "pmh[video]" in reasons["clip.mp4"]
    assert "truncated" in reasons["cut.tar"] and groups(work) == sets("p1 s1")
    assert "pmh[data]" in pmh("run", "s3://any/thing", "-w", work, env=bare, status=1).stderr
    assert run_json("run", "-w", work)["extracted"] == 2  # now that the extra is there


def test_a_folder_may_be_named_like_a_member(tmp_path, inline):
    shard = write_tar(tmp_path / "a.tar", [*copies_of(1), ("p2.jpg", photo(5))])
    (folder := tmp_path / "a.tar!").mkdir()
    for name, data in copies_of(2):
        (folder / name).write_bytes(data)
    results = run(tmp_path, work=tmp_path / "work", open="all")
    assert groups(tmp_path / "work") == sets("p1 s1", "p2 s2")
    assert [path for path, _ in results.skipped] == [f"{shard}!/p2.jpg"]


def test_a_moved_work_folder_with_a_damaged_listing_is_mended(tmp_path, inline):
    run(write_zip(tmp_path / "a.zip", copies_of(1)), work=tmp_path / "old")
    work = Path(shutil.move(tmp_path / "old", tmp_path / "new"))
    [listing] = (work / "containers").iterdir()
    os.truncate(listing, 700)
    assert run(work=work).summary["extracted"] == 0 and groups(work) == sets("p1 s1")
