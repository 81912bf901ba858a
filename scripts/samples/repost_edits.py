"""Chains of edits that keep track of where the picture went, and templates to put pictures in."""

import io
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps

from pmh_cli.images.geometry import corners, project, rescaling, shifting
from scripts.samples import scenery


class Shown(NamedTuple):
    image: Image.Image
    place: np.ndarray  # the homography from the thing that is followed to this image

    def then(self, image, homography=None):
        return Shown(image, self.place if homography is None else homography @ self.place)


def whole(image):
    return Shown(image, np.eye(3))


def colour(rng):
    return tuple(rng.integers(256, size=3).tolist())


def resized(shown, size):
    size = tuple(max(round(side), 4) for side in size)
    image = shown.image.resize(size, Image.Resampling.BICUBIC)
    return shown.then(image, rescaling(shown.image.size, size))


def cut(shown, left, top, width, height):
    left, top, width, height = map(round, (left, top, width, height))
    image = shown.image.crop((left, top, left + width, top + height))
    return shown.then(image, shifting(-left, -top))


def pasted(shown, ground, corner, mask=None):
    ground, corner = ground.copy(), tuple(round(value) for value in corner)
    ground.paste(shown.image, corner, mask)
    return shown.then(ground, shifting(*corner))


def somewhere(rng, outer, inner):
    return np.subtract(outer, inner) * rng.random(2)


def write(draw, rng, spot, size, ink, words, **options):
    text = scenery.phrase(rng, words)
    text = (str.upper, str.title, str.lower)[rng.integers(3)](text)
    options = {"stroke_width": int(size * rng.uniform(0, 0.05)), **options}
    draw.text(spot, text, ink, ImageFont.load_default(max(round(size), 7)), **options)


def blob(rng, size):
    """A mask with a shape of its own, as of something cut out by hand."""
    turns = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(7, 24)))
    reach = rng.uniform(rng.uniform(0.4, 0.9), 1, len(turns))[:, None]
    points = (np.c_[np.cos(turns), np.sin(turns)] * reach + 1) / 2 * size
    mask = Image.new("L", size)
    ImageDraw.Draw(mask).polygon(points.ravel().tolist(), 255)
    return mask.filter(ImageFilter.GaussianBlur(rng.uniform(0, 1.5)))


def bent(image, rng, pixels, knots):
    """Each of knots × knots places is moved by about so many pixels."""
    bend = rng.normal(0, pixels, (2, knots, knots)).astype(np.float32)
    shifts = [cv2.resize(one, image.size, interpolation=cv2.INTER_CUBIC) for one in bend]
    x, y = np.indices(image.size[::-1], np.float32)[::-1] + shifts
    return Image.fromarray(cv2.remap(np.asarray(image), x, y, 1, borderMode=cv2.BORDER_REFLECT))


def emblem(rng, side):
    """A sticker, an icon or a logo: a few flat shapes, and perhaps a word."""
    image = Image.new("RGBA", (256, 256))
    draw = ImageDraw.Draw(image)
    draw.rounded_rectangle((0, 0, 255, 255), rng.choice([30, 127]), colour(rng))
    if rng.random() < 0.4:
        image.putalpha(blob(rng, image.size))
    for _ in range(rng.integers(3, 16)):
        centre, radius = rng.uniform(50, 206, 2), rng.uniform(8, 50)
        draw.regular_polygon(
            (*centre, radius), int(rng.choice([3, 4, 5, 30])), rng.uniform(0, 360), colour(rng)
        )
    if rng.random() < 0.5:
        write(draw, rng, (128, 128), rng.uniform(40, 90), colour(rng), 1, anchor="mm")
    return image.resize((max(round(side), 4),) * 2, Image.Resampling.BICUBIC)


# Each edit takes a Shown, a random generator and a supply of other photos.


def crop(shown, rng, photos):
    size = shown.image.size * rng.uniform(0.38, 0.95, 2)
    return cut(shown, *somewhere(rng, shown.image.size, size), *size)


