"""Results written by hand for a few generated files, so that the report is tested on its own."""

import hashlib
import os
from contextlib import closing
from dataclasses import dataclass, field, fields

import numpy as np
from PIL import ImageOps

from pmh_cli.base.members import Member
from pmh_cli.base.pairs import LINK, Link
from pmh_cli.base.settings import Settings
from pmh_cli.base.texts import pack_pairs, pack_texts
from pmh_cli.commands.report import write_report
from pmh_cli.demo.pictures import picture
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results
from pmh_cli.workers.context import Context
from pmh_cli.workers.local import LocalExecutor

MARKUP = "<img src=x onerror=alert(1)>.jpg"
ODD = os.fsdecode(b"<!--<script>\n\xff caf\xc3\xa9 {{7}}.jpg")
FRAME = (0, 0, 320, 240)


@dataclass
class Scene:
    members: list = field(default_factory=list)
    links: list = field(default_factory=list)
    skipped: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)

    def results(self):
        row_of = {member.path: row for row, member in enumerate(self.members)}
        links = np.array([k.as_row(row_of[k.a], row_of[k.b]) for k in self.links], LINK)
        arrays = {"links": links, "skipped": pack_pairs(self.skipped)}
        for spec in fields(Member):
            values = [getattr(member, spec.name) for member in self.members]
            if spec.type is str:
                arrays[f"member_{spec.name}"] = pack_texts(values)
            elif spec.type in (int, bool):
                arrays[f"member_{spec.name}"] = np.array(values, spec.type)
        return Results(arrays, {"unstored": {}, **self.summary})


def member(path, image, group, **facts):
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save(path, "JPEG", quality=92)
    status, digest = path.stat(), hashlib.sha256(path.read_bytes()).hexdigest()
    size = (*image.size, status.st_size)
    return Member(str(path), group, *size, status.st_mtime_ns, digest, str(path.parent), **facts)


def link(a, b, relation, homography, box_a=FRAME, box_b=FRAME):
    covers = [box[2] * box[3] / (m.width * m.height) for m, box in ((a, box_a), (b, box_b))]
    return Link(a.path, b.path, relation, 50, *covers, homography[0] < 0, box_a, box_b, homography)


def scene(folder):
    """Group 1: a photo, a small copy and a crop. 2: a mirror with a patch. 3: equal files."""
    first, second, third = (picture(seed, FRAME[2:]) for seed in range(3))
    patched = ImageOps.mirror(second)
    patched.paste("red", (20, 20, 80, 80))
    photo = member(folder / "photo.jpg", first, 1, kept_because="most detail")
    small = member(folder / MARKUP, first.reduce(2), 1, duplicate_of=photo.path)
    crop = member(folder / "crop.jpg", first.crop((160, 100, 300, 220)), 1)
    plain = member(folder / "plain.jpg", second, 2, reference=True)
    mirror = member(folder / "mirror.jpg", patched, 2)
    twin = member(folder / "twin.jpg", third, 3, kept_because="shortest path")
    odd = member(folder / "backup" / ODD, third, 3, duplicate_of=twin.path)
    logo = member(folder / "logo.jpg", first.crop((0, 0, 60, 60)), 0)
    links = [
        link(
            photo,
            small,
            "duplicate",
            (0.5, 0, -0.25, 0, 0.5, -0.25, 0, 0, 1),
            FRAME,
            (0, 0, 160, 120),
        ),
        link(
            photo,
            crop,
            "contains",
            (1, 0, -160, 0, 1, -100, 0, 0, 1),
            (160, 100, 140, 120),
            (0, 0, 140, 120),
        ),
        link(plain, mirror, "edited", (-1, 0, 319, 0, 1, 0, 0, 0, 1)),
        link(twin, odd, "identical", (1, 0, 0, 0, 1, 0, 0, 0, 1)),
        link(logo, photo, "detail", (1, 0, 0, 0, 1, 0, 0, 0, 1), (0, 0, 60, 60), (0, 0, 60, 60)),
    ]
    return Scene(
        [logo, crop, photo, small, mirror, plain, odd, twin],
        links,
        [(str(folder / "<b>broken.jpg"), "the file is empty </script>")],
        {"stamp": "one", "images": 12, "level": "partial", "roots": [str(folder / "<i>")]},
    )


def write(work, scene):
    with closing(LocalExecutor(1)) as executor:
        return write_report(
            Context(WorkFolder(work), Settings(), executor, 1 << 28), scene.results()
        )
