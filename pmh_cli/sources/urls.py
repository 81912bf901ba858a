"""URLs as text: how they are spelled, and keeping secrets out of them."""

import os
import re

from pmh_cli.base.errors import UsageError

_URL = re.compile(r"(?:\w+::)*([A-Za-z][A-Za-z0-9+.-]+)://([^/?]*)")
_QUERY = re.compile(r"\?[^/]*=")
_LOGINS = ("ssh", "sftp", "ftp", "smb", "hdfs", "abfs", "abfss")  # with a plain name before "@"
_SECRET_NAME = re.compile("SECRET|TOKEN|PASSW|ACCESS_KEY|ACCOUNT_KEY|_KEY$")
_SHORTEST_SECRET = 6


def is_url(path: str) -> bool:
    return bool(server(path))


def scheme(url: str) -> str:
    return url.partition("://")[0]


def server(path: str) -> str:
    """The URL up to its bucket or host. Empty for a path that is no URL."""
    found = None if path.startswith("/") else _URL.match(path)
    return found[0] if found else ""


def normal(url: str) -> str:
    """As the results spell it. It is stored and shown, so one that may hold a secret is refused."""
    found = _URL.match(url)
    assert found
    protocol, (user, _, host) = found[1].lower(), found[2].rpartition("@")
    if found.start(1) or re.search(r"::\w+://", url):
        raise UsageError("chained URLs are not supported: give the URL of the container itself")
    # A secret key may have a slash in it, which hides the "@" from the usual reading.
    password = re.match(r"[^/:]*:(?!\d+(/|$))[^@]*@", url[found.start(2) :])
    if password or (user and protocol not in _LOGINS) or _QUERY.search(url):
        shown = f"{protocol}://{'' if password else host}..."
        raise UsageError(
            f"a URL ({shown}) has a login or a query, which may be secret and would be stored. "
            "Leave it out, and give credentials in the environment or in fsspec's settings"
        )
    rest = url[found.start(2) :].rstrip("/")
    if protocol == "file":
        return os.path.abspath(rest or "/")
    if not rest:
        raise UsageError(f"{protocol}:// names no bucket")
    return f"{'s3' if protocol == 's3a' else protocol}://{rest}"


def scrubbed(message: str) -> str:
    """A library's message, without the logins, signatures and keys that it may quote."""
    message = re.sub(r"(?<=://)[^\s'\"]*@", "", message)
    message = re.sub(r"\?[^\s'\"]*=[^\s'\"]*", "", message)
    message = re.sub(r"(Credential|Signature)=\S+", r"\1=...", message)
    for name, value in os.environ.items():
        if _SECRET_NAME.search(name.upper()) and len(value.strip()) >= _SHORTEST_SECRET:
            message = message.replace(value.strip(), "...")
    return " ".join(message.split())[:200]
