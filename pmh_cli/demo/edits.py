"""What people do to pictures. Each edit takes an RGB picture and a random generator."""

import io
from collections.abc import Callable, Sequence

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps

from pmh_cli.demo.pictures import picture

_SENTENCE = (
    "when the build finally passes on friday and nobody knows why my cat quietly judges every "
    "holiday photo that you keep saving just in case one more copy might help"
)
_WORDS = _SENTENCE.split()
_SPARE_SEEDS = 2**40  # backgrounds come from seeds above this, which no collection uses


def _spare(rng: Generator, size: tuple[int, int]) -> Image.Image:
    return picture(_SPARE_SEEDS + int(rng.integers(2**40)), size)


def _phrase(rng: Generator, words: int) -> str:
    return " ".join(rng.choice(_WORDS, words, replace=False))


def _font(size: float) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(max(6, round(size)))


def _somewhere(rng: Generator, outer: tuple[int, int], inner: tuple[int, int]) -> tuple[int, int]:
    x, y = (int(rng.integers(max(0, o - i) + 1)) for o, i in zip(outer, inner, strict=True))
    return x, y


def scaled(image: Image.Image, factor: float) -> Image.Image:
    size = (max(1, round(image.width * factor)), max(1, round(image.height * factor)))
    return image.resize(size, Image.Resampling.LANCZOS)


def crop(image: Image.Image, rng: Generator) -> Image.Image:
    width, height = (round(side * rng.uniform(0.55, 0.75)) for side in image.size)
    x, y = _somewhere(rng, image.size, (width, height))
    return image.crop((x, y, x + width, y + height))


def thumbnail(image: Image.Image, rng: Generator) -> Image.Image:
    return scaled(image, rng.uniform(0.35, 0.5))


def recompress(image: Image.Image, rng: Generator) -> Image.Image:
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=int(rng.integers(30, 50)))
    return Image.open(buffer).convert("RGB")


def mirror(image: Image.Image, rng: Generator) -> Image.Image:
    return ImageOps.mirror(image)


def rotate(image: Image.Image, rng: Generator) -> Image.Image:
    angle = rng.uniform(10, 35) * rng.choice([-1, 1])
    return image.rotate(angle, Image.Resampling.BICUBIC, expand=True, fillcolor="white")


