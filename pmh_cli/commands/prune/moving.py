"""Moving a file so that, whenever the process dies, it is whole in at least one place."""

import errno
import filecmp
import hashlib
import os
import shutil
from contextlib import suppress
from pathlib import Path

from pmh_cli.base.files import TEMPORARY_PREFIX
from pmh_cli.sources.surroundings.attributes import copy_attributes, has_attributes_of


def move(source: Path, target: Path) -> None:
    """Keeps times, permissions and attributes. Raises FileExistsError rather than overwrite."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        _rename(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy(source, target)
        _drop(source, target)


def partial_copy(target: Path) -> Path:
    """Where a copy is made first. The name is fixed, so that a later run finds what a kill left."""
    mark = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]
    return target.with_name(TEMPORARY_PREFIX + mark)


def same_content(a: Path, b: Path) -> bool:
    """Whether `b` has the bytes and the attributes of `a`. A link is no second copy."""
    filecmp.clear_cache()
    if a.is_symlink() or b.is_symlink():
        return False
    return filecmp.cmp(a, b, shallow=False) and has_attributes_of(b, a)


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(source: Path, target: Path) -> None:
    # A rename overwrites, and a link does not.
    try:
        os.link(source, target)
    except OSError as error:
        if error.errno in (errno.EXDEV, errno.EEXIST, errno.ENOENT):
            raise
        # No hard links on this file system, or none to another user's file.
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target)) from None
        os.rename(source, target)
    else:
        _drop(source, target)


def _drop(source: Path, target: Path) -> None:
    """Finish a move whose target is in place, or undo it if the source cannot go."""
    try:
        os.unlink(source)
    except FileNotFoundError:
        pass  # the target is the only copy now
    except OSError:
        if source.exists():
            os.unlink(target)
        raise


def copy(source: Path, target: Path) -> None:
    """The target is whole and on disk, or is not there. Raises FileExistsError like `move`."""
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = partial_copy(target)
    before = source.stat()
    try:
        temporary.unlink(missing_ok=True)
        # Private until it has the source's permissions.
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with open(descriptor, "wb") as writer, open(source, "rb") as reader:
            shutil.copyfileobj(reader, writer)
            writer.flush()
            copy_attributes(source, temporary)
            os.fsync(descriptor)
        if not has_attributes_of(temporary, source):
            raise OSError(errno.ENOTSUP, "that drive cannot hold its extended attributes")
        if not same_content(source, temporary):
            raise OSError(errno.EIO, "the copy differs from the file", str(source))
        with suppress(OSError):  # only root may give a file away
            os.chown(temporary, before.st_uid, before.st_gid)
        with suppress(OSError):  # FAT and some shares hold no permissions; the journal does
            shutil.copystat(source, temporary)
            os.utime(temporary, ns=(before.st_atime_ns, before.st_mtime_ns))
        _rename(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
    # The two file systems write in no common order, so every new name must be on disk first.
    for folder in target.parents:
        sync_folder(folder)
