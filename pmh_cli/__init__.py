"""pmh finds duplicates and partial duplicates in image collections.

The names in `__all__` are the public API. Everything else in the package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmh_cli.base.version import __version__ as __version__

__all__ = [
    "Link",
    "Member",
    "PmhError",
    "Results",
    "agreement",
    "export",
    "load_results",
    "minhash_sets",
    "query",
    "run",
]

if TYPE_CHECKING:
    from pmh_cli.api import export, load_results, query, run
    from pmh_cli.base.errors import PmhError
    from pmh_cli.base.members import Member
    from pmh_cli.base.pairs import Link
    from pmh_cli.minhash.sets import agreement
    from pmh_cli.minhash.sets import minhash as minhash_sets
    from pmh_cli.store.results import Results

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    **{name: ("api", name) for name in ("export", "load_results", "query", "run")},
    "Link": ("base.pairs", "Link"),
    "Member": ("base.members", "Member"),
    "Results": ("store.results", "Results"),
    "PmhError": ("base.errors", "PmhError"),
    "agreement": ("minhash.sets", "agreement"),
    "minhash_sets": ("minhash.sets", "minhash"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(f"{__name__}.{module}"), attribute)
