"""In a check, each file, object and member is read, is harmless, or is named as unread."""

import base64
import gzip
import io
import json
import lzma
import os
import pickle
import random
import tarfile
import zipfile

import numpy as np
import pytest
from driver import decode, make, pmh, rows
from PIL import Image
from unpacking import contents, copies_of, encoded, listed, photo

from pmh_cli.base.container_kinds import KINDS
from pmh_cli.base.errors import Unreadable
from pmh_cli.sources import Scope, list_images
from pmh_cli.sources.streams import CHUNK
from scripts.samples.packing import write_tar, write_zip

NOISE, BASE64 = random.Random(0).randbytes(3000), base64.b64encode(photo(1)).decode()
HARMLESS = {
    "label.txt": b"0 0.5 0.5 0.2 0.2\n",
    "0.cls": b"3",
    "empty.npy": b"",
    "wide.csv": "name,größe\r\n".encode("utf-16"),
    "README": "Черепаха и ёж\n".encode("cp1251"),
    "japanese.txt": "亀の写真\n".encode("shift_jis"),
    "scraped.txt": b"a caption with a stray \x03 in it",
    "like a tar.txt": b"a" * 256 + b"mustard",
    "like a video.txt": b"G" * 400,
    "paths.txt": b"/words/" + b"folder/" * 12,
    "vector.json": json.dumps(base64.b64encode(NOISE).decode()).encode(),
    "how.md": b"Send it as `data:image/png;base64,...`.",
    ".DS_Store": b"\0\0\0\1Bud1" + NOISE,
    "._a.jpg": b"\0\5\x16\7" + NOISE,
    "Thumbs.db": b"\xd0\xcf\x11\xe0" + NOISE,
}
UNREAD = {
    "a.npy": b"\x93NUMPY\1\0" + NOISE,
    "a.pkl": pickle.dumps(photo(1), 2),
    "noise.txt": NOISE,
    "zeros.bin": bytes(4096),
    "bright pixels": bytes(range(40, 256)) * 20,
    "late.txt": b"text\n" * CHUNK + photo(1),
    "ascii.dat": b"%PDF-1.4\n1 0 obj\n",
    "a.jsonl": json.dumps({"image": BASE64}).replace("/", "\\/").encode(),
    "wide.tsv": f"1\t{BASE64}\n".encode("utf-16"),
    "across pieces.csv": b"." * (CHUNK - 20) + BASE64.encode(),
    "wrapped.ipynb": json.dumps("\n" + base64.encodebytes(photo(1)).decode()).encode(),
    "a.svg": b'<image href="data:image/x-icon;base64,%s"/>' % base64.b64encode(NOISE),
    "packed.json": base64.b64encode(gzip.compress(photo(1))),
    "repr.csv": repr({"bytes": photo(1)}).encode(),
    "hex.sql": photo(1).hex().encode(),
    "numbers.json": json.dumps([*photo(1)]).encode(),
}
DISGUISED = {"image.txt": photo(1), "image.mp4": photo(2), "._image": photo(3)}
FILES = HARMLESS | UNREAD | DISGUISED


def names(paths):
    return {path.rpartition("/")[2] for path in paths}


@pytest.mark.parametrize("remote", [False, True], ids=["files", "objects"])
def test_files_go_by_their_bytes(tmp_path, remote):
    files = FILES | {"shard.txt": write_tar(tmp_path / "a", copies_of(1)).read_bytes()}
    root = f"memory://{tmp_path.name}" if remote else str(tmp_path / "set")
    for name, data in files.items():
        if remote:
            pytest.importorskip("fsspec").filesystem("memory").pipe(f"{root}/{name}", data)
        else:
            make(tmp_path / "set", name, data=data)
    found = list_images([root], [], "", Scope(kinds=KINDS, thorough=True))
    assert names(dict(found.problems)) == set(UNREAD) and found.ignored == len(HARMLESS)
    assert names(found.files.paths) | names(found.containers.paths) == {*DISGUISED, "shard.txt"}
    assert not list_images([root], [], "", Scope()).problems


