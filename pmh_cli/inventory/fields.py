"""Metadata in one spelling, so that a caption or a date is the same in EXIF, XMP and IPTC."""

import math
import re
import unicodedata
from collections.abc import Iterator

from pmh_cli.inventory.contents import fingerprint
from pmh_cli.records.inventory import CAPTION, CAPTURE_TIME, KEYWORDS, POSITION, Item

_LONGEST = 60  # characters of a value that are kept as they are
_ZERO = re.compile(r"[\s0.,:/+-]*")
_TIME = re.compile(
    r"(\d{4})[:/-]?(\d\d)[:/-]?(\d\d)"
    r"(?:[T ](\d\d):?(\d\d)(?::?(\d\d))?(?:\.(\d+))?\s*(Z|[+-]\d\d:?\d\d)?)?"
)
# What encoders and editors leave in a comment to sign their work.
_SIGNATURE = re.compile(
    r"(?i)creator: ?(gd-jpeg|xv)|lavc\d|lead technologies|intel\(r\) (ipp )?jpeg|applemark"
    r"|(created|made|edited|generated|processed|optimi[sz]ed|compressed|resized) (with|by|using) "
    r"(the )?(gimp|openjpeg|kakadu|ezgif|jpeg|photoshop|irfanview|imagemagick|paint)"
    r"|file written by adobe|jpeg encoder copyright|acd systems|kakadu-v"
)


def text_of(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def field(name: str, value: str, key: str = "") -> Iterator[Item]:
    """Nothing for a value that was blanked or zeroed. `key` tells fields of one name apart."""
    value = " ".join(unicodedata.normalize("NFC", value).replace("\0", " ").split())
    if _ZERO.fullmatch(value):
        return
    if name == CAPTURE_TIME and not key and (time := _TIME.fullmatch(value)):
        yield from _times(*time.groups(""))
    elif name == KEYWORDS and len(words := re.split("[;|]", value)) > 1:
        yield from (item for word in words for item in field(name, word))
    else:
        value = f"{key}={value}" if key else value
        short = len(value) <= _LONGEST
        yield name, value if short else fingerprint(value.encode("utf-8", "replace"))


def _times(*parts: str) -> Iterator[Item]:
    """Each piece is an item, so that a full time covers its date."""
    year, month, day, hour, minute, second, fraction, zone = parts
    if int(year + month + day):
        yield CAPTURE_TIME, f"{year}-{month}-{day}"
    if int(f"0{hour}{minute}{second}"):
        yield CAPTURE_TIME, f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}"
    yield from field(CAPTURE_TIME, fraction.rstrip("0"), "fraction")
    yield from field(CAPTURE_TIME, zone.replace(":", "").replace("Z", ""), "zone")


def comment(text: str) -> Iterator[Item]:
    if not _SIGNATURE.match(text.strip()):
        yield from field(CAPTION, text)


def position(latitude: float, longitude: float) -> Iterator[Item]:
    """To about ten metres: programs round the seconds each in their own way."""
    if math.isfinite(latitude + longitude) and (latitude or longitude):
        yield POSITION, f"{latitude:.4f} {longitude:.4f}"
