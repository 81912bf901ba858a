"""A labelled collection of the kinds that belong together by default, and of look-alikes."""

import csv
from itertools import count

import numpy as np

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from scripts.samples import scenery

ROUNDS = 20  # of all kinds


def write(out):
    rng, rows, groups = np.random.default_rng(1), [], count()
    (out / "images").mkdir(parents=True)
    photos = (picture(int(rng.integers(2**31))) for _ in count())
    for number in range(ROUNDS):
        for members in kinds(photos, rng, number):
            group = next(groups)
            for kind, image in members:
                name = f"{len(rows):04d}-{kind}.jpg"
                image.save(out / "images" / name, quality=85)
                rows.append((name, group, kind))
    with open(out / "truth.csv", "w", newline="") as file:
        csv.writer(file).writerows([("file", "group", "kind"), *rows])
    return out


def kinds(photos, rng, number):
    """Groups, each a list of kinds and pictures."""
    template, painting, photo, donor, cropped = (next(photos) for _ in range(5))
    yield [("meme", scenery.captioned(template, rng, number % 3)) for _ in range(3)]
    visits = [("painting", scenery.photographed(scenery.framed(painting, 0.1), rng)) for _ in "ab"]
    yield [("original", scenery.framed(painting, 0)), *visits]
    yield [("original", photo), ("splice", scenery.spliced(photo, donor, rng))]
    width, height = cropped.size
    left, right = (cropped.crop((x, 0, x + width * 2 // 5, height)) for x in (0, width * 3 // 5))
    yield [("original", cropped), ("crop", left), ("crop", edits.scaled(right, 1 + number % 2))]
    yield [("trap-frame", scenery.framed(next(photos), (0.1, 0.2)[number % 2]))]
    yield [("trap-watermark", edits.watermark(next(photos), rng))]
    yield [("trap-toolbar", edits.screenshot(next(photos), rng))]
    # A collage may join either source, so it is unlabelled; the sources must stay apart.
    pair = [next(photos), next(photos)]
    for source in pair:
        original, copy = ("original", source), ("copy", edits.thumbnail(source, rng))
        yield [original, copy] if number % 2 else [original]
    yield [("unlabelled", edits.side_by_side(pair, (240, 320, 480)[number % 3]))]
