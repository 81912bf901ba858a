"""The one kind of cache: values by key, in a folder of files that is only ever added to.

A cache saves time and nothing else, so any of its files may be deleted.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pmh_cli.base.texts import Texts
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file

TEXT = np.dtype(object)  # as the type of the values: strings of any length
_SMALL, _MOST_SMALL = 20_000, 8  # rows of a small file, and how many of those are left unmerged


class Cache:
    def __init__(
        self,
        work: WorkFolder,
        name: str,
        stamp: Any,
        dtype: np.dtype,
        *,
        is_needed: Callable[[np.ndarray], np.ndarray] | None = None,
        read_only: bool = False,
    ) -> None:
        """`stamp` is all that a value follows from besides its key. Other files are deleted.

        When small files are merged, `is_needed` says which of their values to keep.
        """
        self._work, self._kind, self.dtype = work, f"cache/{name}", dtype
        self._stamp, self._is_needed = stamp_of(stamp, str(dtype)), is_needed
        self._read_only = read_only
        found = {n: try_open(path, self._stamp) for n, path in work.shards(self._kind).items()}
        self._files = {number: file for number, file in found.items() if file}

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of them it holds, and a value for each. Those of the others are zero."""
        known, values = np.zeros(len(keys), bool), np.zeros(len(keys), self.dtype)
        order = np.argsort(keys)
        for file in self._files.values():
            with suppress(FileNotFoundError):  # a run has merged it under a reader without a lock
                held, rows = file.mapped("keys"), order[~known[order]]
                at = np.minimum(held.searchsorted(keys[rows]), len(held) - 1)
                hit = held[at] == keys[rows]
                values[rows[hit]], known[rows[hit]] = self._values(file, at[hit]), True
        return known, values

    def add(self, keys: np.ndarray, values: np.ndarray) -> None:
        if self._read_only or not len(keys):
            return
        self._write(keys, values)
        small = [n for n, file in self._files.items() if file.length("keys") < _SMALL]
        if len(small) > _MOST_SMALL:
            self._merge(small)
        self._work.keep_only(self._kind, self._files)

    def _merge(self, numbers: list[int]) -> None:
        files = [self._files[number] for number in numbers]
        keys = np.concatenate([file.read("keys") for file in files])
        values = np.concatenate([self._values(f, np.arange(f.length("keys"))) for f in files])
        kept = self._is_needed(values) if self._is_needed else np.ones(len(keys), bool)
        if kept.any():
            self._write(keys[kept], values[kept])
        for number in numbers:
            del self._files[number]

    def _write(self, keys: np.ndarray, values: np.ndarray) -> None:
        order, number = np.argsort(keys), max(self._work.shards(self._kind), default=0) + 1
        arrays = {"keys": keys[order], "values": values[order]}
        if self.dtype == TEXT:
            texts = Texts.of(values[order])
            arrays |= {"values": texts.packed, "offsets": texts.offsets}
        write_file(path := self._work.shard(self._kind, number), "cache", self._stamp, arrays)
        self._files[number] = open_file(path)

    def _values(self, file: StoredFile, rows: np.ndarray) -> np.ndarray:
        if self.dtype != TEXT:
            return file.mapped("values")[rows]
        texts = Texts(file.mapped("values"), file.mapped("offsets"))
        return np.array(list(texts.take(rows)), TEXT)
