"""A member of a container is a stream and not a file, and must decode alike."""

import io

import pytest
from unpacking import encoded

from pmh_cli import sources
from pmh_cli.demo.pictures import picture
from pmh_cli.images.decode import decode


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
