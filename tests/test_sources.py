"""Everything reads images through `pmh_cli.sources`, so they need not be files."""

import io

import pytest
from driver import Inline, groups, keepers, sets

import pmh_cli
from pmh_cli import pipeline, sources
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.images.decode import decode
from pmh_cli.sources.file_table import FileTable, Found
from pmh_cli.sources.folders import Listing

ROOT = "/no/such/shard.tar!"


def encoded(image, kind, **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


def test_a_run_its_report_and_a_query_need_only_the_five_calls(tmp_path, monkeypatch):
    photo = picture(1, (400, 300))
    held = {
        f"{ROOT}/photo.png": encoded(photo, "PNG"),
        f"{ROOT}/same.tif": encoded(photo, "TIFF"),
        f"{ROOT}/saved.jpg": encoded(photo, "JPEG", quality=60),
        f"{ROOT}/small.webp": encoded(edits.scaled(photo, 0.6), "WEBP", quality=90),
        f"{ROOT}/crop.jpg": encoded(photo.crop((60, 40, 360, 260)), "JPEG"),
        f"{ROOT}/other.jpg": encoded(picture(2, (400, 300)), "JPEG"),
    }
    found = [Found(path, len(held[path]), 1, 1, 0, ROOT, False) for path in sorted(held)]
    calls = {
        "absolute": str,
        "exists": lambda path: path == ROOT or path in held,
        "list_images": lambda *_, **__: Listing(FileTable.of(found), seen={ROOT: len(found)}),
        "version_of": lambda path: (len(held[path]), 1),
        "open_image": lambda path: io.BytesIO(held[path]),
    }
    for name, call in calls.items():
        monkeypatch.setattr(sources, name, call)
    monkeypatch.setattr(pipeline, "LocalExecutor", Inline)

    results = pmh_cli.run(ROOT, tmp_path)
    assert groups(tmp_path) == sets("photo same saved small crop")
    assert {link.relation for link in results.links} == {"identical", "duplicate", "contains"}
    assert keepers(tmp_path) == {}  # what is not in a folder can never be moved
    assert len(list((tmp_path / "report" / "pictures").iterdir())) == 5
    assert len(pmh_cli.query(f"{ROOT}/crop.jpg", tmp_path)) == 5


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF", "JPEG2000", "PPM", "GIF"])
def test_a_stream_decodes_as_its_file_does(tmp_path, kind):
    data = encoded(picture(1, (200, 150)), kind)
    (tmp_path / "file").write_bytes(data)
    (ours, facts), (theirs, expected) = (
        decode(io.BytesIO(data), None),
        sources.read(str(tmp_path / "file"), decode, None),
    )
    assert facts == expected and facts.format == kind
    assert (ours == theirs).all()
