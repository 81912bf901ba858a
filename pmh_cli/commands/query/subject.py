"""What is searched for: a query's picture, or the part of it that is in the box."""

from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import UsageError
from pmh_cli.base.members import Box, Size
from pmh_cli.base.pairs import Link
from pmh_cli.base.settings import Settings
from pmh_cli.features.extraction import describe, describe_file
from pmh_cli.images.decode import ImageInfo, decode
from pmh_cli.images.geometry import shifting
from pmh_cli.images.other_pictures import holds_other_pictures
from pmh_cli.matching.picture import VIEW_PIXELS, Picture


@dataclass(frozen=True)
class Subject:
    picture: Picture
    box: Box | None  # cut to the frame
    info: ImageInfo  # of the whole file
    other_pictures: bool  # the file has more frames or pages than the first

    @property
    def in_part(self) -> str:
        if self.info.truncated:
            return "truncated: only the part before the cut was read"
        return "only the first of its frames or pages was read" if self.other_pictures else ""

    def link(self, verdict: np.void, end: int, other: str) -> Link:
        """In the whole image's coordinates. The subject is at this `end` of the verdict."""
        path = self.picture.path
        link = Link.from_verdict(verdict, *((other, path) if end else (path, other)))
        size = (self.info.width, self.info.height)
        return _from_part(link, end, self.box, size) if self.box else link


def read_subject(path: str, box: Box | None, settings: Settings) -> Subject:
    """Raises Unreadable, or UsageError if the box misses the picture."""
    return sources.read(path, _read, path, box, settings)


def _read(file: BinaryIO, path: str, box: Box | None, settings: Settings) -> Subject:
    features, global_descriptor, info = describe_file(file, settings)
    size = (info.width, info.height)
    others = info.sealed and holds_other_pictures(file, info.format, settings.max_pixels)
    if box is None:
        picture = Picture(path, size, features, global_descriptor[None], truncated=info.truncated)
        return Subject(picture, None, info, others)
    low, high = np.maximum(box[:2], 0), np.minimum(np.add(box[:2], box[2:]), size)
    if (high <= low).any():
        raise UsageError(f"--box lies outside the image, which is {size[0]}×{size[1]}")
    width, height = (high - low).tolist()
    grey, _ = sources.read(path, decode, round(VIEW_PIXELS * size[0] * size[1] / (width * height)))
    scale = np.divide(grey.shape[::-1], size)
    (left, top), (right, bottom) = (np.rint(edge * scale).astype(int) for edge in (low, high))
    view = grey[top : max(bottom, top + 1), left : max(right, left + 1)].copy()
    part = Picture(path, (width, height), describe(view, settings), loaded=view)
    return Subject(part, (int(low[0]), int(low[1]), width, height), info, others)


def _from_part(link: Link, end: int, box: Box, size: Size) -> Link:
    """A link of the part, in the whole image's coordinates."""
    assert link.box_a and link.box_b and link.homography
    shift = shifting(box[0], box[1])
    inner = np.reshape(link.homography, (3, 3))
    whole = shift @ inner if end else inner @ np.linalg.inv(shift)
    x, y, width, height = link.box_b if end else link.box_a
    link = replace(link, homography=tuple((whole.ravel() / abs(whole[2, 2])).tolist()))
    moved, share = (x + box[0], y + box[1], width, height), box[2] * box[3] / (size[0] * size[1])
    if end:
        return replace(link, box_b=moved, cover_b=link.cover_b * share)
    return replace(link, box_a=moved, cover_a=link.cover_a * share)
