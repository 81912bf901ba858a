"""The containers that are made of boxes: HEIC, AVIF, JPEG XL and JPEG 2000."""

import io
import re
import struct
from collections.abc import Iterator

import imagecodecs

from pmh_cli.images import jxl
from pmh_cli.inventory import exif, iptc, xmp
from pmh_cli.inventory.contents import PADDING, SUBSTANTIAL, Contents, fingerprint, name_of
from pmh_cli.records import inventory as held

_STRUCTURE = b"ftyp free skip wide meta mdat jxlc jxlp jxll jxli jbrd jp2h jp2c rreq".split()
_SIGNATURES = (b"JXL ", b"jP  ")
_PARTS = {b"mpvd": held.VIDEO, b"moov": held.VIDEO, b"jhgm": held.GAIN_MAP}
_UUIDS = {
    b"\xbe\x7a\xcf\xcb": xmp.add_xmp,
    b"JpgT": exif.add_exif,
    b"\x33\xc7\xa4\xd2": iptc.add_iptc,
}
_REVERSIBLE = re.compile(rb"\xff\x52\0.{10}\x01", re.DOTALL)  # JPEG 2000's 5/3 wavelet
_MOST_UNPACKED = 32 << 20


def boxes(data: bytes, start: int = 0) -> Iterator[tuple[bytes, bytes, int]]:
    """Each box's type, content and the offset of that. What is not a box comes with no type."""
    while start < len(data):
        length, kind = struct.unpack(">I4s", data[start : start + 8].ljust(8, b"\0"))
        head = 16 if length == 1 else 8
        length = int.from_bytes(data[start + 8 : start + 16]) if length == 1 else length
        length = length or len(data) - start
        if not head <= length <= len(data) - start or not kind.replace(b" ", b"").isalnum():
            yield b"", data[start:], start
            return
        yield kind, data[start + head : start + length], start + head
        start += length


def add_boxes(contents: Contents, data: bytes) -> bytes:
    """Returns the data without any file that was simply appended to it, such as a video."""
    began = False
    for kind, body, start in boxes(data):
        if kind == b"ftyp" and began:
            contents.add_part(data[start - 8 :])
            return data[: start - 8]
        began |= kind == b"ftyp"
        if kind == b"brob":
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_MOST_UNPACKED))
        if kind == b"Exif":
            exif.add_exif(contents, body)
        elif kind == b"xml " and b":RDF" in body:
            xmp.add_xmp(contents, body)
        elif kind == b"uuid" and body[:4] in _UUIDS:
            _UUIDS[body[:4]](contents, body[16:])
        elif kind in (b"free", b"skip"):
            if name_of(body) == held.VIDEO:
                contents.add_part(body)
        elif kind not in _STRUCTURE and kind not in _SIGNATURES:
            contents.add_part(body, _PARTS.get(kind, ""))
    return data


def _jxl_boxes(data: bytes) -> list[tuple[bytes, bytes, int]]:
    return [] if data.startswith(b"\xff\x0a") else list(boxes(data))


def _jxl_stream(data: bytes) -> bytes:
    coded = (box for box in _jxl_boxes(data) if box[0] in (b"jxlc", b"jxlp"))
    return b"".join(body[4 * (kind == b"jxlp") :] for kind, body, _ in coded) or data


def add_jxl(contents: Contents, data: bytes) -> None:
    if found := _jxl_boxes(data):
        add_boxes(contents, data)
    contents.coded = fingerprint(_jxl_stream(data))
    was_jpeg = any(kind == b"jbrd" for kind, _, _ in found)
    contents.lossless = jxl.read_header(io.BytesIO(data)).lossless and not was_jpeg


def add_jxl_trailer(contents: Contents, data: bytes) -> None:
    """Nothing marks the end of the picture. If it decodes without the last bytes, more follows."""
    stream = _jxl_stream(data)
    try:
        imagecodecs.jpegxl_decode(stream.rstrip(PADDING)[:-SUBSTANTIAL], numthreads=1)
    except (RuntimeError, ValueError):
        return
    contents.add_part(stream, name_of(stream, whole=True))


def add_jpeg2000(contents: Contents, data: bytes) -> None:
    if not data.startswith(b"\xff\x4f"):
        add_boxes(contents, data)
        data = b"".join(body for kind, body, _ in boxes(data) if kind == b"jp2c")
    if (end := data.find(b"\xff\xd9", data.index(b"\xff\x93"))) > 0:  # after the first tile begins
        contents.add_part(data[end + 2 :])
    contents.coded = fingerprint(data)
    contents.lossless = bool(_REVERSIBLE.search(data, 0, 4096))
