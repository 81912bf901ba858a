"""Object storage, on a real S3 server on loopback."""

import os
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from driver import Inline, groups, pmh, rows, run_json, sets
from PIL import Image
from unpacking import copies_of, encoded, photo

import pmh_cli
from pmh_cli.base.errors import UsageError
from pmh_cli.commands import pipeline
from pmh_cli.sources import remote, urls
from scripts.samples.packing import write_tar, write_zip
from scripts.samples.s3_server import KEY, SECRET, Server

pytest.importorskip("s3fs", reason="the extra `data` is not installed")
pytest.importorskip("moto")


@pytest.fixture(scope="module")
def started():
    with closing(Server()) as server:
        yield server


@pytest.fixture
def server(started, monkeypatch):
    for name in set(os.environ) - set(started.environment()):
        monkeypatch.delenv(name)
    for name, value in started.settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(pipeline, "LocalExecutor", Inline)
    monkeypatch.setattr(remote, "_PAUSES", (0, 0))
    started.behave()
    return started


def run(*paths, work, **settings):
    return pmh_cli.run(paths, work, preset="whole", **settings)


def downloads(server):
    return [line[4:] for line in server.requests() if line[:3] == "GET" and "list-type" not in line]


def test_more_than_a_page_of_objects_with_a_failure_in_mid_run(server, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (1010, 12, 12), np.uint8)
    files = [(f"{n:04}.png", encoded(Image.fromarray(one), "PNG")) for n, one in enumerate(noise)]
    files += [*copies_of(1), *((f"z é+%20?[*]/{name}", data) for name, data in copies_of(2))]
    files += [("plain", copies_of(1)[0][1]), ("_SUCCESS", b""), ("a.json", b"{}"), ("folder/", b"")]
    server.put("many", [*((f"set/{key}", data) for key, data in files), ("set2/a.jpg", photo(1))])
    work = tmp_path / "work"
    server.behave(status=500, after=30, only=".png")
    with pytest.raises(
        pmh_cli.PmhError, match=r"cannot reach s3://many/set/.* run the same command"
    ):
        run("s3://many/set/", work=work)

    server.behave(status=503, every=200, only=".png")
    summary = run_json("run", "-w", work)
    assert (summary["images"], summary["skipped"], summary["ignored"]) == (1015, 0, 2)
    assert groups(work) == sets("p1 s1 plain", "p2 s2")
    assert "s3://many/set/z é+%20?[*]/p2.jpg" in {row["path"] for row in rows(work / "groups.csv")}
    fetched = downloads(server)
    assert len(set(fetched)) == 1016 < len(fetched) < 1150  # each once, but for those that failed
    assert len(os.listdir(work / "report" / "pictures")) == 4

    server.behave(status=500, only="continuation-token")
    before = (work / "catalog.h5").read_bytes()
    with pytest.raises(pmh_cli.PmhError, match="Nothing was forgotten"):
        run(work=work)
    assert (work / "catalog.h5").read_bytes() == before
    for path in filter(Path.is_file, work.rglob("*")):
        assert not any(secret.encode() in path.read_bytes() for secret in (KEY, SECRET))


def test_changes_show_in_the_etag_and_a_lost_prefix_is_an_error(server, tmp_path):
    work = tmp_path / "work"
    server.put(
        "changes",
        [*((f"a/{key}", data) for key, data in copies_of(1)), ("a/b.jpg", photo(7) + b"1")],
    )
    run("s3://changes/a", work=work)
    server.put("changes", [("a/p1.jpg", copies_of(1)[0][1]), ("a/b.jpg", photo(7) + b"2")])
    assert run(work=work).summary["extracted"] == 1 and downloads(server) == ["/changes/a/b.jpg"]
    assert pmh_cli.query("s3://changes/a/s1.jpg", work)[1].relation == "duplicate"

    server.put("changes", [("a/c.jpg", photo(3))])
    server.behave(status=403, only="c.jpg")
    assert [path for path, _ in run(work=work).skipped] == ["s3://changes/a/c.jpg"]
    server.behave(status=403)
    with pytest.raises(pmh_cli.PmhError, match="cannot list s3://changes/a"):
        run(work=work)
    server.behave()
    for url, message in (("s3://changes/b", "does not exist"), ("s3://nowhere", "not found")):
        with pytest.raises(pmh_cli.PmhError, match=message):
            run(url, work=work)
    server.put("changes", [(f"a/{name}.jpg", None) for name in ("p1", "s1", "b", "c")])
    with pytest.raises(pmh_cli.PmhError, match="is now empty"):
        run(work=work)
    assert groups(work) == sets("p1 s1")


