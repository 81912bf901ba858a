import os
import subprocess
import sys

import pytest
from driver import JPEG, make, picture, pmh, run_json

from pmh_cli.sources import list_images
from pmh_cli.sources.exclude import Exclusion
from pmh_cli.sources.listing import Scope
from pmh_cli.sources.roots import read_list


def listed(base, roots=(".",), references=(), exclude=(), work="work"):
    roots, references = ([str(base / name) for name in side] for side in (roots, references))
    scope = Scope([Exclusion(pattern, os.getcwd()) for pattern in exclude])
    return list_images(roots, references, str(base / work), scope)


def names(listing, base, reference=None):
    return [
        os.path.relpath(found.path, base)
        for found in listing.files
        if reference in (None, found.reference)
    ]


def test_files_are_sorted_and_carry_their_status(tmp_path):
    make(tmp_path, "b/2.JPG", "a.png", ".hidden/c.webp")
    listing = listed(tmp_path)
    assert names(listing, tmp_path) == [".hidden/c.webp", "a.png", "b/2.JPG"]
    status = (tmp_path / "a.png").stat()
    times = (status.st_mtime_ns, status.st_ctime_ns)
    assert listing.files[1][1:] == (len(JPEG), *times, status.st_ino, str(tmp_path), False)
    assert listing.seen == {str(tmp_path): 3}


def test_other_files_are_counted_and_unknown_names_are_sniffed(tmp_path):
    make(tmp_path, "download", "photo.jpg_large", "._a.jpg", "a.xmp", "Thumbs.db", "clip.mp4")
    make(tmp_path, "README", "BMW.notes", ".DS_Store", data=b"BMW and other text")
    os.mkfifo(tmp_path / "pipe.jpg")
    listing = listed(tmp_path)
    assert names(listing, tmp_path) == ["download", "photo.jpg_large"]
    assert (listing.ignored, listing.problems) == (8, [])


def test_odd_names_survive(tmp_path):
    odd = ["é😀.jpg", "a\nb.jpg", "'q\".jpg", os.fsdecode(b"\xff\xfe.jpg")]
    make(tmp_path, *odd)
    assert names(listed(tmp_path), tmp_path) == sorted(odd)


def test_each_file_once_through_loops_links_and_nested_roots(tmp_path):
    make(tmp_path, "p/z/1.jpg", "p/z/deep/2.jpg", "outside/3.jpg", "neighbour/4.jpg")
    (tmp_path / "p/z/loop").symlink_to(tmp_path / "p")
    (tmp_path / "p/up").symlink_to("..")
    (tmp_path / "p/a").symlink_to("z")
    (tmp_path / "p/0.jpg").symlink_to("z/1.jpg")
    (tmp_path / "p/out").symlink_to("../outside")
    (tmp_path / "alias").symlink_to("p")
    os.link(tmp_path / "p/z/1.jpg", tmp_path / "p/z/hard.jpg")
    roots = ["alias", "p", "p", "p/z/deep", "p/z/1.jpg"]
    for order in (roots, roots[::-1]):
        listing = listed(tmp_path, order)
        assert names(listing, tmp_path) == ["p/out/3.jpg", "p/z/1.jpg", "p/z/deep/2.jpg"]
        assert [os.path.basename(found.root) for found in listing.files] == ["p", "p", "deep"]
        assert all(listing.seen.values())


def test_broken_links_are_problems_and_a_missing_root_has_nothing(tmp_path):
    make(tmp_path, "p/a.jpg")
    (tmp_path / "p/gone.jpg").symlink_to("nowhere")
    (tmp_path / "p/self.jpg").symlink_to("self.jpg")
    listing = listed(tmp_path, ["p", "unplugged"])
    assert [reason for _, reason in listing.problems] == ["broken link"] * 2
    assert listing.seen == {str(tmp_path / "p"): 1, str(tmp_path / "unplugged"): 0}


