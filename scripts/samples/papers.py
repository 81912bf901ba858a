"""Forms with their fillings, and what scanners do to them, for training, benchmarks and tests.

`receipt`, `form`, `card` and `slide` each draw one design, and return a function that fills it in.
"""

import cv2
import numpy as np
from PIL import Image, ImageChops, ImageDraw, ImageFont, ImageOps

from scripts.samples import repost_edits as edits
from scripts.samples.repost_edits import Shown

_SYLLABLES = "ba ce di fo gu ha je ki lo mu na pe qui ro su ta ve wi xo zu ler man ton st"


def _words(rng, count):
    syllables = (rng.choice(_SYLLABLES.split(), rng.integers(2, 5)) for _ in range(count))
    return " ".join(map("".join, syllables))


def _digits(rng, count):
    return "".join(map(str, rng.integers(10, size=count)))


def _typeface(rng, size):
    """A function that writes on an image, in Pillow's typeface or in one of OpenCV's."""
    face, weight = int(rng.choice([-1, -1, 0, 2, 3])), max(round(size / rng.uniform(11, 20)), 1)

    def write(image, spot, text, ink="black", zoom=1):
        mask = Image.new("L", (image.width, round(1.5 * zoom * size)))
        if face < 0:
            ImageDraw.Draw(mask).text((0, 0), text, 255, ImageFont.load_default(zoom * size))
        else:
            corner, scale = (0, round(zoom * size)), zoom * size / 32
            drawn = cv2.putText(np.array(mask), text, corner, face, scale, 255, weight, cv2.LINE_AA)
            mask = Image.fromarray(drawn)
        image.paste(ink, tuple(map(round, spot)), mask)

    return write


