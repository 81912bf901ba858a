"""The engines against each other, and against datasketch and rensa, on random sets.

One core. Every time includes drawing the orderings.
"""

import os
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from pmh_cli.minhash import engines, inverted_lists
from pmh_cli.minhash.sets import minhash
from scripts.measure import cpu_time, print_table

WORDS = 1_000_000
SKETCH_SIZE = 3
PUBLISHED_LISTS = 2000
UNDEFINED = 2**32 - 1


def add_options(parser):
    parser.add_argument("--sets", type=int, default=100_000)
    parser.add_argument("--peer-sets", type=int, default=100_000, help="0 leaves the peers out")
    parser.add_argument("--seed", type=int, default=0)


def run(options, scratch):
    small = random_sets(20, 0)[0]
    minhash((small.offsets, small.tokens), 3, engine="exact")  # compile before any clock starts
    minhash((small.offsets, small.tokens), 3, engine="binned")
    by_permutation(small)
    compare_engines(options.sets, 64 * SKETCH_SIZE, options.seed)
    if options.peer_sets:
        compare_libraries(options.peer_sets, 512, options.seed)


def random_sets(count: int, seed: int) -> tuple[engines.Sets, np.ndarray]:
    """The sets, and the Jaccard similarity of sets 2i and 2i + 1, for a tenth of the sets."""
    rng = np.random.default_rng(seed)
    sizes = rng.gamma(3, 2000 / 3, count).astype(np.int64) + 1
    jaccard = rng.uniform(0.05, 0.5, count // 20)
    pairs = sizes[: 2 * len(jaccard)].reshape(-1, 2)
    while (unfit := pairs.min(axis=1) < jaccard * pairs.max(axis=1)).any():
        pairs[unfit, 1] = rng.gamma(3, 2000 / 3, unfit.sum()) + 1
    offsets = np.append(0, np.cumsum(sizes))
    ids = rng.integers(0, WORDS, offsets[-1], np.uint32)
    for pair, shared in enumerate((pairs.sum(axis=1) * jaccard / (1 + jaccard)).astype(int)):
        first, second = offsets[2 * pair : 2 * pair + 2]
        ids[second : second + shared] = ids[first : first + shared]
    for row in range(count):
        ids[offsets[row] : offsets[row + 1]].sort()
    return engines.Sets(offsets, ids), jaccard


@numba.njit
def look_up_minima(offsets: np.ndarray, ids: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    found = np.empty(len(offsets) - 1, np.uint32)
    for row in range(len(found)):
        least = np.uint32(UNDEFINED)
        for word in ids[offsets[row] : offsets[row + 1]]:
            least = min(least, ranks[word])
        found[row] = least
    return found


def by_permutation(sets: engines.Sets) -> np.ndarray:
    """One min-hash as the papers describe it: from a stored permutation of the vocabulary."""
    ranks = np.random.default_rng(0).permutation(WORDS).astype(np.uint32)
    return look_up_minima(sets.offsets, sets.tokens, ranks)


def planted_collisions(found: np.ndarray, pairs: int) -> int:
    a, b = found[0 : 2 * pairs : 2], found[1 : 2 * pairs : 2]
    return int(((a == b) & (a != UNDEFINED)).reshape(pairs, -1, SKETCH_SIZE).all(axis=2).sum())


def compare_engines(count: int, functions: int, seed: int) -> None:
    sets, jaccard = random_sets(count, seed)
    build, lists = cpu_time(lambda: inverted_lists.invert(sets))
    standard, expected = cpu_time(lambda: engines.standard(sets, engines.draw(functions, seed)), 2)
    stored = cpu_time(lambda: by_permutation(sets), 3)[0] * functions
    collisions = planted_collisions(expected, len(jaccard))
    print(f"{count:,} sets, {len(sets.tokens):,} members, {functions} functions, ", end="")
    print(f"{collisions:,} planted collisions. The inverted file takes {build:.2f} s to build.\n")

    def row(name: str, walked: str, seconds: float, lost: float, even: str) -> tuple:
        speedups = f"{standard / seconds:.3g}", f"{stored / seconds:.0f}"
        return name, walked, f"{1000 * seconds / functions:.2f}", *speedups, f"{lost:.1%}", even

    rows = [
        row("standard, from a stored permutation", "-", stored, 0, "-"),
        row("standard", "-", standard, 0, "-"),
    ]
    for name, engine, share in (
        ("exact", inverted_lists.exact, inverted_lists.cheapest_share(sets, functions)[0]),
        (
            "partial, `max_loss` 0.02",
            inverted_lists.partial,
            inverted_lists.share_for_loss(np.diff(sets.offsets), SKETCH_SIZE, 0.02),
        ),
        ("partial, as published", inverted_lists.partial, PUBLISHED_LISTS / WORDS),
    ):

        def walk(engine: Any = engine, share: float = share) -> np.ndarray:
            return engine(lists, engines.draw(functions, seed), engines.cutoff(share, None))

        seconds, found = cpu_time(walk, 3)
        if name == "exact" and not np.array_equal(found, expected):
            raise SystemExit("the exact engine differs from the standard one")
        lost = 1 - planted_collisions(found, len(jaccard)) / max(collisions, 1)
        even = f"{build / (standard - seconds) * functions:.0f}" if seconds < standard else "never"
        rows.append(row(name, f"{share * WORDS:,.0f}", seconds, lost, even))
    header = ("engine", "lists", "ms a function", "against standard")
    header += ("against a stored permutation", "collisions lost", "functions to break even")
    print_table(header, rows)


def compare_libraries(count: int, functions: int, seed: int) -> None:
    os.environ["RAYON_NUM_THREADS"] = "1"
    from datasketch import MinHash
    from rensa import RMinHash

    sets, jaccard = random_sets(count, seed)
    offsets, ids = sets.offsets, sets.tokens
    # The peers get their input ready-made and hashed, outside the timing.
    hashes = np.random.default_rng(seed).integers(0, 2**64, WORDS, np.uint64)[ids]
    flat = (hashes, offsets.astype(np.uint64), functions, seed)
    few = min(count, 1000)  # datasketch's time is linear in the sets, and minutes for all of them
    rows = [(hashes[offsets[i] : offsets[i + 1]] >> 32).tolist() for i in range(few)]
    contenders: dict[str, Callable[[], Any]] = {
        "pmh, `binned`": lambda: minhash((offsets, ids), functions, seed=seed, engine="binned"),
        "pmh, `exact`": lambda: minhash((offsets, ids), functions, seed=seed, engine="exact"),
        "pmh, `standard`": lambda: minhash((offsets, ids), functions, seed=seed, engine="standard"),
        "rensa, R-MinHash": lambda: RMinHash.digest_matrix_from_flat_token_hashes(*flat),
        "rensa, rho sketch": lambda: RMinHash.digest_matrix_from_flat_token_hashes_rho(*flat),
        f"datasketch (scaled from {few:,} sets)": lambda: [
            sketch.hashvalues for sketch in MinHash.bulk(rows, num_perm=functions, hashfunc=int)
        ],
    }
    print(f"{count:,} sets, {functions} min-hashes each, any index build included.\n")
    table = []
    ours = 0.0
    for name, work in contenders.items():
        seconds, result = cpu_time(work, 1 if count > 20_000 else 2)
        found = np.array(result.to_rows() if hasattr(result, "to_rows") else result)
        seconds *= offsets[-1] / offsets[len(found)]
        pairs = min(len(jaccard), len(found) // 2)
        agreement = (found[0 : 2 * pairs : 2] == found[1 : 2 * pairs : 2]).mean(axis=1)
        error = np.abs(agreement - jaccard[:pairs]).mean()
        ours = ours or seconds
        table.append((name, f"{seconds:.2f}", f"{seconds / ours:.3g}", f"{error:.3f}"))
    print_table(("library", "seconds", "times the first", "mean error of the similarity"), table)