def warp(shown, rng, photos):
    own, kind = corners(shown.image.size), rng.integers(5)
    angle, slant = rng.uniform(-np.pi, np.pi), rng.uniform(-0.6, 0.6)
    linear = [
        [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]],
        np.diag(rng.permutation([-1, 1])),
        np.diag(np.exp2([slant, -slant])),
        np.eye(2) + np.diag([slant], rng.choice([-1, 1])),
        np.eye(2),
    ][kind]
    moved = own @ linear + (kind == 4) * rng.uniform(-0.13, 0.13, (4, 2)) * min(shown.image.size)
    moved -= moved.min(axis=0) + 0.5
    trim = np.ptp(moved, axis=0) * rng.choice([0, 0.12]) * (kind in (0, 3))
    size = np.rint(np.ptp(moved, axis=0) - 2 * trim).astype(int).tolist()
    matrix = cv2.getPerspectiveTransform(np.float32(own), np.float32(moved - trim))
    ground = [rng.choice([0, 255]).item()] * 3
    pixels = cv2.warpPerspective(np.asarray(shown.image), matrix, size, borderValue=ground)
    return shown.then(Image.fromarray(pixels), matrix)


def tint(shown, rng, photos):
    image, kind = shown.image, rng.integers(4)
    if kind == 0:
        image = Image.blend(image, next(photos).resize(image.size), rng.uniform(0.15, 0.5))
    elif kind == 1:
        image = ImageEnhance.Sharpness(image).enhance(rng.uniform(3, 14))
    else:
        for change in (ImageEnhance.Brightness, ImageEnhance.Contrast, ImageEnhance.Color):
            image = change(image).enhance(rng.uniform(0.45, 1.8))
    return shown.then(image)


def cover(shown, rng, photos):
    """With a sticker, words or stripes."""
    (width, height), kind = shown.image.size, rng.integers(3)
    layer = Image.new("RGBA", (width, height))
    draw, ink = ImageDraw.Draw(layer), (*colour(rng), int(min(rng.uniform(100, 380), 255)))
    if kind == 0:
        sticker = emblem(rng, min(width, height) * rng.uniform(0.15, 0.7))
        layer.paste(sticker, somewhere(rng, layer.size, sticker.size).astype(int).tolist())
    elif kind == 1:
        spot = (width * rng.uniform(0, 0.3), height * rng.uniform(0, 0.7))
        write(draw, rng, spot, height * rng.uniform(0.08, 0.3), ink, 5)
    else:
        angle, gap = rng.uniform(0, np.pi), max(width, height) / rng.uniform(1.5, 12)
        across = np.indices((height, width)).T @ (np.cos(angle), np.sin(angle)) / gap
        layer.paste(ink, mask=Image.fromarray(rng.uniform(0.08, 0.38) > across.T % 1))
    return shown.then(Image.alpha_composite(shown.image.convert("RGBA"), layer).convert("RGB"))


def embed(shown, rng, photos):
    """In an app, under a caption, in a border, or on another photo."""
    kind = rng.integers(4)
    if kind < 2:
        return (app, caption)[kind](rng, photos)(shown, rng)
    size = np.rint(shown.image.size * rng.uniform(1.02, 1.6, 2)).astype(int).tolist()
    ground = Image.new("RGB", size, colour(rng)) if kind == 2 else next(photos)
    if kind == 3:
        shown = _within(shown, np.multiply(ground.size, rng.uniform(0.35, 0.85)))
    return pasted(shown, ground, somewhere(rng, ground.size, shown.image.size))


