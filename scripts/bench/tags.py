"""Writes each tag that ExifTool can write into sample files, and lists those that pmh would lose.

Each tag is written with two values. Neither file may go for the plain sample, nor for the other.
The exit status is 1 if `pmh prune` moves a file that the comparison said would stay.
"""

import json
import random
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pillow_heif

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.members import Member
from pmh_cli.base.pairs import Link
from pmh_cli.demo.pictures import picture
from pmh_cli.inventory import inventory_of
from pmh_cli.stages.keep.losses import content_losses
from scripts import measure

FORMATS = {"jpg": "JPEG", "png": "PNG", "tif": "TIFF", "heic": "HEIF", "webp": "WEBP"}
# ExifTool creates tags of these groups. It changes a maker's own only in a file that has them.
GROUPS = ("EXIF", "XMP", "IPTC", "Photoshop", "PNG", "JFIF", "Ducky")
TEXTS, NUMBERS = ("Ferry", "Ferry 2"), ("101", "102")
TIMES = ("1998:07:04 12:30:10+02:00", "1998:07:05 12:30:11+02:00")
OTHERS = (("1", "2"), ("True", "False"), ("+02:00", "+03:00"), ("1 2", "1 3"), ("1 2 3", "1 2 4"))


def add_options(parser):
    parser.add_argument("photos", type=Path, nargs="*", help="change these files' maker notes too")
    parser.add_argument("--every", type=int, default=1, help="try only one tag in so many")
    parser.add_argument("--pruned", type=int, default=60, help="cases to give to `pmh prune`")


def run(options, scratch):
    tags = writable_tags()
    with exiftool() as tool:
        tried, lost, kept = try_tags(tool, tags, options.photos, options.every, scratch)
        cases = []  # each has a picture of its own, so that one run serves them all
        for seed, (tag, kind) in enumerate(random.Random(0).sample(kept, options.pruned), 1):
            own = scratch / "cases" / str(seed)
            sample = plain_samples(own, seed)[list(FORMATS).index(kind)]
            cases += [(tag, *files) for files in write(tool, tag, tags[tag], [sample], own)]
    wrong, pruned = moved_by_prune(cases, scratch)
    counts = Counter(kind for kinds in lost.values() for kind in kinds)
    rows = [(kind, count, counts[kind]) for kind, count in tried.items()]
    measure.print_table(("format", "tags written", "treated as structure"), rows)
    rows = [(tag, ", ".join(dict.fromkeys(kinds))) for tag, kinds in sorted(lost.items())]
    measure.print_table(("structure", "in"), rows)
    print(f"{len(tags.keys() - lost.keys() - dict(kept).keys())} of {len(tags)} tags fit no sample")
    print(f"Of {len(cases)} cases, prune moved the plain file in {pruned}", end="")
    print(f" and a tagged file in {len(wrong)}", *wrong)
    sys.exit(bool(wrong))


def try_tags(tool, tags, photos, every, folder):
    """Each format's count of tags, each lost tag's formats, and the tags and formats that stay."""
    tried, lost, kept = Counter(), defaultdict(list), []
    jobs = [("", plain_samples(folder, 0), tags)]
    jobs += [(photo.name, [photo], maker_tags(tool, photo)) for photo in photos]
    for source, samples, wanted in jobs:
        for tag, pairs in list(wanted.items())[::every]:
            for plain, a, b in write(tool, tag, pairs, samples, folder / source):
                kind = "maker notes" if source else plain.suffix[1:]
                tried[kind] += 1
                if any(goes(*pair) for pair in ((a, plain), (b, plain), (a, b), (b, a))):
                    lost[tag].append(kind)
                elif not source:
                    kept.append((tag, kind))
    return tried, lost, kept


