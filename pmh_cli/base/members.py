"""A file of the results, with what it holds beside its picture and what depends on its place."""

import json
from dataclasses import astuple, dataclass, field
from typing import Any

Item = tuple[str, str]  # its name, and its value or a hash of that

# The names are shown to users, after "has".
POSITION, CAPTURE_TIME = "a position", "a capture time"
CAPTION, KEYWORDS, RATING, FACES = "a caption", "keywords", "a rating", "marked faces"
CREDIT, CAMERA, OTHER_METADATA = "a credit", "camera data", "other metadata"
VIDEO, GAIN_MAP, DEPTH_MAP = "a video", "a gain map", "a depth map"
COLOUR_SPACE, GAMUT, PROFILE = "its own colour space", "colours outside sRGB", "a colour profile"
DEPTH, NUMBERS, TONES = "greater bit depth", "exact values", "smooth tones"
TRANSPARENCY = "transparency"
LAYERS, MORE_PICTURES = "layers or paths", "frames, bands or RAW data"
UNKNOWN = "data that pmh cannot compare"

# The kinds of loss that a user may accept, and the names that each covers.
LOSSES = {
    "metadata": (
        *(POSITION, CAPTURE_TIME, CAPTION, KEYWORDS, RATING, FACES),
        *(CREDIT, CAMERA, OTHER_METADATA),
    ),
    "video": (VIDEO,),
    "gain-map": (GAIN_MAP,),
    "depth-map": (DEPTH_MAP,),
    "colours": (COLOUR_SPACE, GAMUT, PROFILE),
    "bit-depth": (DEPTH, NUMBERS, TONES),
    "transparency": (TRANSPARENCY,),
    "other": (LAYERS, UNKNOWN),
    "labels": (),  # these come from a file's place, and not from its bytes
}

DITHERED, FEW_TONES, SMOOTH = range(3)


@dataclass(frozen=True, slots=True)
class Inventory:
    """It follows from a file's bytes alone."""

    items: frozenset[Item] = frozenset()  # a keeper must have each of these too
    lossless: bool = False
    bits: int = 8  # for each channel, and really used
    numbers: bool = False  # measurements or labels, of which every value counts
    tones: int = SMOOTH
    gamut: float = 0.0  # how far its colours reach outside sRGB, in CIE Lab
    profile: str = ""  # the name of the colour profile that gives them
    labels: str = ""  # a hash of a mask's palette indices
    spare: frozenset[Item] = frozenset()  # it has these for others, but its keeper need not

    def as_text(self) -> str:
        return json.dumps(astuple(self), separators=(",", ":"), default=sorted)

    @classmethod
    def from_text(cls, text: str) -> "Inventory":
        values: list[Any] = json.loads(text)
        values = [frozenset(map(tuple, v)) if isinstance(v, list) else v for v in values]
        return cls(*values)


@dataclass(frozen=True, slots=True)
class Surroundings:
    """It follows from the folders around a file, and may change while the file does not."""

    companions: tuple[str, ...] = ()  # the paths of sidecars, labels and videos that belong to it
    beside_raw: bool = False
    transient: str = ""  # the recycle bin, cache or snapshot that it lies in
    fixed: str = ""  # why it never moves, whatever it holds
    attributes: tuple[Item, ...] = ()  # the extended ones, but for the system's bookkeeping
    label: str = ""  # the class folder that it lies in, in a data set


Size = tuple[int, int]  # width, height
Box = tuple[int, int, int, int]  # x, y, width, height in the full-size image as displayed


@dataclass(slots=True)
class Member:
    """A file that is in a group or at one end of a link."""

    path: str
    group: int  # 0: in no group
    width: int
    height: int
    bytes: int
    mtime_ns: int
    digest: str  # SHA-256 of the content that was compared, in hex
    root: str  # the scanned folder that holds it; for a file given by name, its parent
    reference: bool = False
    bits: int = 8  # for each channel
    alpha: bool = False
    camera: bool = False  # has camera metadata
    truncated: bool = False
    sealed: bool = False  # more frames, pages or bands, or RAW: it goes only for equal bytes
    duplicate_of: str = ""
    kept_because: str = ""  # set on a file that others are a duplicate of
    # Of a file that stays although it is a duplicate of another that stays: that other file, what
    # speaks for this one, and what speaks for the other. A file that goes has only the last: why
    # its keeper won against it.
    stays_beside: str = ""
    own_merits: str = ""
    other_merits: str = ""
    packed: bool = False  # in a container or behind a URL: it neither goes nor keeps another file
    # Not stored. The keep stage fills these in for the files that it weighs.
    inventory: Inventory | None = None
    surroundings: Surroundings = field(default_factory=Surroundings)
