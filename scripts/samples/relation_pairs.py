"""Seeded pairs of pictures whose relation is known from how they were made.

The expected relations are those of docs/results.md. A kind that ends in `*` is a near miss: it
lies close to the border with another relation.
"""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps, ImageStat

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.images.decode import decode
from scripts.samples import scenery

PIXELS, LEAST_SIDE = 500_000, 200  # photos are reduced to this area; smaller ones are left out
SIZES = ((640, 480), (480, 640), (720, 480), (560, 560))


class Photos:
    """Draws different pictures: from a folder or from `paths`, or else from the generator."""

    def __init__(self, folder=None, paths=None):
        self.paths = paths
        if folder is not None:
            listing = sources.list_images([sources.absolute(str(folder))], [], "", sources.Scope())
            self.paths = [file.path for file in listing.files]

    def draw(self, rng):
        while self.paths is None:
            yield picture(int(rng.integers(2**39)), SIZES[rng.integers(len(SIZES))])
        for row in rng.permutation(len(self.paths)):
            try:
                image = Image.fromarray(sources.read(self.paths[row], decode, PIXELS, True)[0])
            except Unreadable:
                continue
            # A change of colour must show, and a crop must hold something.
            colour = max(ImageStat.Stat(image.convert("YCbCr")).stddev[1:])
            if min(image.size) >= LEAST_SIDE and colour > 4:
                yield image
        raise SystemExit(f"the folder needs three colour photos, {LEAST_SIDE} pixels on a side")


def encoded(image, kind="JPEG", **options):
    stream = io.BytesIO()
    image.save(stream, kind, **{"quality": 88, **options})
    return stream.getvalue()


def part(image, left, top, right, bottom):
    """By shares of the frame."""
    return image.crop(np.rint(np.multiply((left, top, right, bottom), image.size * 2)).tolist())


def tagged(image, rng):
    """Stored on its side, with the tag that turns it back."""
    exif = Image.Exif()
    exif[0x112] = 6
    return encoded(image.transpose(Image.Transpose.ROTATE_90), "PNG", exif=exif)


def turned(image, rng, least, most):
    angle = rng.uniform(least, most) * rng.choice([-1, 1])
    return image.rotate(angle, Image.Resampling.BICUBIC, expand=True, fillcolor="white")


def stretched(image, rng):
    size = (round(image.width * rng.uniform(1.03, 1.08)), image.height)
    return image.resize(size, Image.Resampling.LANCZOS)