def degrade(shown, rng, photos):
    image, kind = shown.image, rng.integers(6)
    pixels, scale = np.array(image), (image.width * image.height) ** 0.5 / 400
    if kind == 0:
        image = image.filter(ImageFilter.GaussianBlur(rng.uniform(0.8, 4) * min(scale, 1.2)))
    elif kind == 1:
        small = resized(shown, np.multiply(image.size, rng.uniform(0.15, 0.5)))
        return small if rng.random() < 0.4 else resized(small, image.size)
    elif kind == 2:
        noisy = pixels + rng.uniform(10, 55) * rng.standard_normal(pixels.shape, np.float32)
        image = Image.fromarray(noisy.clip(0, 255).astype(np.uint8))
    elif kind == 3:
        moved = rng.random(pixels.shape[:2]) < rng.uniform(0.05, 0.33)
        pixels[moved] = pixels[moved][rng.permutation(moved.sum())]
        image = Image.fromarray(pixels)
    elif kind == 4:
        image.save(stream := io.BytesIO(), "JPEG", quality=int(rng.integers(4, 30)))
        image = Image.open(stream).convert("RGB")
    else:
        return photographed(shown, rng, photos)
    return shown.then(image)


def photographed(shown, rng, photos, wear=1):
    """On a cluttered table, in uneven light and with glare."""
    size, own = (640, 480), corners(shown.image.size)
    scale = rng.uniform(0.55, 1.1) * min(np.divide(size, shown.image.size))
    seen = (own - own.mean(axis=0)) * scale * rng.uniform(0.85, 1.15, (4, 2)) + np.divide(size, 2)
    smaller = resized(shown, np.multiply(shown.image.size, min(scale, 1)))
    matrix = cv2.getPerspectiveTransform(np.float32(corners(smaller.image.size)), np.float32(seen))
    table = np.float32(next(photos).resize(size)) * rng.random() + rng.uniform(0, 80)
    cv2.warpPerspective(np.float32(smaller.image), matrix, size, table, 1, cv2.BORDER_TRANSPARENT)
    if rng.random() < 0.5:  # a lens bends straight lines, and a cover is not quite flat
        table = np.float32(
            bent(Image.fromarray(np.uint8(table.clip(0, 255))), rng, rng.random(), 3)
        )
    middle = project(matrix, somewhere(rng, smaller.image.size, 0)[None])[0]
    far = np.square((np.indices(size).transpose(2, 1, 0) - middle) / rng.uniform(30, 190, 2))
    table += np.float32(rng.uniform(0, 600 * wear) * np.exp(-far.sum(axis=2, keepdims=True)))
    return smaller.then(
        scenery.exposed(table.clip(0, 290), rng, rng.uniform(0.5, 2) * wear), matrix
    )


EDITS = (crop, warp, tint, cover, embed, degrade)


def chain(shown, rng, photos, length, among=EDITS):
    for number in np.sort(rng.choice(len(among), length, replace=False)):
        shown = among[number](shown, rng, photos)
    return shown


def _within(shown, size):
    return resized(shown, np.multiply(shown.image.size, min(np.divide(size, shown.image.size))))


def _filled(shown, size, fitting, bars):
    """A hole of this size: the picture between bars, cut to fit, or stretched."""
    if fitting == 0:
        shown = _within(shown, size)
        return pasted(shown, Image.new("RGB", size, bars), np.subtract(size, shown.image.size) / 2)
    if fitting == 1:
        zoom = max(np.divide(size, shown.image.size))
        shown = resized(shown, np.multiply(shown.image.size, zoom))
        return cut(shown, *np.subtract(shown.image.size, size) / 2, *size)
    return resized(shown, size)


# Each of these draws one template, and returns a function that puts a Shown into it.