def tilt(image: Image.Image, rng: Generator) -> Image.Image:
    """As a print on a table, photographed from the side."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    moved = corners + (1 - 2 * corners) * rng.uniform(0.02, 0.17, (4, 2))
    matrix = cv2.getPerspectiveTransform(
        *((points * image.size).astype(np.float32) for points in (corners, moved))
    )
    table = (rng.uniform(60, 200) * np.array([1, 0.92, 0.82])).tolist()
    return Image.fromarray(
        cv2.warpPerspective(np.asarray(image), matrix, image.size, borderValue=table)
    )


def grey(image: Image.Image, rng: Generator) -> Image.Image:
    return ImageOps.grayscale(image).convert("RGB")


def recolour(image: Image.Image, rng: Generator) -> Image.Image:
    gammas = rng.permutation([0.65, 0.9, 1.3])
    curves = [round(255 * (level / 255) ** gamma) for gamma in gammas for level in range(256)]
    return ImageEnhance.Contrast(image.point(curves)).enhance(rng.uniform(1.05, 1.25))


def blur(image: Image.Image, rng: Generator) -> Image.Image:
    return image.filter(ImageFilter.GaussianBlur(rng.uniform(0.002, 0.003) * image.width))


def border(image: Image.Image, rng: Generator) -> Image.Image:
    margin = round(min(image.size) * rng.uniform(0.1, 0.18))
    mounted = ImageOps.expand(image, margin, "#f3eee2")
    return ImageOps.expand(mounted, margin // 2, tuple(rng.integers(20, 110, 3).tolist()))


def meme(image: Image.Image, rng: Generator) -> Image.Image:
    image = image.copy()
    draw, size = ImageDraw.Draw(image), image.width / 13
    for y, anchor in ((0.03, "ma"), (0.97, "md")):
        place, words = (image.width / 2, image.height * y), _phrase(rng, 3).upper()
        for colour, stroke in (("black", size / 9), ("white", size / 40)):
            draw.text(place, words, colour, _font(size), anchor, stroke_width=round(stroke))
    return image


def sticker(image: Image.Image, rng: Generator) -> Image.Image:
    face = Image.new("RGBA", (256, 256))
    draw = ImageDraw.Draw(face)
    draw.ellipse((2, 2, 253, 253), "#ffd23c", "white", 14)
    for x in (82, 150):
        draw.ellipse((x, 76, x + 26, 120), "#40280c")
    draw.arc((62, 70, 194, 200), 20, 160, "#40280c", 13)
    face = face.rotate(rng.uniform(-30, 30), Image.Resampling.BICUBIC)
    face = scaled(face, min(image.size) * rng.uniform(0.2, 0.28) / 256)
    image = image.copy()
    image.paste(face, _somewhere(rng, image.size, face.size), face)
    return image


def watermark(image: Image.Image, rng: Generator) -> Image.Image:
    """Always the same mark, in one of the corners."""
    mark = Image.new("RGBA", (480, 180))
    draw = ImageDraw.Draw(mark)
    draw.rounded_rectangle((0, 0, 479, 179), 28, (18, 24, 40, 235), "white", 6)
    draw.polygon([(28, 142), (72, 52), (98, 102), (120, 76), (154, 142)], "white")
    draw.ellipse((116, 30, 146, 60), "#ffc53d")
    draw.text((174, 18), "Kestrel", "white", _font(84), stroke_width=2)
    draw.text((178, 112), "STOCK & PRINT", "#ffc53d", _font(38), stroke_width=1)
    mark = scaled(mark, image.width * 0.32 / mark.width)
    gap = image.width // 40
    x, y = (int(rng.choice([gap, image.size[i] - mark.size[i] - gap])) for i in (0, 1))
    image = image.copy()
    image.paste(mark, (x, y), mark)
    return image


def side_by_side(images: Sequence[Image.Image], height: int = 360) -> Image.Image:
    parts = [scaled(image, height / image.height) for image in images]
    gap = height // 30
    size = (sum(part.width + gap for part in parts) + gap, height + 2 * gap)
    sheet, x = Image.new("RGB", size, "white"), gap
    for part in parts:
        sheet.paste(part, (x, gap))
        x += part.width + gap
    return sheet


def collage(image: Image.Image, rng: Generator) -> Image.Image:
    """Beside a picture that occurs nowhere else."""
    pair = [image, _spare(rng, (image.height * 3 // 4, image.height))]
    return side_by_side(pair[:: rng.choice([-1, 1])], image.height * 3 // 4)


def inset(image: Image.Image, rng: Generator) -> Image.Image:
    ground = _spare(rng, (image.width * 5 // 4, image.height * 5 // 4))
    small = ImageOps.expand(scaled(image, rng.uniform(0.6, 0.72)), image.width // 100, "white")
    ground.paste(small, _somewhere(rng, ground.size, small.size))
    return ground


def screenshot(image: Image.Image, rng: Generator) -> Image.Image:
    """In a browser window, whose toolbar and menu are the same every time."""
    page = Image.new("RGB", (900, 620), "white")
    draw = ImageDraw.Draw(page)
    draw.rectangle((0, 0, 900, 52), "#dfe3ea")
    for number, colour in enumerate(("#f2605a", "#f5bd3f", "#52c354")):
        draw.ellipse((18 + 24 * number, 18, 34 + 24 * number, 34), colour)
    draw.rounded_rectangle((120, 11, 780, 41), 15, "white")
    draw.text((140, 26), "pictures.example/gallery/today", "#49505e", _font(17), "lm")
    draw.rectangle((0, 53, 180, 620), "#f2f4f8")
    for number, name in enumerate(("Home", "Explore", "Albums", "Messages", "Settings")):
        y = 92 + 46 * number
        draw.regular_polygon((32, y, 11), 3 + number, fill="#4263c7")
        draw.text((56, y), name, "#252b38", _font(20), "lm")
    shown = ImageOps.contain(image, (640, 440), Image.Resampling.LANCZOS)
    page.paste(shown, (540 - shown.width // 2, 80))
    draw.text((220, 104 + shown.height), _phrase(rng, 5).capitalize(), "#252b38", _font(24))
    return page


EDITS: dict[str, Callable[[Image.Image, Generator], Image.Image]] = {
    edit.__name__: edit
    for edit in (
        *(crop, thumbnail, meme, tilt, recompress, inset, mirror, screenshot),
        *(sticker, collage, rotate, watermark, recolour, border, grey, blur),
    )
}
