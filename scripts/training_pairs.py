"""Seeded pairs for fitting the model. Each says what it shares, and under which homography."""

from typing import NamedTuple

import cv2
import numpy as np
import repost_edits as edits
from PIL import Image, ImageDraw, ImageOps
from repost_edits import Shown, chain, whole

UNRELATED, DETAIL, BACKDROP, PICTURE = "unrelated", "detail", "backdrop", "picture"


class Pair(NamedTuple):
    a: Shown
    b: Shown
    shares: tuple[str, ...]  # the answers that are right, for a fit that follows the homography
    otherwise: tuple[str, ...] = ()  # and for any other fit. Empty: it is not known

    @property
    def homography(self):
        return self.b.place @ np.linalg.inv(self.a.place)


def _worn(shown, rng, photos):
    """Mostly as it is; else saved badly, recoloured or trimmed."""
    if rng.random() < 0.35:
        shown = edits.degrade(shown, rng, photos)
    if rng.random() < 0.15:
        size = shown.image.size * rng.uniform(0.85, 1, 2)
        shown = edits.cut(shown, *edits.somewhere(rng, shown.image.size, size), *size)
    return edits.resized(shown, np.multiply(shown.image.size, rng.choice([1, 1, 0.6, 0.8])))


def _another(rng, photos):
    return chain(whole(next(photos)), rng, photos, rng.integers(3), edits.EDITS[:4])


def repost(rng, photos):
    photo = whole(next(photos))
    return Pair(photo, chain(photo, rng, photos, rng.integers(1, 5)), (PICTURE,))


def two_reposts(rng, photos):
    photo = whole(next(photos))
    a, b = (chain(photo, rng, photos, rng.integers(1, 3), edits.EDITS[n:]) for n in (0, 1))
    return Pair(a, b, (PICTURE,))


def two_screenshots(rng, photos):
    """Of one photo, in one app."""
    photo, show = whole(next(photos)), edits.app(rng, photos)
    other = chain(photo, rng, photos, rng.integers(2), edits.EDITS[2:4])
    return Pair(show(photo, rng), _worn(show(other, rng), rng, photos), (PICTURE,))


def memes(rng, photos):
    photo, kind = whole(next(photos)), rng.integers(3)

    def worded():
        if kind == 0:
            return edits.caption(rng, photos)(photo, rng)
        image, size = photo.image.copy(), photo.image.height * rng.uniform(0.07, 0.15)
        lines = rng.integers(1, 3 + (size < 0.1 * image.height), 2)
        rows = [*(size * np.arange(lines[0])), *(image.height - size * (1.2 + np.arange(lines[1])))]
        if kind == 2 and rng.random() < 0.3:  # labels on the things in it
            rows = rng.uniform(0, 0.9, 3) * image.height
        outline = {"stroke_width": max(round(size / 12), 1), "stroke_fill": 0, "anchor": "ma"}
        for y in rows:
            spot, words = (image.width / 2, y), max(round(image.width / size / 3), 1)
            edits.write(ImageDraw.Draw(image), rng, spot, size, "white", words, **outline)
        return photo.then(image)

    return Pair(_worn(worded(), rng, photos), _worn(worded(), rng, photos), (PICTURE,))


def splice(rng, photos):
    photo = whole(next(photos))
    size = tuple(np.rint(photo.image.size * rng.uniform(0.3, 0.95, 2)).astype(int).tolist())
    corner = edits.somewhere(rng, photo.image.size, size)
    thing = whole(ImageOps.fit(next(photos), size))
    image = edits.pasted(thing, photo.image, corner, edits.blob(rng, size)).image
    return Pair(photo, _worn(photo.then(image), rng, photos), (PICTURE,))


def _page(rng, size, paper):
    page = Image.new("RGB", (560, 760), (paper,) * 3)
    for y in np.arange(30, 720, 1.5 * size):
        edits.write(ImageDraw.Draw(page), rng, (30, y), size, "black", int(rng.integers(3, 12)))
    return whole(page)


def pages(rng, photos):
    """One page twice, or two pages in one font."""
    style = rng.uniform(12, 26), int(rng.integers(200, 256))
    page = _page(rng, *style)
    if rng.random() < 0.35:
        return Pair(page, chain(page, rng, photos, 1, (edits.crop, edits.degrade)), (PICTURE,))
    other = _worn(_page(rng, *style), rng, photos)
    return Pair(page, other, (UNRELATED, DETAIL), (UNRELATED, DETAIL))


