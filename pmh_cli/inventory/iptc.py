"""IPTC records, and the Photoshop resources that usually carry them."""

import re
import struct

from pmh_cli.base import members as held
from pmh_cli.inventory import fields, xmp
from pmh_cli.inventory.contents import Contents

# A dataset is named by its record and its number.
_SHARED = {
    **dict.fromkeys(("2:5", "2:105", "2:120"), held.CAPTION),
    **dict.fromkeys(("2:80", "2:110", "2:116"), held.CREDIT),
    **dict.fromkeys(("2:90", "2:92", "2:95", "2:101"), held.POSITION),
    "2:25": held.KEYWORDS,
}
_DATES = {"2:55": "2:60", "2:62": "2:63"}  # each date, and its time
_STRUCTURE = ("1:0", "1:90", "2:0", "2:65", "2:70")  # versions, the character set, the program

_IPTC, _THUMBNAIL, _PROFILE, _XMP, _PATHS = 0x404, 0x40C, 0x40F, 0x424, range(0x7D0, 0xBB7)
_STATE = (
    *(0x3ED, 0x428, 0x406, 0x411),  # resolution, a pixel's shape, JPEG quality, "no profile"
    *(0x3E9, 0x3EA, 0x3F3, 0x3F4, 0x3F5, 0x3F7, 0x3F8),  # printing
    *(0x426, 0x42F, 0x43A, 0x43B, 0x2710),  # printing too
    *(0x400, 0x402, 0x40D, 0x414, 0x419, 0x42D, 0x430),  # the layers panel
    *(0x421, 0x425),  # the program's version, and a hash of the IPTC records
)
# What Photoshop writes when there are no guides, no links, and no slice but the whole picture.
_UNUSED = {
    **dict.fromkeys((0x408, 0x444), rb".{12}\0{4}"),
    0x41E: rb"\0*",
    0x41A: rb"\0\0\0\x06.{16}\0\0\0.(\0[^\0])*\0\0\0\x01.*",
}


def add_resources(contents: Contents, data: bytes) -> None:
    start = 0
    while data.startswith(b"8BIM", start) and start + 12 <= len(data):
        kind, name_length = struct.unpack_from(">HB", data, start + 4)
        first = start + 10 + (name_length + 2) // 2 * 2
        end = first + int.from_bytes(data[first - 4 : first])
        whole, body = data[start:end], data[first:end]
        is_padded = len(body) % 2 and data[end : end + 1] == b"\0"
        start = end + 1 if is_padded else end
        if kind == _IPTC:
            add_iptc(contents, body)
        elif kind == _XMP:
            xmp.add_xmp(contents, body)
        elif kind == _THUMBNAIL:
            contents.previews.append(body[28:])
        elif kind == _PROFILE:
            contents.profiles.append(body)
        elif kind in _UNUSED and re.fullmatch(_UNUSED[kind], body, re.DOTALL):
            continue
        elif kind not in _STATE:
            contents.add_part(whole, held.LAYERS if kind in _PATHS else held.OTHER_METADATA)
    contents.add_part(data[start:])


def add_iptc(contents: Contents, data: bytes) -> None:
    if data.startswith((b"8BIM", b"Photoshop 3.0\0")):
        add_resources(contents, data.removeprefix(b"Photoshop 3.0\0"))
        return
    start, found = 0, []
    while data[start : start + 1] == b"\x1c" and start + 5 <= len(data):
        record, number, length = struct.unpack_from(">BBH", data, start + 1)
        if length & 0x8000:  # a long one, which only binary data needs
            break
        found.append((f"{record}:{number}", fields.text_of(data[start + 5 : start + 5 + length])))
        start += 5 + length
    contents.add_part(data[start:], held.OTHER_METADATA)
    single = dict(found)
    joined = [(time, single.get(time)) for date, time in _DATES.items() if date in single]
    for key, value in found:
        if key in _DATES:
            time = single.get(_DATES[key], "")
            contents.items.update(fields.field(held.CAPTURE_TIME, f"{value} {time}"))
        elif key in _SHARED:
            contents.items.update(fields.field(_SHARED[key], value))
        elif key not in _STRUCTURE and (key, value) not in joined:
            contents.items.update(fields.field(held.OTHER_METADATA, value, f"IPTC {key}"))
