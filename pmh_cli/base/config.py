"""What one call asks for. A flag beats the file, then come the preset, the store, the default."""

import difflib
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from importlib import resources
from pathlib import Path
from typing import Any

from pmh_cli.base.errors import UsageError
from pmh_cli.base.settings import IMPLIED, STAGES, Settings
from pmh_cli.base.text import as_path, printable, read_lines

_FIELDS = {spec.name: spec for spec in fields(Settings)}
# Keys of a config file that are options of a call rather than settings.
_CALL_KEYS: dict[str, tuple[type, ...]] = {
    "preset": (str,),
    "jobs": (int,),
    "memory": (str, int),
    "scheduler": (str,),
    "exclude": (list, str),
    "reference": (list, str),
    "decisions": (str,),
    "report": (bool,),
    "fail_on_match": (bool,),
    "allow_unread": (bool,),
    "scan_all": (bool,),
}
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_LEAST_MEMORY = 256 * 2**20


def _refuse_unknown(what: str, name: str, known: Iterable[str], where: str = "") -> None:
    known = sorted(known)
    if name not in known:
        nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
        raise UsageError(f"{where}unknown {what} {name!r}. Did you mean {nearest!r}?")


def preset_names() -> list[str]:
    files = resources.files("pmh_cli").joinpath("presets").iterdir()
    return sorted(file.name[:-5] for file in files if file.name.endswith(".toml"))


def load_preset(name: str) -> dict[str, Any]:
    _refuse_unknown("preset", name, preset_names())
    file = resources.files("pmh_cli").joinpath("presets", f"{name}.toml")
    return tomllib.loads(file.read_text("utf-8"))


def read_config(path: Path) -> dict[str, Any]:
    """A config file's keys, spelled with underscores. Paths in it are relative to the file."""
    where = f"{printable(path)}: "
    try:
        table = tomllib.loads("\n".join(read_lines(path.read_bytes(), path)))
    except OSError as error:
        raise UsageError(f"{where}{error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{where}not valid TOML: {error}") from error
    for stage in STAGES:  # headings that group the keys by stage are allowed, and mean nothing
        if isinstance(table.get(stage), dict):
            table.update(table.pop(stage))
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        _refuse_unknown("key", name, [*_FIELDS, *_CALL_KEYS], where)
        if name in _CALL_KEYS and type(value) not in _CALL_KEYS[name]:
            raise UsageError(f"{where}{key} cannot be {value!r}")
        if name == "open" and isinstance(value, list):
            value = ",".join(map(str, value))
        if name in ("exclude", "reference"):
            value = [value] if isinstance(value, str) else value
            if not all(isinstance(item, str) for item in value):
                raise UsageError(f"{where}{key} must be a list of text")
            value = [as_path(item) for item in value]
        values[name] = value
    if "reference" in values:
        values["reference"] = [
            one if "://" in one else path.parent / Path(one).expanduser()
            for one in values["reference"]
        ]
    if values.get("decisions"):
        values["decisions"] = str(path.parent / Path(as_path(values["decisions"])).expanduser())
    return values


def resolve(
    given: Mapping[str, Any],
    preset: str | None,
    stored: Mapping[str, Any],
    stored_preset: str,
    stages: Collection[str],
) -> Settings:
    """`given` holds the flags laid over the config file; `stages` are those about to run."""
    for name in given:
        _refuse_unknown("setting", name, _FIELDS)
    earlier = load_preset(stored_preset) if stored_preset in preset_names() else {}
    values = {**earlier, **{name: stored[name] for name in stored if name in _FIELDS}}
    if preset is not None:
        # One preset replaces another, except in what earlier stages have already made.
        for name in values.keys() - IMPLIED.keys():
            replaced = preset == "default" or values[name] == earlier.get(name)
            if replaced and _FIELDS[name].metadata["stage"] in stages:
                del values[name]
        for name, value in load_preset(preset).items():
            if STAGES.index(_FIELDS[name].metadata["stage"]) >= STAGES.index(next(iter(stages))):
                values[name] = value
    return Settings(**{**values, **given})


def parse_memory(size: str | int) -> int:
    """Bytes, from `4GB`, `512M` or `1.5 GiB`."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([kmgt]?)i?b?", str(size).strip().lower())
    if not found:
        raise UsageError(f"memory must be a size such as 4GB or 800MB, not {size!r}")
    total = int(float(found[1]) * _UNITS[found[2]])
    if total < _LEAST_MEMORY:
        raise UsageError(f"memory must be at least 256MB, not {size!r}")
    return total


@dataclass(frozen=True)
class Request:
    """What the user asked for. None and empty values leave the choice to the config file."""

    work: Path
    paths: Sequence[str] = ()
    listed: Sequence[str] | None = None  # from --files-from; one that is missing is not an error
    references: Sequence[str] = ()
    forget: Sequence[str] = ()
    exclude: Sequence[str] = ()
    no_exclude: bool = False  # drop the stored exclusions
    settings: Mapping[str, Any] = field(default_factory=dict)
    preset: str | None = None
    config: Path | None = None
    decisions: str | None = None  # empty: stop reading the stored one
    vocabulary: Path | None = None
    retrain: bool = False
    jobs: int | None = None
    memory: str | int | None = None
    scheduler: str | None = None
    report: bool | None = None
    fail_on_match: bool | None = None
    allow_unread: bool | None = None
    scan_all: bool | None = None
    bars: bool = False

    def with_config(self) -> "Request":
        """This request with its config file read into it."""
        if self.config is None:
            return self
        values, call = read_config(self.config), {}
        for name in _CALL_KEYS.keys() - {"exclude", "reference"}:
            value = values.pop(name, None)
            call[name] = value if getattr(self, name) is None else getattr(self, name)
        exclude = [*values.pop("exclude", ()), *self.exclude]
        references = [*map(str, values.pop("reference", ())), *self.references]
        settings = {**values, **self.settings}
        return replace(
            self, config=None, exclude=exclude, references=references, settings=settings, **call
        )
