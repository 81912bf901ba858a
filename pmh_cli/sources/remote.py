"""Requests to object storage and other servers, through fsspec.

A request has three outcomes. It succeeds, perhaps after retries. Or it raises FileNotFoundError or
PermissionError, which is about one object. Or it raises Unavailable, which stops the run, as
when the credentials are refused.
"""

import errno
import hashlib
import os
import random
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast
from urllib.parse import unquote

from pmh_cli.base import formats
from pmh_cli.base.errors import PmhError, Unavailable
from pmh_cli.base.text import printable
from pmh_cli.base.version import __version__
from pmh_cli.sources import urls, web

T = TypeVar("T")
R = TypeVar("R")

IN_FLIGHT = 32  # requests of one process. At 30 ms each, that is 1,000 a second
_PAUSES = (0.1, 0.3, 1.0, 3.0, 6.0)  # seconds before each retry
_PATIENCE = 90  # seconds after which no retry starts, since one attempt may take long to time out
_MISTAKES = ("Credential", "Profile", "Config", "ParamValidation", "Token")  # in an error's type
# S3's codes for a refusal that is about one object. Any other refusal is about who asks.
_FORBIDDEN = ("AccessDenied", "Forbidden", "403", "InvalidObjectState", "UnauthorizedAccess")
_BAD_CREDENTIALS = ("Token", "Authorization", "Credential")  # in codes that come with status 400
# What shows that an object has changed, in the words of each file system. The best come first.
_MARKS = (
    *("ETag", "etag", "md5Hash", "blob_id"),
    *("LastModified", "last_modified", "mtime", "Last-Modified", "modify"),
)
_NO_LISTING = "the server gives a page that is no listing of its files"


class Object(NamedTuple):
    url: str
    size: int
    version: int  # a hash of its ETag or, without one, of its time. It stands in for a file's time
    problem: str = ""  # why it cannot be read, though it is listed


def filesystem(url: str) -> Any:
    """Raises PmhError if the package that opens it is missing."""
    try:
        return _filesystem("s3://" if urls.scheme(url) == "s3" else urls.server(url))
    except ImportError as error:
        if error.name == "fsspec" or urls.scheme(url) == "s3":
            raise PmhError("URLs need the `data` extra: pip install 'pmh[data]'") from None
        raise PmhError(f"cannot open {printable(url)}: {error}") from None
    except Exception as error:
        raise Unavailable(f"cannot open {printable(url)}: {_cause(error)}") from None


@cache
def _filesystem(server: str) -> Any:
    import fsspec

    if server != "s3://":
        return fsspec.url_to_fs(server, use_listings_cache=False)[0]
    from aiobotocore.session import AioSession

    # `_request` does the retrying. s3fs and botocore would each multiply its attempts.
    ours = {"max_pool_connections": 2 * IN_FLIGHT, "retries": {"total_max_attempts": 1}}
    # Composing its own user agent and parsing times are a quarter of botocore's work on a request.
    ours["user_agent"] = f"pmh/{__version__}"
    theirs = fsspec.config.conf.get("s3", {})
    session = AioSession(profile=theirs.get("profile"))
    session.get_component("response_parser_factory").set_parser_defaults(timestamp_parser=str)
    config = ours | theirs.get("config_kwargs", {})
    found = fsspec.filesystem("s3", session=session, config_kwargs=config, max_concurrency=1)
    found.retries = 1
    found.connect()
    return found


def _cause(error: BaseException) -> str:
    said = getattr(error, "strerror", None) or getattr(error, "message", None) or error
    return urls.scrubbed(str(said)) or type(error).__name__


def _status(error: Exception) -> tuple[int | None, str]:
    """The HTTP status, and S3's code. s3fs has both only in the error's cause."""
    if isinstance(answer := getattr(error.__cause__, "response", None), dict):
        status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return status, answer.get("Error", {}).get("Code") or ""
    return getattr(error, "status", None) or getattr(error, "code", None), ""


def _stopped(url: str, why: str, remedy: str = "") -> Unavailable:
    return Unavailable(
        f"cannot reach {printable(url)}: {why}. Nothing was forgotten, and finished work is kept: "
        f"{remedy}run the same command again"
    )


def _request(url: str, call: Callable[..., R], /, *arguments: Any, **options: Any) -> R:
    """Makes the call, with retries. `url` is for the messages."""
    start, pauses = time.monotonic(), list(_PAUSES)
    while True:
        try:
            return call(*arguments, **options)
        except MemoryError:
            raise
        except Exception as error:  # each file system has its own types
            if final := _final(url, error):
                raise final from None
            if not pauses or time.monotonic() - start > _PATIENCE:
                raise _stopped(url, _cause(error).rstrip(".")) from None
        time.sleep(pauses.pop(0) * random.uniform(0.5, 1))


def _final(url: str, error: Exception) -> Exception | None:
    """What to raise in its place, or None if another attempt may succeed."""
    status, code = _status(error)
    if isinstance(error, FileNotFoundError) or status in (404, 410):
        return FileNotFoundError(errno.ENOENT, "not found")
    refused = isinstance(error, PermissionError) or status == 403
    stranger = refused and code and not any(word in code for word in _FORBIDDEN)
    if status == 401 or stranger or any(word in code for word in _BAD_CREDENTIALS):
        why = f"the credentials are missing, wrong or expired ({code or _cause(error)})"
        return _stopped(url, why, "renew them and ")
    if refused:
        return PermissionError(errno.EACCES, _cause(error))
    if status == 416:
        return OSError(errno.ESTALE, "it has become shorter")
    if any(word in type(error).__name__ for word in _MISTAKES):
        return _stopped(url, _cause(error).rstrip("."))
    return None


def is_web(url: str) -> bool:
    return urls.scheme(url) in ("http", "https")