@pytest.mark.parametrize(
    ("status", "code"),
    [
        (400, "ExpiredToken"),
        (400, "InvalidToken"),
        (403, "InvalidAccessKeyId"),
        (403, "SignatureDoesNotMatch"),
        (401, "Unauthorized"),
    ],
)
def test_refused_credentials_stop_the_run(server, tmp_path, status, code):
    shard = write_tar(tmp_path / "a.tar", copies_of(1)).read_bytes()
    server.put("keys", [("loose/late.jpg", photo(1)), ("shards/late.tar", shard)])
    server.behave(status=status, code=code, only="late")
    for number, path in enumerate(("loose", "shards", "loose/late.jpg")):  # the last is a HEAD
        with pytest.raises(pmh_cli.PmhError, match="credentials are missing, wrong or expired"):
            run(f"s3://keys/{path}", work=tmp_path / str(number), open="all")


def test_members_of_containers_in_a_bucket_are_read_by_ranges(server, tmp_path):
    filler, work = [("filler.bin", os.urandom(2 << 20))], tmp_path / "work"
    shards = [
        write_tar(tmp_path / "1.tar", filler + copies_of(1)[:1]),
        write_zip(tmp_path / "2.zip", filler + copies_of(2)[:1]),
        write_tar(tmp_path / "3.tgz", copies_of(3)[:1], "gz"),
    ]
    server.put("shards", [(f"train/{shard.name}", shard.read_bytes()) for shard in shards])
    assert run("s3://shards/train/1.tar", "s3://shards", work=work).summary["unopened"] == {
        "archives": 2
    }
    run(work=work, open="archives")
    server.put("shards", [(f"train/test/s{n}.jpg", copies_of(n)[1][1]) for n in (1, 2, 3)])
    results = run(work=work, references="s3://shards/train/test", report=False)
    assert groups(work) == sets("p1 s1", "p2 s2", "p3 s3")
    assert not any(member.duplicate_of for member in results.members)
    spans = [
        line.partition("bytes=")[2].split("-") for line in downloads(server) if "bytes" in line
    ]
    assert len(spans) == 3 and all(int(last) - int(first) < 100_000 for first, last in spans)
    run(work=work, report=False)
    assert not downloads(server)


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@bucket/a",
        "s3://key:hun/ter2@bucket/a",
        "https://hunter2@127.0.0.1/a.tar",
        "https://127.0.0.1/a.tar?X-Amz-Signature=hunter2",
        "zip://a.jpg::s3://key:hunter2@bucket/a.zip",
    ],
)
def test_a_url_with_a_secret_is_refused_and_not_repeated(url):
    with pytest.raises(UsageError) as refused:
        urls.normal(url)
    assert "ter2" not in str(refused.value)


def test_secrets_stay_out_of_the_work_folder_and_of_messages(server, tmp_path):
    done = pmh(
        "run", "--files-from", "-", "-w", tmp_path, "-v", input=f"s3://{KEY}:{SECRET}@b/a", status=2
    )
    assert SECRET not in done.stderr and not (tmp_path / "pmh-work.json").exists()
    message = f'at "http://me:pw@127.0.0.1/a?Signature=abc" with {SECRET}'
    assert urls.scrubbed(message) == 'at "http://127.0.0.1/a" with ...'
    assert urls.normal("S3://bucket/a@2x.png/") == "s3://bucket/a@2x.png"
