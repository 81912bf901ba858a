"""IPTC records, and the Photoshop resources that usually carry them."""

import struct

from pmh_cli.inventory import fields, xmp
from pmh_cli.inventory.contents import Contents
from pmh_cli.records import inventory as held

_DATASETS = {
    **dict.fromkeys((5, 105, 120), held.CAPTION),
    **dict.fromkeys((80, 110, 116), held.CREDIT),
    **dict.fromkeys((90, 92, 95, 101), held.POSITION),
    10: held.RATING,
    25: held.KEYWORDS,
}
_DATES = {55: 60, 62: 63}  # each date, and its time
_INCIDENTAL = (0, 65, 70, 200, 201, 202)  # the record's version, the program, and a preview
_IPTC, _XMP, _PATHS = 0x404, 0x424, range(0x7D0, 0xBB7)


def add_resources(contents: Contents, data: bytes) -> None:
    """The others are previews, and the state of Photoshop's own dialogs."""
    start = 0
    while (start := data.find(b"8BIM", start)) >= 0 and start + 12 <= len(data):
        kind, name_length = struct.unpack_from(">HB", data, start + 4)
        start += 6 + (name_length + 2) // 2 * 2
        length = int.from_bytes(data[start : start + 4])
        body, start = data[start + 4 : start + 4 + length], start + 4 + length
        if kind == _IPTC:
            add_iptc(contents, body)
        elif kind == _XMP:
            xmp.add_xmp(contents, body)
        elif kind in _PATHS:
            contents.add_part(body, held.LAYERS)


def add_iptc(contents: Contents, data: bytes) -> None:
    if data.startswith((b"8BIM", b"Photoshop 3.0")):
        add_resources(contents, data)
        return
    start, found = 0, []
    while data[start : start + 1] == b"\x1c" and start + 5 <= len(data):
        record, dataset, length = struct.unpack_from(">BBH", data, start + 1)
        if length & 0x8000:  # a long one, which only binary data needs
            break
        if record != 1 and (record != 2 or dataset not in _INCIDENTAL):
            key = dataset if record == 2 else 256 * record + dataset
            found.append((key, fields.text_of(data[start + 5 : start + 5 + length])))
        start += 5 + length
    contents.add_part(data[start:])
    single = dict(found)
    for key, value in found:
        if key in _DATES:
            items = fields.field(held.CAPTURE_TIME, f"{value} {single.get(_DATES[key], '')}")
        elif key in _DATASETS:
            items = fields.field(_DATASETS[key], value)
        elif any(key == time and date in single for date, time in _DATES.items()):
            continue
        else:
            items = fields.field(held.OTHER_METADATA, value, f"IPTC {key}")
        contents.items.update(items)
