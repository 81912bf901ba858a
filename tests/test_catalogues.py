"""A file stays if digiKam, Lightroom or a COCO file points at it."""

import json
import os
import shutil
import sqlite3
from contextlib import closing

import pytest
from driver import keepers, make, pmh, save
from library import Library

from pmh_cli.demo.pictures import picture
from pmh_cli.sources.surroundings import catalogues
from pmh_cli.sources.surroundings.catalogues import Catalogues

DIGIKAM = """
    CREATE TABLE AlbumRoots (id INTEGER PRIMARY KEY, label, status, type, identifier, specificPath);
    CREATE TABLE Albums (id INTEGER PRIMARY KEY, albumRoot, relativePath, date, caption);
    CREATE TABLE Images (id INTEGER PRIMARY KEY, album, name, status, category, fileSize);
    INSERT INTO AlbumRoots VALUES (1, 'Pictures', 0, 1, 'volumeid:?path={root}&fileuuid=7', '/');
    INSERT INTO Albums VALUES (2, 1, '/2019', NULL, NULL);
    INSERT INTO Images VALUES (3, 2, 'a.jpg', 1, 1, 0), (4, NULL, 'b.jpg', 3, 1, 0);
"""
LIGHTROOM = """
    CREATE TABLE AgLibraryRootFolder (id_local INTEGER PRIMARY KEY, absolutePath, name);
    CREATE TABLE AgLibraryFolder (id_local INTEGER PRIMARY KEY, pathFromRoot, rootFolder);
    CREATE TABLE AgLibraryFile (
        id_local INTEGER PRIMARY KEY, baseName, extension, folder, idx_filename, sidecarExtensions
    );
    INSERT INTO AgLibraryRootFolder VALUES (1, '{root}/', 'photos');
    INSERT INTO AgLibraryFolder VALUES (2, '2019/', 1);
    INSERT INTO AgLibraryFile VALUES (3, 'a', 'CR2', 2, 'a.CR2', 'jpg,xmp');
"""
FILES = ("2019/a.jpg", "2019/b.jpg", "2020/a.jpg", "backup/2019/a.jpg")


@pytest.fixture
def base(tmp_path):
    """Deep enough that no other test has it beside its folders."""
    make(tmp_path / "home/photos", *FILES)
    return tmp_path / "home"


def database(path, script, root):
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(path)
    connection.executescript(script.format(root=root))
    return connection


def coco(*names):
    return json.dumps({"annotations": [{"id": 1}], "images": [{"file_name": n} for n in names]})


def held(base, root="photos"):
    found = Catalogues([str(base / root)])
    paths = {name: str(base / "photos" / name) for name in FILES}
    return {name for name, path in paths.items() if found.hold_on(path, path)}


@pytest.mark.parametrize(
    ("place", "script"),
    [
        ("photos/digikam4.db", DIGIKAM),
        ("digikam4.db", DIGIKAM),
        ("Lightroom/Mine/100% #1?.lrcat", LIGHTROOM),
        ("photos/2020/deep/down/My.lrcat", LIGHTROOM),
    ],
    ids=["inside", "above", "beside", "deep"],
)
def test_a_database_holds_its_files_also_when_copied_or_moved(base, place, script):
    database(base / place, script, base / "photos").close()
    assert held(base) == {"2019/a.jpg"}
    copy = shutil.copytree(base, base.with_name("elsewhere"))
    assert held(copy) == {"2019/a.jpg", "backup/2019/a.jpg"}
    shutil.rmtree(base)
    assert held(copy) == {"2019/a.jpg", "backup/2019/a.jpg"}


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_an_open_database_is_read_and_left_untouched(base, journal):
    def state():
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in base.rglob("*")}

    script = f"PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode={journal};{LIGHTROOM}"
    with closing(database(base / "My.lrcat", script, base / "photos")) as program:
        program.execute("DELETE FROM AgLibraryFile")  # and not committed
        before = state()
        assert (held(base), state()) == ({"2019/a.jpg"}, before)
    before = state()
    assert (held(base), state()) == ({"2019/a.jpg"}, before)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("b.jpg", {"2019/b.jpg"}),
        ("a.jpg", {"2019/a.jpg", "2020/a.jpg", "backup/2019/a.jpg"}),
        ("2020/a.jpg", {"2020/a.jpg"}),
        ("..\\photos\\2019\\A.JPG", {"2019/a.jpg"}),
        ("D:\\elsewhere\\b.jpg", {"2019/b.jpg"}),
    ],
)
def test_the_names_in_a_coco_file(base, name, expected):
    make(base, "any name.json", data=coco(name).encode())
    assert held(base) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_annotations_beside_the_folder_above(base, encoding):
    text = coco("b.jpg").replace('{"id": 1}', ", ".join(['{"id": 1}'] * 20_000))
    make(base, "annotations/instances.json", data=text.encode(encoding))
    assert held(base, "photos/2019") == {"2019/b.jpg"}


