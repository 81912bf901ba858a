"""Every setting, once: its default, its range, its help text and the stage that it shapes."""

from collections.abc import Iterable
from dataclasses import Field, dataclass, field, fields
from typing import Any

from pmh_cli.base import container_kinds
from pmh_cli.base.errors import UsageError

STAGES = ("extract", "vocab", "index", "hash", "cluster")
METHODS = ("mh", "pmh", "gmh", "pmh+gmh")
ENGINES = ("auto", "standard", "exact", "partial", "lazy")
SIMILARITIES = ("set", "weighted", "histogram", "weighted-histogram")
EXTRACTORS = ("quick", "opencv")
LEVELS = ("duplicate", "partial", "any")
NO_LIMIT = 2**31  # images: a work folder holds no more
FEW_SKETCHES, MANY_SKETCHES = 800, 3600


def _setting(
    default: Any,
    stage: str,
    help: str,
    *,
    within: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
    stored: bool = True,
    implied: Any = None,
) -> Any:
    """`implied` is the value in work folders that are older than the setting.

    Such a folder keeps that value until its user names another. No preset changes it.
    """
    about = {"stage": stage, "help": help, "within": within, "choices": choices, "stored": stored}
    return field(default=default, metadata={**about, "implied": implied})


@dataclass(frozen=True)
class Settings:
    """Each field is a flag (`sketch_size` is `--sketch-size`) and a key in a config file."""

    extractor: str = _setting(
        "quick",
        "extract",
        "Which SIFT. A work folder keeps its own.",
        choices=EXTRACTORS,
        implied="opencv",
    )
    # SIFT's time follows the pixels; small pasted regions are what more of them buy.
    pixels: int = _setting(
        56_000, "extract", "Resize each image to this area for SIFT.", within=(4_000, 4_000_000)
    )
    features: int = _setting(
        500,
        "extract",
        "Most features kept for each image; 0 matches whole pictures only.",
        within=(0, 30_000),
    )
    layers: int = _setting(3, "extract", "SIFT's layers in each octave.", within=(1, 8))
    max_pixels: int = _setting(
        300_000_000, "extract", "Skip images with more pixels.", within=(1, 2**31), stored=False
    )
    time_limit: int = _setting(
        120, "extract", "Skip an image after this many seconds.", within=(1, 86_400), stored=False
    )

    open: str = _setting(
        "none",
        "extract",
        "Open these in folders and lists too: archives,tables,videos or all.",
        implied="none",
    )

    words: int = _setting(
        0, "vocab", "Vocabulary size; 0 sizes it from the collection.", within=(0, 2**20)
    )

    method: str = _setting("pmh+gmh", "hash", "How sketches are made.", choices=METHODS)
    gsh: bool = _setting(True, "hash", "Add the features' relative pose to each sketch.")
    similarity: str = _setting("set", "hash", "What collisions measure.", choices=SIMILARITIES)
    engine: str = _setting("auto", "hash", "How min-hashes are computed.", choices=ENGINES)
    sketch_size: int = _setting(2, "hash", "Min-hashes in a sketch.", within=(1, 8))
    sketches: int = _setting(
        0,
        "hash",
        "Sketches for each image, shared among its windows; 0 is 800, or 3,600 with no search.",
        within=(0, 60_000),
    )
    minhashes: int = _setting(
        0,
        "hash",
        "Draw the sketches from this many min-hashes; 0 reuses none.",
        within=(0, 60_000),
    )
    windows: int = _setting(100, "hash", "Windows at the finest scale.", within=(1, 1024))
    overlap: float = _setting(0.5, "hash", "Overlap of neighbouring windows.", within=(0, 0.9))
    scales: int = _setting(1, "hash", "Window sizes, each twice the last.", within=(1, 5))
    lists: int = _setting(
        0, "hash", "Inverted lists to walk; 0 chooses from the collection.", within=(0, 2**31)
    )
    max_loss: float = _setting(
        0.02, "hash", "Share of collisions that the partial engine may lose.", within=(1e-6, 0.99)
    )
    seed: int = _setting(0, "hash", "Seed of the hash functions.", within=(0, 2**32 - 1))

    level: str = _setting(
        "partial",
        "cluster",
        "Group whole copies only, partial copies too, or any match.",
        choices=LEVELS,
    )
    min_collisions: int = _setting(
        1, "cluster", "Colliding sketches that a candidate needs.", within=(1, 60_000), stored=False
    )
    min_similarity: float = _setting(
        0.0, "cluster", "Estimated similarity that a candidate needs.", within=(0, 1), stored=False
    )
    max_candidates: int = _setting(
        32, "cluster", "Best candidates kept for each image.", within=(1, 10_000), stored=False
    )
    verify: bool = _setting(True, "cluster", "Check geometry and pixels.", stored=False)
    expand: bool = _setting(
        True, "cluster", "Search for the pairs that the sketches missed.", stored=False
    )
    search_up_to: int = _setting(
        NO_LIMIT,
        "cluster",
        "Above this many images, only those with a candidate search: faster, but finds less.",
        within=(0, NO_LIMIT),
        stored=False,
    )
    views: bool = _setting(
        False, "cluster", "Also link views of a scene that is not flat.", stored=False
    )
    cross_only: bool = _setting(
        False, "cluster", "Link only reference images with other images.", stored=False
    )

    def __post_init__(self) -> None:
        for spec in fields(self):
            value, about = getattr(self, spec.name), spec.metadata
            kind = type(spec.default)
            if kind is float and type(value) is int:
                object.__setattr__(self, spec.name, float(value))
            elif type(value) is not kind:
                wanted = {bool: "true or false", int: "a whole number", float: "a number"}
                raise UsageError(f"{spec.name} must be {wanted.get(kind, 'text')}, not {value!r}")
            if about["choices"] and value not in about["choices"]:
                choices = ", ".join(about["choices"])
                raise UsageError(f"{spec.name} must be one of {choices}, not {value!r}")
            if about["within"] and not about["within"][0] <= value <= about["within"][1]:
                low, high = about["within"]
                raise UsageError(f"{spec.name} must be from {low:,} to {high:,}, not {value:,}")
        object.__setattr__(self, "open", ",".join(container_kinds.parse(self.open)) or "none")

    @property
    def searches(self) -> bool:
        """A search would bring back the pairs that --min-collisions is there to leave out."""
        return self.expand and self.verify and self.features > 0 and self.min_collisions == 1

    @property
    def sketch_count(self) -> int:
        """The search finds what more sketches would, with less disk."""
        everyone_searches = self.searches and self.search_up_to == NO_LIMIT
        return self.sketches or (FEW_SKETCHES if everyone_searches else MANY_SKETCHES)

    def of_linking(self) -> tuple[dict[str, Any], str | bool]:
        """Those that decide which pairs are linked. Engines with equal sketches count as one."""
        others: tuple[str, ...] = ("level", "engine", "max_pixels", "time_limit")
        if self.search_up_to == Settings.search_up_to:  # so that older folders keep their links
            others += ("search_up_to",)
        chosen = self._stamped(spec for spec in fields(self) if spec.name not in others)
        return chosen, self.engine in ("partial", "lazy") and self.engine

    def of_stage(self, stage: str) -> dict[str, Any]:
        """The stored settings that shape this stage's files."""
        own = (spec for spec in fields(self) if spec.metadata["stage"] == stage)
        return self._stamped(spec for spec in own if spec.metadata["stored"])

    def to_store(self) -> dict[str, Any]:
        return {s.name: getattr(self, s.name) for s in fields(self) if s.metadata["stored"]}

    def unstored(self) -> dict[str, Any]:
        """Those that hold for one call, and that this call has changed."""
        own = ((s, getattr(self, s.name)) for s in fields(self) if not s.metadata["stored"])
        return {spec.name: value for spec, value in own if value != spec.default}

    def _stamped(self, specs: Iterable[Field]) -> dict[str, Any]:
        """Implied values are left out, so that the files of older folders still match.

        So is `open`, which only says what the collection holds.
        """
        values = ((spec, getattr(self, spec.name)) for spec in specs if spec.name != "open")
        return {spec.name: value for spec, value in values if value != spec.metadata["implied"]}


IMPLIED = {s.name: s.metadata["implied"] for s in fields(Settings) if s.metadata["implied"]}
