"""Write a sample for tests/data: images, and the work folder that a given pmh makes of them.

`format` has a quarantine, a decision and a split too.
`instalments` has group ids that a new folder would not give.
`misread` has files that releases up to format 6 turned, skipped or described too roughly.
"""

import argparse
import shlex
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from scripts.measure import PMH

RUN = "run images --words 256 --features 150 --no-report"


def with_crop(images, seed, prefix=""):
    photo = picture(seed, (320, 240))
    photo.save(images / f"{prefix}photo.jpg", quality=90)
    photo.crop((40, 30, 280, 210)).save(images / f"{prefix}crop.jpg", quality=90)
    return photo


def pruned(images):
    edits.scaled(with_crop(images, 1), 0.6).save(images / "small.jpg", quality=90)
    (images.parent / "decisions.csv").write_text("decision,a,b\nkeep,images/crop.jpg,\n")
    yield f"{RUN} --decisions decisions.csv"
    yield from ("export export.csv --split a=0.5,b=0.5 --seed 1", "prune --apply")


def instalments(images):
    for seed, prefix in enumerate("dcba"):
        with_crop(images, seed, prefix)
        yield RUN
    for path in images.glob("c*"):
        path.unlink()
    yield RUN


def misread(images):
    photo = picture(1, (240, 160))
    photo.save(images / "photo.jpg", quality=90)
    for name, turn in (("quarter", 6), ("half", 3)):
        photo.save(images / f"{name}.jpg", quality=90, xmp=b'<x tiff:Orientation="%d"/>' % turn)
    tifffile.imwrite(images / "webp.tif", np.asarray(photo), compression="webp")
    first, second = (picture(seed, (64, 48)) for seed in (2, 3))
    first.save(images / "animated.gif", save_all=True, append_images=[second])
    second.save(images / "pyramid.tif", save_all=True, append_images=[second.reduce(2)])
    yield RUN.removesuffix("--no-report")


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    kinds = {"format": pruned, "instalments": instalments, "misread": misread}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("version", type=int, help="the format version that this pmh writes")
    parser.add_argument("--pmh", type=shlex.split, default=PMH, help="default: this checkout's")
    args = parser.parse_args()
    target = Path(__file__).parents[2] / "tests" / "data" / f"{args.kind}-{args.version}.tar.xz"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "images").mkdir()
        for command in kinds[args.kind](Path(folder, "images")):
            subprocess.run(
                [*args.pmh, *command.split(), "-w", "work", "-q"], cwd=folder, check=True
            )
        with tarfile.open(target, "x:xz") as archive:  # a released sample is never replaced
            for path in sorted(Path(folder).iterdir()):
                archive.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main()
