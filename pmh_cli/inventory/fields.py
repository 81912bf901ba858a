"""Metadata in one spelling, so that a caption or a date is the same in EXIF, XMP and IPTC."""

import re
import unicodedata
from collections.abc import Iterator

from pmh_cli.inventory.contents import fingerprint
from pmh_cli.records.inventory import CAPTION, CAPTURE_TIME, RATING, Item

_LONGEST = 60  # characters of a value that are kept as they are
_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
_UNSET = {CAPTURE_TIME: re.compile(r"[\s0:/-]*"), RATING: re.compile("0")}
_TIME = re.compile(
    r"(\d{4})[:/-]?(\d\d)[:/-]?(\d\d)"
    r"(?:[T ](\d\d):?(\d\d)(?::?(\d\d))?(?:\.(\d+))?\s*(Z|[+-]\d\d:?\d\d)?)?"
)
# The whole of each comment with which an encoder or an editor signs its work. # is a version.
_SIGNATURES = (
    r"CREATOR: gd-jpeg v#( \(using IJG JPEG v#\))?, (default quality|quality = #)",
    r"Created (with|by) (The )?GIMP( on a Mac| version # PNM plug-in)?",
    r"CREATOR: GIMP PNM Filter Version #",
    r"Created by OpenJPEG version #",
    r"(Lavc|Kakadu-v|LEAD Technologies Inc\. V)#",
    r"Intel\(R\) (JPEG Library, version|IPP JPEG encoder) \[?#\]?",
    r"File written by Adobe Photoshop\W? #",
    r"JPEG Encoder Copyright 1998, James R\. Weeks and BioElectroMech\.",
    r"Optimized by JPEGmini #( 0x[\da-f]+)?",
    r"Compressed by jpeg-recompress|AppleMark|ACD Systems Digital Imaging",
    r"(Created|Edited|Resized|Optimized) with (https://)?ezgif\.com(/[a-z-]+)?",
    r'\{"shape": \[[\d, ]*\](, "axes": "[A-Z]*")?\}',  # tifffile
)
_SIGNATURE = re.compile("|".join(_SIGNATURES).replace("#", r"\d[\d.,]*"))


def text_of(data: bytes) -> str:
    """UTF-8. Any other byte stands for its letter in Latin-1, as older programs meant it."""
    return data.decode("utf-8", "surrogateescape").translate(_LATIN_1)


def trimmed(value: str) -> str:
    value = value.rstrip("\0 ")
    return value if "\0" in value else value.strip()  # in binary data every byte counts


def field(name: str, value: str, key: str = "") -> Iterator[Item]:
    """Nothing for a value that is blank or unset. `key` tells fields of one name apart."""
    value = trimmed(unicodedata.normalize("NFC", value))
    if not value or (not key and name in _UNSET and _UNSET[name].fullmatch(value)):
        return
    if name == CAPTURE_TIME and not key and (time := _TIME.fullmatch(value)):
        yield from _times(*time.groups(""))
    else:
        value = f"{key}={value}" if key else value
        short = len(value) <= _LONGEST
        yield name, value if short else fingerprint(value.encode("utf-8", "surrogatepass"))


def _times(*parts: str) -> Iterator[Item]:
    """Each piece is an item, so that a full time covers its date."""
    year, month, day, hour, minute, second, digits, offset = parts
    if int(year + month + day):
        yield CAPTURE_TIME, f"{year}-{month}-{day}"
    if int(f"0{hour}{minute}{second}"):
        yield CAPTURE_TIME, f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}"
    yield from fraction(digits)
    yield from zone(offset)


def fraction(digits: str) -> Iterator[Item]:
    return field(CAPTURE_TIME, trimmed(digits).rstrip("0"), "fraction")


def zone(offset: str) -> Iterator[Item]:
    return field(CAPTURE_TIME, offset.replace(":", "").replace("Z", "+0000"), "zone")


def comment(text: str) -> Iterator[Item]:
    if not _SIGNATURE.fullmatch(trimmed(text)):
        yield from field(CAPTION, text)
