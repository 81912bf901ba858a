"""What the settings ask of the hash functions, and which combinations are refused."""

import math
from functools import lru_cache
from typing import Any

from pmh_cli.base.errors import UsageError
from pmh_cli.base.settings import Settings

Span = tuple[float, float]  # start and end along one side, as shares of it


def is_partitioned(settings: Settings) -> bool:
    return settings.method in ("pmh", "pmh+gmh")


def is_geometric(settings: Settings) -> bool:
    return settings.method in ("gmh", "pmh+gmh")


def is_weighted(similarity: str) -> bool:
    return similarity in ("weighted", "weighted-histogram")


def is_histogram(similarity: str) -> bool:
    return similarity in ("histogram", "weighted-histogram")


@lru_cache(maxsize=4)
def windows(settings: Settings) -> list[tuple[Span, Span]]:
    """Each window's extent in x and y. `mh` and `gmh` have one window: the image."""
    if not is_partitioned(settings):
        return [((0.0, 1.0), (0.0, 1.0))]
    rows = round(math.sqrt(settings.windows))
    columns = round(settings.windows / rows)
    found = [
        (across, down)
        for scale in range(settings.scales)
        for down in _spans(rows, settings.overlap, scale)
        for across in _spans(columns, settings.overlap, scale)
    ]
    return list(dict.fromkeys(found))  # the coarsest scales may all be the whole image


def _spans(finest: int, overlap: float, scale: int) -> list[Span]:
    size = min(1.0, 2**scale / (1 + (finest - 1) * (1 - overlap)))
    steps = math.ceil((1 - size) / (size * (1 - overlap)) - 1e-9)
    starts = [(1 - size) * step / max(steps, 1) for step in range(steps + 1)]
    # Rounded, so that edges which coincide make no sliver of a cell between them.
    return [(round(start, 9), round(start + size, 9)) for start in starts]


def table_count(settings: Settings) -> int:
    """Sketches for each window. Each has its own table, which all windows share."""
    return max(1, round(settings.sketch_count / len(windows(settings))))


def function_count(settings: Settings) -> int:
    needed = table_count(settings) * settings.sketch_size
    return min(settings.minhashes or needed, needed)


def shaping(settings: Settings) -> dict[str, Any]:
    """The settings that change the sketches. Engines that give the same ones are one."""
    idle = set()
    if settings.engine not in ("partial", "lazy"):
        idle |= {"engine", "lists", "max_loss"}
    if not is_partitioned(settings):
        idle |= {"windows", "overlap", "scales"}
    chosen = settings.of_stage("hash") | {"sketches": settings.sketch_count}
    return {name: value for name, value in chosen.items() if name not in idle}


def check(settings: Settings) -> None:
    """Raise UsageError, with the reason, if these settings cannot work together."""
    size, engine = settings.sketch_size, settings.engine
    if engine in ("partial", "lazy") and settings.method != "mh":
        part = "a window" if is_partitioned(settings) else "the choice of central features"
        raise UsageError(
            f"--engine {engine} needs --method mh: it counts on a few lists reaching nearly every "
            f"set, and {part} holds too few of an image's words for that. "
            f"Use --engine exact or standard with {settings.method}"
        )
    if size == 1 and is_geometric(settings):
        raise UsageError(
            f"--method {settings.method} needs a --sketch-size of 2 or more: "
            "a central feature and at least one neighbour"
        )
    if size == 1 and settings.gsh:
        raise UsageError(
            "GSH codes where one feature lies from another, so it needs a --sketch-size "
            "of 2 or more. Raise that, or add --no-gsh"
        )
    tables, possible = table_count(settings), math.comb(function_count(settings), size)
    if possible < tables:
        raise UsageError(
            f"{settings.minhashes:,} min-hashes make only {possible:,} different sketches of "
            f"{size}, and {tables:,} are needed. Raise --minhashes or lower --sketches"
        )
    if settings.min_collisions > (most := tables * len(windows(settings))):
        raise UsageError(
            f"--min-collisions {settings.min_collisions:,} can never be met: "
            f"an image has at most {most:,} sketches"
        )
