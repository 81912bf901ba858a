"""Many file names or reasons, in two arrays. As Python strings they would take twice the memory."""

import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

_CHUNK = 1 << 15  # texts that are strings at one time


def pack_texts(texts: Iterable[str]) -> np.ndarray:
    """Each is ended by NUL. Bytes that are not UTF-8 are kept."""
    packed, texts = bytearray(), iter(texts)
    while some := list(islice(texts, _CHUNK)):
        packed += os.fsencode("\0".join(some) + "\0")
    return np.frombuffer(packed, np.uint8)


def unpack_texts(packed: np.ndarray) -> list[str]:
    return os.fsdecode(packed.tobytes()).split("\0")[:-1]


def pack_pairs(pairs: Iterable[tuple[str, str]]) -> np.ndarray:
    return pack_texts(text for pair in pairs for text in pair)


def unpack_pairs(packed: np.ndarray) -> list[tuple[str, str]]:
    texts = unpack_texts(packed)
    return list(zip(texts[::2], texts[1::2], strict=True))


class Texts(Sequence[str]):
    def __init__(self, packed: np.ndarray, offsets: np.ndarray | None = None) -> None:
        if offsets is None:
            starts = range(0, len(packed), 64 * _CHUNK)
            ends = [np.flatnonzero(packed[at : at + starts.step] == 0) + at + 1 for at in starts]
            offsets = np.concatenate([[0], *ends])
        self.packed, self.offsets = packed, offsets

    @classmethod
    def of(cls, texts: Iterable[str] = ()) -> "Texts":
        return cls(pack_texts(texts))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Texts) and np.array_equal(self.packed, other.packed)

    def __getitem__(self, row: Any) -> Any:
        """For a row, not a slice."""
        row = range(len(self))[row]
        return os.fsdecode(self.packed[self.offsets[row] : self.offsets[row + 1] - 1].tobytes())

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _CHUNK):
            stop = min(start + _CHUNK, len(self))
            yield from unpack_texts(self.packed[self.offsets[start] : self.offsets[stop]])

    def find(self, text: str) -> int:
        """Its row, or -1. Only for texts that are sorted."""
        row = bisect_left(self, text)
        return row if row < len(self) and self[row] == text else -1

    def replaced(self, rows: np.ndarray, others: "Texts") -> "Texts":
        taken = np.arange(len(self))
        taken[rows] = len(self) + np.arange(len(others))
        return Texts(np.concatenate([self.packed, others.packed])).take(taken)

    def take(self, rows: np.ndarray) -> "Texts":
        starts = self.offsets[rows]
        lengths = self.offsets[rows + 1] - starts
        offsets = np.r_[0, np.cumsum(lengths)]
        packed, shifts = np.empty(offsets[-1], np.uint8), starts - offsets[:-1]
        for start in range(0, len(rows), _CHUNK):
            some = slice(start, stop := min(start + _CHUNK, len(rows)))
            own = np.arange(offsets[start], offsets[stop])
            packed[own[0] : own[-1] + 1] = self.packed[own + shifts[some].repeat(lengths[some])]
        return Texts(packed, offsets)
