"""tar and zip: however they were saved, however they are damaged, and past the limits."""

import bz2
import gzip
import io
import lzma
import os
import random
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import pytest
from unpacking import contents, listed, located, photo

from pmh_cli.base.errors import Unreadable
from pmh_cli.sources import containers as entries
from pmh_cli.sources import packed
from pmh_cli.sources.containers.decompression import zstd
from pmh_cli.sources.copies import Copies
from scripts.samples.packing import write_tar, write_zip

FILES = {f"dir/{number}.jpg": photo(number) for number in range(6)}


class Pipe(io.RawIOBase):
    """Into this, zipfile writes each member's sizes behind its data."""

    def __init__(self, file):
        self.write = file.write


def streamed_zip(path, files, compression, **options):
    with open(path, "wb") as file, zipfile.ZipFile(Pipe(file), "w", compression) as archive:
        for name, data in files:
            with archive.open(name, "w", **options) as member:
                member.write(data)
    return path


def zstd_tar(path, files, frame):
    """In several frames after a skippable one, as pzstd writes it."""
    data = write_tar(path, files).read_bytes()
    frames = (zstd.compress(data[at : at + frame]) for at in range(0, len(data), frame))
    path.write_bytes(struct.pack("<II4x", 0x184D2A50, 4) + b"".join(frames))
    return path


TARS = {ending: (write_tar, ending) for ending in ("", "gz", "bz2", "xz")}
TARS["zst"] = (zstd_tar, 3000)
ZIPS = {f"zip {method}": (write_zip, method) for method in (0, 8, 12, 14)}
ZIPS |= {f"streamed zip {method}": (streamed_zip, method) for method in (0, 8)}
ZIPS["zip64"] = (lambda *given: streamed_zip(*given, force_zip64=True), 8)
FORMS = TARS | ZIPS


def written(tmp_path, form, files=None):
    write, option = FORMS[form]
    return write(tmp_path / "archive.cbz", FILES.items() if files is None else files, option)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_its_images_whatever_its_name(tmp_path, form):
    others = {"a.json": b"{}", "a.cls": b"3", "__MACOSX/._0.jpg": b"fork", "plain": photo(9)}
    path = written(tmp_path, form, (FILES | others).items())
    assert contents(path) == (FILES | {"plain": photo(9)}, {})
    assert listed(path).ignored == 3


@pytest.mark.parametrize("form", ["", "gz", "zip 8"])
@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_names_are_only_text(tmp_path, form):
    names = ["../x.jpg", "/abs/x.jpg", "é 😀\n'.jpg", "Wow!/x.jpg", "d" * 300 + ".jpg", "x.jpg"]
    files = [(name, photo(n)) for n, name in enumerate([*names, "./x.jpg", "x.jpg"])]
    expected = dict(files[:-2]) | {"x.jpg#2": photo(6), "x.jpg#3": photo(7)}
    assert contents(written(tmp_path, form, files)) == (expected, {})
    assert os.listdir(tmp_path) == ["archive.cbz"] and not (tmp_path.parent / "x.jpg").exists()


def test_names_keep_their_bytes_in_a_tar_and_are_guessed_in_a_zip(tmp_path):
    name = os.fsdecode(b"\xff.jpg")
    tar = write_tar(tmp_path / "a.tar", [(name, photo(1))], format=tarfile.GNU_FORMAT)
    assert list(contents(tar)[0]) == [name]
    path = write_zip(tmp_path / "a.zip", [("AA.jpg", photo(1)), ("B.jpg", photo(2))])
    data = path.read_bytes().replace(b"AA.jpg", "é.jpg".encode())
    path.write_bytes(data.replace(b"B.jpg", "ü.jpg".encode("cp437")))
    assert list(contents(path)[0]) == ["é.jpg", "ü.jpg"]


