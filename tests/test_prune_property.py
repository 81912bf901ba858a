"""Whatever the copies hold and wherever they lie, all of it outlasts a prune.

What a file holds is known here from how it was made, and not from what pmh finds in it.
"""

import os
from dataclasses import dataclass
from functools import cache

import makers
from click.testing import CliRunner
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from makers import encode, exif, xmp
from PIL import ImageEnhance

from pmh_cli.cli import pmh
from pmh_cli.demo.pictures import picture

FOLDERS = ["", "2019", "backup/2019", "My.photoslibrary/originals", ".Trash", "2019/@eaDir"]
METADATA = {
    "position": [(48.85, 2.35), (59.3, 18.1)],
    "taken": ["2019:07:01 10:00:00", "2019:07:01 10:00:01"],
    "caption": ["Ferry", "The ferry"],
    "keyword": ["sea", "boat"],
    "rating": [2, 5],
}
EXTRAS = [*METADATA, "video", "gain map", "wide", "companion"]


@dataclass(frozen=True)
class Copy:
    folder: str
    kind: str
    width: int
    quality: int
    extras: dict  # each one's name, and which of two values it has

    def holds(self):
        return {("width", w) for w in range(self.width + 1)} | set(self.extras.items())

    def lasts(self):
        return not self.folder.endswith((".Trash", "@eaDir"))


copies = st.builds(
    Copy,
    st.sampled_from(FOLDERS[:3] * 2 + FOLDERS),
    st.sampled_from(["JPEG", "JPEG", "PNG", "WEBP"]),
    st.sampled_from([240, 240, 120]),
    st.sampled_from([92, 85]),
    st.dictionaries(st.sampled_from(EXTRAS), st.integers(0, 1), max_size=2).map(
        lambda extras: extras | {"wide": 0} if "wide" in extras else extras
    ),
)
OPTIONS = [[], ["--keep", "largest"], ["--keep", "shortest-path"], ["--with-companions"]]


@cache
def scene(seed):
    return ImageEnhance.Color(picture(seed, (240, 180))).enhance(3)


def write(path, seed, copy):
    path.parent.mkdir(parents=True, exist_ok=True)
    has, image, profile = copy.extras, scene(seed).reduce(240 // copy.width), makers.wide_profile()
    told = {name: values[has[name]] for name, values in METADATA.items() if name in has}
    rating = f'xmp:Rating="{told.get("rating", 0)}"'
    packet = xmp(rating, [told.get("keyword", "")], told.get("caption", ""))
    data = encode(
        image if "wide" in has else makers.in_srgb(image, profile),
        copy.kind,
        quality=copy.quality,
        icc_profile=profile if "wide" in has else None,
        exif=exif(told.get("position"), told.get("taken"), Software=path.name),
        xmp=packet,
        pnginfo=makers.png_text(**{"XML:com.adobe.xmp": packet}),
    )
    data += makers.gain_map(scene(has["gain map"])) if "gain map" in has else b""
    path.write_bytes(data + (makers.video(has["video"]) if "video" in has else b""))
    if "companion" in has:
        path.with_suffix((".xmp", ".mov")[has["companion"]]).write_text(path.name)


def command(*arguments):
    result = CliRunner().invoke(pmh, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_everything_held_before_a_prune_is_held_after_it(tmp_path_factory, in_process):
    moved = []

    @settings(max_examples=25, phases=[Phase.generate])
    @given(
        st.lists(st.lists(copies, min_size=2, max_size=6), min_size=3, max_size=3),
        st.sampled_from(OPTIONS),
        st.booleans(),
    )
    def check(sets, options, scan_all):
        base = tmp_path_factory.mktemp("property")
        files = {}
        for seed, found in enumerate(sets):
            for number, copy in enumerate(found):
                path = base / "photos" / copy.folder / f"{seed}-{number}.{copy.kind.lower()}"
                write(path, seed, copy)
                files[path] = seed, copy
        companions = {path for path in base.rglob("*") if path.suffix in (".xmp", ".mov")}
        running = ["run", base / "photos", "--no-report", "--words", 512, "--features", 200]
        command(*running, "-w", base / "work", *["--scan-all"] * scan_all)
        command("prune", "--apply", "-w", base / "work", *options)

        moving = "--with-companions" in options
        staying = {path: facts for path, facts in files.items() if path.exists()}
        for path in files.keys() - staying:
            seed, copy = files[path]
            lost = copy.holds() - ({("companion", 0), ("companion", 1)} if moving else set())
            assert "photoslibrary" not in copy.folder
            assert any(
                seed == other_seed and lost <= other.holds() and other.lasts() >= copy.lasts()
                for other_seed, other in staying.values()
            ), (path, copy)
            moved.append(path)
        owners = {os.path.splitext(path)[0] for path in staying}
        for path in companions:
            assert path.exists() == (os.path.splitext(path)[0] in owners)
            assert path.exists() or moving

    check()
    assert len(moved) > 40
