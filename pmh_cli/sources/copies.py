"""Copies of the packed images that are slow to reach, which last for one run.

A copy is named by its digest, never by its member's name. A note in its place says why there is
none, so that a container that has failed is not read again for each of its members.
"""

import hashlib
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, BinaryIO

from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.locations import Located
from pmh_cli.base.text import printable


def hash_and_write(pieces: Iterable[bytes], file: IO[bytes] | None = None) -> bytes:
    """Their SHA-256. They are written to `file` on the way."""
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
        if file is not None:
            with _writing(file.name):
                file.write(piece)
                file.flush()
    return digest.digest()


@contextmanager
def _writing(path: object) -> Iterator[None]:
    """A full disk must not pass for a damaged image."""
    try:
        yield
    except OSError as error:
        where = f" in {printable(os.path.dirname(path))}" if isinstance(path, str) else ""
        raise PmhError(
            f"cannot write a scratch file{where}: {error.strerror}. "
            "Finished work is kept: mend the cause and run the same command again"
        ) from error


@dataclass(frozen=True)
class Copies:
    folder: str

    def create(self) -> None:
        with _writing(self.folder):
            os.makedirs(self.folder, exist_ok=True)

    def add(
        self, pieces: Iterable[bytes], known_as: Callable[[bytes], bytes] | None = None
    ) -> bytes:
        """Returns their digest. `known_as` gives the name from it, or raises."""
        part = os.path.join(self.folder, f"{os.urandom(16).hex()}.part")
        with _writing(part):
            file = open(part, "xb")  # noqa: SIM115
        try:
            digest = hash_and_write(pieces, file)
            name = known_as(digest) if known_as else digest
            with _writing(part):
                file.close()
                os.replace(part, self._path(name))
        except BaseException:
            with suppress(OSError), file:
                os.unlink(part)
            raise
        return digest

    def note(self, path: str, reason: str) -> None:
        self.add([reason.encode("utf-8", "replace")], lambda _: _note_name(path))

    def settles(self, image: Located) -> bool:
        """Whether it has a copy or a note."""
        names = (image.digest, _note_name(image.path))
        return any(os.path.exists(self._path(name)) for name in names)

    def open(self, image: Located) -> BinaryIO | None:
        """Raises Unreadable if it has a note."""
        with suppress(FileNotFoundError):
            raw = io.FileIO(self._path(image.digest))
            raw.name = image.path
            return io.BufferedReader(raw)
        with suppress(FileNotFoundError), open(self._path(_note_name(image.path)), "rb") as file:
            raise Unreadable(file.read().decode(), transient=True)
        return None

    def sizes(self) -> dict[bytes, int]:
        """Of the copies, by digest."""
        with os.scandir(self.folder) as entries:
            return {bytes.fromhex(e.name): e.stat().st_size for e in entries if len(e.name) == 64}

    def remove(self, digests: Iterable[bytes]) -> None:
        for digest in digests:
            os.unlink(self._path(digest))

    def _path(self, name: bytes) -> str:
        return os.path.join(self.folder, name.hex())


def _note_name(path: str) -> bytes:
    return hashlib.sha256(os.fsencode(path)).digest()[:16]
