"""A small photo library for prune and restore, with the results of a real run."""

import os

from click.testing import CliRunner
from makers import encode

from pmh_cli.cli import pmh
from pmh_cli.demo.pictures import picture

ODD = os.fsdecode(b"sub/caf\xe9 \x1b[31m\n.jpg")
PHOTO, OTHER_PHOTO = (encode(picture(seed, (96, 72))) for seed in (1, 2))


class Library:
    """A folder of pictures and its work folder. Use it with the fixture `in_process`."""

    def __init__(self, base):
        self.root, self.work, self.away = base / "photos", base / "work", base / "away"
        self.quarantine = self.root / "pmh-quarantine"
        (self.root / "sub").mkdir(parents=True, exist_ok=True)

    def add(self, name, content, mode=0o644, mtime_ns=1_500_000_000_123_456_789):
        path = self.root / name
        path.write_bytes(content)
        path.chmod(mode)
        os.utime(path, ns=(mtime_ns, mtime_ns))

    def add_copies(self):
        self.add("a.jpg", PHOTO)
        self.add("a copy.jpg", PHOTO, 0o600, 10**18)
        self.add(ODD, PHOTO, 0o444)
        self.find_duplicates()

    def find_duplicates(self, *options):
        self.run("run", self.root, "--preset", "whole", "--no-report", *options)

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