def test_what_is_no_regular_file_is_unread(tmp_path):
    os.mkfifo(tmp_path / "pipe.jpg")
    (tmp_path / "gone.txt").symlink_to("nowhere")
    found = list_images([str(tmp_path)], [], "", Scope(kinds=KINDS, thorough=True))
    assert names(dict(found.problems)) == {"pipe.jpg", "gone.txt"}


def test_members_go_by_their_bytes_at_any_depth(tmp_path):
    inner = write_zip(tmp_path / "inner", FILES.items()).read_bytes()
    packed = [("a.json.gz", gzip.compress(b"{}")), ("b.json.gz", gzip.compress(NOISE))]
    path = write_tar(tmp_path / "a.tgz", [("inner.txt", inner), *packed], "gz")
    found, faults = contents(path, thorough=True)
    assert found == {f"inner.txt!/{name}": data for name, data in DISGUISED.items()}
    assert set(faults) == {"b.json.gz!/b.json", *(f"inner.txt!/{name}" for name in UNREAD)}
    assert contents(path) == ({}, {})


def test_a_tar_without_a_signature_is_known_by_its_header(tmp_path):
    header = bytearray(write_tar(tmp_path / "a", [("a.jpg", photo(1))]).read_bytes())
    header[257:265] = bytes(8)
    header[148:155] = b"%06o\0" % tarfile.calc_chksums(header)[0]
    path = write_zip(tmp_path / "a.zip", [("old.dat", bytes(header))])
    assert contents(path, thorough=True) == ({"old.dat!/a.jpg": photo(1)}, {})


@pytest.mark.parametrize("extra", [b"short", photo(2)], ids=["short", "long"])
def test_data_outside_an_archives_members_is_unread(tmp_path, extra):
    tar = write_tar(tmp_path / "a.tar", [("a.jpg", photo(1))]).read_bytes()
    zipped = (path := write_zip(tmp_path / "a.zip", [("a.jpg", photo(1))])).read_bytes()
    packed = (gzip.compress(tar + extra), lzma.compress(tar) + extra)
    for data in (tar + extra, *packed, zipped + extra, zipped + zipped):
        path.write_bytes(data)
        found, faults = contents(path, thorough=True)
        assert list(found) == ["a.jpg"] and list(faults) == [""]
    assert not listed(path).faults
    with zipfile.ZipFile(path, "w") as archive:
        archive.comment = extra
        archive.mkdir("folder")
    assert not listed(path, thorough=True).faults


def test_no_reason_quotes_raw_bytes(tmp_path):
    noise = np.frombuffer(random.Random(0).randbytes(300 * 300), np.uint8).reshape(300, 300)
    start, _, end = encoded(Image.fromarray(noise), "PNG").rpartition(b"IDAT")
    make(tmp_path, "a.png", data=start + b"\0\1'\2" + end)
    with pytest.raises(SyntaxError, match="chunk b"):
        Image.open(tmp_path / "a.png").load()
    with pytest.raises(Unreadable, match=r"broken PNG file \(chunk \.\.\.\)$"):
        decode(tmp_path / "a.png", None)


def test_a_check_fails_in_every_run_until_all_is_read_or_excluded(tmp_path, in_process):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    train, test, work = tmp_path / "train", tmp_path / "test", tmp_path / "work"
    make(test, "a.jpg", data=copies_of(1)[0][1])
    make(train, "loose.h5", data=NOISE)
    pq.write_table(pa.table({"url": ["a"]}), table := io.BytesIO())
    make(train, "0.parquet", "urls.parquet", data=table.getvalue())
    write_tar(train / "0.tar", [("a.jpg", photo(7)), ("a.txt", b"cat"), ("a.npy", NOISE)])
    run = ("run", train, "--reference", test, "-w", work, "--preset", "whole", "--no-report")
    assert "skipped" not in pmh(*run, "--open", "all").stdout
    for _ in range(2):
        pmh(*run, "--fail-on-match", status=4)
        skipped = names(row["path"] for row in rows(work / "skipped.csv"))
        assert skipped == {"loose.h5", "urls.parquet", "a.npy"}
    assert "skipped" not in pmh(*run).stdout
    pmh(*run, "--fail-on-match", *(f"--exclude={name}" for name in skipped))
    write_tar(train / "notes.txt", [("b.json", gzip.compress(copies_of(1)[1][1]))])
    pmh(*run, "--fail-on-match", status=3)
