"""`pmh run --preset whole` beside the tools that also look only for whole copies.

pmh is timed from its start to its report, and Czkawka from its start to its groups. pHash is timed
for its hashes alone, in workers that have already started.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from PIL import Image

from scripts import measure
from scripts.bench.peers import phash

CZKAWKA = """
import czkawka, sys
finder = czkawka.ImageSimilarity()
finder.set_directories([sys.argv[1]])
finder.find_similar()
"""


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path, nargs="?", help="holds images/ and truth.csv")
    parser.add_argument("--rounds", type=int, default=3, help="the table has their medians")
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        collection = measure.collection_or_generated(args.collection, Path(folder))
        images, scratch = collection / "images", Path(folder, "round")
        rounds, rows = [one_round(images, scratch) for _ in range(args.rounds)], []
        for tool in rounds[0]:
            print(tool, *(f"{one[tool]:.2f}" for one in rounds))
            seconds = statistics.median(one[tool] for one in rounds)
            rows.append((tool, f"{seconds:.1f}", f"{len(os.listdir(images)) / seconds:.0f}"))
        measure.print_table(("tool", "seconds", "images/s"), rows)
        result = measure.score(collection, measure.groups_in(scratch / "work"), ["unlabelled"])
        found = [(kind, f"{share:.3f}") for kind, share in result.by_kind.items() if share]
        measure.print_table(("kind", "found by pmh"), found)
        print(f"precision {result.precision:.3f}")


if __name__ == "__main__":
    main()
