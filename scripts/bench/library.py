"""A default run on 12-megapixel photos, of which a third have a smaller copy.

Each photo is a picture that was enlarged, and given the fine detail of others and a sensor's grain.
"""

import csv
import shlex
import shutil
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageOps

from pmh_cli.demo.pictures import picture
from scripts import bench, measure

SIZE, TILE = (4000, 3000), (500, 375)
DETAIL = 0.5  # the strength of the tiles' detail
GRAIN = (2.5, 5.0)  # grey levels, from daylight to indoors
SHARED = ((2048, 85), (1600, 80), (1280, 85), (1024, 75))  # a copy's longer side and its quality
UPRIGHT = 5  # one photo in so many is taken with the camera on its side


def add_options(parser):
    parser.add_argument("photos", type=bench.resolved, nargs="?", help="default: generated")
    parser.add_argument("--originals", type=int, default=240)
    parser.add_argument("--collection", type=bench.resolved, help="one that --keep has left")
    parser.add_argument("--against", type=shlex.split, help="the command of another version of pmh")
    bench.add_rounds(parser)


def run(options, scratch):
    collection = options.collection or write(scratch / "library", options.photos, options.originals)
    programs = {"pmh": measure.PMH}
    if options.against:
        programs["other version"] = options.against
    runs = {name: [] for name in programs}
    for _ in range(options.rounds):  # they take turns, as speed drifts
        for name, command in programs.items():
            shutil.rmtree(scratch / name, ignore_errors=True)
            runs[name].append(measure.pmh_run(collection / "images", scratch / name, pmh=command))
    medians = {}
    for name, done in runs.items():
        medians[name] = sorted(done, key=lambda one: one.seconds)[len(done) // 2]
        print(name, *(f"{one.seconds:.1f}" for one in done), medians[name].summary["seconds"])
    rows = []
    for name, timed in medians.items():
        times = f"{timed.seconds:.1f}", f"{timed.seconds / medians['pmh'].seconds:.2f}"
        score = measure.score(collection, measure.groups_in(scratch / name))
        rows.append((name, *times, *score.cells(), prunable(collection, scratch / name)))
    header = "run", "seconds", "× pmh's time", "found", "precision", "copies that could go"
    measure.print_table(header, rows)


def prunable(collection, work):
    copies = {
        name for name, row in measure.truth_of(collection).items() if row["kind"] == "smaller"
    }
    rows = measure.read_rows(work / "groups.csv")
    going = {Path(row["path"]).name for row in rows if row["duplicate_of"]}
    return f"{len(going & copies)} of {len(copies)}"


def write(collection, folder, originals):
    photos = sorted(folder.iterdir()) if folder else []
    if 0 < len(photos) < 2 * originals:
        raise SystemExit(f"{folder} has {len(photos)} photos, and {2 * originals} are needed")
    (collection / "images").mkdir(parents=True)
    task = partial(write_photo, collection / "images", photos, originals)
    with open(collection / "truth.csv", "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(("file", "group", "kind"))
        for number in range(originals):
            table.writerows(task(number))
    return collection


def write_photo(images, photos, originals, number):
    """Returns the rows of truth.csv. The first `originals` photos are scenes, the rest detail."""
    rng = np.random.default_rng(number)
    others = rng.integers(originals, len(photos) or 2 * originals, 16)
    photo = exposure(source(photos, number), [source(photos, other) for other in others], rng)
    name = f"IMG_{number:04}.jpg"
    photo.save(images / name, quality=92, exif=camera_exif(number))
    if number % 3:
        return [(name, number, "single")]
    side, quality = SHARED[rng.integers(len(SHARED))]
    with Image.open(images / name) as saved:
        copy = ImageOps.contain(ImageOps.exif_transpose(saved), (side, side), Image.LANCZOS)
    copy.save(images / f"shared_{number:04}.jpg", quality=quality)
    return [(name, number, "original"), (f"shared_{number:04}.jpg", number, "smaller")]


def source(photos, number):
    return Image.open(photos[number]).convert("RGB") if photos else picture(int(number))


def exposure(scene, others, rng):
    tiles = [np.float32(ImageOps.fit(other, TILE).convert("L")) for other in others]
    tiles = [DETAIL * (tile - cv2.GaussianBlur(tile, (0, 0), 3)) for tile in tiles]
    count = SIZE[0] // TILE[0]
    chosen = rng.integers(len(tiles), size=(count, count))
    detail = np.block([[tiles[tile] for tile in row] for row in chosen])
    detail += np.float32(rng.uniform(*GRAIN)) * rng.standard_normal(detail.shape, np.float32)
    small = np.asarray(ImageOps.fit(scene, TILE, Image.LANCZOS))
    channels = cv2.split(cv2.resize(small, SIZE, interpolation=cv2.INTER_CUBIC))
    return Image.fromarray(cv2.merge([cv2.add(one, detail, dtype=cv2.CV_8U) for one in channels]))


def camera_exif(number):
    tag, exif = ExifTags.Base, Image.Exif()
    taken = f"2024:06:{1 + number // 60 % 28:02} 12:{number % 60:02}:00"
    exif.update({tag.Make: "Acme", tag.Model: "Snap 12", tag.DateTime: taken})
    exif[tag.Orientation] = 1 if number % UPRIGHT else 6
    shot = {tag.DateTimeOriginal: taken, tag.ISOSpeedRatings: 200, tag.FNumber: 1.8}
    exif.get_ifd(ExifTags.IFD.Exif).update(shot)
    return exif
