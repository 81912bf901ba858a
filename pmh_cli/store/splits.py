"""The split that each image was given, so that it keeps it. There is a file for each request."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from pmh_cli.errors import DamagedError
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, write_file
from pmh_cli.text import printable

# A file that moves is known by the first, an edited one by the second.
_KEYS = ("contents", "paths")


def path_keys(paths: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(os.fsencode(path), digest_size=8).digest() for path in paths)
    return np.fromiter(digests, "S8").view("<u8")


class SplitFile:
    """Each file of the collection is given as its two 64-bit `_KEYS`. Splits count from 0."""

    def __init__(self, work: WorkFolder, shares: Mapping[str, float], seed: int) -> None:
        self._meta = {"splits": list(shares), "shares": list(shares.values()), "seed": seed}
        self.path: Path = work.root / "splits" / f"{stamp_of(self._meta)}.h5"
        try:
            file = open_file(self.path)
            self._held = [(file.read(name), file.read(f"{name}_splits")) for name in _KEYS]
        except FileNotFoundError:
            self._held = [(np.empty(0, np.uint64), np.empty(0, np.int8))] * len(_KEYS)
        except DamagedError as error:
            raise DamagedError(
                f"{printable(self.path)} is damaged. It holds each image's split: bring it back "
                "from a backup, or delete it to have all images dealt anew"
            ) from error

    def earlier(self, *keys: np.ndarray) -> np.ndarray:
        """-1 for a new file."""
        splits = np.full(len(keys[0]), -1, np.int8)
        for own, (known, given) in zip(keys, self._held, strict=True):
            if len(known):
                rows = np.minimum(known.searchsorted(own), len(known) - 1)
                splits = np.where((splits < 0) & (known[rows] == own), given[rows], splits)
        return splits

    def write(self, splits: np.ndarray, *keys: np.ndarray) -> None:
        """Images that are gone stay in it, since they may come back."""
        arrays = {}
        for name, own, (known, given) in zip(_KEYS, keys, self._held, strict=True):
            arrays[name], rows = np.unique(np.r_[own, known], return_index=True)
            arrays[f"{name}_splits"] = np.r_[splits.astype(np.int8), given][rows]
        write_file(self.path, "splits", stamp_of(*arrays.values()), arrays, self._meta)
