"""Animated GIF, WebP, PNG and AVIF as videos, through Pillow.

A member is a key frame, named by its time in seconds. It is a PNG, which keeps its transparency.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from PIL import Image, ImageSequence, PngImagePlugin

from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import video_hash
from pmh_cli.base.timelines import CUT, SIDE, TICK, KeyFrames, changed, require_frame_size
from pmh_cli.sources.containers import Allowance, Entry, Item, Timeline, Wanted
from pmh_cli.sources.copies import hash_and_write
from pmh_cli.sources.streams import Source, chunks

_FORMATS = ("GIF", "WEBP", "PNG", "AVIF")
_TOO_SHORT, _USUAL = 10, 100  # milliseconds. Browsers show the second delay in place of the first
_FEW = 10  # frames, which may be as many pictures, and are all taken
_BACKDROP = (224, 224, 224)  # in thumbnails: near to white, and yet a white drawing shows


def is_animation(source: Source) -> bool:
    if not formats.may_be_animated(source.read_at(0, formats.HEAD_BYTES)):
        return False
    try:
        with _opened(source) as image:
            return bool(image.is_animated)
    except Exception:  # it is read as an image too, which reports any damage
        source.check()
        return False


def entries(source: Source, allowance: Allowance, wanted: Wanted) -> Iterator[Item]:
    with _opened(source) as image:
        if not image.is_animated:
            raise Unreadable("it is a single picture, though it is named as a container")
        if wanted is None:
            yield from _key_frames(source, image, allowance)
            return
        for start, _ in _shown(image):
            if _name(start) in wanted:
                yield _entry(source, image, start)


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    quiet = warnings.catch_warnings(action="ignore")
    with quiet, Image.open(source.stream(), formats=_FORMATS) as image:
        yield image


def _key_frames(source: Source, image: Any, allowance: Allowance) -> Iterator[Item]:
    """Unlike a film, an animation may show a picture for one frame only. So each is looked at."""
    video = video_hash(hash_and_write(chunks(source.stream())))
    few = image.n_frames <= _FEW
    chooser, ticks = KeyFrames(), bytearray()
    key = np.zeros(1, np.uint8)  # the last key frame's thumbnail
    damage = None
    try:
        for start, end in _shown(image):
            thumbnail = _thumbnail(image)
            due = math.ceil(end / round(1000 * TICK)) - len(ticks) // SIDE**2
            allowance.spend(due * SIDE**2)
            ticks += thumbnail.tobytes() * due
            if chooser.takes(start / 1000, thumbnail) or few or changed(thumbnail, key) > CUT:
                key, entry = thumbnail, _entry(source, image, start)
                allowance.spend(entry.size)
                yield entry._replace(video=video)
    except Exception as error:  # the frames before it need their timeline
        damage = error
    yield Timeline(video, np.frombuffer(ticks, np.uint8).reshape(-1, SIDE, SIDE))
    if damage:
        raise damage


def _shown(image: Any) -> Iterator[tuple[int, int]]:
    """Turns the image to each frame, and yields when that begins and ends, in milliseconds."""
    start = 0
    for frame in ImageSequence.Iterator(image):
        require_frame_size(*frame.size)
        frame.load()
        delay = round(frame.info.get("duration", 0))
        end = start + (delay if delay > _TOO_SHORT else _USUAL)
        yield start, end
        start = end


def _thumbnail(image: Image.Image) -> np.ndarray:
    small = image.convert("RGBA").resize((SIDE, SIDE), Image.Resampling.BOX)
    flat = Image.alpha_composite(Image.new("RGBA", small.size, _BACKDROP), small)
    return np.asarray(flat.convert("L"))


def _name(milliseconds: int) -> str:
    return f"{milliseconds / 1000:.3f}"


def _entry(source: Source, image: Image.Image, start: int) -> Entry:
    """Its comment gives each key frame a content of its own."""
    comment, png = PngImagePlugin.PngInfo(), io.BytesIO()
    comment.add_text("Comment", f"{_name(start)} s of {source.size} bytes")
    image.convert("RGBA").save(png, "PNG", compress_level=1, pnginfo=comment)
    content = partial(iter, [png.getvalue()])
    return Entry(_name(start), png.tell(), content, offset=start, is_image=True)