@pytest.mark.parametrize("cut", [0, 30], ids=["whole", "without its directory"])
def test_a_zip_member_has_its_unicode_path_unless_it_was_renamed(tmp_path, cut):
    def member(name, legacy):
        info, utf8 = zipfile.ZipInfo(name), "Фото.jpg".encode()
        info.extra = struct.pack("<HHBI", 0x7075, 5 + len(utf8), 1, zlib.crc32(legacy)) + utf8
        return info, photo(1)

    legacy = "Фото.jpg".encode("cp866")
    path = write_zip(tmp_path / "a.zip", [member("XXXX.jpg", legacy), member("new.jpg", legacy)])
    path.write_bytes(path.read_bytes().replace(b"XXXX.jpg", legacy)[: -cut or None])
    assert set(contents(path)[0]) == {"Фото.jpg", "new.jpg"}


def test_every_bad_member_is_named(tmp_path):
    path = write_zip(tmp_path / "a.zip", [(f"{n}.jpg", b"404") for n in range(1500)])
    assert len(contents(path)[1]) == 1500


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd.compress])
def test_a_compressed_file_is_its_only_member(tmp_path, pack):
    (path := tmp_path / "a.jpg.gz").write_bytes(pack(photo(1)[:999]) + pack(photo(1)[999:]))
    assert contents(path) == ({"a.jpg": photo(1)}, {})
    shard = write_tar(tmp_path / "a.tar", [("b.jpg.gz", path.read_bytes()), ("b.json.gz", b"")])
    assert contents(shard) == ({"b.jpg.gz!/b.jpg": photo(1)}, {})
    for data in (pack(photo(1))[:-4], pack(photo(1)) + b"and more than that"):
        path.write_bytes(data)
        assert "truncated or damaged" in contents(path)[1][""]


def test_links_are_not_followed_and_joined_tars_are_read_whole(tmp_path):
    (tmp_path / "secret.jpg").write_bytes(photo(1))
    with tarfile.open(first := tmp_path / "a.tar", "w") as archive:
        link = tarfile.TarInfo("link.jpg")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "secret.jpg")
        archive.addfile(link)
    parts = first.read_bytes(), written(tmp_path, "").read_bytes()
    for pack in (bytes, gzip.compress, bz2.compress):
        first.write_bytes(b"".join(map(pack, parts)))
        assert contents(first) == (FILES, {})


@pytest.mark.parametrize("form", [form for form in FORMS if form != "bz2"])
def test_a_truncated_archive_gives_what_is_whole(tmp_path, form):
    path = written(tmp_path, form)
    os.truncate(path, path.stat().st_size * 11 // 20)
    found, faults = contents(path)
    assert 2 <= len(found) < 6 and found.items() <= FILES.items()
    assert "truncated" in faults[""]


def test_a_tar_that_is_cut_between_two_members_is_noticed(tmp_path):
    path = written(tmp_path, "")
    with tarfile.open(path) as archive:
        os.truncate(path, archive.getmembers()[3].offset)
    found, faults = contents(path)
    assert len(found) == 3 and "truncated" in faults[""]


@pytest.mark.parametrize(
    ("form", "spot", "blamed"),
    [("", b"dir/2", ""), ("zip 0", photo(2)[900:940], "dir/2.jpg")],
    ids=["tar", "zip"],
)
def test_damage_costs_one_member(tmp_path, form, spot, blamed):
    path = written(tmp_path, form)
    path.write_bytes(path.read_bytes().replace(spot, b"x" * len(spot), 1))
    found, faults = contents(path)
    assert set(FILES) - set(found) == {"dir/2.jpg"} and "damaged" in faults[blamed]


@pytest.mark.parametrize("form", FORMS)
def test_any_damage_ends_in_faults_and_never_in_an_error(tmp_path, form):
    path, rng = written(tmp_path, form), random.Random(1)
    whole, noticed = path.read_bytes(), 0
    for _ in range(25):
        data = bytearray(whole[: rng.choice([len(whole), rng.randrange(len(whole))])])
        for at in (rng.randrange(600), -rng.randrange(1, 400)):
            data[at : at + 4] = rng.choice([b"\xff" * 4, rng.randbytes(4)])
        path.write_bytes(data)
        noticed += bool(contents(path)[1])
    assert noticed > 12


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "empty"),
        (b"<html>" * 200, "not an archive"),
        (gzip.compress(b"text"), "not an archive"),
        (b"Rar!\x1a\x07\0", "RAR"),
    ],
    ids=["empty", "page", "gzip", "rar"],
)
def test_what_is_no_archive_is_named(tmp_path, data, reason):
    (path := tmp_path / "a.tar").write_bytes(data)
    assert reason in contents(path)[1][""]