def dated(image, rng):
    image, font = image.copy(), ImageFont.load_default(max(image.width // 45, 11))
    spot = np.multiply(image.size, rng.uniform(0.1, 0.8, 2)).tolist()
    ImageDraw.Draw(image).text(spot, "24 12 '09", "orange", font, stroke_width=1, stroke_fill=0)
    return image


def busy_place(image, rng):
    """The busiest of a few small squares, so that a change there can be seen."""
    side, blurred = min(image.size) // 8, image.filter(ImageFilter.GaussianBlur(6))
    corners = [[int(rng.integers(length - side)) for length in image.size] for _ in range(12)]
    fine = np.abs(np.asarray(image, float) - np.asarray(blurred))
    x, y = max(corners, key=lambda at: fine[at[1] : at[1] + side, at[0] : at[0] + side].sum())
    return x, y, x + side, y + side


def censored(image, rng):
    box, image = busy_place(image, rng), image.copy()
    image.paste(image.filter(ImageFilter.GaussianBlur(6)).crop(box), box)
    return image


def moved(image, rng):
    """As in the next shot of a burst."""
    box, image = busy_place(image, rng), image.copy()
    image.paste(image.crop(box), (box[0] + int(rng.integers(2, 6)), box[1] + 1))
    return image


def trimmed(image, cut):
    return part(image, cut, cut, 1 - cut, 1 - cut)


def reposted(image, rng):
    return encoded(edits.scaled(ImageOps.mirror(edits.crop(image, rng)), 0.5), quality=20)


def spliced(photos, rng):
    image = next(photos)
    return image, scenery.spliced(image, next(photos), rng)


def same_caption(photos, rng):
    seed = rng.integers(2**31)
    fitted = (ImageOps.fit(next(photos), SIZES[0]) for _ in "ab")
    return [edits.meme(image, np.random.default_rng(seed)) for image in fitted]


def overlapping(photos, rng, least, most):
    image, width = next(photos), rng.uniform(least, most)
    return part(image, 0, 0, width, 1), part(image, 1 - width, 0, 1, 1)


def collages(photos, rng):
    left, shared, right = (ImageOps.fit(next(photos), (480, 400)) for _ in range(3))
    return edits.side_by_side([left, shared]), edits.side_by_side([shared, right])


def inset(photos, rng):
    image = next(photos)
    ground = ImageOps.fit(next(photos), (image.width * 5 // 4, image.height * 5 // 4))
    small = edits.scaled(image, rng.uniform(0.6, 0.75))
    ground.paste(small, [int(rng.integers(side // 3)) for side in ground.size])
    return ground, image


def gradient(image, rng):
    return Image.fromarray(rng.integers(256, size=(3, 3, 3), dtype=np.uint8)).resize((480, 360))


def copy(edit, original_first=True):
    """A photo as it is saved, and an edit of that file."""

    def make(photos, rng):
        saved = encoded(next(photos), quality=93)
        pair = saved, edit(Image.open(io.BytesIO(saved)).convert("RGB"), rng)
        return pair if original_first else pair[::-1]

    return make


def both(edit):
    """Two different photos, with the same thing done to each."""
    return lambda photos, rng: (edit(next(photos), rng), edit(next(photos), rng))


class Kind(NamedTuple):
    name: str
    relation: str  # for `contains`, the first picture shows more
    make: Callable


_KINDS = {
    "identical": {
        "saved as PNG": copy(lambda image, rng: encoded(image, "PNG")),
        "turned by a tag*": copy(tagged),
    },
    "duplicate": {
        "recompressed": copy(edits.recompress),
        "thumbnail": copy(edits.thumbnail),
        "enlarged": copy(lambda image, rng: edits.scaled(image, rng.uniform(1.2, 1.8))),
        "saved as WebP": copy(lambda image, rng: encoded(image, "WEBP", quality=70)),
        "quality 12*": copy(lambda image, rng: encoded(image, quality=12)),
        "a fifth of the size*": copy(lambda image, rng: edits.scaled(image, 0.2)),
        "256 colours*": copy(
            lambda image, rng: encoded(image.quantize(256, Image.Quantize.MEDIANCUT), "GIF")
        ),
        "blurred*": copy(edits.blur),
        "skewed 1 to 4 degrees*": copy(lambda image, rng: turned(image, rng, 1, 4)),
        "white margin*": copy(lambda image, rng: ImageOps.expand(image, 16, "white")),
    },
    "edited": {
        "mirrored": copy(edits.mirror),
        "rotated": copy(edits.rotate),
        "grey": copy(edits.grey),
        "recoloured": copy(edits.recolour),
        "sticker": copy(edits.sticker),
        "captioned": copy(edits.meme),
        "turned 6 to 9 degrees*": copy(lambda image, rng: turned(image, rng, 6, 9)),
        "stretched 3 to 8%*": copy(stretched),
        "15% brighter*": copy(lambda image, rng: ImageEnhance.Brightness(image).enhance(1.15)),
        "date stamp*": copy(dated),
        "date stamp, half size, quality 30*": copy(
            lambda image, rng: encoded(edits.scaled(dated(image, rng), 0.5), quality=30)
        ),
        "blurred in one place*": copy(censored),
        "one thing moved*": copy(moved),
        "spliced*": spliced,
    },
    "contains": {
        "crop": copy(edits.crop),
        "border": copy(edits.border, False),
        "inset": inset,
        "screenshot": copy(edits.screenshot, False),
        "collage": copy(edits.collage, False),
        "photographed": copy(scenery.photographed, False),
        "small crop*": copy(lambda image, rng: part(image, 0.33, 0.33, 0.67, 0.67)),
        "crop, mirrored, small, quality 20*": copy(reposted),
        "trimmed 4 to 7% a side*": copy(lambda image, rng: trimmed(image, rng.uniform(0.04, 0.07))),
        "trimmed 1 to 2% a side*": copy(lambda image, rng: trimmed(image, rng.uniform(0.01, 0.02))),
    },
    "overlap": {
        "two crops": lambda photos, rng: overlapping(photos, rng, 0.62, 0.75),
        "two collages": collages,
        "two crops, a third shared*": lambda photos, rng: overlapping(photos, rng, 0.59, 0.61),
    },
    "detail": {
        "same watermark*": both(edits.watermark),
        "same caption*": same_caption,
        "same toolbar*": both(edits.screenshot),
        "same frame*": both(lambda image, rng: scenery.framed(image, 0.2)),
    },
    "unrelated": {
        "different photos": both(lambda image, rng: image),
        "gradients*": both(gradient),
        "halves of one photo*": lambda photos, rng: overlapping(photos, rng, 0.45, 0.5),
    },
}
KINDS = [Kind(name, r, make) for r, kinds in _KINDS.items() for name, make in kinds.items()]


def make_pair(photos, seed, number):
    """The kind, and both files' bytes. A pair does not depend on how many others are made."""
    kind, rng = KINDS[number % len(KINDS)], np.random.default_rng([seed, number])
    pair = kind.make(photos.draw(rng), rng)
    return kind, [one if isinstance(one, bytes) else encoded(one) for one in pair]