@contextmanager
def exiftool():
    """A function that runs one command in an ExifTool that stays open."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = ["exiftool", "-stay_open", "1", "-@", "-"]
    with subprocess.Popen(command, text=True, **pipes) as process:

        def tool(*args):
            print(*args, "-execute", sep="\n", file=process.stdin, flush=True)
            return "".join(iter(lambda: next(process.stdout), "{ready}\n"))

        try:
            yield tool
        finally:
            print("-stay_open\n0", file=process.stdin, flush=True)


def writable_tags():
    """Each tag's name, and the pairs of values to try, the most fitting first."""
    listing = subprocess.run(["exiftool", "-listx", "-s"], capture_output=True, check=True).stdout
    tags = {"File:Comment": [TEXTS]}
    for table in ElementTree.fromstring(listing):
        for tag in table:
            family, group, subject = (tag.get(g, table.get(g)) for g in ("g0", "g1", "g2"))
            kind, count = tag.get("type", ""), int(tag.get("count", 1))
            if tag.get("writable") != "true" or family not in GROUPS or kind == "struct":
                continue
            numbers = tuple(" ".join([number] * max(count, 1)) for number in NUMBERS)
            is_text = kind in ("string", "lang-alt", "undef", "?")
            fitting = TIMES if subject == "Time" else TEXTS if is_text else numbers
            name = f"{group if family == 'XMP' else family}:{tag.get('name')}"
            tags.setdefault(name, list(dict.fromkeys([fitting, NUMBERS, TEXTS, *OTHERS])))
    return tags


def write(tool, tag, pairs, samples, folder):
    """Yields each sample that takes the tag, with its two versions."""
    folder = folder / tag.replace(":", " ")
    for pair in pairs:
        for version, value in zip("ab", pair, strict=True):
            tool("-n", "-m", f"-{tag}={value}", "-o", folder / f"{version}.%e", *samples)
        if any(versions_of(sample, folder) for sample in samples):
            break
        shutil.rmtree(folder, ignore_errors=True)
    yield from ((s, *found) for s in samples if (found := versions_of(s, folder)))


def versions_of(sample, folder):
    files = [folder / f"{version}{sample.suffix}" for version in "ab"]
    differ = all(map(Path.exists, files)) and len({f.read_bytes() for f in (sample, *files)}) == 3
    return files if differ else None


def maker_tags(tool, photo):
    (found,) = json.loads(tool("-json", "-G1", "-n", "-MakerNotes:all", photo))
    return {tag: [NUMBERS, TEXTS, OTHERS[0]] for tag in found if ":" in tag}


def goes(file, keeper):
    """If their pixels are the same."""
    members = []
    for path in map(str, (file, keeper)):
        members.append(Member(path, 1, 1, 1, 1, 0, "", ""))
        try:
            members[-1].inventory = inventory_of(path)
        except Unreadable:  # the tag spoilt it, so it is skipped and stays
            return False
    return not content_losses(*members, Link(str(file), str(keeper), "identical"))


def moved_by_prune(cases, folder):
    """Those of the cases in which a tagged file is moved, and the number of plain files that go."""
    photos = folder / "photos"
    for number, (_, *files) in enumerate(cases):
        (photos / str(number)).mkdir(parents=True)
        for file in files:
            shutil.copy(file, photos / str(number))
    measure.pmh_run(photos, folder / "work", "--no-report", "--preset", "whole", "-j", "1")
    prune = [*measure.PMH, "prune", "--apply", "-q", "-j", "1", "-w", folder / "work"]
    subprocess.run(prune, check=True, stdout=subprocess.DEVNULL)
    gone = [
        [not (photos / str(number) / file.name).exists() for file in files]
        for number, (_, *files) in enumerate(cases)
    ]
    lost = [case[0] for case, (_, *tagged) in zip(cases, gone, strict=True) if any(tagged)]
    return lost, sum(plain for plain, *_ in gone)


def plain_samples(folder, seed):
    pillow_heif.register_heif_opener()
    folder.mkdir(parents=True, exist_ok=True)
    for ending, kind in FORMATS.items():
        picture(seed, (96, 64)).save(folder / f"plain.{ending}", kind)
    return [folder / f"plain.{ending}" for ending in FORMATS]
