"""What the readers of containers fill in."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import BinaryIO

from pmh_cli.base.members import COLOUR_SPACE, DEPTH_MAP, GAIN_MAP, UNKNOWN, VIDEO, Item

_PADDING = re.compile(rb"(\xff++|\s++)?\0*+")
_SIGNS = (
    (VIDEO, re.compile(rb"\0\0\0.ftyp(?!hei|mif|avi)", re.DOTALL)),
    (GAIN_MAP, re.compile(rb"(?i)hdr-?gain-?map|iso:ts:21496")),
    (DEPTH_MAP, re.compile(rb"(?i)depth_?(map|data)|auxiliary:depth|hevc:2015:auxid:2")),
)
_SIGN_BYTES = 1 << 16
_SRGB = {
    "Gamma": (2.2,),
    "WhitePoint": (0.3127, 0.329),
    "PrimaryChromaticities": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
}
_ABOUT = 0.01  # by which editions of these numbers differ


@dataclass
class Contents:
    items: set[Item] = field(default_factory=set)
    spare: set[Item] = field(default_factory=set)  # as in Inventory
    lossless: bool = False
    coded: str = ""  # a hash of the picture's data, where the decoder gives only 8 of its bits
    # Whether these are items is known only once the picture is decoded.
    previews: list[bytes] = field(default_factory=list)  # JPEGs
    profiles: list[bytes] = field(default_factory=list)
    colour_notes: set[str] = field(default_factory=set)  # which a profile overrules

    def add(self, item: Item, *, spare: bool) -> None:
        (self.spare if spare else self.items).add(item)

    def add_part(self, data: bytes, name: str = "") -> None:
        """Data that pmh does not compare, unless it is padding."""
        if not is_padding(data):
            self.items.add((name or name_of(data), fingerprint(data)))

    def add_colour_code(self, primaries: int, transfer: int) -> None:
        """The code points of ITU-T H.273, which the decoders do not apply."""
        if transfer in (16, 18):  # HDR
            self.items.add((COLOUR_SPACE, f"{primaries} {transfer}"))
        elif primaries not in (0, 1, 2, 5, 6) or transfer not in (0, 1, 2, 4, 6, 13, 14, 15):
            self.colour_notes.add(f"{primaries} {transfer}")

    def add_colorimetry(self, tag: str, values: Sequence[float]) -> None:
        usual = _SRGB[tag]
        errors = (abs(a - b) for a, b in zip(values, usual, strict=False))
        if len(values) != len(usual) or max(errors) > _ABOUT:
            self.colour_notes.add(" ".join([tag, *(f"{value:.3f}" for value in values)]))


class Ledger:
    """For a format whose parts point at each other: which of its bytes are accounted for."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, os.SEEK_END)
        self._spans: list[tuple[int, int]] = []

    def claim(self, start: int, length: int) -> None:
        self._spans.append((min(start, self.size), min(start + length, self.size)))

    def take(self, start: int, length: int) -> bytes:
        """Claims these bytes, and reads them."""
        self.claim(start, length)
        return self.read(start, length)

    def rest(self, alignment: int = 1) -> bytes:
        """All that nothing has claimed, but for padding and the bytes that align a part."""
        gaps, reached = [], 0
        for start, end in sorted([*self._spans, (self.size, self.size)]):
            aligns = start < self.size and start == reached + -reached % alignment
            if start > reached and not aligns:
                gaps.append(self.read(reached, start - reached))
            reached = max(reached, end)
        return b"".join(gap for gap in gaps if not is_padding(gap))

    def read(self, start: int, length: int) -> bytes:
        self._file.seek(min(start, self.size))
        return self._file.read(min(length, self.size))


def is_padding(data: bytes) -> bool:
    return _PADDING.fullmatch(data) is not None


def name_of(data: bytes, *, whole: bool = False) -> str:
    """What a part says that it is: near its start, or anywhere in the `whole` of it."""
    end = len(data) if whole else _SIGN_BYTES
    return next((name for name, sign in _SIGNS if sign.search(data, 0, end)), UNKNOWN)


def fingerprint(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