def test_a_folder_that_cannot_be_read_is_named(tmp_path, monkeypatch):
    make(tmp_path, "open/a.jpg", "closed/b.jpg")
    scandir = os.scandir

    def refusing(path):  # file modes do not stop the superuser, who may run the tests
        if path.endswith("closed"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    listing = listed(tmp_path)
    assert names(listing, tmp_path) == ["open/a.jpg"]
    assert listing.unlisted == [(str(tmp_path / "closed"), "cannot be read: Permission denied")]


@pytest.mark.parametrize(
    ("roots", "references", "expected"),
    [
        (["p"], ["p/test"], ["p/test/b.jpg"]),
        (["p"], ["alias/test"], ["alias/test/b.jpg"]),
        (["p"], ["p/test/b.jpg"], ["p/test/b.jpg"]),
        (["p/test"], ["p"], ["p/a.jpg"]),
        (["p"], ["p"], ["p/a.jpg", "p/test/b.jpg"]),
        (["p/a.jpg", "p/test/b.jpg"], ["p/test"], ["p/test/b.jpg"]),
    ],
)
def test_which_files_are_references(tmp_path, roots, references, expected):
    make(tmp_path, "p/a.jpg", "p/test/b.jpg")
    (tmp_path / "alias").symlink_to("p")
    listing = listed(tmp_path, roots, references)
    assert names(listing, tmp_path, reference=True) == expected
    assert len(listing.files) == 2
    assert all(listing.seen.values())


def test_a_file_linked_into_both_sides_is_on_both(tmp_path):
    make(tmp_path, "test/a.jpg", "test/b.jpg", "test/more/c.jpg", "train/d.jpg")
    (tmp_path / "train/a.jpg").symlink_to("../test/a.jpg")
    (tmp_path / "train/more").symlink_to("../test/more")
    os.link(tmp_path / "test/b.jpg", tmp_path / "train/b.jpg")
    listing = listed(tmp_path, ["train"], ["test"])
    assert len(names(listing, tmp_path, reference=True)) == 3
    assert len(names(listing, tmp_path, reference=False)) == 4


def test_folders_that_pmh_wrote_are_never_input(tmp_path):
    make(tmp_path, "p/a.jpg", "p/work/x.jpg", "p/work/in/b.jpg")
    for kind in ("work", "quarantine", "report"):
        make(tmp_path, f"p/old-{kind}/pmh-{kind}.json", f"p/old-{kind}/sub/x.jpg")
    (tmp_path / "p/shortcut").symlink_to("old-quarantine/sub")
    (tmp_path / "p/shortcut.jpg").symlink_to("old-quarantine/sub/x.jpg")
    roots = ["p", "p/work/in", "p/old-quarantine", "p/old-report/sub/x.jpg"]
    listing = listed(tmp_path, roots, work="p/work")
    assert names(listing, tmp_path) == ["p/a.jpg", "p/work/in/b.jpg"]


def test_a_root_that_was_pruned_or_excluded_is_not_empty(tmp_path):
    make(tmp_path, "p/aside/pmh-quarantine.json", "q/a.gif", "r/cache/a.jpg")
    listing = listed(tmp_path, ["p", "q", "r"], exclude=["*.gif", "cache"])
    assert (list(listing.files), list(listing.seen.values())) == ([], [1, 1, 1])


@pytest.mark.parametrize(
    ("pattern", "gone"),
    [
        ("*.gif", "a"),
        ("cache", "bc"),
        ("cache/", "bc"),
        ("*/cache/*", "bc"),
        ("**/cache/**", "bc"),
        ("2020/cache", "c"),
        ("2020/*.jpg", "cd"),
        ("./lib/p/cache", "b"),
        ("lib/p/cache", "b"),
        ("{base}/lib/p/2020", "cd"),
        ("[ab].*", "ab"),
        ("[old]", "e"),
        ("[2020-01]", ""),
        ("ache", ""),
        ("lib", ""),
        ("*/lib/*", ""),
    ],
)
def test_exclude(tmp_path, monkeypatch, pattern, gone):
    monkeypatch.chdir(tmp_path)
    files = ["a.gif", "cache/b.jpg", "2020/cache/c.jpg", "2020/d.jpg", "[old]/e.jpg"]
    make(tmp_path / "lib/p", *files)
    listing = listed(tmp_path, ["lib/p"], exclude=[pattern.format(base=tmp_path)])
    assert {found.path[-5] for found in listing.files} == set("abcde") - set(gone)


def test_exclude_applies_to_files_given_by_name(tmp_path):
    make(tmp_path, "a.jpg", "cache/b.jpg")
    listing = listed(tmp_path, ["a.jpg", "cache/b.jpg"], exclude=["cache"])
    assert names(listing, tmp_path) == ["a.jpg"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text", ["a b.jpg\né.png", "a b.jpg \r é.png\r", "\r\na b.jpg\r\n \r\né.png\r\n"]
)
def test_lists_of_lines(text, encoding):
    assert read_list(text.encode(encoding)) == ["a b.jpg", "é.png"]


def test_a_name_that_really_ends_in_a_space_keeps_it(tmp_path):
    make(tmp_path, "a.jpg ", "a.jpg")
    assert read_list(f"{tmp_path}/a.jpg \n".encode()) == [f"{tmp_path}/a.jpg "]


def test_names_in_text_files_in_an_ascii_locale_and_in_a_code_page(tmp_path):
    picture(1).save(tmp_path / "é.jpg")
    env = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = ("extract", "--files-from", "list", "-w", "work")
    (tmp_path / "list").write_text("é.jpg\n", "cp1252")
    assert "save it as UTF-8" in pmh(*command, cwd=tmp_path, status=1).stderr
    (tmp_path / "list").write_text("é.jpg\n", "utf-8")
    assert run_json(*command, cwd=tmp_path, env=env)["extracted"] == 1
    (tmp_path / "réf").mkdir()
    picture(1).save(tmp_path / "réf" / "ü.png")
    (tmp_path / "config.toml").write_text('reference = "réf"', "utf-8")
    assert run_json("run", "--config", "config.toml", "-w", "work", cwd=tmp_path, env=env)["groups"]
    (tmp_path / "labels.csv").write_text("file,group\né.jpg,1\nü.png,1\n", "utf-8")
    assert (
        "2 labelled files" in pmh("eval", "labels.csv", "-w", "work", cwd=tmp_path, env=env).stdout
    )


def test_nul_separated_lists_keep_every_byte():
    paths = read_list(b"a\nb.jpg\0\xff.jpg \0\0")
    assert [os.fsencode(path) for path in paths] == [b"a\nb.jpg", b"\xff.jpg "]
    assert read_list(b"") == []


def test_listing_imports_no_decoder():
    code = (
        "import sys, pmh_cli.sources.folders as m; m.formats.decoders();"
        "heavy = {'PIL', 'cv2', 'rawpy', 'pillow_heif', 'av', 'pyarrow', 'fsspec'};"
        "assert not heavy & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
