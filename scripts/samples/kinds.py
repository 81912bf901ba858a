"""Write a labelled collection of the kinds that belong together by default, and of look-alikes.

make_kinds.py OUT [--photos DIR] [--each 20] [--seed 1] [--buildings]
"""

import argparse
import csv
from itertools import count
from pathlib import Path

import numpy as np
from PIL import Image

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from scripts.samples import scenery


def sources(folder, rng):
    if folder is None:
        return (picture(int(rng.integers(2**31))) for _ in count())
    return (Image.open(path).convert("RGB") for path in rng.permutation(sorted(folder.iterdir())))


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
        yield [("original", source), *[("copy", edits.thumbnail(source, rng))] * (number % 2)]
    yield [("unlabelled", edits.side_by_side(pair, (240, 320, 480)[number % 3]))]


def buildings(photos, rng, number):
    facades = [next(photos) for _ in range(6)]
    yield [("view", scenery.building_view(facades, rng)) for _ in range(8)]


def write(out, photos=None, each=20, seed=1, make=kinds):
    rng, rows, groups = np.random.default_rng(seed), [], count()
    (out / "images").mkdir(parents=True)
    supply = sources(photos, rng)
    for number in range(each):
        for members in make(supply, rng, number):
            group = next(groups)
            for kind, image in members:
                rows.append((f"{len(rows):04d}-{kind}.jpg", group, kind))
                image.save(out / "images" / rows[-1][0], quality=85)
    with open(out / "truth.csv", "w", newline="") as file:
        csv.writer(file).writerows([("file", "group", "kind"), *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--photos", type=Path, help="default: generated pictures")
    parser.add_argument("--each", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--buildings", action="store_true", help="views for the scenes preset")
    args = parser.parse_args()
    write(args.out, args.photos, args.each, args.seed, buildings if args.buildings else kinds)
