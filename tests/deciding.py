"""Small collections with a decisions file."""

import csv
import hashlib
import json
from pathlib import Path

from driver import groups, links, pmh


class Folder:
    """`photos/`, `work/` and `decisions.csv`. Rows name files by their stems."""

    def __init__(self, base):
        self.base, self.photos, self.work = base, base / "photos", base / "work"
        self.decisions = base / "decisions.csv"
        self.photos.mkdir(exist_ok=True)

    def path(self, stem):
        return self.photos / f"{stem}.jpg"

    def add(self, **contents):
        for stem, data in contents.items():
            self.path(stem).parent.mkdir(parents=True, exist_ok=True)
            self.path(stem).write_bytes(data)

    def decide(self, *rows, hashes=False):
        with open(self.decisions, "w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["decision", "a", "b", "a_sha256", "b_sha256"])
            for word, *stems in map(str.split, rows):
                paths = [*map(self.path, stems), ""][:2]
                digests = [
                    hashlib.sha256(p.read_bytes()).hexdigest() for p in paths if p and hashes
                ]
                writer.writerow([word, *paths, *digests])

    def pmh(self, command, *arguments, status=0):
        return pmh(command, "-w", self.work, *arguments, status=status)

    def json(self, *arguments, **options):
        return json.loads(self.pmh(*arguments, "--json", **options).stdout)

    def run(self, *arguments, status=0):
        decisions = ("--decisions", self.decisions) if self.decisions.exists() else ()
        quick = ("--preset", "whole", "--no-report")
        return self.pmh("run", self.photos, *quick, *decisions, *arguments, status=status)

    def plan(self, *arguments):
        """Each file that would go, and its keeper."""
        files = self.json("prune", *arguments)["files"]
        return {Path(file["path"]).stem: Path(file["keeper"]).stem for file in files}

    def stems(self):
        files = self.photos.rglob("*.jpg")
        return {path.stem for path in files if "pmh-quarantine" not in path.parts}

    def groups(self):
        return groups(self.work)

    def links(self):
        return set(map(frozenset, links(self.work)))
