"""The report's folder: what it holds, what that was made from, and what may be deleted."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmh_cli.base.errors import PmhError
from pmh_cli.base.files import REPORT_MARKER, TEMPORARY_PREFIX, replacing, write_json
from pmh_cli.base.members import Member
from pmh_cli.base.text import printable
from pmh_cli.base.version import __version__

_GENERATOR = b'<meta name="generator" content="pmh'
_OURS = re.compile(r"pmh-[0-9a-f]+\.(jpg|js)")  # a preview or a piece


def preview_name(digest: str) -> str:
    return f"pmh-{digest[:24]}.jpg"


class ReportFolder:
    def __init__(self, work: Path) -> None:
        self.root = work / "report"
        self.page = self.root / "index.html"
        self.pictures = self.root / "pictures"
        self.pieces = self.root / "pieces"
        self.marker = self.root / REPORT_MARKER
        self.objects = work / "objects.csv"

    def inputs(self, results_stamp: str, decisions_stamp: str) -> str:
        try:
            status = self.objects.stat()
            objects = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        except OSError:
            objects = ""
        return f"{__version__} {results_stamp} {decisions_stamp} {objects}"

    def shows(self, inputs: str) -> bool:
        state = self._state()
        return (
            state.get("inputs") == inputs
            and self.page.is_file()
            and state.get("page_bytes") == self.page.stat().st_size
            and state.get("previews") == sum(map(_is_ours, _names(self.pictures)))
            and state.get("pieces") == sum(map(_is_ours, _names(self.pieces)))
        )

    def sizes(self) -> dict[str, list[int]]:
        """Width and height, by digest, of the pictures that the results do not describe."""
        return self._state().get("sizes", {})

    def previews(self) -> set[str]:
        """Previews are not synced to disk, so a power cut can leave empty ones."""
        names = filter(_is_ours, _names(self.pictures))
        return {name for name in names if os.path.getsize(os.path.join(self.pictures, name))}

    def claim(self) -> None:
        """Marks the folder, before any preview is in it, so that no scan takes them as input."""
        if not self.marker.exists() and self.page.is_file():
            with open(self.page, "rb") as file:
                if _GENERATOR not in file.read(1024):
                    raise PmhError(
                        f"{printable(self.page)} was not written by pmh, which would overwrite "
                        "it. Move it, or run with --no-report"
                    )
        write_json(self.marker, {"sizes": self.sizes()})

    def write_page(self, html: str) -> None:
        with replacing(self.page, text=True) as file:
            file.write(html)

    def write_piece(self, data: dict[str, Any]) -> str:
        """Returns its name. It is a script, since a page on disk may load nothing else."""
        text = f"pmhPiece({json.dumps(data, separators=(',', ':'))});".encode()
        path = self.pieces / f"pmh-{hashlib.sha256(text).hexdigest()[:24]}.js"
        if not path.is_file() or path.stat().st_size != len(text):
            with replacing(path) as file:
                file.write(text)
        return path.name

    def finish(
        self, inputs: str, previews: set[str], pieces: set[str], outsiders: Mapping[str, Member]
    ) -> None:
        for folder, used in ((self.root, None), (self.pictures, previews), (self.pieces, pieces)):
            for name in _names(folder):
                unused = used is not None and _is_ours(name) and name not in used
                if unused or name.startswith(TEMPORARY_PREFIX):
                    (folder / name).unlink(missing_ok=True)
        write_json(
            self.marker,
            {
                "inputs": inputs,
                "page_bytes": self.page.stat().st_size,
                "previews": len(previews),
                "pieces": len(pieces),
                "sizes": {digest: [m.width, m.height] for digest, m in outsiders.items()},
            },
        )

    def _state(self) -> dict[str, Any]:
        try:
            state = json.loads(self.marker.read_bytes())
        except (OSError, ValueError):
            return {}
        return state if isinstance(state, dict) else {}


def _is_ours(name: str) -> bool:
    return _OURS.fullmatch(name) is not None


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
