"""Listing one container, and reading its members back, without a run."""

import hashlib
import io
import os
import tempfile
from functools import cache

from pmh_cli.base.container_kinds import KINDS
from pmh_cli.base.locations import Located
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.sources import packed
from pmh_cli.sources.copies import Copies
from pmh_cli.sources.listing import Found, Scope
from pmh_cli.sources.members import list_members, path_of


def encoded(image, kind="JPEG", **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


@cache
def photo(seed, size=(160, 120)):
    return encoded(picture(seed, size))


@cache
def copies_of(seed):
    """`p<seed>`, and the smaller `s<seed>`."""
    image = picture(seed, (240, 180))
    return [
        (f"p{seed}.jpg", encoded(image, quality=95)),
        (f"s{seed}.jpg", encoded(edits.scaled(image, 0.6))),
    ]


def listed(path, kinds=(), thorough=False):
    found = Found(str(path), path.stat().st_size, path.stat().st_mtime_ns, 0, 0, str(path), False)
    with tempfile.TemporaryDirectory() as folder:
        scope = Scope(kinds=KINDS if thorough else kinds, thorough=thorough)
        members = list_members(found, scope, Copies(folder), 0, lambda: None)
        assert not os.listdir(folder)
    return members


def located(path, members):
    file, status = str(path), path.stat()
    return [
        Located(
            path_of(file, name),
            file,
            access,
            status.st_size,
            *span,
            size,
            status.st_mtime_ns,
            digest.ljust(32, b"\0"),
        )
        for name, (size, access, *span, _, digest) in zip(
            members.names, members.rows.tolist(), strict=True
        )
    ]


def contents(path, kinds=(), thorough=False):
    """The images' bytes by name, each read on its own as a worker would; and the faults."""
    members, found = listed(path, kinds, thorough), {}
    for image in located(path, members):
        with packed.open_image(image, Copies("/nowhere")) as stream:
            found[image.name] = stream.read()
        assert hashlib.sha256(found[image.name]).digest() == image.digest
    return found, dict(members.faults)
