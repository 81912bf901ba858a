"""Representatives and splits: are they the originals, free of leaks, and stable as images arrive?

For each seed it exports a split, and runs a leak check between train and test in a new work folder.
"""

import json
import random
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from scripts import bench, measure

SHARES = {"train": 0.8, "val": 0.1, "test": 0.1}


def add_options(parser):
    bench.add_collection(parser)
    parser.add_argument("--seeds", type=int, default=5)


def run(options, scratch):
    collection = options.collection or bench.generated_collection(scratch)
    work, seeds, table = scratch / "work", range(options.seeds), []
    done = measure.pmh_run(collection / "images", work, "--no-report")
    print(f"The run took {done.seconds:.1f} s.\n")
    for seed, growth in zip(seeds, grown(collection / "images", scratch, seeds), strict=True):
        start = time.perf_counter()
        rows = exported(work, seed)
        seconds = f"{time.perf_counter() - start:.1f}"
        table.append((seed, seconds, f"{miss(rows):.3f}", *leak_check(rows, scratch), *growth))
    print_representatives(collection, rows)
    header = ("seed", "seconds", "worst share off by", "exit status", "leaks")
    measure.print_table((*header, "changed after growth", "then off by"), table)


def pmh(*arguments):
    command = [*measure.PMH, *map(str, arguments), "--json", "-q"]
    done = subprocess.run(command, stdout=subprocess.PIPE)
    if done.returncode not in (0, 3):
        done.check_returncode()
    return done.returncode, json.loads(done.stdout)


def exported(work, seed):
    split = ",".join(f"{name}={share}" for name, share in SHARES.items())
    pmh("export", work / "export.csv", "-w", work, "--split", split, "--seed", seed)
    return measure.read_rows(work / "export.csv")


def listed(path, files):
    path.write_text("".join(f"{file}\n" for file in files), "utf-8", "surrogateescape")
    return path


def miss(rows):
    counts = Counter(row["split"] for row in rows)
    return max(abs(counts[name] / len(rows) - share) for name, share in SHARES.items())


def leak_check(rows, scratch):
    """The exit status, and the groups."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        train, test = (
            listed(Path(folder, name), (row["path"] for row in rows if row["split"] == name))
            for name in ("train", "test")
        )
        sides = ("--files-from", train, "--references-from", test)
        flags = ("--cross-only", "--fail-on-match", "--no-report")
        status, summary = pmh("run", *sides, *flags, "-w", Path(folder, "work"))
    return status, summary["groups"]


def print_representatives(collection, rows):
    """Among the groups that hold a photo and its copies, by the kind of copy."""
    truth = measure.truth_of(collection)
    rows = [row | {"truth": truth[Path(row["path"]).name]} for row in rows if row["group"]]
    photos = {
        (r["group"], r["truth"]["group"]): r for r in rows if r["truth"]["kind"] == "original"
    }
    chosen, all_ = Counter(), Counter()
    for row in rows:
        photo = photos.get((row["group"], row["truth"]["group"]))
        if photo and photo is not row:
            all_[row["truth"]["kind"]] += 1
            chosen[row["truth"]["kind"]] += photo["representative"] == "1"
    table = [(kind, f"{chosen[kind]} of {all_[kind]}") for kind in sorted(all_)]
    measure.print_table(("copy", "its photo is the representative"), table)


def grown(images, scratch, seeds):
    """For each seed: the share of old images that change split when a tenth more arrive."""
    files = sorted(images.iterdir())
    first = random.Random(0).sample(files, round(len(files) / 1.1))
    work = scratch / "growing"
    pmh("run", "--files-from", listed(scratch / "first", first), "-w", work, "--no-report")
    before = [{row["path"]: row["split"] for row in exported(work, seed)} for seed in seeds]
    pmh("run", images, "-w", work, "--no-report")
    for seed, old in zip(seeds, before, strict=True):
        rows = exported(work, seed)
        changed = sum(old.get(row["path"], row["split"]) != row["split"] for row in rows)
        yield f"{changed / len(old):.4f}", f"{miss(rows):.3f}"
