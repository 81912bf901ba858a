"""Taking the inventory of one file."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

from pmh_cli import formats, sources
from pmh_cli.images import tones
from pmh_cli.images.bare_jpeg import read_bare
from pmh_cli.images.raster import Raster
from pmh_cli.images.readers import Wanted, read_raster
from pmh_cli.inventory import boxes, chunks, exif, heif, jpeg, values
from pmh_cli.inventory.contents import Contents, fingerprint
from pmh_cli.records import inventory as held
from pmh_cli.records.inventory import Inventory, Item

_READERS: dict[str | None, Callable[[Contents, bytes], None]] = {
    "JPEG": jpeg.add_jpeg,
    "PNG": chunks.add_png,
    "WEBP": chunks.add_webp,
    "GIF": chunks.add_gif,
    "BMP": chunks.add_bmp,
    "PPM": chunks.add_pnm,
    "AVIF": heif.add_heif,
    "HEIF": heif.add_heif,
    "JXL": boxes.add_jxl,
    "JPEG2000": boxes.add_jpeg2000,
}


@sources.cached(64)
def inventory_of(path: str) -> Inventory:
    """Raises Unreadable."""
    return sources.read(path, _take, _contents(path))


def is_lossless(path: str) -> bool:
    """Cheaper than the inventory: it reads only the container. Raises Unreadable."""
    return _contents(path).lossless


def items_of(path: str) -> set[Item]:
    """What the container declares, without a look at the pixels. Raises Unreadable."""
    return _contents(path).items


@sources.cached(64)
def _contents(path: str) -> Contents:
    return sources.read(path, _parse)


def _take(file: BinaryIO, listed: Contents) -> Inventory:
    if read_bare(file):  # it has no profile and no depth, so its pixels have nothing to add
        return Inventory(frozenset(listed.items))
    contents = replace(listed, items=set(listed.items))
    raster = read_raster(file, Wanted(pixels=values.GAMUT_PIXELS, native=contents.lossless))
    if raster.sealed:
        contents.items.add((held.MORE_PICTURES, _whole(file)))
    elif raster.format == "JXL":
        file.seek(0)
        boxes.add_jxl_trailer(contents, file.read())
    image, found = raster.image, values.Values(max(raster.bits, 8), False, held.SMOOTH)
    if contents.lossless:
        found = values.survey(raster)
    if found.bits > 8 and raster.samples is None and image.mode not in tones.DEEP_MODES:
        contents.items.add((held.DEPTH, contents.coded))  # the lower bits are never seen
    if image.mode in ("CMYK", "LAB"):
        contents.items.add((held.COLOUR_SPACE, image.mode))
    if image.info.get("icc_profile"):  # which overrules a note in EXIF
        contents.items.discard((held.COLOUR_SPACE, "Adobe RGB"))
    return Inventory(
        frozenset(contents.items),
        contents.lossless,
        *found,
        gamut=round(values.beyond_srgb(image), 1),
        profile=profile.name if (profile := tones.profile_of(image)) else "",
        labels=_labels(raster) if found.numbers else "",
    )


def _parse(file: BinaryIO) -> Contents:
    contents, kind = Contents(), formats.sniff(file.read(formats.HEAD_BYTES))
    file.seek(0)
    try:
        if kind == "TIFF":
            _add_tiff(contents, file)
        elif kind in _READERS:
            _READERS[kind](contents, file.read())
    except MemoryError:
        raise
    except Exception:  # damage of any kind. There is no telling what else the file holds
        contents.items.add((held.UNKNOWN, _whole(file)))
    return contents


def _add_tiff(contents: Contents, file: BinaryIO) -> None:
    from pmh_cli.images import tiff

    with tiff.opened(file) as parsed:
        page = tiff.main_page(parsed)
        contents.lossless = page.compression not in tiff.LOSSY
        for offset in {parsed.pages.first.offset, page.offset}:
            exif.add_tags(contents, file, offset)
        if not tiff.holds_more(parsed):
            file.seek(tiff.end_of(parsed))
            contents.add_part(file.read())


def _whole(file: BinaryIO) -> str:
    file.seek(0)
    return hashlib.file_digest(file, "sha256").hexdigest()[:32]  # type: ignore[call-overload]


def _labels(raster: Raster) -> str:
    """In a mask with a palette, the labels are the places in the palette, and not the colours."""
    is_mask = raster.image.mode == "P" and raster.format != "GIF"
    return fingerprint(raster.image.tobytes()) if is_mask else ""
