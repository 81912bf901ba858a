"""Runs one benchmark, or lists them all: python -m scripts.bench [NAME [OPTIONS]]"""

import argparse
import ast
import importlib
import sys
import tempfile
from pathlib import Path

from scripts.bench import resolved

BENCHMARKS = {path.stem: path for path in sorted(Path(__file__).parent.glob("[!_]*.py"))}


def main(arguments: list[str]) -> None:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(listing())
        return
    name, *arguments = arguments
    if name not in BENCHMARKS:
        sys.exit(f"There is no benchmark named {name}.\n\n{listing()}")
    benchmark = importlib.import_module(f"scripts.bench.{name}")
    parser = argparse.ArgumentParser(
        prog=f"python -m scripts.bench {name}",
        description=benchmark.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    benchmark.add_options(parser)
    options = parse(parser, arguments)
    if options.keep:
        options.keep.mkdir(parents=True)
        benchmark.run(options, options.keep)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            benchmark.run(options, resolved(scratch))


def listing() -> str:
    """From the docstrings. It imports no benchmark, since some need extra packages."""
    lines = [__doc__, ""]
    for name, path in BENCHMARKS.items():
        docstring = ast.get_docstring(ast.parse(path.read_bytes()))
        lines.append(f"{name:12}{docstring.splitlines()[0]}")
    return "\n".join(lines)


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    parser.add_argument(
        "--keep",
        type=resolved,
        metavar="DIR",
        help="work in this new folder, and leave it; default: a temporary one under TMPDIR",
    )
    options, unknown = parser.parse_known_args(arguments)
    if "run_options" in options:
        options.run_options = unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists. Give --keep a new folder")
    return options


if __name__ == "__main__":
    main(sys.argv[1:])