def test_empty_archives_are_no_fault(tmp_path):
    for form in ("", "gz", "zip 8"):
        assert contents(written(tmp_path, form, [])) == ({}, {})


def test_encrypted_members_are_named(tmp_path):
    def encrypt(count):
        data = path.read_bytes()
        for _ in range(count):
            data = data.replace(b"PK\1\2\x14\3\x14\0\0\0", b"PK\1\2\x14\3\x14\0\1\0", 1)
        path.write_bytes(data)

    path = written(tmp_path, "zip 8")
    encrypt(1)
    found, faults = contents(path)
    assert len(found) == 5 and faults == {"dir/0.jpg": "it is encrypted"}
    encrypt(5)
    assert contents(path) == ({}, {"": "the archive is encrypted"})


@pytest.mark.parametrize("form", ["", "gz", "zip 0", "zip 8"])
def test_archives_nest_up_to_the_limit(tmp_path, form):
    data = written(tmp_path, "zip 8", [("0.jpg", photo(0))]).read_bytes()
    for depth in range(1, entries.DEEPEST + 1):
        files = [("in.zip", data), (f"{depth}.jpg", photo(depth)), ("clip.mp4", b"unopened")]
        data = (path := written(tmp_path, form, files)).read_bytes()
    found, faults = contents(path)
    assert found == {"in.zip!/" * n + f"{4 - n}.jpg": photo(4 - n) for n in range(4)}
    assert "nested more than 4 deep" in faults["in.zip!/" * 3 + "in.zip"]
    assert listed(path).unopened == {"videos": 4}


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        return function(*arguments), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["gz", "bz2", "zip 8", "zip 12"])
def test_a_bomb_is_refused_before_it_is_expanded(tmp_path, monkeypatch, form):
    monkeypatch.setattr(entries, "_ALWAYS", 2 << 20)
    path = written(tmp_path, form, [("a.jpg", photo(1)), ("bomb.jpg", photo(1) + bytes(24 << 20))])
    (found, faults), peak = peak_of(contents, path)
    assert list(found) == ["a.jpg"] and "200 times its size" in faults["bomb.jpg"]
    assert peak < 12 << 20


def test_sizes_that_headers_declare_are_not_believed(tmp_path):
    path = write_zip(tmp_path / "a.zip", [("a.jpg", photo(1)), ("b.jpg", photo(2))])
    path.write_bytes(
        path.read_bytes().replace(*(struct.pack("<I", n) for n in (len(photo(1)), 3 * 10**9)))
    )
    assert contents(path) == (
        {"b.jpg": photo(2)},
        {"a.jpg": "3.0 GB is over the limit of 1.0 GB for an image"},
    )

    header = tarfile.TarInfo("name")
    header.type, header.size = tarfile.GNUTYPE_LONGNAME, 24 << 20
    path.write_bytes(gzip.compress(header.tobuf(tarfile.GNU_FORMAT) + bytes(header.size)))
    (_, faults), peak = peak_of(contents, path)
    assert faults and peak < 8 << 20


@pytest.mark.parametrize("form", ["", "gz", "zip 8"])
def test_a_member_that_has_changed_is_not_read_for_the_old_one(tmp_path, form):
    path = written(tmp_path, form, [("a.jpg", photo(11))])
    [image] = located(path, listed(path))
    written(tmp_path, form, [("a.jpg", photo(12))])
    with pytest.raises(Unreadable, match="changed since it was scanned"):
        packed.open_image(image, Copies("/nowhere"))
