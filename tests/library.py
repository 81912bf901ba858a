"""A library whose results are written by hand, so that prune and restore are tested alone."""

import hashlib
import io
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from PIL import Image

from pmh_cli.base.members import RULES_VERSION, Inventory, Link, Member, Results
from pmh_cli.cli import pmh
from pmh_cli.images.geometry import rescaling
from pmh_cli.stages.keep.rounds import choose_keepers
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Tables, write_results
from pmh_cli.store.state import State, write_state

ODD = os.fsdecode(b"sub/caf\xe9 \x1b[31m\n.jpg")


class Library:
    """A folder of files, and a work folder with the results that a run would give."""

    def __init__(self, base):
        self.root, self.work, self.away = base / "photos", base / "work", base / "away"
        self.quarantine = self.root / "pmh-quarantine"
        (self.root / "sub").mkdir(parents=True)

    def add(self, name, content, mode=0o644, mtime_ns=1_500_000_000_123_456_789):
        path = self.root / name
        path.write_bytes(content) if isinstance(content, bytes) else content.save(path, quality=90)
        path.chmod(mode)
        os.utime(path, ns=(mtime_ns, mtime_ns))

    def add_copies(self):
        self.add("a.jpg", b"one" * 1000)
        self.add("a copy.jpg", b"one" * 1000, 0o600, 10**18)
        self.add(ODD, b"one" * 1000, 0o444)
        self.record(["a.jpg", "a copy.jpg", ODD])

    def record(self, names, links=(), references=()):
        members = []
        for name in names:
            path = self.root / name
            digest, found = hashlib.sha256(path.read_bytes()).hexdigest(), path.stat()
            facts = (found.st_size, found.st_mtime_ns, digest, str(self.root), name in references)
            members.append(Member(str(path), 1, 400, 300, *facts, inventory=Inventory()))
        links = [self._duplicate(*link) for link in links]
        links += choose_keepers(members, links, lambda pairs: [None] * len(pairs))
        work = WorkFolder(self.work)
        summary = {"stamp": "s", "changed_groups": [], "rules": RULES_VERSION}
        write_state(work, State([str(self.root)], [str(self.root / name) for name in references]))
        write_results(work, Tables.of(Results(members, links, [], summary)), {})

    def _duplicate(self, a, b, detail):
        a, b, frames = str(self.root / a), str(self.root / b), np.eye(3)
        with suppress(OSError):  # some files are only bytes
            frames = rescaling(*(Image.open(io.BytesIO(Path(p).read_bytes())).size for p in (a, b)))
        return Link(a, b, "duplicate", homography=tuple(frames.ravel().tolist()), detail=detail)

    def tree(self):
        return {
            str(path.relative_to(self.root)): path.is_file()
            and (path.read_bytes(), path.stat().st_mode, path.stat().st_mtime_ns)
            for path in self.root.rglob("*")
        }

    def names(self):
        return {n for n, file in self.tree().items() if file and not n.startswith("pmh-quarantine")}

    def run(self, command, *arguments, status=0):
        arguments = [command, "-w", str(self.work), *map(str, arguments)]
        result = CliRunner().invoke(pmh, arguments, catch_exceptions=False)
        assert status in (None, result.exit_code), result.output
        return result