def app(rng, photos):
    """A feed, with text, icons and pictures of its own around the hole."""
    size = [(430, 900), (540, 960), (1000, 640), (900, 700)][rng.integers(4)]
    dark = rng.random() < 0.3
    paper = rng.integers(0, 60, 3) if dark else 255 - rng.integers(0, rng.choice([1, 60]), 3)
    page, ink = Image.new("RGB", size, tuple(paper.tolist())), (230,) * 3 if dark else (30,) * 3
    draw, pictorial = ImageDraw.Draw(page), rng.choice([0, 0.1, 0.35])
    for _ in range(rng.integers(4)):
        end = size * rng.permutation([1, rng.uniform(0.04, 0.22)])
        draw.rectangle((0, 0, *end) if rng.random() < 0.6 else (*(size - end), *size), colour(rng))
    step, y = int(rng.integers(34, 80)), 8
    while y < size[1]:
        x, tall = int(rng.integers(8, 40)), step * (1 if rng.random() > pictorial else 3)
        while x < size[0]:
            if rng.random() < pictorial + 0.6 * (tall > step):
                part = ImageOps.fit(next(photos), (tall * 4 // 3 - 8, tall - 8))
                page.paste(part, (x, y), emblem(rng, tall).resize(part.size))
                x += part.width + int(rng.integers(8, 90))
            elif rng.random() < 0.4:
                icon = emblem(rng, step * rng.uniform(0.4, 0.8))
                page.paste(icon, (x, y), icon)
                x += step + int(rng.integers(60))
            else:
                write(draw, rng, (x, y), rng.uniform(11, 24), ink, int(rng.integers(1, 5)))
                x += int(rng.integers(170, 520))
        y += tall + int(rng.integers(step))
    hole = rng.uniform((0.6, 0.18), (1, 0.6)) if size[0] < size[1] else rng.uniform(0.28, 0.7, 2)
    hole = tuple(np.rint(hole * size).astype(int).tolist())
    corner, fitting, bars = somewhere(rng, size, hole), rng.integers(3), (rng.choice([0, 255]),) * 3
    has_byline = rng.random() < 0.5

    def show(shown, rng):
        shown = pasted(_filled(shown, hole, fitting, bars), page, corner)
        if has_byline:
            x, y = corner[0], corner[1] + hole[1]
            draw = ImageDraw.Draw(shown.image)
            draw.rectangle((x, y, x + hole[0], y + 40), tuple(paper.tolist()))
            write(draw, rng, (x + 6, y + 10), 17, ink, 5)
        return shown

    return show


def caption(rng, photos):
    """Words in a bar above or below. The bar's letters have one size, whatever the picture's."""
    height, dark, above = int(rng.integers(60, 190)), rng.random() < 0.25, rng.random() < 0.7
    lines, bar = int(rng.integers(1, 4)), Image.new("RGB", (480, height), (255 - 255 * dark,) * 3)
    for line in range(lines):
        spot, size = (240, (line + 0.5) * height / lines), height / lines * rng.uniform(0.4, 0.75)
        words = int(np.clip(140 / size, 1, 7))
        write(ImageDraw.Draw(bar), rng, spot, size, (255 * dark,) * 3, words, anchor="mm")

    def show(shown, rng):
        shown = resized(shown, (480, 480 * shown.image.height / shown.image.width))
        page = Image.new("RGB", (480, shown.image.height + height))
        page.paste(bar, (0, 0 if above else shown.image.height))
        return pasted(shown, page, (0, height * above))

    return show


def backdrop(rng, photos, area):
    """A photo with a hole, such as a poster on a wall, or an ornate frame if that is large."""
    ground, fitting = next(photos), rng.integers(1, 3)
    shares = np.minimum(area**0.5 * np.exp2(np.array([1, -1]) * rng.uniform(-0.3, 0.3)), 0.9)
    hole = tuple(np.rint(shares * ground.size).astype(int).tolist())
    spare, mask = np.subtract(ground.size, hole), Image.new("L", hole)
    corner = spare * (0.5 + rng.uniform(-0.5, 0.5, 2) * (1 if area < 0.3 else 0.2))
    rounding, draw = min(hole) * rng.choice([0, 0, 0, 0.1, 0.45]), ImageDraw.Draw(mask)
    if rng.random() < 0.25:  # seen from the side
        quad = corners(hole)
        quad += (np.divide(hole, 2) - quad) * rng.uniform(0, 0.25, (4, 2))
        draw.polygon(quad.ravel().tolist(), 255)
    else:
        draw.rounded_rectangle((0, 0, *hole), int(rounding), 255)
    return lambda shown, rng: pasted(_filled(shown, hole, fitting, 0), ground, corner, mask)
