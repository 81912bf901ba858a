"""Key frames, the stretches that two videos share, and stills."""

import hashlib
import io
import os
import shutil
from collections import defaultdict
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pytest
from driver import pmh, rows, run_json
from PIL import Image, ImageDraw, ImageFilter, ImageOps
from unpacking import contents, listed

import pmh_cli
from pmh_cli.base.pairs import DETAIL
from pmh_cli.base.timelines import ANCHOR, KEY_FRAME, SIDE, TICK, Video
from pmh_cli.demo.pictures import picture
from pmh_cli.videos import matching_stretches
from pmh_cli.videos.overlay import View
from scripts.samples import footage
from scripts.samples.packing import reposted, write_tar, write_video

av = pytest.importorskip("av", reason="the extra `video` is not installed")
SMALL = (160, 90)


def seconds(start, stop, rate=10):
    return np.arange(start * rate, stop * rate) / rate


def shots(*lengths):
    return [one for seed, n in enumerate(lengths) for one in [picture(seed, SMALL)] * round(10 * n)]


def grey(image):
    return np.asarray(image.convert("L"), float)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.avi", "mpeg4"), ("a.ts", "libx264")],
)
def test_key_frames_follow_the_shots_and_can_be_read_again(tmp_path, name, codec):
    found, faults = contents(write_video(tmp_path / name, shots(1, 0.6, 7), codec=codec))
    assert (list(found), faults) == (["0.000", "1.000", "1.600", "3.600", "5.600", "7.600"], {})
    assert len(set(found.values())) == 6
    assert np.abs(grey(Image.open(io.BytesIO(found["1.000"]))) - grey(picture(1, SMALL))).mean() < 8


def test_steady_motion_gives_about_one_key_frame_a_second(tmp_path):
    path = write_video(tmp_path / "a.mp4", footage.moving_camera(1, seconds(0, 20), SMALL, 20))
    times = list(map(float, listed(path).names))
    assert 15 <= len(times) <= 26 and max(b - a for a, b in pairwise(times)) <= 2.01


@pytest.mark.parametrize(
    ("degrees", "mirrored"), [(90, False), (180, False), (270, False), (0, True)]
)
def test_frames_are_upright(tmp_path, degrees, mirrored):
    def turn(stream):
        stream.set_display_rotation(degrees, hflip=mirrored)

    path = write_video(tmp_path / "a.mp4", shots(0.3), prepare=turn)
    shown = grey(picture(0, SMALL).rotate(degrees, expand=True))[:, :: -1 if mirrored else 1]
    assert np.abs(grey(Image.open(io.BytesIO(contents(path)[0]["0.000"]))) - shown).mean() < 8
    [timeline] = listed(path).timelines.values()
    assert np.abs(timeline[0] - np.asarray(Image.fromarray(shown).resize((SIDE, SIDE)))).mean() < 8


def test_wide_pixels_and_a_title_that_is_not_utf_8(tmp_path):
    def prepare(stream):
        stream.codec_context.sample_aspect_ratio = 2
        stream.container.metadata["title"] = "Cafe Paris"

    path = write_video(tmp_path / "a.mp4", shots(0.3), prepare=prepare)
    whole = path.read_bytes()
    assert b"Cafe Paris" in whole
    path.write_bytes(whole.replace(b"Cafe Paris", "Café Paris".encode("latin-1")))
    found, faults = contents(path)
    assert (Image.open(io.BytesIO(found["0.000"])).size, faults) == ((320, 90), {})


def test_damaged_videos_and_playlists(tmp_path):
    moving = list(footage.moving_camera(1, seconds(0, 12), SMALL))
    for name, least in (("a.mkv", 3), ("a.mp4", 0)):  # the second has its index at its end
        path = write_video(tmp_path / name, moving)
        os.truncate(path, path.stat().st_size // 2)
        found, faults = contents(path)
        assert len(found) >= least and "truncated" in faults[""]
    write_video(tmp_path / "other.mp4", shots(1))
    path.write_text("ffconcat version 1.0\nfile other.mp4\n")
    assert not contents(path)[0]


@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "mpeg4"), ("a.flv", "flv"), ("a.mpg", "mpeg2video")]
)
def test_a_hole_is_a_fault(tmp_path, name, codec):
    moving = footage.moving_camera(1, seconds(0, 3, 25), SMALL)
    path = write_video(tmp_path / name, moving, 25, codec)
    assert not listed(path).faults
    data = path.read_bytes()
    third = len(data) // 3
    path.write_bytes(data[:third] + bytes(third) + data[2 * third :])
    found, faults = contents(path)
    assert found and "damaged" in faults[""]


