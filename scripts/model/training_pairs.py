"""Seeded pairs for fitting the model. Each says what it shares, and under which homography."""

from itertools import count
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps

from scripts.samples import papers, scenery
from scripts.samples import repost_edits as edits
from scripts.samples.repost_edits import Shown, chain, whole

UNRELATED, DETAIL, BACKDROP, PICTURE = "unrelated", "detail", "backdrop", "picture"


class Pair(NamedTuple):
    a: Shown
    b: Shown
    shares: tuple[str, ...]  # the answers that are right, for a fit that follows the homography
    otherwise: tuple[str, ...] = ()  # and for any other fit. Empty: it is not known

    @property
    def homography(self):
        return self.b.place @ np.linalg.inv(self.a.place)


def worn(shown, rng, photos):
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
    return Pair(show(photo, rng), worn(show(other, rng), rng, photos), (PICTURE,))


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

    return Pair(worn(worded(), rng, photos), worn(worded(), rng, photos), (PICTURE,))


def splice(rng, photos):
    photo = whole(next(photos))
    size = tuple(np.rint(photo.image.size * rng.uniform(0.3, 1.15, 2)).astype(int).tolist())
    corner = edits.somewhere(rng, photo.image.size, size)
    thing = whole(ImageOps.fit(next(photos), size))
    image = edits.pasted(thing, photo.image, corner, edits.blob(rng, size)).image
    return Pair(photo, worn(photo.then(image), rng, photos), (PICTURE,))


