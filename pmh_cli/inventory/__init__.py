"""What a file holds beside the picture that is compared: metadata, further parts, finer values.

What is not understood is content. Each reader walks all of its container, and whatever no rule
claims as mere structure becomes an item: a value if it has one that pmh can spell, or else a hash.
A file can go only in favour of one that has all of its items.
"""

import hashlib
import io
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, BinaryIO

from PIL import Image

from pmh_cli import sources
from pmh_cli.base import formats
from pmh_cli.base import members as held
from pmh_cli.base.members import Inventory, Item
from pmh_cli.images import tones
from pmh_cli.images.raster import Raster
from pmh_cli.images.readers import Wanted, read_raster
from pmh_cli.inventory import boxes, chunks, exif, jpeg, values
from pmh_cli.inventory.contents import Contents, Ledger, fingerprint, is_padding

_READERS: dict[str | None, Callable[[Contents, bytes], None]] = {
    "JPEG": jpeg.add_jpeg,
    "PNG": chunks.add_png,
    "WEBP": chunks.add_webp,
    "GIF": chunks.add_gif,
    "BMP": chunks.add_bmp,
    "PPM": chunks.add_pnm,
    "AVIF": boxes.add_heif,
    "HEIF": boxes.add_heif,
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


def is_only_a_picture(jpeg: bytes) -> bool:
    return _parse(io.BytesIO(jpeg)) == Contents()


@sources.cached(64)
def _contents(path: str) -> Contents:
    return sources.read(path, _parse)


def _take(file: BinaryIO, listed: Contents) -> Inventory:
    contents, raster = deepcopy(listed), None
    if formats.sniff(file.read(formats.HEAD_BYTES)) == "JPEG":
        pixels = values.GAMUT_PIXELS if contents.previews or contents.profiles else 1
        raster = jpeg.decode_with_unused_bytes(contents, _all_of(file), pixels)
    wanted = Wanted(pixels=values.GAMUT_PIXELS, native=contents.lossless)
    raster = raster or read_raster(file, wanted)
    if raster.sealed:
        contents.items.add((held.MORE_PICTURES, _whole(file)))
    elif raster.format == "JXL":
        boxes.add_jxl_trailer(contents, _all_of(file))
    elif raster.format == "TIFF":
        _settle_pages(contents, file, raster)
    image = raster.image
    found = values.survey(raster) if contents.lossless else values.Values(max(raster.bits, 8))
    if raster.lost_bits:
        contents.items.add((held.DEPTH, contents.coded))
    if image.mode in ("CMYK", "LAB"):
        contents.items.add((held.COLOUR_SPACE, image.mode))
    _settle(contents, raster)
    return Inventory(
        frozenset(contents.items),
        contents.lossless,
        *found,
        gamut=round(values.beyond_srgb(image), 1),
        profile=profile.name if (profile := tones.profile_of(image)) else "",
        labels=_labels(raster) if found.numbers else "",
        spare=frozenset(contents.spare - contents.items),
    )


def _settle(contents: Contents, raster: Raster) -> None:
    """A preview that shows the picture adds nothing to it, nor does a profile that was applied."""
    for data in filter(None, contents.previews):
        decode = partial(Image.open, io.BytesIO(data), formats=["JPEG"])
        contents.add((held.UNKNOWN, fingerprint(data)), spare=values.is_preview(decode, raster))
    applied = raster.image.info.get("icc_profile")
    for data in filter(None, contents.profiles):
        is_sound = data[36:40] == b"acsp" and is_padding(data[int.from_bytes(data[:4]) :])
        contents.add((held.PROFILE, fingerprint(data)), spare=is_sound and data == applied)
    for note in contents.colour_notes:
        contents.add((held.COLOUR_SPACE, note), spare=bool(applied))


def _settle_pages(contents: Contents, file: BinaryIO, raster: Raster) -> None:
    """The pages that a TIFF declares to be thumbnails."""
    from pmh_cli.images import tiff

    def decode(page: Any) -> Image.Image:
        return Image.fromarray(page.asarray(maxworkers=1))

    with tiff.opened(file) as parsed:
        main = tiff.main_page(parsed)
        pages = (*parsed.pages, *(main.pages or ()))
        others = [page for page in pages if page.offset != main.offset]
        if not all(values.is_preview(partial(decode, page), raster) for page in others):
            contents.items.add((held.UNKNOWN, _whole(file)))


def _parse(file: BinaryIO) -> Contents:
    contents = Contents()
    kind = formats.sniff(file.read(formats.HEAD_BYTES))
    file.seek(0)
    try:
        if kind == "TIFF":
            _add_tiff(contents, file)
        elif kind in _READERS:
            _READERS[kind](contents, file.read())
        elif kind != "RAW":  # which is sealed
            contents.items.add((held.UNKNOWN, _whole(file)))
        for preview in contents.previews:  # each may have metadata and previews of its own
            jpeg.add_jpeg(contents, preview)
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
        ledger = Ledger(file)
        is_sealed = tiff.holds_more(parsed)
        exif.add_directories(contents, ledger, every_page=not is_sealed)
        if not is_sealed:  # its other pages are thumbnails
            for one in (*parsed.pages, *(page.pages or ())):
                for span in zip(one.dataoffsets, one.databytecounts, strict=False):
                    ledger.claim(*span)
            contents.add_part(ledger.rest(alignment=2))


def _all_of(file: BinaryIO) -> bytes:
    file.seek(0)
    return file.read()


def _whole(file: BinaryIO) -> str:
    file.seek(0)
    return hashlib.file_digest(file, "sha256").hexdigest()[:32]  # type: ignore[call-overload]


def _labels(raster: Raster) -> str:
    """In a mask with a palette, the labels are the places in the palette, and not the colours."""
    is_mask = raster.image.mode == "P" and raster.format != "GIF"
    return fingerprint(raster.image.tobytes()) if is_mask else ""
