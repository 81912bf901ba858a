"""Extended attributes, in which file managers keep a file's tags, rating and comment.

On a drive that has none, macOS keeps those of `a.jpg` in an AppleDouble file, `._a.jpg`.
"""

import errno
import hashlib
import os
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import xattr

from pmh_cli.base.members import Item

_Attribute = tuple[str, bytes]

# What the system, a sync client or a checksum tool notes for itself. Any other attribute counts.
_BOOKKEEPING = re.compile(
    r"(?i)(security|system|trusted|btrfs|bcachefs\w*|ceph|lustre|glusterfs)\..*"
    r"|com\.apple\.(quarantine|provenance|macl|rootless|decmpfs|lastuseddate|TextEncoding"
    r"|(acl|system|cs|fileprovider|icloud|cloud|clouddocs|ubd|fs|backupd|diskimages)\..*"
    r"|metadata:(com_apple_backup_excludeItem|_kTimeMachine\w+|kMDLabel_\w+|kMDItemDownloadedDate))"
    r"|com\.(dropbox|google\.drivefs|microsoft\.OneDrive|getdropbox)\..*"
    r"|(dropbox|syncthing|nextcloud|owncloud|rsync|overlay|fuseoverlayfs|mergerfs|containers)\..*"
    r"|org\.netatalk\.has-.*|DOSATTRIB|SAMBA_PAI|Zone\.Identifier|(xdg\.)?mime_type|xdg\.robots\..*"
    r"|(shatag|checksum|hash)\..*|checksum|(md5|sha\d+|crc32c?|blake[23]b?)(sum)?"
)
# Linux puts a Mac's attributes under `user.`, and Samba wraps them once more.
_WRAPPING = re.compile(r"^user\.(DosStream\.)?|(#[A-Z]+)?(:\$DATA)?$")
_FINDER_INFO, _RESOURCE_FORK = "com.apple.FinderInfo", "com.apple.ResourceFork"
_COLOUR_BYTE, _COLOUR_BITS = 9, 0x0E  # the rest of the Finder's info is about icons and windows
_BLANK_FORK = b"This resource fork intentionally left blank"
_NO_TAGS = b"bplist00\xa0"  # the empty list that the Finder leaves when the last tag is removed

_DOUBLE_MAGIC = b"\0\5\x16\7"
_DOUBLE_FORK, _DOUBLE_FINDER = 2, 9  # ids of entries
_DOUBLE_BOOKKEEPING = {3, 7, 8, 10, 11, 12, 13, 14, 15}  # name, dates, locks and file ids


def attributes_of(path: str) -> tuple[Item, ...]:
    """The names and hashed values of those that a keeper must have too. Raises OSError."""
    return tuple(sorted(_that_count([*_read(path), *_of_apple_double(path)])))


def has_attributes_of(copy: Path, source: Path) -> bool:
    return _that_count(_read(source)) <= _that_count(_read(copy))


def copy_attributes(source: Path, target: Path) -> None:
    """Those that the target's file system takes."""
    for name, value in _read(source):
        with suppress(OSError):
            xattr.setxattr(target, name, value)


def _read(path: str | Path) -> list[_Attribute]:
    try:
        return [(name, xattr.getxattr(path, name)) for name in xattr.listxattr(path)]
    except UnicodeDecodeError as error:
        raise OSError(errno.EILSEQ, "the name of an attribute is not UTF-8", path) from error
    except OSError as error:
        if error.errno in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS):
            return []
        raise


def _that_count(attributes: Iterable[_Attribute]) -> set[Item]:
    found = set()
    for stored, value in attributes:
        name = _WRAPPING.sub("", stored)
        if name == _FINDER_INFO and len(value) > _COLOUR_BYTE:
            value = bytes([value[_COLOUR_BYTE] & _COLOUR_BITS])
            blank = not any(value)
        elif name == _RESOURCE_FORK:
            blank = not value or value[16:].startswith(_BLANK_FORK)
        else:
            blank = value.startswith(_NO_TAGS)
        if not (blank or _BOOKKEEPING.fullmatch(name)):
            found.add((name, hashlib.sha256(value).hexdigest()[:16]))
    return found


def _of_apple_double(path: str) -> list[_Attribute]:
    """One that cannot be taken apart counts as a whole."""
    folder, name = os.path.split(path)
    if not os.path.isfile(double := os.path.join(folder, f"._{name}")):
        return []
    data = Path(double).read_bytes()
    try:
        return list(_entries(data)) if data else []
    except struct.error:
        return [("AppleDouble", data)]


def _entries(data: bytes) -> Iterator[_Attribute]:
    """As in RFC 1740. macOS appends its list of attributes to the 32 bytes of the Finder's info."""

    def part(start: int, length: int) -> bytes:
        return struct.unpack_from(f"{length}s", data, start)[0]

    magic, count = struct.unpack_from(">4s20xH", data)
    if magic != _DOUBLE_MAGIC:
        raise struct.error
    for kind, start, length in struct.iter_unpack(">III", part(26, 12 * count)):
        entry = part(start, length)
        if kind == _DOUBLE_FINDER and entry[34:38] == b"ATTR":
            yield _FINDER_INFO, entry[:32]
            at = 70
            for _ in range(struct.unpack_from(">H", entry, 68)[0]):
                offset, size, letters = struct.unpack_from(">II2xB", entry, at)
                yield os.fsdecode(part(start + at + 11, letters).rstrip(b"\0")), part(offset, size)
                at += (11 + letters + 3) // 4 * 4
        elif kind == _DOUBLE_FINDER and not any(entry[32:]):
            yield _FINDER_INFO, entry
        elif entry and kind not in _DOUBLE_BOOKKEEPING:
            yield _RESOURCE_FORK if kind == _DOUBLE_FORK else f"AppleDouble {kind}", entry
