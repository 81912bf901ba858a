"""Tags, ratings and comments in extended attributes, and in AppleDouble files."""

import errno
import os
import plistlib
import struct

import pytest
import xattr
from driver import keepers, make, pmh, save
from library import PHOTO, Library

from pmh_cli.commands.prune import checks, moving
from pmh_cli.demo.pictures import picture
from pmh_cli.sources.surroundings.attributes import attributes_of

FINDER_TAGS = "com.apple.metadata:_kMDItemUserTags"
RED = plistlib.dumps(["Red\n6"], fmt=plistlib.FMT_BINARY)
pytestmark = pytest.mark.usefixtures("in_process")


def apple_double(attributes, finder=bytes(32), fork=b""):
    """As macOS writes it."""
    names = [name.encode() + b"\0" for name in attributes]
    start = at = 120 + sum((11 + len(name) + 3) & ~3 for name in names)
    table = b""
    for name, value in zip(names, attributes.values(), strict=True):
        table += struct.pack(">IIHB", at, len(value), 0, len(name)) + name
        table, at = table + bytes(-len(table) % 4), at + len(value)
    head = struct.pack(">II16sH", 0x51607, 0x20000, b"Mac OS X".ljust(16), 2)
    head += struct.pack(">6I", 9, 50, at - 50, 2, at, len(fork)) + finder + bytes(2)
    head += struct.pack(">4s4x3I14xH", b"ATTR", at, start, at - start, len(names))
    return head + table + b"".join(attributes.values()) + fork


@pytest.fixture
def library(tmp_path):
    library = Library(tmp_path)
    library.add("a.jpg", PHOTO)
    library.add("a copy.jpg", PHOTO)
    library.find_duplicates()
    return library


@pytest.mark.parametrize(
    ("name", "value", "counts"),
    [
        ("user.xdg.tags", b"family", True),
        ("user.baloo.rating", b"8", True),
        ("user.of-some-new-program", b"", True),
        (f"user.{FINDER_TAGS}", RED, True),
        (f"user.{FINDER_TAGS}", plistlib.dumps([], fmt=plistlib.FMT_BINARY), False),
        ("user.com.apple.quarantine", b"0081;5f3c;Safari;", False),
        ("user.com.apple.lastuseddate#PS", b"1234", False),
        ("user.DosStream.Zone.Identifier:$DATA", b"ZoneId=3", False),
        ("user.com.dropbox.attrs", b"\n\x12", False),
        ("user.shatag.sha256", b"ab12", False),
    ],
)
def test_an_attribute_that_was_set_after_the_run(library, name, value, counts):
    xattr.setxattr(library.root / "a copy.jpg", name, value)
    said = library.run("prune", "--apply").stderr
    assert ("a copy.jpg" in library.names(), "has the extended attribute" in said) == (counts,) * 2


def test_a_tagged_file_keeps_those_with_no_tags_or_the_same(tmp_path):
    photo, work = picture(1, (320, 240)), tmp_path / "work"
    root = save(tmp_path / "photos", **dict.fromkeys(("a", "red", "red2", "blue", "blue2"), photo))
    for name in ("red", "red2", "blue", "blue2"):
        xattr.setxattr(root / f"{name}.jpg", "user.xdg.tags", name.rstrip("2").encode())
    pmh("run", root, "-w", work, "--preset", "whole", "--no-report")
    assert keepers(work) == {"a": "red", "red2": "red", "blue2": "blue"}
    assert "blue.jpg  (has the extended attribute xdg.tags)" in pmh("prune", "-w", work).stdout
    assert "Would move 4" in pmh("prune", "-w", work, "--accept-loss", "metadata").stdout


def test_a_tag_that_is_set_during_the_prune(library, monkeypatch):
    def tag_first(removal):
        xattr.setxattr(removal.file.path, "user.xdg.comment", b"just now")
        return examine(removal)

    examine = checks._examine
    monkeypatch.setattr(checks, "_examine", tag_first)
    library.run("prune", "--apply")
    assert "a copy.jpg" in library.names()


@pytest.mark.parametrize(
    ("double", "names"),
    [
        (apple_double({"com.apple.quarantine": b"0081;", FINDER_TAGS: RED}), [FINDER_TAGS]),
        (apple_double({}, finder=b"JPEG8BIM\0\x0c".ljust(32, b"\0")), ["com.apple.FinderInfo"]),
        (apple_double({}, fork=b"paths"), ["com.apple.ResourceFork"]),
        (apple_double({FINDER_TAGS: RED})[:-5], ["AppleDouble"]),
        (apple_double({"com.apple.quarantine": b"0081;"}, finder=b"JPEG".ljust(32, b"\0")), []),
        (apple_double({}, fork=bytes(16) + b"This resource fork intentionally left blank "), []),
    ],
    ids=["tags", "colour", "fork", "cut short", "bookkeeping", "blank fork"],
)
def test_apple_double_files(library, double, names):
    make(library.root, "._a copy.jpg", data=double)
    assert [name for name, _ in attributes_of(str(library.root / "a copy.jpg"))] == names
    library.run("prune", "--apply")
    assert ("a copy.jpg" in library.names()) == bool(names)


def test_the_same_tag_may_be_held_in_either_way(library):
    make(library.root, "._a copy.jpg", data=apple_double({FINDER_TAGS: RED}))
    xattr.setxattr(library.root / "a.jpg", f"user.{FINDER_TAGS}", RED)
    library.run("prune", "--apply")
    assert "a copy.jpg" not in library.names()


@pytest.mark.parametrize("holds_attributes", [True, False])
def test_a_move_to_another_drive_keeps_them_or_fails(library, monkeypatch, holds_attributes):
    def link(source, target):
        if source.parent != target.parent:
            raise OSError(errno.EXDEV, "another drive")
        real_link(source, target)

    def refuse(*arguments, **options):
        raise OSError(errno.ENOTSUP, "not on this drive")

    for name in ("a.jpg", "a copy.jpg"):
        xattr.setxattr(library.root / name, "user.xdg.tags", b"family")
    real_link = os.link
    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(moving.shutil, "copystat", moving.shutil.copymode)  # as on macOS
    if not holds_attributes:
        monkeypatch.setattr(xattr, "setxattr", refuse)
    library.run("prune", "--apply", "--to", library.away, status=int(not holds_attributes))
    assert ("a copy.jpg" in library.names()) != holds_attributes
    library.run("restore")
    assert xattr.getxattr(library.root / "a copy.jpg", "user.xdg.tags") == b"family"
