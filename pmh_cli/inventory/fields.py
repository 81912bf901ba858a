"""Metadata in one spelling, so that a caption or a date is the same in EXIF, XMP and IPTC.

The spelling is that of EXIF and TIFF tags, which XMP and PNG text repeat by name.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress

from pmh_cli.base import members as held
from pmh_cli.base.members import CAPTURE_TIME, Item
from pmh_cli.inventory.contents import Contents, fingerprint

_LONGEST = 60  # characters of a value that are kept as they are
_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
_UNSET = {CAPTURE_TIME: re.compile(r"[\s0:/-]*"), held.RATING: re.compile("0")}
_TIME = re.compile(
    r"(\d{4})[:/-]?(\d\d)[:/-]?(\d\d)"
    r"(?:[T ](\d\d):?(\d\d)(?::?(\d\d))?(?:\.(\d+))?\s*(Z|[+-]\d\d:?\d\d)?)?"
)
# The whole of each comment with which an encoder or an editor signs its work. # is a version.
_PROGRAM_NOTES = (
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
_PROGRAM_NOTE = re.compile("|".join(_PROGRAM_NOTES).replace("#", r"\d[\d.,]*"))

# How the picture is stored, and by which program. The numbers are tags that Pillow has no name for:
# a version, Windows' notes of sRGB, resolution and offsets, and a JPEG's index of its pictures.
_STRUCTURE = frozenset(
    """
    NewSubfileType SubfileType ImageWidth ImageLength BitsPerSample Compression Thresholding
    PhotometricInterpretation FillOrder StripOffsets Orientation SamplesPerPixel RowsPerStrip
    StripByteCounts MinSampleValue MaxSampleValue XResolution YResolution PlanarConfiguration
    T4Options T6Options ResolutionUnit Predictor ColorMap TileWidth TileLength TileOffsets
    TileByteCounts InkSet ExtraSamples SampleFormat SMinSampleValue SMaxSampleValue JPEGTables
    JPEGProc JpegIFOffset JpegIFByteCount JpegRestartInterval YCbCrCoefficients YCbCrSubSampling
    YCbCrPositioning ReferenceBlackWhite ComponentsConfiguration CompressedBitsPerPixel
    ExifImageWidth ExifImageHeight RelatedImageWidth RelatedImageLength ExifOffset GPSInfo
    ExifInteroperabilityOffset ExifVersion FlashPixVersion GPSVersionID NativeDigest Software
    ProcessingSoftware 2 769 771 20752 20753 20754 59933 45056 45057 45058
    """.split()  # noqa: SIM905
)
# What writers put in a tag when they have nothing to say. 59932 is Windows' padding.
_DEFAULTS = {
    "PageNumber": "0 [01]|1 1",
    "ColorSpace": "1|65535",
    "InteropIndex": "R98|THM",
    "RatingPercent": "0",
    "59932": "(28 234 0 0 0 8|0)( 0)*",
}
_COLORIMETRY = ("Gamma", "WhitePoint", "PrimaryChromaticities")
_ADOBE_RGB = (("ColorSpace", "2"), ("InteropIndex", "R03"))
# Compared by value alone, whichever of these fields holds it.
SHARED = {
    **dict.fromkeys(("DateTimeOriginal", "DateTimeDigitized"), CAPTURE_TIME),
    **dict.fromkeys(("ImageDescription", "UserComment"), held.CAPTION),
    **dict.fromkeys(("XPTitle", "XPComment", "XPSubject"), held.CAPTION),
    "XPKeywords": held.KEYWORDS,
    "Rating": held.RATING,
    **dict.fromkeys(("Artist", "Copyright", "XPAuthor", "CameraOwnerName"), held.CREDIT),
    **dict.fromkeys(("Make", "Model", "LensMake", "LensModel", "BodySerialNumber"), held.CAMERA),
}
# Their names in XMP and in ImageMagick.
_ALIASES = {
    "PhotographicSensitivity": "ISOSpeedRatings",
    "SubjectArea": "SubjectLocation",
    "PixelXDimension": "ExifImageWidth",
    "PixelYDimension": "ExifImageHeight",
    "FlashpixVersion": "FlashPixVersion",
    "InteroperabilityIndex": "InteropIndex",
    "InteroperabilityVersion": "2",
    "InteroperabilityOffset": "ExifInteroperabilityOffset",
    "JPEGInterchangeFormat": "JpegIFOffset",
    "JPEGInterchangeFormatLength": "JpegIFByteCount",
    "OwnerName": "CameraOwnerName",
    "SerialNumber": "BodySerialNumber",
    "Lens": "LensModel",
}
# These only choose the word under which a tag is shown.
_WORDS = (
    (held.POSITION, re.compile(r"(?i)gps|latitude|longt?itude|^(33550|33922|34264|3473[567])$")),
    (held.RATING, re.compile("Rating(?!s)")),
    (held.CAMERA, re.compile("Expos|FNumber|Focal|ISO|Lens|Flash|Value$|Mode$|Scene|MakerNote")),
)
_FRACTION = re.compile(r"(-?\d+)/(-?\d+)")
_ANGLE = re.compile(r"(-?\d+(?:\.\d+)?(?:[ ,]\d+(?:\.\d+)?){0,2})([NSEW]?)")


def text_of(data: bytes) -> str:
    """UTF-8. Any other byte stands for its letter in Latin-1, as older programs meant it."""
    return data.decode("utf-8", "surrogateescape").translate(_LATIN_1)


def _trimmed(value: str) -> str:
    value = value.rstrip("\0 ")
    return value if "\0" in value else value.strip()  # in binary data every byte counts


def field(name: str, value: str, key: str = "") -> Iterator[Item]:
    """Nothing for a value that is blank or unset. `key` tells fields of one name apart."""
    value = _trimmed(unicodedata.normalize("NFC", value))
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
    yield from _fraction(digits)
    yield from _zone(offset)


def _fraction(digits: str) -> Iterator[Item]:
    return field(CAPTURE_TIME, _trimmed(digits).rstrip("0"), "fraction")


def _zone(offset: str) -> Iterator[Item]:
    return field(CAPTURE_TIME, offset.replace(":", "").replace("Z", "+0000"), "zone")


def comment(text: str) -> Iterator[Item]:
    if not _PROGRAM_NOTE.fullmatch(_trimmed(text)):
        yield from field(held.CAPTION, text)


def ratio(top: int, bottom: int) -> str:
    """0/0 stands for a value that is not known."""
    if bottom:
        return f"{top / bottom:.15g}"
    return f"{top}/0" if top else ""


def respelt(tag: str, text: str) -> tuple[str, str]:
    """A tag that was written as text, with the name and the value that it has in EXIF."""
    parts = re.split(",? ", text)
    if tag not in SHARED and all(map(_FRACTION.fullmatch, parts)):
        text = " ".join(ratio(*map(int, part.split("/"))) for part in parts)
    elif tag not in SHARED and re.fullmatch(r"-?\d+(, -?\d+)+", text):
        text = " ".join(parts)
    return _ALIASES.get(tag, tag), text


def word_for(tag: str) -> str:
    return next((name for name, known in _WORDS if known.search(tag)), held.OTHER_METADATA)


def add_tags(contents: Contents, tags: Iterable[tuple[str, str]]) -> None:
    found = {(tag, _trimmed(value)) for tag, value in tags}
    single = dict(sorted(found))
    items = set(_take_position(found, single))
    for tag, value in found:
        if (tag, value) in _ADOBE_RGB:
            contents.colour_notes.add("Adobe RGB")
        elif tag in _COLORIMETRY and (numbers := _numbers(value)):
            contents.add_colorimetry(tag, numbers)
        elif tag != "DateTime":
            items.update(tag_items(tag, value))
    # An editor sets this to the time of saving. From a camera it may be the only date.
    saved = set(field(CAPTURE_TIME, single.get("DateTime", "")))
    is_dated = any(name == CAPTURE_TIME and value[0].isdigit() for name, value in items)
    is_edited = "Software" in single and "Make" not in single
    for item in saved:
        contents.add(item, spare=is_dated or is_edited)
    contents.items.update(items)


def tag_items(tag: str, value: str) -> Iterator[Item]:
    if tag in _STRUCTURE or re.fullmatch(_DEFAULTS.get(tag, ""), value):
        return
    if SHARED.get(tag) == held.CAPTION:
        yield from comment(value)
    elif tag in SHARED:
        for part in value.split(";") if tag == "XPKeywords" else [value]:
            yield from field(SHARED[tag], part)
    elif tag.lower().startswith("subsectime"):
        yield from _fraction(value)
    elif tag.startswith("OffsetTime"):
        yield from _zone(value)
    else:
        yield from field(word_for(tag), value, tag)


def _take_position(tags: set[tuple[str, str]], single: dict[str, str]) -> Iterator[Item]:
    """Removes the tags that it has understood. Zeros are what is left of an erased position."""
    for axis in ("GPSLatitude", "GPSLongitude"):
        hemisphere = single.get(f"{axis}Ref", "")
        if angle := _ANGLE.fullmatch(single.get(axis, "") + hemisphere):
            tags -= {(axis, single[axis]), (f"{axis}Ref", hemisphere)}
            parts = _numbers(angle[1])
            degrees = sum(abs(part) / 60**i for i, part in enumerate(parts))
            sign = "-" if (angle[2] in ("S", "W")) != angle[1].startswith("-") else ""
            if degrees:  # to ten centimetres, since each standard has its own units
                yield held.POSITION, f"{axis}={sign}{degrees:.6f}"


def _numbers(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(part) for part in re.split("[ ,]", text)]
    return []
