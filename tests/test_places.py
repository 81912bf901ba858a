"""Where a file lies, and what lies beside it."""

import os
import shutil
import subprocess

import pytest
from driver import COMMAND, keepers, make, pmh, run_json, save

from pmh_cli.base.errors import PmhError
from pmh_cli.demo.pictures import picture
from pmh_cli.sources import list_images
from pmh_cli.sources.listing import Scope
from pmh_cli.sources.surroundings.companions import Companions


def listed(base, *roots, references=(), scan_all=False):
    roots, references = ([str(base / n) for n in side] for side in (roots or ["."], references))
    found = list_images(roots, references, "work", Scope(scan_all=scan_all))
    return {os.path.relpath(file.path, base) for file in found.files}, len(found.passed_over)


@pytest.mark.parametrize(
    "folder",
    [
        *(".Trash", ".Trash-1000", ".local/share/Trash", "$Recycle.Bin", "RECYCLER", "@Recycle"),
        *(".dtrash", "@eaDir", ".@__thumb", ".cache", "Old Previews.lrdata", "CaptureOne/Cache"),
        *("My.photoslibrary/resources", "#snapshot", ".snapshots", ".picasaoriginals"),
    ],
)
def test_bins_caches_and_snapshots_are_passed_over_unless_named(tmp_path, folder):
    inside = f"{folder}/deep/b.jpg"
    make(tmp_path, "a.jpg", inside)
    assert listed(tmp_path) == ({"a.jpg"}, 1)
    assert listed(tmp_path, scan_all=True) == ({"a.jpg", inside}, 0)
    for named in (folder, f"{folder}/deep", inside):
        assert listed(tmp_path, ".", named)[0] == {"a.jpg", inside}
        assert listed(tmp_path, references=[named])[0] == {"a.jpg", inside}


def test_names_that_people_give_their_own_folders_are_scanned(tmp_path):
    names = {f"{name}/a.jpg" for name in ("Trash", "Recycled", "thumbs", "cache", "snapshots")}
    make(tmp_path, *names)
    make(tmp_path, "cache/CACHEDIR.TAG", data=b"it lacks the signature")
    assert listed(tmp_path) == (names, 0)


def test_a_link_does_not_lead_into_a_bin(tmp_path):
    make(tmp_path, "photos/a.jpg", ".Trash/old/b.jpg")
    (tmp_path / "photos/link").symlink_to(tmp_path / ".Trash/old")
    assert listed(tmp_path, "photos") == ({"photos/a.jpg"}, 1)


def test_a_bin_keeps_nothing_outside_and_a_leak_check_looks_inside(tmp_path):
    photo, train, work = picture(1, (320, 240)), tmp_path / "train", tmp_path / "work"
    save(train, small=photo.reduce(2), other=picture(2, (320, 240)))
    save(train / ".Trash", binned=photo)
    summary = run_json("run", train, "-w", work, "--no-report", "--scan-all")
    assert (summary["groups"], summary["passed_over"], keepers(work)) == (1, 0, {})
    assert "lies outside .Trash" in pmh("prune", "-w", work, "--prefer", train / ".Trash").stdout

    test = save(tmp_path / "test", held=picture(3, (320, 240)))
    shutil.copy(test / "held.jpg", train / ".Trash/leak.jpg")
    summary = run_json("run", train, "--reference", test, "-w", work, "--no-report")
    assert (summary["groups"], summary["passed_over"]) == (0, 1)
    assert run_json("cluster", "--cross-only", "-w", work)["groups"] == 1
    assert keepers(work) == {"leak": "held"}


