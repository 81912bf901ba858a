"""Web servers: single requests, and the names in a page that lists a folder.

Requests go through fsspec's session, with its settings. Its own calls hide whether a range was
heeded, and hold a whole answer in memory.
"""

import os
import re
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html.parser import HTMLParser
from itertools import chain
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

_SILENCE = 90  # seconds without a byte. A whole download may take any time
_PIECE = 1 << 20
# A colon in a link that is none of these is part of a name, as in `cam:1.jpg`.
_NOT_RELATIVE = re.compile(r"/|\w+://|(mailto|javascript|data|tel):", re.IGNORECASE)


class Download:
    """All of an object, in a temporary file that lasts as long as this does."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = sum(map(self._file.write, pieces))
        self._file.flush()

    def read_at(self, offset: int, count: int) -> bytes:
        return os.pread(self._file.fileno(), count, offset)


def about(files: Any, url: str) -> dict[str, Any]:
    """As fsspec's `info`. It always has a size, and `page` says whether it may be a listing."""
    with _answer(files, "HEAD", url) as answer:
        if answer.ok and (found := _stated(answer))["size"] is not None:
            return found
    with _answer(files, "GET", url) as answer:
        found = _stated(answer)
        if found["size"] is None:
            found["size"] = sum(map(len, _body(files, answer)))
        return found


def _stated(answer: Any) -> dict[str, Any]:
    kind, slash = answer.content_type, answer.url.path.endswith("/")
    return {
        **{name: answer.headers.get(name) for name in ("ETag", "Last-Modified")},
        "size": None if _is_encoded(answer) else answer.content_length,
        "page": "html" in kind or (slash and kind.endswith(("json", "xml", "plain"))),
        "url": str(answer.url),
    }


def listed(files: Any, url: str) -> list[str] | None:
    """The paths below a folder, quoted as its page has them. A subfolder's ends in "/".

    None if the page is no listing, such as a login form or a gallery, which hides what is there.
    """
    with _answer(files, "GET", url) as answer:
        data = b"".join(_body(files, answer)) if "html" in answer.content_type else b""
        return _names_in(data.decode(answer.charset or "utf-8", "replace"), str(answer.url))


def span(files: Any, url: str, start: int, stop: int, *, keep: bool) -> bytes | Download:
    """If the server ignores the range, `keep` gives all that it sends."""
    with _answer(files, "GET", url, Range=f"bytes={start}-{stop - 1}") as answer:
        if answer.status != 206:
            return _from_all(_body(files, answer), start, stop, keep)
        if not _is_encoded(answer):
            return b"".join(_body(files, answer))
    with _answer(files, "GET", url) as answer:  # a part of a compressed stream is of no use
        return _from_all(_body(files, answer), start, stop, keep)


def _from_all(pieces: Iterator[bytes], start: int, stop: int, keep: bool) -> bytes | Download:
    if keep and start:
        return Download(pieces)
    data = bytearray()
    for piece in pieces:
        data += piece
        if len(data) > stop:
            return Download(chain([bytes(data)], pieces)) if keep else bytes(data[start:stop])
    return bytes(data[start:])


def _is_encoded(answer: Any) -> bool:
    return answer.headers.get("Content-Encoding", "") not in ("", "identity")


@contextmanager
def _answer(files: Any, method: str, url: str, **headers: str) -> Iterator[Any]:
    """Raises for a status that is an error, except to HEAD, which some servers refuse."""
    from aiohttp import ClientTimeout
    from fsspec.asyn import sync

    async def send() -> Any:
        options = {"timeout": ClientTimeout(sock_connect=30, sock_read=_SILENCE), **files.kwargs}
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"} | headers
        answer = await (await files.set_session()).request(method, files.encode_url(url), **options)
        if method != "HEAD":
            answer.raise_for_status()
        return answer

    answer = sync(files.loop, send)
    try:
        yield answer
    finally:
        files.loop.call_soon_threadsafe(answer.release)


def _body(files: Any, answer: Any) -> Iterator[bytes]:
    from fsspec.asyn import sync

    while piece := sync(files.loop, answer.content.read, _PIECE):
        yield piece


def _names_in(html: str, url: str) -> list[str] | None:
    page, folder = _Links(html), url.rstrip("/") + "/"
    names = _below(folder, page.links)
    # Most servers end the title with the folder's path, as in "Index of /photos".
    titled = page.title.endswith(("/", unquote(urlsplit(folder).path).rstrip("/") or "/"))
    leads_on = names or {"..", "../"}.intersection(page.links)
    shows_others = _below(folder, page.pictures).keys() - names.keys()
    return list(names.values()) if titled or (leads_on and not shows_others) else None


def _below(folder: str, links: list[str]) -> dict[str, str]:
    """Each once, by its unquoted form. Queries only sort a listing or choose a view."""
    home, found = urlsplit(folder), dict[str, str]()
    above = list(map(unquote, home.path.split("/")[:-1]))
    for link in links:
        try:
            target = urlsplit(urljoin(folder, link if _NOT_RELATIVE.match(link) else f"./{link}"))
        except ValueError:
            continue
        *parts, name = target.path.split("/", len(above))
        if name and target.hostname == home.hostname and list(map(unquote, parts)) == above:
            found.setdefault(unquote(name, errors="surrogateescape"), name)
    return found


class _Links(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.links, self.pictures, self.title = list[str](), list[str](), ""
        self._tag = ""
        self.feed(html)
        self.close()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._tag, given = tag, dict(attrs)
        if tag == "a" and (link := given.get("href")):
            self.links.append(link.strip())
        if tag == "img" and (link := given.get("src")):
            self.pictures.append(link.strip())

    def handle_data(self, data: str) -> None:
        if self._tag == "title" and not self.title:
            self.title = data.strip()