def test_a_second_video_stream_is_a_fault(tmp_path):
    with av.open(path := tmp_path / "a.mkv", "w") as container:
        streams = [container.add_stream("mpeg4", 10, width=160, height=90) for _ in range(2)]
        for seed, stream in enumerate(streams):
            container.mux(stream.encode(av.VideoFrame.from_image(picture(seed, SMALL))))
    found, faults = contents(path)
    assert found and "video streams" in faults[""]


@pytest.mark.parametrize(
    ("matrix", "colour"),
    [(8, (110, 140, 50)), (10, (154, 88, 166)), (14, (154, 88, 166))],
    ids=["YCgCo", "BT.2020-CL", "ICtCp"],
)
def test_rare_colour_matrices(tmp_path, matrix, colour):
    planes = np.tile(np.uint8([110, 158, 158]), (48, 64, 1))
    with av.open(path := tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream("ffv1", 10, width=64, height=48, pix_fmt="yuv444p")
        stream.codec_context.colorspace, stream.codec_context.color_range = matrix, 2
        frame = av.VideoFrame.from_ndarray(planes.transpose(2, 0, 1).copy(), "yuv444p")
        container.mux(stream.encode(frame) + stream.encode())
    found, faults = contents(path)
    assert not faults
    assert Image.open(io.BytesIO(found["0.000"])).getpixel((9, 9)) == pytest.approx(colour, abs=4)


def test_theora_with_repeated_frames():
    """Three stills of three seconds each. libtheora writes a repeat as an empty packet."""
    found, faults = contents(Path(__file__).parent / "data" / "repeats.ogv")
    assert (list(found), faults) == (["0.000", "3.000", "6.000"], {})


def test_a_video_in_a_shard(tmp_path):
    clip = write_video(tmp_path / "a.mp4", shots(1, 1))
    for compression in ("", "gz"):
        shard = write_tar(tmp_path / "a.tar", [("a.mp4", clip.read_bytes())], compression)
        found = {f"a.mp4!/{name}": data for name, data in contents(clip)[0].items()}
        assert contents(shard, ["videos"]) == (found, {})


def timeline(pictures):
    return np.array(
        [one.convert("L").resize((SIDE, SIDE), Image.Resampling.BOX) for one in pictures]
    )


def passing(seed, start, stop, speed=1.0):
    return footage.fixed_camera(seed, np.arange(start, stop, TICK * speed), SMALL, scene=1)


def stretches(a, b, *links, pictures=(0, 0)):
    """`pictures` are by tick. There is a key frame every two seconds."""
    anchors = np.array([(*times, 50, np.eye(3), (0, 0, 1, 1)) for times in links], ANCHOR)
    videos = []
    for ticks, shown in zip((a, b), pictures, strict=True):
        frames = [(TICK * n, one) for n, one in enumerate(np.broadcast_to(shown, len(ticks)))]
        videos.append(Video(ticks, np.array(frames[::10], KEY_FRAME)))
    return np.array(matching_stretches(*videos, anchors).tolist()).reshape(-1, 4)


@pytest.mark.parametrize("speed", [1, 1.25])
def test_motion_gives_the_times_though_the_link_is_of_another_moment(speed):
    source, excerpt = timeline(passing(1, 0, 60)), timeline(passing(1, 31.1, 43.1, speed))
    truth = np.array([[31.1, 43.1, 0, 12 / speed]])
    assert stretches(source, excerpt, (4, 6)) == pytest.approx(truth, abs=0.8)
    assert stretches(excerpt, source, (6, 4)) == pytest.approx(truth[:, [2, 3, 0, 1]], abs=0.8)


def test_links_between_other_moments_of_a_moving_camera_do_not_hide_the_true_one():
    source = timeline(footage.moving_camera(1, seconds(0, 20, 5), SMALL))
    anchors = np.array([(9, 3, 200, np.eye(3), (0, 0, 1, 1))] * 5, ANCHOR)
    anchors["geometry"][1:, :2, 2] = [(0.3, 0), (-0.3, 0), (0, 0.3), (0, -0.3)]
    anchors["inliers"][0] = 100
    videos = (Video(ticks, np.zeros(1, KEY_FRAME)) for ticks in (source, source[30:70]))
    [found] = matching_stretches(*videos, anchors).tolist()
    assert found == pytest.approx((6, 14, 0, 8), abs=0.5)


def test_a_compilation_has_a_row_for_each_piece_and_another_day_has_none():
    source, other = timeline(passing(1, 0, 60)), footage.moving_camera(5, seconds(0, 4, 5), SMALL)
    pieces = timeline(chain(passing(1, 40, 48), other, passing(1, 8, 16), passing(1, 40, 48)))
    found = stretches(source, pieces, *((0, time) for time in (2, 6, 14, 18, 22, 26)))
    truth = [[8, 16, 12, 20], [40, 48, 0, 8], [40, 48, 20, 28]]
    assert found[np.lexsort(found.round(-1).T[[2, 0]])] == pytest.approx(np.array(truth), abs=1.5)
    assert not len(stretches(source, timeline(passing(2, 0, 20)), (0, 0), (8, 8), (12, 16)))


def test_slides_match_though_nothing_moves():
    slides = timeline(shots(4, 4, 4))
    assert stretches(slides, slides[45:75], (10, 2)) == pytest.approx(
        np.array([[9, 15, 0, 6]]), abs=1.5
    )


def slide(seed):
    page, rng = Image.new("L", (480, 270), 255), np.random.default_rng(seed)
    draw = ImageDraw.Draw(page)
    draw.rectangle((0, 0, 480, 40), 50)
    for row in range(4):
        draw.text(
            (30, 60 + 40 * row), str(rng.integers(10**18))[: rng.integers(9, 18)], font_size=22
        )
    return page


def talk(slides, lengths):
    ticks = 5 * np.array(lengths)
    return timeline(map(slide, slides)).repeat(ticks, axis=0), np.repeat(slides, ticks)


@pytest.mark.parametrize(
    ("slides", "lengths", "links", "truth"),
    [
        ((1, 5, 6, 7), (6, 6, 6, 6), [(2, 2)], [[0, 6, 0, 6]]),
        ((5, 6, 2, 7), (3, 5, 6, 4), [(6, 12)], [[6, 12, 8, 14]]),
        ((1, 5, 6, 4), (6, 6, 6, 6), [(2, 2), (20, 22)], [[0, 6, 0, 6], [18, 24, 18, 24]]),
    ],
    ids=["title", "middle", "both ends"],
)
def test_a_stretch_covers_only_the_slides_that_are_shared(slides, lengths, links, truth):
    (a, ours), (b, theirs) = talk((1, 2, 3, 4), (6, 6, 6, 6)), talk(slides, lengths)
    found = stretches(a, b, *links, pictures=(ours, theirs))
    assert found == pytest.approx(np.array(truth), abs=0.9)


def test_a_copy_is_one_stretch_though_a_slide_has_no_link():
    ticks, shown = talk((1, 2, 3), (6, 6, 6))
    found = stretches(
        ticks,
        ticks - 9 * (ticks > 9).view(np.uint8),
        (2, 2),
        pictures=(shown, np.where(shown == 2, 9, shown)),
    )
    assert found == pytest.approx(np.array([[0, 18, 0, 18]]))


def test_other_clips_in_one_frame_share_nothing():
    a, b = (timeline(shots(4)) for _ in "ab")
    for seed, ticks in enumerate((a, b)):
        ticks[:, :, 13:27] = timeline(footage.moving_camera(seed, seconds(0, 8, 5), SMALL))[
            ..., :14
        ]
    assert not len(stretches(a, b, (2, 2)))


def test_the_work_for_a_still_follows_its_length(monkeypatch):
    looks, work, rng = View.looks, [], np.random.default_rng(1)

    def counted(view, ticks):
        work[-1] += len(ticks)
        return looks(view, ticks)

    monkeypatch.setattr(View, "looks", counted)
    for length in (40, 160):
        a, b = timeline(shots(0.1)) // 2 + rng.integers(0, 2, (2, 5 * length, SIDE, SIDE), np.uint8)
        work.append(0)
        links = zip(rng.permutation(range(0, length, 2)), range(0, length, 2), strict=True)
        assert stretches(a, b, *links) == pytest.approx(np.array([[0, length, 0, length]]))
    assert work[1] < 6 * work[0]


def test_padding_is_left_out_and_details_make_no_stretch(tmp_path, in_process, monkeypatch):
    clip, size = list(footage.moving_camera(3, seconds(0, 3, 5), (136, 240))), (426, 240)
    write_video(tmp_path / "bars.mp4", (ImageOps.pad(one, size) for one in clip), 5)
    blurred = [ImageOps.fit(one, size).filter(ImageFilter.BoxBlur(9)) for one in clip]
    for ground, one in zip(blurred, clip, strict=True):
        ground.paste(one, (145, 0))
    write_video(tmp_path / "blurred.mp4", blurred, 5)
    run = ("run", tmp_path, "--open", "videos", "--no-report", "-w", work := tmp_path / "work")
    pmh(*run)
    [row] = rows(work / "videos.csv")
    assert list(map(float, list(row.values())[2:])) == pytest.approx([0, 3, 0, 3], abs=0.5)
    pmh(*run, "--level", "duplicate")
    assert rows(work / "videos.csv") == [row]

    monkeypatch.setattr("pmh_cli.stages.verify.rounds.demoted", as_details)
    for name in ("verdicts.h5", "results.h5"):
        (work / name).unlink()
    pmh(*run, "--level", "partial")
    assert rows(work / "links.csv") and not rows(work / "videos.csv")


def as_details(verdicts, _):
    verdicts = verdicts.copy()
    verdicts["relation"] = DETAIL
    return verdicts


@pytest.fixture
def clips(tmp_path, in_process, monkeypatch):
    """Two videos and a picture with one shot in common. Returns a run with these decisions."""
    monkeypatch.chdir(tmp_path)
    for name, seed in (("train/a.mp4", 1), ("test/b.mp4", 2)):
        Path(name).parent.mkdir()
        write_video(name, shots(3) + [picture(seed, SMALL)] * 5)
    picture(0, SMALL).save("test/c.png")

    def run(decisions, *options, **expected):
        Path("d.csv").write_text(f"decision,a,b,a_sha256\n{decisions}\n")
        given = ("train", "--reference", "test", "--open", "videos", "--decisions", "d.csv")
        return pmh("run", *given, "--no-report", *options, **expected)

    return run


def files(table, *columns):
    found = rows(Path("pmh-work", table))
    return {"".join(sorted(Path(row[c].split("!/")[0]).stem for c in columns)) for row in found}


def test_videos_that_are_apart_have_no_link_stretch_or_group(clips):
    clips("")
    assert files("videos.csv", "a", "b") == {"ab"} and "ab" in files("links.csv", "a", "b")
    assert "warning" not in clips("apart,train/a.mp4,test/b.mp4\nkeep,train/a.mp4").stderr
    assert not files("videos.csv", "a", "b") and "ab" not in files("links.csv", "a", "b")
    assert not any({"a", "b"} <= group for group in video_groups())
    assert "is a video" in clips("drop,train/a.mp4,test/b.mp4").stderr

    shutil.copy("train/a.mp4", "train/d.mp4")
    clips("apart,train/a.mp4,train/d.mp4")
    assert files("videos.csv", "a", "b") == {"ab"}


def video_groups():
    found = defaultdict(set)
    for row in rows(Path("pmh-work/groups.csv")):
        found[row["group"]].add(Path(row["path"].split("!/")[0]).stem)
    return found.values()


def test_apart_excuses_a_video_in_a_leak_check_and_follows_it(clips):
    check = ("--cross-only", "--fail-on-match")
    digest = hashlib.sha256(Path("train/a.mp4").read_bytes()).hexdigest()
    clips(decisions := f"apart,train/a.mp4,test/b.mp4,{digest}", *check, status=3)
    assert files("links.csv", "a", "b") == {"ac"}
    clips(decisions := f"{decisions}\napart,test/c.png,train/a.mp4", *check)
    Path("train/a.mp4").rename("train/moved.mp4")
    assert "is now" in clips(decisions, *check).stderr
    shutil.copy("train/moved.mp4", "train/copy.mp4")
    clips(decisions, *check, status=3)


def test_excerpts_and_stills_are_found_in_their_sources(tmp_path):
    (folder := tmp_path / "clips").mkdir()
    size, work = (320, 180), tmp_path / "work"
    for seed, kind in enumerate((footage.fixed_camera, footage.moving_camera), 1):
        write_video(folder / f"source{seed}.mp4", kind(seed, seconds(0, 16), size))
        cut = (reposted(one, width=288) for one in kind(seed, seconds(5.5, 12.5, 8), size))
        write_video(folder / f"excerpt{seed}.mkv", cut, 8, quality=30)
    assert (
        "videos.csv (2 matching stretches)"
        in pmh("run", folder, "--preset", "video", "-w", work).stdout
    )
    found = [list(row.values()) for row in rows(work / "videos.csv")]
    assert [[Path(path).stem for path in row[:2]] for row in found] == [
        ["excerpt1", "source1"],
        ["excerpt2", "source2"],
    ]
    assert np.array([row[2:] for row in found], float) == pytest.approx(
        np.array([[0, 7, 5.5, 12.5]] * 2), abs=1
    )
    for link in rows(work / "links.csv"):
        assert link["a"].partition("!/")[0] != link["b"].partition("!/")[0]

    next(footage.fixed_camera(1, [13.3], size)).save(still := tmp_path / "still.jpg")
    best = pmh_cli.query(still, work)[0]
    video, _, time = ({best.a, best.b} - {str(still)}).pop().partition("!/")
    assert Path(video).stem == "source1" and float(time) == pytest.approx(13.3, abs=1)

    (work / "videos.csv").unlink()
    assert run_json("run", "-w", work)["stretches"] == len(rows(work / "videos.csv")) == 2
    pmh("run", "--open", "none", "-w", work)
    assert not (work / "videos.csv").exists()
