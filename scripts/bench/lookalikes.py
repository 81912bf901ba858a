"""Found and precision among look-alikes: photos of a few people, receipts, and filled-in forms.

The real pictures come from the repositories in training_photos.toml. By default they are those that
the model has not seen.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
from PIL import Image

from scripts import bench, measure
from scripts.model.training_photos import MANIFEST, checked_out
from scripts.samples import papers
from scripts.samples.relation_pairs import Photos
from scripts.samples.repost_edits import cut, somewhere, whole

SAME_RECEIPT = {15: 12, 18: 16, 237: 235}


def _cropped(page, rng):
    size = page.image.size * rng.uniform(0.65, 0.9, 2)
    return cut(page, *somewhere(rng, page.image.size, size), *size)


COPIES = {
    "rescan": papers.scanned,
    "1-bit": lambda page, rng: papers.scanned(page, rng, one_bit=True),
    "smaller": papers.smaller,
    "crop": _cropped,
    "augmented": papers.augmented,
}


def add_options(parser):
    parser.add_argument("--faces", type=int, nargs=2, default=(113, 200), metavar=("FIRST", "LAST"))
    parser.add_argument("--receipts", type=int, nargs=2, default=(0, 99), metavar=("FIRST", "LAST"))
    parser.add_argument("--fillings", type=int, default=100, help="of each generated form")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--photos", type=Path, default="model-photos", help="where to fetch them")
    bench.add_run_options(parser)


def run(options, scratch):
    rng, cache, rows = np.random.default_rng(options.seed), options.photos.absolute(), []
    collections = {
        "faces": faces(cache, *options.faces),
        "receipts": receipts(cache, *options.receipts, rng),
    }
    for design in (papers.receipt, papers.form, papers.card, papers.slide):
        collections[f"generated {design.__name__}s"] = fillings(design, options.fillings, rng)
    for name, pictures in collections.items():
        folder, work = scratch / name, scratch / name / "work"
        write(folder, pictures)
        done = measure.pmh_run(folder / "images", work, "--no-report", *options.run_options)
        score = measure.score(folder, measure.groups_in(work))
        quality = *score.cells(), score.kinds_under_one()
        rows.append((name, done.summary["images"], *quality, f"{done.seconds:.0f}"))
    header = ("collection", "images", "found", "precision", "kinds under 1", "seconds")
    measure.print_table(header, rows)


# Each collection gives a group, a kind, and a file or a picture.


def faces(cache, first, last):
    root = checked_out(MANIFEST["retakes"], cache) / "101_ObjectCategories"
    for number in range(first, last + 1):
        for kind, folder in (("original", "Faces"), ("crop", "Faces_easy")):
            yield number, kind, root / folder / f"image_{number:04}.jpg"


def receipts(cache, first, last, rng):
    """Every second one has a copy."""
    root = checked_out(MANIFEST["papers"], cache) / "data" / "img"
    for number in range(first, last + 1):
        kind, path = "again" if number in SAME_RECEIPT else "original", root / f"{number:03}.jpg"
        yield SAME_RECEIPT.get(number, number), kind, path
        if number % 2 == 0:
            kind, image = list(COPIES)[number // 2 % len(COPIES)], Image.open(path).convert("RGB")
            image.thumbnail((3500, 3500))
            yield SAME_RECEIPT.get(number, number), kind, COPIES[kind](whole(image), rng).image


def fillings(design, count, rng):
    """Scans of one form. Every second one has a copy."""
    fill = design(rng, Photos().draw(rng))
    for number in range(count):
        page, kind = whole(fill(rng)), list(COPIES)[number // 2 % len(COPIES)]
        yield number, "original", (scan := papers.scanned(page, rng)).image
        if number % 2 == 0:
            source = page if kind in ("rescan", "1-bit") else scan
            yield number, kind, COPIES[kind](source, rng).image


def write(folder, pictures):
    (folder / "images").mkdir(parents=True)
    with open(folder / "truth.csv", "w", newline="") as file:
        truth = csv.writer(file)
        truth.writerow(["file", "group", "kind"])
        for row, (group, kind, picture) in enumerate(pictures):
            ending = "tif" if kind == "1-bit" else "jpg"
            path = folder / "images" / f"{group:04}-{kind}-{row}.{ending}"
            if isinstance(picture, Path):
                shutil.copyfile(picture, path)
            elif kind == "1-bit":
                picture.convert("1").save(path, compression="group4")
            else:
                picture.save(path, quality=80)
            truth.writerow([path.name, group, kind])
