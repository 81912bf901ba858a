import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from report_scene import MARKUP, Scene, link, member, scene, write

from pmh_cli.base.errors import PmhError
from pmh_cli.commands.report import content, is_current, page
from pmh_cli.commands.report.folder import preview_name
from pmh_cli.commands.report.pieces import Pieces
from pmh_cli.demo.pictures import picture
from pmh_cli.sources import list_images
from pmh_cli.sources.listing import Scope
from pmh_cli.store.folder import WorkFolder


@pytest.fixture
def results(tmp_path):
    return scene(tmp_path / "images")


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


def data_of(path):
    text = re.search(r'type="application/json">(.*?)</script>', path.read_text())[1]
    return json.loads(text)["parts"][0]


def previews(work):
    return {path.name: path.stat().st_ino for path in (work / "report/pictures").iterdir()}


def test_names_are_never_markup(work, results):
    path = write(work, results)
    text = path.read_text("utf-8")
    for markup in ("<img", "<b>broken", "<i>", "<!--"):
        assert markup not in text
    names = [row[1] for row in data_of(path)["files"]["rows"]]
    assert MARKUP in names and "<!--<script>\\n\\xff café {{7}}.jpg" in names


def test_keepers_lead_and_their_copies_follow(results):
    shown = content.Content(Pieces(results.results()).piece(0), {})
    first = shown.groups[0]
    names = [os.path.basename(shown.members[i].path) for i in first.files]
    assert names == ["photo.jpg", MARKUP, "crop.jpg"]
    assert (first.relations, first.frees) == (["duplicate", "contains"], results.members[3].bytes)


def test_files_that_only_share_details_are_limited(results):
    logo, _, photo, *_ = results.members
    for number in range(500):
        results.members.append(replace(logo, path=f"/many/{number}.jpg"))
        relation = "overlap" if number == 499 else "detail"
        results.links.append(
            replace(results.links[-1], a=results.members[-1].path, relation=relation)
        )
    members, links, *_ = Pieces(results.results()).piece(0)
    assert len(members) == 7 + 1 + 200 and members[-1].path == "/many/499.jpg"
    assert sum(photo.path in (k.a, k.b) for k in links) == 2 + 1 + 200


def test_previews_are_reused_and_only_our_own_are_deleted(work, results):
    write(work, results)
    before = previews(work)
    assert len(before) == 7  # the equal files share one
    mine = [work / "report/notes.txt", work / "report/pictures" / f"{'0' * 32}.jpg"]
    for path in (*mine, work / "report/pictures/.pmh-tmp-0123"):
        path.write_text("left here")
    logo, crop = (preview_name(m.digest) for m in results.members[:2])
    (work / "report/pictures" / crop).write_bytes(b"")

    write(work, replace(results, members=results.members[1:], links=results.links[:-1]))
    after = previews(work)
    assert set(after) == set(before) - {logo} | {mine[1].name}
    assert all(after[name] == before[name] for name in set(before) - {logo, crop})
    assert Image.open(work / "report/pictures" / crop).size == (140, 120)
    assert all(path.exists() for path in mine)


def test_is_current(work, results):
    folder = WorkFolder(work)
    assert not is_current(folder, "one")
    path = write(work, results)
    assert is_current(folder, "one") and not is_current(folder, "two")
    for spoil in (
        lambda: (work / "objects.csv").write_text("object,path,x,y,w,h\n"),
        path.unlink,
        next((work / "report/pictures").iterdir()).unlink,
    ):
        spoil()
        assert not is_current(folder, "one")
        write(work, results)
        assert is_current(folder, "one")


def test_a_failed_report_leaves_the_old_one_whole(work, results, monkeypatch):
    path = write(work, results)
    before = path.read_bytes(), previews(work)
    monkeypatch.setattr(page, "render", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write(work, Scene(summary={"stamp": "two"}))
    assert (path.read_bytes(), previews(work)) == before
    assert not is_current(WorkFolder(work), "two")


def test_files_that_have_gone_or_changed_get_no_preview(work, results):
    logo, crop, photo, *_, odd, twin = results.members
    os.unlink(logo.path)
    os.unlink(odd.path)
    picture(9).save(crop.path)
    os.utime(photo.path, (1, 1))
    write(work, results)
    made = {m.digest for m in results.members if preview_name(m.digest) in previews(work)}
    assert not made & {logo.digest, crop.digest} and made >= {photo.digest, twin.digest}


def test_previews_are_upright_opaque_and_modest(work, tmp_path):
    plain = member(tmp_path / "a.jpg", picture(1, (1600, 1200)), 1)
    drawing, turn = Image.new("RGBA", (40, 20)), Image.Exif()
    drawing.paste((0, 0, 0, 255), (0, 0, 20, 20))
    turn[0x112] = 6
    drawing.save(tmp_path / "b.png", exif=turn)
    status = (tmp_path / "b.png").stat()
    other = replace(plain, path=str(tmp_path / "b.png"), digest="ab" * 32, bytes=status.st_size)
    other.mtime_ns = status.st_mtime_ns
    write(work, Scene([plain, other], [link(plain, other, "overlap", (1, 0, 0) * 3)]))
    large, small = (
        Image.open(work / "report/pictures" / preview_name(m.digest)) for m in (plain, other)
    )
    assert large.width < 800 and small.size == (20, 40)
    assert np.asarray(small)[:16].max() < 20 and np.asarray(small)[24:].min() > 235


def test_previews_carry_no_metadata(work, tmp_path):
    image = picture(1, (90, 70))
    image.info["comment"] = b"taken at home"
    write(work, Scene([member(tmp_path / "a.jpg", image, 1)]))
    assert b"at home" in (tmp_path / "a.jpg").read_bytes() and len(previews(work)) == 1
    assert not any(b"at home" in p.read_bytes() for p in (work / "report/pictures").iterdir())


def test_objects_bring_their_own_files(work, results, tmp_path):
    single = member(tmp_path / "single.jpg", picture(7, (90, 70)), 0)
    work.mkdir()
    paths = (single.path, results.members[2].path, "/gone.jpg")
    (work / "objects.csv").write_text(
        "object,path,x,y,w,h\n" + "".join(f"1,{path},5,6,20,30\n" for path in paths)
    )
    first = data_of(write(work, results))
    before = previews(work)
    ((place, box), *_) = first["objects"][0]["places"]
    row = dict(zip(first["files"]["columns"], first["files"]["rows"][place], strict=True))
    assert (row["name"], row["width"], row["height"], box) == ("single.jpg", 90, 70, [5, 6, 20, 30])
    assert data_of(write(work, results)) == first and previews(work) == before

    (work / "objects.csv").write_text("object,path\n1,a\n")
    with pytest.raises(PmhError, match="pmh objects"):
        write(work, results)


def test_a_foreign_page_is_not_overwritten(work):
    (work / "report").mkdir(parents=True)
    (work / "report/index.html").write_text("mine")
    with pytest.raises(PmhError, match="not written by pmh"):
        write(work, Scene())
    assert os.listdir(work / "report") == ["index.html"]


def test_a_report_is_never_scanned(work, results):
    write(work, results)
    assert not list_images([str(work)], [], "/elsewhere", Scope()).files
