"""Found and precision among look-alikes: photos of a few people, receipts, and filled-in forms.

The real pictures come from the repositories in training_photos.toml. By default they are those that
the model has not seen. Other options are passed to `pmh run`.
"""

import argparse
import csv
import shutil
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from scripts import measure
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
            yield (
                number,
                kind,
                COPIES[kind](page if kind in ("rescan", "1-bit") else scan, rng).image,
            )


def write(folder, pictures):
    (folder / "images").mkdir(parents=True)
    with open(folder / "truth.csv", "w", newline="") as file:
        truth = csv.writer(file)
        truth.writerow(["file", "group", "kind"])
        for row, (group, kind, picture) in enumerate(pictures):
            path = (
                folder / "images" / f"{group:04}-{kind}-{row}.{'tif' if kind == '1-bit' else 'jpg'}"
            )
            if isinstance(picture, Path):
                shutil.copyfile(picture, path)
            elif kind == "1-bit":
                picture.convert("1").save(path, compression="group4")
            else:
                picture.save(path, quality=80)
            truth.writerow([path.name, group, kind])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faces", type=int, nargs=2, default=(113, 200), metavar=("FIRST", "LAST"))
    parser.add_argument("--receipts", type=int, nargs=2, default=(0, 99), metavar=("FIRST", "LAST"))
    parser.add_argument("--fillings", type=int, default=100, help="of each generated form")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--photos", type=Path, default="model-photos", help="where to fetch them")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the collections there")
    args, options = parser.parse_known_args()
    rng, cache, rows = np.random.default_rng(args.seed), args.photos.absolute(), []
    collections = {
        "faces": faces(cache, *args.faces),
        "receipts": receipts(cache, *args.receipts, rng),
    }
    for design in (papers.receipt, papers.form, papers.card, papers.slide):
        collections[f"generated {design.__name__}s"] = fillings(design, args.fillings, rng)
    with tempfile.TemporaryDirectory() as scratch:
        for name, pictures in collections.items():
            write(folder := Path(args.keep or scratch, name), pictures)
            run = measure.pmh_run(folder / "images", folder / "work", "--no-report", *options)
            result = measure.score(folder, measure.groups_in(folder / "work"))
            short = ", ".join(
                f"{kind} {hit:.2f}" for kind, hit in result.by_kind.items() if hit < 1
            )
            rows.append((name, run.summary["images"], *result.cells(), short, f"{run.seconds:.0f}"))
    measure.print_table(
        ("collection", "images", "found", "precision", "kinds under 1", "seconds"), rows
    )


if __name__ == "__main__":
    main()
