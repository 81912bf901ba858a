"""Draw docs/img/relations.webp: a generated pair for each relation, with the boxes found."""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

import pmh_cli
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture

CELL, MARGIN, LABEL = (220, 165), 14, 30


def pairs():
    rng, p = np.random.default_rng(3), [picture(seed) for seed in range(40, 48)]
    yield p[0], p[0]
    yield p[1], edits.recompress(edits.scaled(p[1], 0.5), rng)
    yield p[2], edits.sticker(ImageOps.mirror(p[2]), rng)
    yield edits.inset(p[3], rng), p[3]
    yield p[4].crop((0, 0, 440, 380)), p[4].crop((170, 110, 640, 480))
    yield edits.screenshot(p[5], rng), edits.screenshot(p[6], rng)


def main():
    width, height = 2 * CELL[0] + 3 * MARGIN, CELL[1] + LABEL + MARGIN
    sheet = Image.new("RGB", (2 * width + MARGIN, 3 * height), "#f4f4f2")
    with tempfile.TemporaryDirectory() as folder:
        for number, pair in enumerate(pairs()):
            for end, image in zip("ab", pair, strict=True):
                image.save(Path(folder, f"{number}{end}.png"))
        for link in pmh_cli.run(folder, Path(folder, "work"), report=False).links:
            number = int(Path(link.a).name[0])
            left, top = MARGIN + number % 2 * width, number // 2 * height
            font = ImageFont.load_default(19)
            ImageDraw.Draw(sheet).text((left, top + 6), link.relation, "#222", font)
            for place, (path, (x, y, w, h)) in enumerate(
                [(link.a, link.box_a), (link.b, link.box_b)]
            ):
                image = Image.open(path)
                line = max(image.width // 70, 3)
                ImageDraw.Draw(image).rectangle((x, y, x + w, y + h), outline="#ff2d78", width=line)
                sheet.paste(
                    ImageOps.contain(image, CELL), (left + place * (CELL[0] + 6), top + LABEL)
                )
    sheet.save(Path(__file__).parents[2] / "docs" / "img" / "relations.webp", quality=85)


if __name__ == "__main__":
    main()
