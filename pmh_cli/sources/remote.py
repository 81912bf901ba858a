"""Requests to object storage and other servers, through fsspec.

A request has three outcomes. It succeeds, perhaps after retries. Or it raises FileNotFoundError or
PermissionError, which is about one object. Or it raises Unavailable, which stops the run.
"""

import errno
import hashlib
import os
import random
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from pmh_cli.errors import PmhError, Unavailable
from pmh_cli.sources import urls
from pmh_cli.text import printable
from pmh_cli.version import __version__

T = TypeVar("T")
R = TypeVar("R")

IN_FLIGHT = 32  # requests of one process. At 30 ms each, that is 1,000 a second
_PAUSES = (0.1, 0.3, 1.0, 3.0, 6.0)  # seconds before each retry
_PATIENCE = 90  # seconds after which no retry starts, since one attempt may take long to time out
_MISTAKES = ("Credential", "Profile", "Config", "ParamValidation", "Token")  # in an error's type


class Object(NamedTuple):
    url: str
    size: int
    version: int  # a hash of its ETag or, without one, of its time. It stands in for a file's time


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
    ours["user_agent"], theirs = f"pmh/{__version__}", fsspec.config.conf.get("s3", {})
    session = AioSession(profile=theirs.get("profile"))
    session.get_component("response_parser_factory").set_parser_defaults(timestamp_parser=str)
    config = ours | theirs.get("config_kwargs", {})
    found = fsspec.filesystem("s3", session=session, config_kwargs=config, max_concurrency=1)
    found.retries = 1
    found.connect()
    return found


def _cause(error: BaseException) -> str:
    return urls.scrubbed(getattr(error, "strerror", None) or str(error)) or type(error).__name__


def _request(url: str, call: Callable[[], R]) -> R:
    start, pauses = time.monotonic(), list(_PAUSES)
    while True:
        try:
            return call()
        except MemoryError:
            raise
        except Exception as error:  # each file system has its own types
            # fsspec's HTTP says "not found" of any failure, and names the true one as the cause.
            inner = error.__cause__ if url.startswith("http") and error.__cause__ else error
            status = getattr(inner, "status", None)
            if isinstance(inner, FileNotFoundError) or status in (404, 410):
                raise FileNotFoundError(errno.ENOENT, "not found") from None
            if isinstance(inner, PermissionError) or status in (401, 403):
                raise PermissionError(errno.EACCES, _cause(inner)) from None
            if status == 416 or "range is not satisfiable" in str(inner):
                raise OSError(errno.ESTALE, "it has become shorter") from None
            mistake = any(word in type(inner).__name__ for word in _MISTAKES)
            if mistake or not pauses or time.monotonic() - start > _PATIENCE:
                raise Unavailable(
                    f"cannot reach {printable(url)}: {_cause(inner).rstrip('.')}. Nothing was "
                    "forgotten, and finished work is kept: run the same command again"
                ) from None
        time.sleep(pauses.pop(0) * random.uniform(0.5, 1))


def get(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    """All of an object, or a range. A server that knows no ranges gives all of it."""
    return _request(url, partial(filesystem(url).cat_file, url, start=start, end=stop))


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
    marks = ("ETag", "etag", "md5Hash", "blob_id", "LastModified", "last_modified", "mtime")
    mark = next((about[key] for key in (*marks, "Last-Modified", "modify") if about.get(key)), "")
    version = hashlib.sha256(str(mark).strip('"').encode()).digest()[:7]
    return Object(url, int(about.get("size", about.get("Size")) or 0), int.from_bytes(version))


def stat(url: str) -> Object | None:
    """None if it is no object, though it may be a prefix."""
    files = filesystem(url)
    try:
        if urls.scheme(url) != "s3":
            about = _request(url, partial(files.info, url))
            is_page = about.get("mimetype") == "text/html"  # a web server's list of a folder
            return _object(url, about) if about["type"] == "file" and not is_page else None
        bucket, _, key = url[len("s3://") :].partition("/")
        if not key:
            return None
        about = _request(url, partial(files.call_s3, "head_object", Bucket=bucket, Key=key))
    except FileNotFoundError:
        return None
    return _object(url, {**about, "size": about["ContentLength"]})


def objects_under(url: str, page_size: int = 1000) -> Iterator[Object]:
    """At any depth. Raises FileNotFoundError if there is no such bucket."""
    files = filesystem(url)
    if urls.scheme(url) != "s3":
        yield from _walked(url)
        return
    # Page by page, since `find` would hold a dictionary for each object, and retry from the start.
    bucket, _, key = url[len("s3://") :].partition("/")
    asked = {"Bucket": bucket, "Prefix": os.path.join(key, ""), "MaxKeys": page_size}
    while True:
        page = _request(url, partial(files.call_s3, "list_objects_v2", **asked))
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
        for about in _request(folder, partial(files.ls, folder, detail=True)):
            name = about["name"].removeprefix(inside).rstrip("/")
            if about["name"].startswith(inside) and name and name[0] != "?" and "/" not in name:
                if about["type"] == "directory":
                    waiting.append(f"{folder}/{name}")
                elif about.get("size") is not None:
                    yield _object(f"{folder}/{name}", about)
                elif found := stat(f"{folder}/{name}"):
                    yield found


def exists(url: str) -> bool:
    try:
        return bool(stat(url) or next(objects_under(url, 8), None))
    except FileNotFoundError:
        return False
    except PermissionError:
        return True  # listing it says what is wrong