def figure(rng, photos):
    """A large thing with limbs, pasted into the middle of a photo."""
    photo, tips = whole(next(photos)), 2 * int(rng.integers(3, 6))
    turns = (np.arange(tips) + rng.uniform(-0.3, 0.3, tips)) * 2 * np.pi / tips + rng.random()
    reach = rng.uniform(0.36, 0.5, tips) * np.tile((1, rng.uniform(0.5, 0.8)), tips // 2)
    points = np.c_[np.cos(turns), np.sin(turns)] * reach[:, None] + rng.uniform(0.45, 0.55, 2)
    mask = Image.new("L", photo.image.size)
    ImageDraw.Draw(mask).polygon((points * mask.size).ravel().tolist(), 255)
    image = Image.composite(next(photos).resize(mask.size), photo.image, mask)
    return Pair(photo, worn(photo.then(image), rng, photos), (PICTURE,))


def _page(rng, size, paper, heading, column):
    page, words = Image.new("RGB", (560, 760), (paper,) * 3), rng.choice(column, 400).tolist()
    draw = ImageDraw.Draw(page)
    draw.text((30, 20), heading, "black", ImageFont.load_default(round(1.7 * size)))
    for y in np.arange(40 + 2 * size, 720, 1.5 * size):
        line = " ".join(words.pop() for _ in range(rng.integers(6, 10)))
        draw.text((30, y), line, "black", ImageFont.load_default(round(size)))
    return whole(page)


def pages(rng, photos):
    """One page twice, perhaps with a line changed; or two pages with one font and heading."""
    words = rng.choice(scenery.WORDS.split(), rng.integers(8, 30))
    style = rng.uniform(12, 24), int(rng.integers(200, 256)), scenery.phrase(rng, 3).upper(), words
    page, other = _page(rng, *style), _page(rng, *style)
    if rng.random() < 0.65:
        return Pair(page, worn(other, rng, photos), (UNRELATED, DETAIL), (UNRELATED, DETAIL))
    line = edits.cut(other, 0, top := rng.uniform(100, 700), 560, rng.uniform(1, 50))
    changed = whole(edits.pasted(line, page.image, (0, top)).image)
    return Pair(page, chain(changed, rng, photos, 1, (edits.crop, edits.degrade)), (PICTURE,))


def posters(rng, photos):
    """A cover or a screenshot is a picture too, when it is photographed or edited."""
    poster = (edits.app, edits.caption, edits.caption)[rng.integers(3)](rng, photos)
    poster = whole(edits.cover(poster(whole(next(photos)), rng), rng, photos).image)
    a = poster if rng.random() < 0.5 else edits.photographed(poster, rng, photos)
    b = edits.photographed(poster, rng, photos)
    return Pair(a, b if rng.random() < 0.75 else edits.crop(poster, rng, photos), (PICTURE,))


def colour(rng):
    return tuple(np.rint(rng.uniform(20, 220) + rng.uniform(-20, 30, 3)).astype(int).tolist())


def patterns(rng, photos):
    """A fabric or a heap, whose small marks are no letters, with something pasted over it."""

    def pattern():
        grey = np.float32(next(photos).convert("L"))
        noise = rng.standard_normal(grey.shape, np.float32) if rng.random() < 0.6 else grey
        scale = rng.uniform(1, 5)
        spots = cv2.GaussianBlur(noise, (0, 0), scale) - cv2.GaussianBlur(noise, (0, 0), 2 * scale)
        marks = np.uint8(255 * (spots / spots.std() * 3 - rng.uniform(0, 3)).clip(0, 1))
        return ImageOps.colorize(Image.fromarray(marks), colour(rng), colour(rng))

    made = (pattern() if n == 0 or rng.random() < 0.5 else next(photos) for n in count())
    return (splice, splice, repost)[rng.integers(3)](rng, made)


def product(rng, photos):
    """A thing on a plain ground, with a sticker or words. Only the collection can show more."""
    photo = next(photos)
    size = tuple(np.rint(photo.size * rng.uniform(0.5, 0.95, 2)).astype(int).tolist())
    ground = Image.new("RGB", photo.size, (int(rng.choice([255, 255, 230, 20])),) * 3)
    corner, thing = np.subtract(photo.size, size) / 2, whole(photo.resize(size))
    shown = whole(edits.pasted(thing, ground, corner, edits.blob(rng, size)).image)
    return Pair(shown, worn(edits.cover(shown, rng, photos), rng, photos), (BACKDROP, PICTURE))


def comic(rng, photos):
    """A drawing on a plain ground, with other words each time."""
    photo = next(photos)
    lines = cv2.Canny(np.asarray(photo.convert("L").filter(ImageFilter.GaussianBlur(2))), 30, 70)
    lines = cv2.dilate(lines, np.ones((rng.integers(1, 4),) * 2, np.uint8))
    drawing = Image.fromarray(cv2.GaussianBlur(~lines, (3, 3), 0)).convert("RGB")
    drawing = ImageOps.expand(
        drawing, (0, int(rng.integers(90)), int(rng.integers(200)), 0), "white"
    )
    spots, size = rng.random((rng.integers(1, 5), 2)) * drawing.size * 0.8, rng.uniform(12, 26)

    def worded():
        image = drawing.copy()
        for x, y in spots:
            ImageDraw.Draw(image).rectangle((x, y, x + 9 * size, y + 2.5 * size), "white")
            for line in range(2):
                edits.write(
                    ImageDraw.Draw(image), rng, (x, y + 1.2 * size * line), size, "black", 3
                )
        return worn(whole(image), rng, photos)

    return Pair(worded(), worded(), (PICTURE,))


def slides(rng, photos):
    fill = papers.slide(rng, photos)
    return Pair(
        whole(fill(rng)), worn(whole(fill(rng)), rng, photos), (DETAIL,), (UNRELATED, DETAIL)
    )


def scoreboards(rng, photos):
    """One screen of a game or a shop: many small pictures with labels, over a dimmed scene."""
    size, side, ground = (
        (960, 540),
        int(rng.integers(40, 100)),
        (int(rng.choice([10, 10, 240])),) * 3,
    )
    ink, veil, words = (
        "white" if ground[0] < 99 else "black",
        rng.uniform(0.6, 1),
        rng.integers(2**31),
    )
    spots = np.mgrid[170 : 800 : side * rng.uniform(1.15, 1.8), 110 : 330 : side * 1.7].T.reshape(
        -1, 2
    )
    rim, mask = (
        edits.emblem(rng, side + 14),
        Image.new("L", (side, side), int(rng.choice([0, 255]))),
    )
    ImageDraw.Draw(mask).ellipse((0, 0, side, side), 255)
    cast = [ImageOps.fit(next(photos), (side, side)) for _ in range(12)]

    def shown():
        image = Image.blend(next(photos).resize(size), Image.new("RGB", size, ground), veil)
        draw, fixed = ImageDraw.Draw(image), np.random.default_rng(words)
        for x, y in (spots + rng.normal(0, 2, 2) * rng.integers(2)).astype(int).tolist():
            image.paste(rim, (x - 7, y - 7), rim)
            if rng.random() < 0.85:
                image.paste(cast[rng.integers(len(cast))], (x, y), mask)
                edits.write(draw, rng, (x, y + side + 8), 13, ink, 1)
        for x in range(40, 900, 150):
            for y in (15, 430, 490):
                edits.write(draw, fixed, (x, y), 14, ink, 2)
                draw.text((x, y + 18), str(rng.integers(9999) * (y > 15)), ink, font_size=18)
        return whole(image)

    if rng.random() < 0.25:
        return Pair(one := shown(), chain(one, rng, photos, rng.integers(1, 3)), (PICTURE,))
    return Pair(shown(), worn(shown(), rng, photos), (DETAIL,), (UNRELATED, DETAIL))


def template(rng, photos):
    """Different pictures in one app, under one caption, or in one frame."""
    kind = rng.choice([0, 0, 0, 1, 1, 2])
    if kind == 2:
        show = edits.backdrop(rng, photos, rng.uniform(0.36, 0.75))
    else:
        show = (edits.app, edits.caption)[kind](rng, photos)
    a, b = (whole(show(_another(rng, photos), rng).image) for _ in "ab")
    return Pair(worn(a, rng, photos), worn(b, rng, photos), (DETAIL,), (UNRELATED, DETAIL))


def feed(rng, photos):
    """Different posts in one app: only its bars are the same, and the font of much text."""
    page, size = Image.new("RGB", (480, 900), "white"), rng.uniform(14, 24)
    words, top = rng.choice(scenery.WORDS.split(), rng.integers(8, 30)), int(rng.integers(90, 260))
    bars = edits.app(rng, photos)(whole(page), rng).image.resize(page.size)

    def post():
        shown = page.copy()
        shown.paste(_page(rng, size, 255, "", words).image, (0, 140))
        shown.paste(ImageOps.contain(_another(rng, photos).image, (440, 480)), (20, top))
        for box in ((0, 0, 480, top - 20), (0, 840, 480, 900)):
            shown.paste(bars.crop(box), box)
        return worn(whole(shown), rng, photos)

    return Pair(post(), post(), (DETAIL,), (UNRELATED, DETAIL))


def backdrop(rng, photos):
    ground = next(photos)
    show = edits.backdrop(rng, iter([ground]), rng.uniform(0.05, 0.28))
    a, b = (whole(show(_another(rng, photos), rng).image) for _ in "ab")
    return Pair(whole(ground) if rng.random() < 0.3 else a, worn(b, rng, photos), (BACKDROP,))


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
        return worn(edits.pasted(shown, ground, corner, shown.image), rng, photos)

    return Pair(marked(), marked(), (DETAIL,), (UNRELATED, DETAIL))


def cut_out(rng, photos):
    """A thing from one photo, pasted into another. It is small, or else much of the photo."""
    photo, ground, large = whole(next(photos)), next(photos), rng.random() < 0.25
    size = photo.image.size * (rng.uniform(0.58, 0.9, 2) if large else rng.uniform(0.14, 0.4, 2))
    thing = edits.cut(photo, *edits.somewhere(rng, photo.image.size, size), *size)
    zoom = np.exp2(rng.uniform(-0.9, 0.3) + rng.uniform(-0.4, 0.4, 2) * (rng.random() < 0.4))
    thing = edits.resized(thing, size * zoom * ground.width / photo.image.width)
    corner, mask = (
        edits.somewhere(rng, ground.size, thing.image.size),
        edits.blob(rng, thing.image.size),
    )
    if rng.random() < 0.5:
        ImageDraw.Draw(mask).ellipse((0, 0, *mask.size), 255)
    if rng.random() < 0.4:  # turned, mirrored or skewed. Blue marks what the warp has not added
        seed = rng.integers(2**31)
        marks = whole(Image.merge("RGB", (mask, mask, Image.new("L", mask.size, 128))))
        thing, marks = (edits.warp(x, np.random.default_rng(seed), photos) for x in (thing, marks))
        red, _, blue = np.asarray(marks.image).transpose(2, 0, 1)
        mask = Image.fromarray(red * (blue == 128))
    shown = edits.pasted(thing, ground, corner, mask)
    return Pair(photo, shown, (PICTURE if large else DETAIL,))


def _outlined(rng, image):
    """A mask that follows the edges of whatever is in the middle (Rother, Kolmogorov and Blake)."""
    labels, small = np.zeros((48, 48), np.uint8), np.asarray(image.resize((48, 48)))
    cv2.setRNGSeed(int(rng.integers(2**31)))
    cv2.grabCut(small, labels, (3, 3, 42, 42), None, None, 2, cv2.GC_INIT_WITH_RECT)
    if (labels & 1).mean() < 0.15:
        return edits.blob(rng, image.size)
    return Image.fromarray((labels & 1) * 255).resize(image.size, Image.Resampling.BILINEAR)


def thing(rng, photos):
    """A small thing, cut out along its outline, on two grounds."""
    photo, ground = whole(next(photos)), next(photos)
    size = photo.image.size * np.exp2(rng.uniform(-0.6, 0.6, 2)) * rng.uniform(0.15, 0.35)
    if rng.random() < 0.5:  # the subject of a photo, seen from afar
        part = edits.resized(photo, size)
        mask, other = _outlined(rng, part.image), next(photos)
        corner = edits.somewhere(rng, other.size, part.image.size)
        photo = edits.pasted(part, other, corner, mask)
    else:
        part = edits.cut(photo, *edits.somewhere(rng, photo.image.size, size), *size)
        mask = _outlined(rng, part.image)
    zoom = np.exp2(rng.uniform(-1, 0.6) + rng.uniform(-0.5, 0.5, 2) * (rng.random() < 0.4))
    part = edits.resized(part, size * zoom * ground.width / photo.image.width)
    if rng.random() < 0.25:
        part = part.then(ImageEnhance.Brightness(part.image).enhance(rng.uniform(0.7, 1.25)))
    if rng.random() < 0.1:
        part = edits.tint(part, rng, iter([part.image]))
    corner = edits.somewhere(rng, ground.size, part.image.size)
    shown = edits.pasted(part, ground, corner, mask.resize(part.image.size))
    return Pair(photo, worn(shown, rng, photos), (DETAIL,))


def inset(rng, photos):
    """Much of a photo, small, on another."""
    photo, ground = whole(next(photos)), next(photos)
    size = photo.image.size * rng.uniform(0.5, 0.85, 2)
    part = edits.cut(photo, *edits.somewhere(rng, photo.image.size, size), *size)
    part = edits.resized(part, size * rng.uniform(0.28, 0.6) * min(ground.size / size))
    corner = edits.somewhere(rng, ground.size, part.image.size)
    return Pair(photo, edits.pasted(part, ground, corner), (PICTURE,))


def _on_plain_ground(rng, photos, mask, mix):
    thing, ground = (
        Image.blend(Image.new("RGB", mask.size, (tone,) * 3), next(photos).resize(mask.size), mix)
        for tone, mix in ((40, mix), (190, rng.uniform(0, 0.15)))
    )
    return ImageOps.expand(Image.composite(thing, ground, mask), 16, ground.getpixel((0, 0)))


def _shrunk(shown, rng, side):
    size = shown.image.size * rng.uniform(0.8, 1, 2)
    shown = edits.cut(shown, *edits.somewhere(rng, shown.image.size, size), *size)
    if rng.random() < 0.25:  # a border, or a vignette
        width = int(min(size) * rng.uniform(0.02, 0.08)) + 1
        inner = ImageOps.expand(
            Image.new("L", [s - 2 * width for s in shown.image.size], 255), width
        )
        inner = inner.filter(ImageFilter.GaussianBlur(width * rng.random()))
        rim = Image.new("RGB", inner.size, (int(rng.choice([0, 128, 255])),) * 3)
        shown = shown.then(Image.composite(shown.image, rim, inner))
    shown = edits.resized(shown, (side, side))
    soft = shown.image.filter(ImageFilter.GaussianBlur(max(rng.uniform(-2, 1.1), 0)))
    return shown.then(ImageEnhance.Sharpness(soft).enhance(rng.uniform(0.5, 2)))


def tiny(rng, photos):
    side, plain = rng.choice([32, 32, 48, 64]), rng.random() < 0.3
    photo = whole(
        _on_plain_ground(rng, photos, edits.blob(rng, (128, 64)), rng.random())
        if plain
        else next(photos)
    )
    other = edits.tint(photo, rng, iter([photo.image])) if rng.random() < 0.4 else photo
    return Pair(_shrunk(photo, rng, side), _shrunk(other, rng, side), (PICTURE,))


def silhouettes(rng, photos):
    """Two tiny things with much the same outline: bent, turned, or painted otherwise."""
    mask, side, kind = edits.blob(rng, (128, 128)), rng.choice([32, 32, 48, 64]), rng.integers(4)
    other = edits.bent(mask, rng, rng.uniform(3, 7) if kind == 0 else rng.uniform(0, 2), 5)
    if kind > 1:
        other = other.rotate(rng.choice([rng.uniform(6, 30), rng.uniform(10, 350)]), 2)
    mix = rng.uniform(0.3, 0.7) if kind == 1 else rng.uniform(0, 0.25)
    things = (whole(_on_plain_ground(rng, photos, one, mix)) for one in (mask, other))
    return Pair(*(_shrunk(one, rng, side) for one in things), (UNRELATED,), (UNRELATED,))


# Each kind, and how often it comes.
KINDS = {
    repost: 14,
    **dict.fromkeys((template, cut_out, thing), 7),
    **dict.fromkeys((tiny, posters), 5),
    **dict.fromkeys((two_reposts, memes, splice, sticker, backdrop, inset), 4),
    silhouettes: 10,
    figure: 3,
    **dict.fromkeys((feed, two_screenshots, pages, product, comic, patterns, scoreboards), 2),
    slides: 1,
}
