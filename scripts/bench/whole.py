"""`pmh run --preset whole` beside the tools that also look only for whole copies.

pmh is timed from its start to its report, and Czkawka from its start to its groups. pHash is timed
for its hashes alone, in workers that have already started.
"""

import os
import shutil
import statistics
import sys

from PIL import Image

from scripts import bench, measure
from scripts.bench.peers import phash

CZKAWKA = """
import czkawka, sys
finder = czkawka.ImageSimilarity()
finder.set_directories([sys.argv[1]])
finder.find_similar()
"""


def add_options(parser):
    bench.add_collection(parser)
    bench.add_rounds(parser)
    parser.add_argument(
        "--enlarge", action="store_true", help="first make the unlabelled photos 500 x 375"
    )


def run(options, scratch):
    collection = options.collection or bench.generated_collection(scratch)
    if options.enlarge:
        collection = enlarged(collection, scratch / "enlarged")
    images, folder = collection / "images", scratch / "round"
    rounds, rows = [one_round(images, folder) for _ in range(options.rounds)], []
    medians = {tool: statistics.median(one[tool] for one in rounds) for tool in rounds[0]}
    for tool, seconds in medians.items():
        print(tool, *(f"{one[tool]:.2f}" for one in rounds))
        rate, ratio = len(os.listdir(images)) / seconds, seconds / medians["pmh"]
        rows.append((tool, f"{seconds:.1f}", f"{rate:.0f}", f"{ratio:.2f}"))
    measure.print_table(("tool", "seconds", "images/s", "× pmh's time"), rows)
    score = measure.score(collection, measure.groups_in(folder / "work"), ["unlabelled"])
    found = [(kind, f"{share:.3f}") for kind, share in score.by_kind.items() if share]
    measure.print_table(("kind", "found by pmh"), found)
    print(f"precision {score.precision:.3f}")


def enlarged(collection, folder):
    shutil.copytree(collection, folder)
    for name, row in measure.truth_of(folder).items():
        if row["kind"] == "unlabelled":
            path = folder / "images" / name
            Image.open(path).resize((500, 375), Image.LANCZOS).save(path, quality=90)
    return folder


def phash_as_usual(path):
    import imagehash

    imagehash.phash(Image.open(path))


def one_round(images, scratch):
    shutil.rmtree(scratch, ignore_errors=True)
    paths = sorted(images.iterdir())
    # Czkawka keeps its hashes from run to run, in folders that these name.
    fresh = [f"{name}={scratch}" for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")]
    czkawka = ["env", *fresh, sys.executable, "-c", CZKAWKA, images]
    return {
        "pmh": measure.pmh_run(images, scratch / "work", "--preset", "whole").seconds,
        "imagehash.phash": measure.time_pool(phash_as_usual, paths)[0],
        "imagehash.phash, reduced decoding": measure.time_pool(phash, paths)[0],
        "Czkawka": measure.run_measured(czkawka)[0],
    }