def template(rng, photos):
    """Different pictures in one app, under one caption, or in one frame."""
    kind = rng.choice([0, 0, 0, 1, 1, 2])
    if kind == 2:
        show = edits.backdrop(rng, photos, rng.uniform(0.36, 0.75))
    else:
        show = (edits.app, edits.caption)[kind](rng, photos)
    a, b = (whole(show(_another(rng, photos), rng).image) for _ in "ab")
    return Pair(_worn(a, rng, photos), _worn(b, rng, photos), (DETAIL,), (UNRELATED, DETAIL))


def backdrop(rng, photos):
    ground = next(photos)
    show = edits.backdrop(rng, iter([ground]), rng.uniform(0.05, 0.28))
    a, b = (whole(show(_another(rng, photos), rng).image) for _ in "ab")
    return Pair(whole(ground) if rng.random() < 0.3 else a, _worn(b, rng, photos), (BACKDROP,))


def sticker(rng, photos):
    """The same sticker, or the same words, on different photos."""
    mark = edits.emblem(rng, 256)
    if rng.random() < 0.35:
        mark, size = Image.new("RGBA", (400, 150)), rng.uniform(28, 70)
        for y in np.arange(0, 150 - size, size):
            outline = {"stroke_width": int(rng.integers(4)), "stroke_fill": "black"}
            edits.write(ImageDraw.Draw(mark), rng, (4, y), size, "white", 3, **outline)

    def marked():
        ground = _another(rng, photos).image
        width = min(ground.size) * rng.uniform(0.2, 0.65) * mark.width / 256
        shown = edits.resized(whole(mark), np.multiply(mark.size, width / mark.width))
        corner = edits.somewhere(rng, ground.size, shown.image.size)
        return _worn(edits.pasted(shown, ground, corner, shown.image), rng, photos)

    return Pair(marked(), marked(), (DETAIL,), (UNRELATED, DETAIL))


def cut_out(rng, photos):
    """A small thing from one photo, pasted into another."""
    photo, ground = whole(next(photos)), next(photos)
    size = photo.image.size * rng.uniform(0.12, 0.42, 2)
    thing = edits.cut(photo, *edits.somewhere(rng, photo.image.size, size), *size)
    zoom = np.exp2(rng.uniform(-0.9, 0.3) + rng.uniform(-0.3, 0.3, 2) * (rng.random() < 0.4))
    thing = edits.resized(thing, size * zoom * ground.width / photo.image.width)
    corner = edits.somewhere(rng, ground.size, thing.image.size)
    shown = edits.pasted(thing, ground, corner, edits.blob(rng, thing.image.size))
    return Pair(photo, shown, (DETAIL,), (UNRELATED,))


def tiny(rng, photos):
    photo, side = whole(next(photos)), rng.choice([32, 32, 48, 64])

    def shrunk():
        size = photo.image.size * rng.uniform(0.75, 1, 2)
        shown = edits.cut(photo, *edits.somewhere(rng, photo.image.size, size), *size)
        shown = edits.tint(shown, rng, iter([shown.image])) if rng.random() < 0.4 else shown
        return edits.resized(shown, (side, side))

    return Pair(shrunk(), shrunk(), (PICTURE,))


def silhouettes(rng, photos):
    """Two tiny pictures of things with much the same outline, each on a plain ground."""
    mask, side = edits.blob(rng, (128, 128)), rng.choice([32, 32, 48, 64])

    def shown():
        bend = rng.normal(0, rng.uniform(3, 6), (2, 5, 5)).astype(np.float32)
        x, y = np.indices((128, 128), np.float32)[::-1] + [cv2.resize(b, mask.size) for b in bend]
        outline = Image.fromarray(cv2.remap(np.asarray(mask), x, y, 1))
        thing, ground = (
            Image.blend(
                Image.new("RGB", mask.size, (tone,) * 3), next(photos).resize(mask.size), mix
            )
            for tone, mix in ((40, rng.uniform(0, 0.5)), (190, rng.uniform(0, 0.15)))
        )
        image = ImageOps.expand(
            Image.composite(thing, ground, outline), 16, ground.getpixel((0, 0))
        )
        return edits.resized(whole(image), (side, side))

    a, b = shown(), shown()
    size = side * rng.uniform(0.75, 1, 2)
    b = edits.resized(edits.cut(b, *edits.somewhere(rng, (side, side), size), *size), (side, side))
    return Pair(a, b, (UNRELATED,), (UNRELATED,))


KINDS = (
    *[repost] * 8,
    *[template] * 4,
    *[two_reposts, memes, splice, sticker, cut_out] * 2,
    *(two_screenshots, pages, backdrop, tiny, silhouettes),
)


def make_pair(photos, seed, number):
    kind, rng = KINDS[number % len(KINDS)], np.random.default_rng([seed, number])
    return kind.__name__, kind(rng, photos.draw(rng))