def test_a_reference_is_known_through_a_bind_mount(tmp_path):
    photo, inbox = picture(1, (320, 240)), tmp_path / "inbox"
    library = save(tmp_path / "library", small=photo.reduce(2))
    (save(inbox, large=photo, copy=photo.reduce(3)) / "view").mkdir()
    mounted = ["unshare", "-rm", "sh", "-c", 'mount --bind library inbox/view && exec "$@"', "-"]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], cwd=tmp_path).returncode:
        pytest.skip("this system allows no private mounts")
    for command in ("run inbox --reference library --no-report", "prune --apply"):
        subprocess.run([*mounted, *COMMAND, *command.split()], cwd=tmp_path, check=True)
    assert (os.listdir(library), keepers(tmp_path / "pmh-work")) == (
        ["small.jpg"],
        {"copy": "large"},
    )


NAMES = ["a.jpg", "b.png", "é.jpg", "#c.jpg", "x/a.jpg", "x/y/a.jpg", "x/y/b.png", "z z/x/d.jpg"]


@pytest.mark.skipif(not shutil.which("git"), reason="git is the judge")
@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        ("*.png\n# a.jpg\n\\#c.jpg\né.*", ""),
        ("/a.jpg\nx/", "!a.jpg"),
        ("/x\n!x/a.jpg", ""),
        ("*.jpg\n!x/**/a.jpg", "!b.png\ny/a.jpg"),
        ("*\n!*/\n!*.png", "!/a.jpg"),
        ("x/*\n!x/y\n[ab].png  \nz z/**", ""),
        ("x/**\n!x/y/\n!b.png", ""),
        ("x/*", "!y"),
        ("x/y/\n![xz]", "!*.jpg"),
    ],
)
def test_pmhignore_means_what_gitignore_means(tmp_path, outer, inner):
    make(tmp_path, *NAMES)
    (tmp_path / ".pmhignore").write_bytes(outer.encode())
    (tmp_path / "x/.pmhignore").write_bytes(inner.encode())
    ours = listed(tmp_path)[0]
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    asking = ["git", "ls-files", "-oz", "--exclude-per-directory=.pmhignore"]
    theirs = subprocess.check_output(asking, cwd=tmp_path).decode().split("\0")
    assert ours == set(theirs) & set(NAMES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_pmhignore_as_editors_save_it_and_from_a_folder_above(tmp_path, encoding):
    make(tmp_path, "x/a.jpg", "x/e\u0301.jpg", "x/old/b.jpg")
    (tmp_path / ".pmhignore").write_bytes("é.jpg\r\nold/\r\n".encode(encoding))
    assert listed(tmp_path)[0] == listed(tmp_path, "x")[0] == {"x/a.jpg"}
    assert listed(tmp_path, "x/old")[0] == {"x/old/b.jpg"}


def test_a_pmhignore_that_cannot_be_followed_is_an_error(tmp_path):
    (tmp_path / ".pmhignore").write_bytes("a\né.jpg".encode("latin-1"))
    with pytest.raises(PmhError, match="line 2 is not UTF-8"):
        listed(tmp_path)


@pytest.mark.parametrize(
    ("picture", "companion"),
    [
        ("IMG_1.JPG", "img_1.mov"),
        ("IMG_1.JPG", "IMG_O1.AAE"),
        ("a.jpg", "a.jpg.xmp"),
        ("a.jpg", "a.jpg.supplemental-metadata.json"),
        ("a(1).jpg", "a.jpg(1).json"),
        ("a.jpg", "CaptureOne/Settings153/a.jpg.cos"),
        ("images/val/a.jpg", "labels/val/a.txt"),
        ("JPEGImages/a.jpg", "Annotations/a.xml"),
        ("train_images/a.jpg", "train_masks/a.png"),
    ],
)
def test_companions(tmp_path, picture, companion):
    other = os.path.join(os.path.dirname(picture), "a1.jpg")
    make(tmp_path, picture, companion, other)
    found, paths = Companions(), [str(tmp_path / name) for name in (picture, companion, other)]
    assert (found.of(paths[0]), found.of(paths[2])) == ((paths[1],), ())
    assert found.owners(paths[1]) == paths[:1]