@pytest.mark.parametrize(
    ("name", "data", "is_catalogue"),
    [
        ("My.lrcat", b"", True),
        ("digikam4.db", b"SQLite format 3\0" + bytes(200), True),
        ("train.json", coco("x.jpg", "b.jpg")[:-20].encode(), True),
        ("._My.lrcat", b"\0\5\x16\7", False),
        ("settings.json", b'{"size": 3, // cut', False),
        ("gallery.json", b'{"images": ["b.jpg"]}', False),
    ],
)
def test_a_catalogue_that_cannot_be_read_may_name_any_file(base, name, data, is_catalogue):
    make(base, name, data=data)
    assert held(base) == (set(FILES) if is_catalogue else set())


def test_a_json_file_far_above_is_left_alone(base):
    make(base, "cut.json", data=coco("x.jpg")[:-5].encode())
    make(base / "photos", "a/b/c/d.jpg")
    assert (held(base, "photos/a/b"), held(base, "photos/a/b/c")) == (set(FILES), set())


def test_sidecars_are_not_opened(base, monkeypatch):
    make(base / "photos/2020", *(f"{n}.jpg{end}" for n in range(9) for end in ("", ".json")))
    make(base, "photos/2020/all.json", data=coco("b.jpg").encode())
    opened, read = [], catalogues.named_in
    monkeypatch.setattr(catalogues, "named_in", lambda path: opened.append(path) or read(path))
    assert held(base) == {"2019/b.jpg"}
    assert [os.path.basename(path) for path in opened if str(base) in path] == ["all.json"]


def test_a_catalogue_that_came_after_the_run(tmp_path, in_process):
    library = Library(tmp_path / "home")
    library.add_copies()
    make(library.root.parent, "sets/train.json", data=coco("a copy.jpg").encode())
    assert "it is named in train.json" in library.run("prune", "--apply").stderr
    assert library.names() == {"a.jpg", "a copy.jpg"}


def test_the_named_file_is_the_keeper_and_cannot_be_dropped(tmp_path, in_process):
    photo, work, base = picture(1, (320, 240)), tmp_path / "work", tmp_path / "home"
    root = save(base / "photos", a=photo, catalogued=photo)
    make(base, "far/away/train.json", data=coco("catalogued.jpg").encode())
    pmh("run", root, base / "far", "-w", work, "--preset", "whole", "--no-report")
    assert keepers(work) == {"a": "catalogued"}
    (base / "d.csv").write_text(f"decision,a,b\ndrop,{root}/catalogued.jpg,{root}/a.jpg\n")
    said = pmh("run", "-w", work, "--no-report", "--decisions", base / "d.csv").stderr
    assert "it is dropped, but is named in train.json" in said
    assert "Nothing to prune" in pmh("prune", "--apply", "-w", work).stdout


def test_prune_finds_a_catalogue_in_a_reference_that_matches_nothing(tmp_path, in_process):
    photo, work, far = picture(1, (320, 240)), tmp_path / "work", tmp_path / "home/far"
    root = save(tmp_path / "home/photos", a=photo, catalogued=photo)
    quick = ("--preset", "whole", "--no-report")
    pmh("run", root, "--reference", save(far, other=picture(2, (320, 240))), "-w", work, *quick)
    make(far, "deep/inside/train.json", data=coco("catalogued.jpg").encode())
    assert "is named in train.json" in pmh("prune", "--apply", "-w", work).stderr
    assert (root / "catalogued.jpg").exists()
