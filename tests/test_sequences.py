"""Random sequences of commands, with options left out at random, against a model of the user."""

import hashlib
import os
import random
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from click.testing import CliRunner
from unpacking import copies_of

from pmh_cli.cli import pmh

# Each content, with its picture and whether it is the small copy.
CONTENTS = {data: (n, small) for n in range(6) for small, (_, data) in enumerate(copies_of(n))}
FOLDERS = ["photos", "photos/albums", "photos/site", "usb", "usb/site"]
SEQUENCES, STEPS = int(os.environ.get("PMH_SEQUENCES", 20)), 30


@dataclass
class Drop:
    path: str
    contents: set  # what the user may have meant: without hashes, all until pmh has read the row
    is_open: bool


class User:
    def __init__(self, seed, tally):
        self.rng, self.tally, self.history = random.Random(seed), tally, []
        self.given, self.kept, self.named, self.drops = set(), set(), set(), []
        for folder in FOLDERS:
            Path(folder).mkdir(parents=True)
        Path("d.csv").write_text("decision,a,b,a_sha256,b_sha256\n")
        for _ in range(9):
            self.add()

    def some(self, *options):
        chosen = [option for option in options if self.rng.random() < 0.3]
        return [word for option in chosen for word in option.split()]

    def command(self, *words):
        result = CliRunner().invoke(pmh, words, catch_exceptions=False)
        self.history.append((words, result.exit_code))
        self.given.update(word for word in words if word.startswith("--"))
        return result.exit_code == 0

    def files(self):
        found = (
            path for top in ("photos", "usb", "unplugged") for path in Path(top).rglob("*.jpg")
        )
        return {
            str(path).replace("unplugged", "usb"): path.read_bytes()
            for path in sorted(found)
            if "pmh-quarantine" not in path.parts
        }

    def add(self):
        path = Path(self.rng.choice(FOLDERS), f"IMG_{self.rng.randrange(3)}.jpg")
        if self.drops and self.rng.random() < 0.5:  # as from a card that is imported again
            drop = self.rng.choice(self.drops)
            path, data = self.rng.choice([path, Path(drop.path)]), min(drop.contents or CONTENTS)
        else:
            data = self.rng.choice(list(CONTENTS))
        if path.parent.is_dir() and not (path.parts[0] == "usb" and Path("unplugged").exists()):
            path.write_bytes(data)
            self.history.append(("add", str(path), CONTENTS[data]))
            for drop in self.drops:
                if drop.is_open and drop.path == str(path):
                    drop.contents.add(data)

    def run(self):
        protections = ("--reference photos/albums", "--exclude site", "--decisions d.csv")
        paths = self.some("photos", "usb") if Path("pmh-work").exists() else ["photos", "usb"]
        done = self.command(
            "run", *paths, *self.some(*protections), "--preset=whole", "--no-report"
        )
        for drop in self.drops if done and "--decisions" in self.given else ():
            drop.is_open = False

    def decide(self):
        files = self.files()
        if not (free := sorted(files.keys() - self.named)) or len(files) < 2:
            return
        a, hashes = self.rng.choice(free), self.rng.random() < 0.5
        if self.rng.random() < 0.4:
            row = ["keep", a, ""]
            self.kept.add(a)
        else:
            row = ["drop", a, self.rng.choice(sorted(files.keys() - {a}))]
            self.drops.append(Drop(a, {files[a]}, not hashes))
        self.named.update(row[1:])
        row += [hashlib.sha256(files[path]).hexdigest() for path in row[1:] if path and hashes]
        self.history.append(row)
        with open("d.csv", "a") as file:
            print(*row, sep=",", file=file)

    def prune(self):
        before, options = self.files(), ("--to away", "--decisions d.csv", "--keep newest")
        self.command("prune", "--apply", *self.some(*options))
        after = self.files()
        staying = [CONTENTS[data] for data in after.values()]
        for path in before.keys() - after:
            assert not self.is_protected(path), (path, self.history)
            picture, small = CONTENTS[before[path]]
            if any(picture == other and less <= small for other, less in staying):
                self.tally["copies"] += 1
            else:
                self.spend_drop(path, before)
        self.tally["protected"] += sum(map(self.is_protected, after))

    def is_protected(self, path):
        return (
            ("--reference" in self.given and "albums" in path)
            or ("--exclude" in self.given and "site" in path)
            or ("--decisions" in self.given and path in self.kept)
        )

    def spend_drop(self, path, files):
        """Its own, or that of a file with this content which has left its place, as by a move."""
        data = files[path]
        fitting = (drop for drop in self.drops if data in drop.contents)
        own = [drop for drop in fitting if drop.path == path or files.get(drop.path) != data]
        assert own and "--decisions" in self.given, (path, self.history)
        drop = min(own, key=lambda drop: drop.path != path)
        drop.contents, drop.is_open = set(), False
        self.tally["last copies"] += 1

    def restore(self):
        self.command("restore")

    def unplug(self):
        """Or plug it in again. Its mount point may stay."""
        self.history.append("unplug")
        if Path("unplugged").exists():
            os.replace("unplugged", "usb")
        else:
            os.rename("usb", "unplugged")
            if self.rng.random() < 0.5:
                os.mkdir("usb")


def test_no_protected_file_moves_and_no_last_copy_goes_without_its_own_drop(
    tmp_path, monkeypatch, in_process
):
    tally = Counter()
    for seed in range(SEQUENCES):
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        user = User(seed, tally)
        user.run()
        steps = [user.run, user.prune, user.add, user.decide, user.restore, user.unplug]
        for _ in range(STEPS):
            weights = [5, 5, 4, 4, 1, 5 if Path("unplugged").exists() else 1]
            user.rng.choices(steps, weights)[0]()
    assert min(tally[kind] for kind in ("copies", "last copies", "protected")) >= 5, tally
