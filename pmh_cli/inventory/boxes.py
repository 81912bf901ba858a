"""The containers that are made of boxes: JPEG XL, JPEG 2000, and the outside of HEIC and AVIF."""

import io
import struct
from collections.abc import Iterable

import imagecodecs

from pmh_cli.images import jxl
from pmh_cli.images.boxes import boxes, inside
from pmh_cli.inventory import exif, fields, iptc, jpeg, xmp
from pmh_cli.inventory.contents import Contents, fingerprint, name_of
from pmh_cli.records import inventory as held

_PARTS = {b"mpvd": held.VIDEO, b"moov": held.VIDEO, b"jhgm": held.GAIN_MAP}
_UUIDS = {
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): xmp.add_xmp,
    b"JpgTiffExif->JP2": exif.add_exif,
    bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"): iptc.add_iptc,
}
_MOST_UNPACKED = 32 << 20
_JP2_HEADER = (b"ihdr", b"bpcc", b"pclr", b"cmap", b"cdef", b"res ")
_JP2_USUAL_COLOURS = [number.to_bytes(4) for number in (12, 16, 17, 18)]  # CMYK, sRGB, grey, sYCC
_STYLE, _REMARK, _TILE, _DATA, _END = 0xFF52, 0xFF64, 0xFF90, 0xFF93, 0xFFD9
_CODING = range(0xFF50, 0xFF64)


def add_boxes(
    contents: Contents, data: bytes, once: Iterable[bytes], repeated: Iterable[bytes] = ()
) -> bytes:
    """All but the boxes that the caller reads, which may occur `once` or be `repeated`.

    Returns the data without any file that was simply appended to it, such as a video.
    """
    expected = [b"ftyp", *once]
    for kind, body, start in boxes(data):
        if kind in expected:
            expected.remove(kind)
        elif kind == b"ftyp":
            contents.add_part(data[start - 8 :])
            return data[: start - 8]
        elif kind not in repeated:
            add_box(contents, kind, body)
    return data


def add_box(contents: Contents, kind: bytes, body: bytes) -> None:
    """One that is no part of the picture."""
    if kind == b"brob":
        kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_MOST_UNPACKED))
        if len(body) == _MOST_UNPACKED:
            raise ValueError("a box is too large")
    if kind == b"Exif":
        exif.add_exif(contents, body)
    elif kind == b"xml ":
        xmp.add_xmp(contents, body)
    elif kind == b"uuid" and body[:16] in _UUIDS:
        _UUIDS[body[:16]](contents, body[16:])
    elif kind in (b"free", b"skip", b"wide", *_PARTS):
        contents.add_part(body, _PARTS.get(kind, ""))
    else:
        contents.add_part(kind + body)


def _jxl_boxes(data: bytes) -> list[tuple[bytes, bytes, int]]:
    return [] if data.startswith(b"\xff\x0a") else list(boxes(data))


def _jxl_stream(data: bytes) -> bytes:
    coded = (box for box in _jxl_boxes(data) if box[0] in (b"jxlc", b"jxlp"))
    return b"".join(body[4 * (kind == b"jxlp") :] for kind, body, _ in coded) or data


def add_jxl(contents: Contents, data: bytes) -> None:
    if found := _jxl_boxes(data):
        data = add_boxes(contents, data, (b"JXL ", b"jxll", b"jxli", b"jxlc", b"jbrd"), [b"jxlp"])
    contents.coded = fingerprint(_jxl_stream(data))
    if any(kind == b"jbrd" for kind, _, _ in found):  # the segments and the trailer of a JPEG
        jpeg.add_jpeg(contents, bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))
    else:
        contents.lossless = jxl.read_header(io.BytesIO(data)).lossless


def add_jxl_trailer(contents: Contents, data: bytes) -> None:
    """Nothing marks the end of the picture. If it decodes without the last byte, more follows."""
    stream = _jxl_stream(data)
    try:
        imagecodecs.jpegxl_decode(stream.rstrip(b"\0")[:-1], numthreads=1)
    except (RuntimeError, ValueError):
        return
    contents.add_part(stream, name_of(stream, whole=True))


def add_jpeg2000(contents: Contents, data: bytes) -> None:
    if not data.startswith(b"\xff\x4f"):
        data = add_boxes(contents, data, (b"jP  ", b"rreq", b"jp2h", b"jp2c"))
        for kind, body, _ in boxes(inside(data, b"jp2h")[0]):
            if kind == b"colr" and body[0] > 1:
                contents.profiles.append(body[3:])
            elif kind == b"colr" and body[3:] not in _JP2_USUAL_COLOURS:
                contents.add_part(body, held.COLOUR_SPACE)
            elif kind not in (b"colr", *_JP2_HEADER):
                add_box(contents, kind, body)
        data = inside(data, b"jp2c")[0]
    contents.coded = fingerprint(data)
    _add_codestream(contents, data)


def _add_codestream(contents: Contents, data: bytes) -> None:
    start = tile_end = 2
    while (marker := int.from_bytes(data[start : start + 2])) != _END:
        if marker == _DATA:
            start = tile_end if tile_end > start else data.index(_END.to_bytes(2), start)
            continue
        (length,) = struct.unpack_from(">H", data, start + 2)
        body = data[start + 4 : start + 2 + length]
        if marker == _TILE:
            tile_end = start + int.from_bytes(body[2:6])
        elif marker == _STYLE:
            contents.lossless |= body[9] == 1  # the 5/3 wavelet
        elif marker == _REMARK:
            contents.items.update(fields.comment(fields.text_of(body[2:])))
        elif marker not in _CODING:
            contents.add_part(data[start : start + 2 + length])
        start += 2 + length
    contents.add_part(data[start + 2 :])
