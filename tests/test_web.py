"""Web servers, on loopback: their listings, and what they leave out of their answers."""

import gzip
import html
import http.server
import os
import re
import threading
from collections import Counter
from urllib.parse import quote, unquote

import pytest
from driver import groups, sets
from unpacking import copies_of, photo

import pmh_cli
from pmh_cli.sources import remote, streams
from scripts.samples.packing import write_tar, write_zip

pytest.importorskip("aiohttp", reason="the extra `data` is not installed")
pytestmark = pytest.mark.usefixtures("in_process")


class Handler(http.server.BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        site, path = self.server, unquote(self.path)
        site.asked[self.command, path] += 1
        found = site.files.get(path, 301 if f"{path}/" in site.files else 404)
        status, headers, body = found, {"Location": f"{self.path}/"}, b""
        if isinstance(found, str):
            status, headers, body = 200, {"Content-Type": "text/html"}, found.encode()
        elif isinstance(found, bytes):
            status, headers, body = 200, {"ETag": f'"{hash(found)}"'}, found
            if "gzip" in site.habits:
                headers["Content-Encoding"], body = "gzip", gzip.compress(body, 1)
            if "ranges" in site.habits and (span := self.headers["Range"]):
                first, last = map(int, re.findall(r"\d+", span))
                status, body = 206, body[first : last + 1]
        self.send_response(405 if self.command in site.lacks else status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            if name not in site.lacks:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body * (self.command == "GET"))

    do_HEAD = do_GET


class Site(http.server.ThreadingHTTPServer):
    """`files` has bytes for a file, text for a page, or a status."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.habits, self.lacks, self.asked = {}, (), (), Counter()
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *_):
        """A client may hang up once it has enough."""


@pytest.fixture
def site():
    with Site() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def run(url, work, **settings):
    return pmh_cli.run([url], work, preset="whole", report=False, **settings)


def page(title, *links):
    return f"<title>{title}</title>" + "".join(f'<A HREF="{link}">link</A>' for link in links)


def apache(name):
    return "./" * (":" in name) + html.escape(quote(name, "/'&:+;"), quote=False)


NAMES = ["Joe's.jpg", "a&b.jpg", "2020-01-01T10:00:00.jpg", "cam:1.jpg", "a b#c%20?+;é.jpg"]
STYLES = {  # a listing's title, its other links, and the link to a name
    "apache": ("Index of /my set", ["?C=N;O=D", "/"], apache),
    "caddy": ("my set", ["..", "?sort=size", "#"], lambda name: f"./{quote(name)}"),
    "nginx": ("Index of /my set/", ["../"], quote),
    "absolute": ("", ["/", "/other.jpg", "mailto:me"], lambda name: quote(f"/my set/{name}")),
}


@pytest.mark.parametrize("style", STYLES)
def test_every_file_of_a_listing_is_found(site, style):
    title, others, link = STYLES[style]
    site.files = {f"/my set/{name}": b"data" for name in (*NAMES, "sub/a.jpg", "bare/b.jpg")}
    links = map(link, (*NAMES, *NAMES, "sub/", "bare", "empty/"))
    site.files["/my set/"] = page(title, *others, *links)
    site.files["/my set/sub/"] = page("", "../", "a.jpg")
    site.files["/my set/bare/"] = page("", "b.jpg")
    site.files["/my set/empty/"] = page("Directory listing for /my set/empty/")
    found = list(remote.objects_under(root := f"{site.url}/my%20set"))
    assert sorted(unquote(one.url[len(root) + 1 :]) for one in found) == sorted(
        [*NAMES, "sub/a.jpg", "bare/b.jpg"]
    )
    assert {(one.size, one.problem, remote.get(one.url)) for one in found} == {(4, "", b"data")}
    assert any("/a%20b%23c%2520%3F" in one.url for one in found)


def test_what_is_listed_and_cannot_be_read_is_named(site, tmp_path):
    names = ["gone.jpg", "gone.tar", "private.jpg", "login.jpg", "gallery/"]
    site.files = {
        "/": page("Index of /", "a.jpg", *names),
        "/a.jpg": photo(1),
        "/private.jpg": 403,
        "/login.jpg": "<p>Sign in",
        "/gallery/": page("Holidays", "about.html") + '<img src="b.jpg">',
    }
    skipped = run(site.url, tmp_path, open="all").skipped
    assert {path for path, _ in skipped} == {f"{site.url}/{name}".rstrip("/") for name in names}


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (page("Sign in", "/", "/help"), "no listing"),
        ("<html><body></body></html>", "no listing"),
        (page("Holidays", "about.html") + '<img src="b.jpg">', "no listing"),
        (page("Index of /set", "late.jpg"), "credentials are missing, wrong or expired"),
    ],
)
def test_a_page_that_is_no_listing_or_a_refused_login_is_an_error(site, tmp_path, answer, message):
    site.files = {"/set/": answer, "/set/late.jpg": 401}
    with pytest.raises(pmh_cli.PmhError, match=message):
        run(f"{site.url}/set/", tmp_path)


@pytest.mark.parametrize(
    ("habits", "lacks", "most"),
    [
        ((), (), 2),
        ((), ("Content-Length", "HEAD"), 3),
        (("ranges",), ("Content-Length",), 99),
        (("ranges", "gzip"), (), 5),
    ],
)
def test_files_and_shards_come_whole_and_not_once_for_each_piece(
    site, tmp_path, monkeypatch, habits, lacks, most
):
    monkeypatch.setattr(streams, "ONE_REQUEST", 1 << 16)
    monkeypatch.setattr(
        "pmh_cli.stages.scan.containers.budget", lambda _: 0
    )  # so members are read again
    spaced = [one for n in range(6) for one in ((f"{n}.txt", bytes(99_000)), copies_of(n)[0])]
    site.habits, site.lacks = habits, lacks
    site.files = {
        "/a.tar": write_tar(tmp_path / "a.tar", spaced).read_bytes(),
        "/b.zip": write_zip(tmp_path / "b.zip", copies_of(1)[1:]).read_bytes(),
        "/s2.jpg": copies_of(2)[1][1] + os.urandom(500_000),
        "/": page("Index of /", "a.tar", "b.zip", "s2.jpg"),
    }
    results = run(site.url, tmp_path / "work", open="all")
    assert (groups(tmp_path / "work"), results.skipped) == (sets("p1 s1", "p2 s2"), [])
    assert max(site.asked.values()) <= most
    assert pmh_cli.query(f"{site.url}/s2.jpg", tmp_path / "work")


def test_an_object_without_etag_or_time_is_read_in_every_run(site, tmp_path):
    site.lacks = ("ETag",)
    for seed, extracted in ((1, 1), (2, 1), (2, 0)):
        site.files = {"/a.jpg": photo(seed).ljust(20_000, b" ")}
        assert run(f"{site.url}/a.jpg", tmp_path).summary["extracted"] == extracted
