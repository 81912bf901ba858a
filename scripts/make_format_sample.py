"""Write tests/data/format-N.tar.xz: images, a work folder and a quarantine in this format."""

import subprocess
import tarfile
import tempfile
from pathlib import Path

from measure import PMH

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.store.files import FORMAT_VERSION


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    target = Path(__file__).parents[1] / "tests" / "data" / f"format-{FORMAT_VERSION}.tar.xz"
    target.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        images, photo = Path(folder, "images"), picture(1, (320, 240))
        images.mkdir()
        photo.save(images / "photo.jpg", quality=90)
        photo.crop((40, 30, 280, 210)).save(images / "crop.jpg", quality=90)
        edits.scaled(photo, 0.6).save(images / "small.jpg", quality=90)
        for command in ("run images --words 256 --features 150 --no-report", "prune --apply"):
            subprocess.run([*PMH, *command.split(), "-w", "work", "-q"], cwd=folder, check=True)
        with tarfile.open(target, "x:xz") as archive:  # a released sample is never replaced
            for name in ("images", "work"):
                archive.add(Path(folder, name), name, filter=anonymous)


if __name__ == "__main__":
    main()