def receipt(rng, photos=None):
    """Only the figures differ. They are drawn at random, unless `figures` gives the first few."""
    size = int(rng.integers(18, 30))
    rows, write = int(rng.integers(14, 26)), _typeface(rng, size)
    blank = Image.new("RGB", (30 * size, (2 * rows + 6) * size), (int(rng.integers(225, 256)),) * 3)
    fields = np.sort(rng.choice(np.arange(3, rows), rng.integers(2, 7), replace=False))
    most, pen = rng.integers(3, 6), ImageDraw.Draw(blank)
    for _ in range(rng.choice([0, 0, 1, 2])):  # a border, or a box around some rows
        top, bottom = (2 * rng.integers((0, rows - 4), (5, rows + 1)) + 2.7) * size
        pen.rectangle((size, top, 29 * size, bottom), outline="black", width=size // 9)
    for row in range(rows):
        text = _words(rng, 1 if row in fields else rng.integers(most - 3, most))
        write(blank, (2 * size, (2 * row + 3) * size), text.upper() if row < 2 else text.title())
        if rng.random() < 0.15:
            blank.paste(
                "black", (size, (2 * row + 3) * size - 4, 29 * size, (2 * row + 3) * size - 2)
            )

    def fill(rng, figures=()):
        page, drawn = blank.copy(), [f"{_digits(rng, 3)}.{_digits(rng, 2)}" for _ in fields]
        for row, figure in zip(fields, [*figures, *drawn[len(figures) :]], strict=False):
            write(page, (20 * size, (2 * row + 3) * size), figure)
        return page

    return fill


def form(rng, photos=None):
    """Small print, and ruled boxes that are filled in by hand."""
    size = int(rng.integers(14, 22))
    blank, write, fields = Image.new("RGB", (900, 1200), "white"), _typeface(rng, size), []
    for top in range(50, 1120, 4 * size):
        if rng.random() < 0.5 and len(fields) > 2:
            for line in range(2):
                write(blank, (50, top + 1.5 * size * line), _words(rng, 115 // size))
        else:
            write(blank, (50, top + size), _words(rng, 2).title())
            ImageDraw.Draw(blank).rectangle((380, top, 850, top + 3 * size), outline="black")
            fields.append(top)

    def fill(rng):
        pen, by_hand = Image.new("RGB", blank.size, "white"), _typeface(rng, rng.uniform(20, 32))
        for top in fields:
            text = _digits(rng, rng.integers(1, 8)) if rng.random() < 0.4 else _words(rng, 1)
            by_hand(pen, (rng.uniform(390, 640), top + rng.uniform(0, size)), text, (20, 30, 110))
        return ImageChops.darker(blank, edits.bent(pen, rng, 2.5, 50))

    return fill


def card(rng, photos):
    """A pass with a patterned ground, an emblem, the holder's picture and a few fields."""
    size, write = (860, 540), _typeface(rng, 24)
    y, x = np.indices(size[::-1])
    waves = np.sin(x / rng.uniform(2, 6) + 4 * np.sin(y / rng.uniform(15, 50)))[..., None]
    blank = Image.fromarray(np.uint8(rng.uniform(185, 235, 3) + rng.uniform(0, 14) * waves))
    blank.paste(tuple(rng.integers(120, size=3).tolist()), (0, 0, 860, 90))
    write(blank, (130, 20), _words(rng, 3).upper(), "white", 1.5)
    blank.paste(emblem := edits.emblem(rng, 80), (25, 5), emblem)
    labels = rng.integers(4, 8)
    for row in range(labels):
        write(blank, (270, 120 + 50 * row), _words(rng, 1).title(), (60, 60, 90), 0.8)
    write(blank, (30, 495), _words(rng, 7), zoom=0.7)

    def fill(rng):
        page = blank.copy()
        page.paste(ImageOps.fit(next(photos), (200, 260)), (30, 130))
        for row in range(labels):
            write(
                page, (460, 116 + 50 * row), _digits(rng, 9) if row % 2 else _words(rng, 2).upper()
            )
        return page

    return fill


def slide(rng, photos):
    write, dark = _typeface(rng, 28), rng.random() < 0.3
    paper, ink = ((20, 24, 40), "white") if dark else ("white", "black")
    blank = Image.new("RGB", (960, 540), paper)
    blank.paste(tuple(rng.integers(140, size=3).tolist()), (0, 0, 960, 84))
    side = int(rng.integers(60, 130))
    blank.paste(ImageOps.fit(next(photos), (side, side)), (945 - side, 525 - side))
    write(blank, (40, 505), _words(rng, 6).title(), "grey", 0.7)

    def fill(rng):
        page = blank.copy()
        write(page, (40, 14), _words(rng, 3).title(), "white", 1.4)
        for row in range(rng.integers(2, 6)):
            write(page, (70, 125 + 62 * row), "- " + _words(rng, rng.integers(2, 6)), ink)
        return page

    return fill


def scanned(shown: Shown, rng, *, one_bit=False) -> Shown:
    """Laid a little askew and not quite flat, and read with the scanner's own light and noise."""
    size, paper = shown.image.size, shown.image.getpixel((2, shown.image.height // 2))
    laid = cv2.getRotationMatrix2D(np.divide(size, 2), rng.uniform(-2, 2) * rng.random() ** 2, 1)
    laid[:, 2] += rng.uniform(-12, 12, 2)
    page = np.asarray(edits.bent(shown.image, rng, max(rng.uniform(-0.7, 1.5), 0), 4))
    page = cv2.warpAffine(page, laid, size, flags=cv2.INTER_CUBIC, borderValue=paper)
    tones = np.uint8(255 * np.linspace(0, 1, 256) ** rng.uniform(0.75, 1.4))
    page = cv2.LUT(cv2.GaussianBlur(page, (0, 0), rng.uniform(0.4, 1)), tones)
    noise = rng.uniform(0, 5) * rng.standard_normal(size[::-1], np.float32)
    image = Image.fromarray(cv2.add(page, cv2.merge([noise] * 3), dtype=cv2.CV_8U))
    if one_bit:
        grey = np.asarray(image.convert("L"))
        level = cv2.threshold(grey, 0, 1, cv2.THRESH_OTSU)[0] + rng.uniform(-15, 20)
        image = Image.fromarray(grey > level).convert("RGB")
    return shown.then(image, np.vstack([laid, (0, 0, 1)]))


def smaller(shown, rng):
    """As a copy that was scanned again for the mail."""
    turned = _turned(shown, rng.uniform(-3, 3) * rng.integers(2), (255,) * 3)
    return edits.resized(turned, np.multiply(turned.image.size, rng.uniform(0.4, 0.85)))


def _turned(shown, degrees, ground):
    size = shown.image.size
    laid = cv2.getRotationMatrix2D(np.divide(size, 2), degrees, 1)
    page = cv2.warpAffine(np.asarray(shown.image), laid, size, borderValue=ground)
    return shown.then(Image.fromarray(page), np.vstack([laid, (0, 0, 1)]))


def augmented(shown, rng, *, cutouts=True):
    """As for training: made square, turned, dimmed, blurred, speckled, and with holes."""
    if rng.random() < 0.3:
        shown = edits.resized(shown, (640, 640))
    shown = _turned(shown, rng.uniform(-15, 15) * rng.integers(2), (0,) * 3)
    page = cv2.convertScaleAbs(np.asarray(shown.image), alpha=rng.uniform(0.7, 1.25))
    page = cv2.GaussianBlur(page, (0, 0), max(rng.uniform(-1, 1.6), 0.1))
    if rng.random() < 0.4:
        count = round(page.size / 3 * rng.uniform(0, 0.03))
        page.reshape(-1, 3)[rng.integers(page.size // 3, size=count)] = rng.choice(
            [0, 255], (count, 1)
        )
    tone, hole = rng.choice([0, 128, 255]), np.multiply(page.shape[:2], rng.uniform(0.04, 0.15))
    for _ in range(rng.choice([0, 0, 1, 4]) * cutouts):
        top, left = edits.somewhere(rng, page.shape[:2], hole).astype(int)
        page[top : top + int(hole[0]), left : left + int(hole[1])] = tone
    return shown.then(Image.fromarray(page))


def marked(shown, rng):
    """With a stamp, a few strokes of a pen, or dust."""
    image, kind = shown.image.copy(), rng.integers(3)
    ink, size = tuple(rng.integers(140, size=3).tolist()), min(image.size)
    if kind == 0:
        stamp = Image.new("L", (size, size))
        spot, height = (size / 2, size / 2), size * rng.uniform(0.025, 0.12)
        edits.write(ImageDraw.Draw(stamp), rng, spot, height, 230, rng.integers(1, 4), anchor="mm")
        corner = edits.somewhere(rng, image.size, (size / 2, size / 2)) - size / 4
        image.paste(
            ink, corner.astype(int).tolist(), stamp.rotate(rng.uniform(-30, 30) * rng.integers(2))
        )
        return shown.then(image)
    for _ in range(rng.integers(1, (5, 40)[kind - 1])):
        steps = rng.normal(0, size * (0.03, 0.002)[kind - 1], (rng.integers(2, 7), 2))
        line = edits.somewhere(rng, image.size, 0) + steps.cumsum(axis=0)
        ImageDraw.Draw(image).line(line.ravel().tolist(), ink, size // 350 + 1)
    return shown.then(image)
