"""The benchmarks behind docs/benchmarks.md, one in each file, and the options that they share.

A benchmark has a docstring whose first line says what it measures, `add_options(parser)` and
`run(options, scratch)`. `scratch` is an empty folder. The runner is in __main__.py.
"""

from argparse import ArgumentParser
from pathlib import Path

from pmh_cli.demo import write_collection

_COLLECTION = "a folder with images/ and truth.csv; default: generated pictures"


def add_collection(parser: ArgumentParser) -> None:
    parser.add_argument("collection", type=resolved, nargs="?", help=_COLLECTION)


def add_collections(parser: ArgumentParser) -> None:
    parser.add_argument("collections", type=resolved, nargs="*", help=f"each is {_COLLECTION}")


def add_rounds(parser: ArgumentParser) -> None:
    parser.add_argument("--rounds", type=int, default=3, help="the tables have their medians")


def add_run_options(parser: ArgumentParser) -> None:
    """The runner then collects unknown options in `run_options`, and does not refuse them."""
    parser.set_defaults(run_options=[])
    parser.epilog = "Other options, such as --level=any, are passed to `pmh run`."


def resolved(path: str) -> Path:
    return Path(path).resolve()


def generated_collection(scratch: Path, originals: int = 300, seed: int = 1) -> Path:
    write_collection(scratch / "generated", originals, seed)
    return scratch / "generated"