def get(url: str, start: int = 0, stop: int | None = None) -> bytes:
    """All of an object, or a range."""
    if stop is None:
        return _request(url, filesystem(url).cat_file, url)
    return cast(bytes, span(url, start, stop, keep=False))


def span(url: str, start: int, stop: int, *, keep: bool = True) -> bytes | web.Download:
    """A range or, from a web server that ignores ranges, all of the object."""
    files = filesystem(url)
    if is_web(url):
        return _request(url, web.span, files, url, start, stop, keep=keep)
    return _request(url, files.cat_file, url, start=start, end=stop)


def in_flight(function: Callable[[T], R], items: Sequence[T], url: str) -> list[R]:
    """The results in order, with as many requests at once as the file system at `url` allows."""
    if len(items) < 2 or not filesystem(url).async_impl:
        return list(map(function, items))
    pool = ThreadPoolExecutor(IN_FLIGHT)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _object(url: str, about: dict[str, Any]) -> Object:
    # Where nothing would show a change, the object is always new.
    mark = next(filter(None, map(about.get, _MARKS)), None) or os.urandom(16).hex()
    version = hashlib.sha256(str(mark).strip('"').encode()).digest()[:7]
    return Object(url, int(about.get("size", about.get("Size")) or 0), int.from_bytes(version))


def stat(url: str) -> Object | None:
    """None if it is no object, though it may be a prefix."""
    files = filesystem(url)
    try:
        if is_web(url):
            about = _request(url, web.about, files, url)
            return None if about["page"] else _object(url, about)
        if urls.scheme(url) != "s3":
            about = _request(url, files.info, url)
            return _object(url, about) if about["type"] == "file" else None
        bucket, _, key = url[len("s3://") :].partition("/")
        if not key:
            return None
        about = _request(url, _head, files, bucket, key)
    except FileNotFoundError:
        return None
    return _object(url, {**about, "size": about["ContentLength"]})


def _head(files: Any, bucket: str, key: str) -> dict[str, Any]:
    try:
        return files.call_s3("head_object", Bucket=bucket, Key=key)
    except OSError as error:
        if _status(error)[0] in (400, 403):  # only the answer to a GET has a body that says why
            files.cat_file(f"{bucket}/{key}", start=0, end=1)
        raise


def objects_under(url: str, page_size: int = 1000) -> Iterator[Object]:
    """At any depth. Raises FileNotFoundError if there is no such bucket."""
    files = filesystem(url)
    if urls.scheme(url) != "s3":
        yield from _crawled(url) if is_web(url) else _walked(url)
        return
    # Page by page, since `find` would hold a dictionary for each object, and retry from the start.
    bucket, _, key = url[len("s3://") :].partition("/")
    asked = {"Bucket": bucket, "Prefix": os.path.join(key, ""), "MaxKeys": page_size}
    while True:
        page = _request(url, files.call_s3, "list_objects_v2", **asked)
        for about in page.get("Contents", ()):
            if not about["Key"].endswith("/"):
                yield _object(f"s3://{bucket}/{about['Key']}", about)
        if not page.get("IsTruncated"):
            return
        asked["ContinuationToken"] = page["NextContinuationToken"]


def _walked(url: str) -> Iterator[Object]:
    """fsspec's `find` would pass over a folder that it fails to list."""
    files, waiting = filesystem(url), [url]
    while waiting:
        folder = waiting.pop()
        inside = files._strip_protocol(folder).rstrip("/") + "/"
        for about in _request(folder, files.ls, folder, detail=True):
            name = about["name"].removeprefix(inside).rstrip("/")
            if about["name"].startswith(inside) and name and "/" not in name:
                if about["type"] == "directory":
                    waiting.append(f"{folder}/{name}")
                elif about.get("size") is not None:
                    yield _object(f"{folder}/{name}", about)
                else:
                    yield stat(f"{folder}/{name}") or Object(f"{folder}/{name}", 0, 0, "not found")


def _crawled(root: str) -> Iterator[Object]:
    """What a web server's listings link to, below the root."""
    waiting, seen = [root], set[str]()
    while waiting:
        folder = waiting.pop()
        if (names := _listed(folder)) is None:
            if folder == root:
                raise Unavailable(
                    f"cannot list {printable(root)}: {_NO_LISTING}. Nothing was forgotten: "
                    "give the files' URLs with --files-from, or drop it with --forget"
                )
            yield Object(folder, 0, 0, _NO_LISTING)
            continue
        links = list[str]()
        for name in names:
            link = f"{folder}/{name.rstrip('/')}"
            if (plain := unquote(link, errors="surrogateescape")) not in seen:
                seen.add(plain)
                (waiting if name.endswith("/") else links).append(link)
        for link, found in zip(links, in_flight(_linked, links, root), strict=True):
            if found:
                yield found
            else:
                waiting.append(link)


def _listed(folder: str) -> list[str] | None:
    files = filesystem(folder)
    try:
        return _request(folder, web.listed, files, f"{folder}/")
    except FileNotFoundError:  # some servers know a folder only without its slash
        return _request(folder, web.listed, files, folder)


def _linked(url: str) -> Object | None:
    """None for a folder, whose link need not end in a slash."""
    try:
        about = _request(url, web.about, filesystem(url), url)
    except (FileNotFoundError, PermissionError) as error:
        return Object(url, 0, 0, f"cannot be read: {error.strerror}")
    is_folder = about["page"] and (about["url"].endswith("/") or not formats.extension(url))
    return None if is_folder else _object(url, about)


def exists(url: str) -> bool:
    try:
        return bool(stat(url) or next(objects_under(url, 8), None))
    except FileNotFoundError:
        return False
    except PermissionError:
        return True  # listing it says what is wrong
