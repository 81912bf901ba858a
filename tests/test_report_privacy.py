"""The report's folder can be passed on without telling where a picture was taken."""

import json
import re

from driver import run_json
from makers import encode, exif, with_segment, xmp

from pmh_cli.demo.pictures import picture


def test_the_report_says_only_that_positions_exist_or_differ(tmp_path):
    photo, here = picture(1, (240, 180)), exif((48.8584, 2.2945))
    written = xmp('exif:GPSLatitude="48.8584N" exif:GPSLongitude="2.2945E"')
    progressive = encode(photo, progressive=True)
    late = progressive.rindex(b"\xff\xda")
    files = {
        "exif": encode(photo, exif=here),
        "xmp": encode(photo, xmp=written),
        "elsewhere": encode(photo, exif=exif((51.5007, 0.1246))),
        "nowhere": encode(photo),
        # These begin and end like a JPEG that has no metadata.
        "second": encode(photo) + encode(photo.reduce(2), exif=here),
        "late": progressive[:late] + with_segment(b"..", 0xE1, here)[2:] + progressive[late:],
        "video": encode(photo) + b"\0\0\0\x10ftypmp42\xa9xyz+48.8584+002.2945/\xff\xd9",
    }
    (photos := tmp_path / "photos").mkdir()
    for name, data in files.items():
        (photos / f"{name}.jpg").write_bytes(data)
    run_json("run", photos, "-w", tmp_path / "work", "--preset", "whole")

    report = tmp_path / "work" / "report"
    assert len(list(report.glob("pictures/*.jpg"))) == len(files)
    for path in filter(lambda path: path.is_file(), report.rglob("*")):
        assert not re.search(rb"48\.858|2\.294|51\.500|Exif\0|xmpmeta", path.read_bytes()), path
    facts = re.findall(r'"pmh-\w+\.jpg", ?("[^"]*")', (report / "index.html").read_text())
    places = [[*json.loads(one).split("\n"), ""][1] for one in facts]
    assert sorted(map(places.count, set(places))) == [1, 2, 4]
    assert set(places) == {"", "1", "2"}
