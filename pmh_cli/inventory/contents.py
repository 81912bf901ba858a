"""What the readers of containers fill in."""

import hashlib
import re
from dataclasses import dataclass, field

from pmh_cli.records.inventory import COLOUR_SPACE, DEPTH_MAP, GAIN_MAP, UNKNOWN, VIDEO, Item

SUBSTANTIAL = 32  # bytes that are not padding. Fewer hold a flag or a version, and no content
PADDING = b"\0\xff \r\n"
_SIGNS = (
    (VIDEO, re.compile(rb"\0\0\0.ftyp(?!hei|mif|avi)", re.DOTALL)),
    (GAIN_MAP, re.compile(rb"(?i)hdr-?gain-?map|iso:ts:21496")),
    (DEPTH_MAP, re.compile(rb"(?i)depth_?(map|data)|auxiliary:depth|hevc:2015:auxid:2")),
)
_SIGN_BYTES = 1 << 16


@dataclass
class Contents:
    items: set[Item] = field(default_factory=set)
    lossless: bool = False
    coded: str = ""  # a hash of the picture's data, where the decoder gives only 8 of its bits

    def add_part(self, data: bytes, name: str = "") -> None:
        """Data that pmh does not compare, unless it is a mere trace or padding."""
        name = name or name_of(data)
        if name != UNKNOWN or len(data.translate(None, PADDING)) > SUBSTANTIAL:
            self.items.add((name, fingerprint(data.strip(PADDING))))

    def add_colour_code(self, primaries: int, transfer: int, *, has_profile: bool) -> None:
        """The code points of ITU-T H.273, which the decoders do not apply."""
        is_hdr = transfer in (16, 18)
        is_ordinary = primaries in (0, 1, 2, 5, 6) and transfer in (0, 1, 2, 4, 6, 13, 14, 15)
        if is_hdr or not (is_ordinary or has_profile):
            self.items.add((COLOUR_SPACE, f"{primaries} {transfer}"))


def name_of(data: bytes, *, whole: bool = False) -> str:
    """What a part says that it is: near its start, or anywhere in the `whole` of it."""
    end = len(data) if whole else _SIGN_BYTES
    return next((name for name, sign in _SIGNS if sign.search(data, 0, end)), UNKNOWN)


def fingerprint(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
