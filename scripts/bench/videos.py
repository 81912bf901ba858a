"""How many excerpts of videos are matched to their source at the right times, and stills found.

Each excerpt is cropped, scaled, captioned and encoded again, and is run with the sources alone.
Without videos of your own, generated footage is used.
"""

from functools import partial

import av
import numpy as np

import pmh_cli
from scripts import bench, measure
from scripts.samples import footage, packing

TOLERANCE = 2.0  # seconds


def add_options(parser):
    parser.add_argument("videos", nargs="*", type=bench.resolved)
    parser.add_argument("--excerpts", type=int, default=10, help="of each video")
    parser.add_argument("--speed", type=float, default=1.0, help="at which the excerpts play")
    parser.add_argument("--seed", type=int, default=1)
    bench.add_run_options(parser)


def run(options, scratch):
    videos, rng = options.videos or generated(scratch), np.random.default_rng(options.seed)
    errors, stray = match_excerpts(videos, rng, options, scratch)
    work, table = scratch / "work", []
    measure.pmh_run(videos[0], work, *videos[1:], *options.run_options)
    for video, found in errors.items():
        good = [error for error in found if error is not None and error <= TOLERANCE]
        off = np.array(stills(video, work, rng, 2 * options.excerpts))
        cells = (f"{len(good)} of {len(found)}", f"{max(good, default=0):.1f} s")
        counts = (f"{some.sum()} of {len(off)}" for some in (np.isfinite(off), off <= TOLERANCE))
        table.append((video.name, *cells, *counts))
    header = ["video", "excerpts within 2 s", "their largest error", "stills found", "within 2 s"]
    measure.print_table(header, table)
    print(f"Rows between unrelated videos: {stray}")


def match_excerpts(videos, rng, options, scratch):
    """Each video's errors, and the number of rows that join unrelated videos."""
    errors, stray = {video: [] for video in videos}, 0
    for number in range(options.excerpts):
        paths = [scratch / f"excerpt-{number}-{video.stem}.mp4" for video in videos]
        pairs, work = list(zip(videos, paths, strict=True)), scratch / f"work-{number}"
        truths = [excerpt(video, path, rng, options.speed) for video, path in pairs]
        measure.pmh_run(videos[0], work, *videos[1:], *paths, "--no-report", *options.run_options)
        rows = measure.read_rows(work / "videos.csv")
        right = [{str(video), str(path)} for video, path in pairs]
        stray += sum({row["a"], row["b"]} not in right for row in rows)
        for (video, path), truth in zip(pairs, truths, strict=True):
            error = error_of(rows, video, path, truth)
            errors[video].append(error)
            if error is None or error > TOLERANCE:
                print(f"missed: {path.name}, from {truth[0]:.1f} to {truth[1]:.1f} s")
    return errors, stray


def generated(folder):
    times = np.arange(0, 40, 1 / 25)
    kinds = {"moving": footage.moving_camera, "fixed": footage.fixed_camera}
    return [
        packing.write_video(folder / f"{name}.mp4", kind(seed, times), 25, quality=20)
        for seed, (name, kind) in enumerate(kinds.items(), 1)
    ]


def duration(video):
    with av.open(str(video)) as container:
        return container.duration / av.time_base


def excerpt(video, path, rng, speed):
    """Returns its true times: the start and end in the source, then in itself."""
    length = rng.uniform(6, min(15, duration(video)))
    start, rate = rng.uniform(0, duration(video) - length), int(rng.choice([10, 15, 24, 30]))
    crop = (*rng.uniform(0.02, 0.15, 2), *rng.uniform(0.85, 0.98, 2))
    edit = partial(
        packing.reposted, crop=crop, width=int(rng.choice([320, 480, 640])), bar=rng.random() < 0.5
    )
    pictures = packing.read_video(video, np.arange(start, start + length, speed / rate))
    packing.write_video(path, map(edit, pictures), rate, quality=int(rng.integers(23, 33)))
    return start, start + length, 0, length / speed


def error_of(rows, video, path, truth):
    """The largest error in the one row that there should be, or None."""
    own = [row for row in rows if str(path) in (row["a"], row["b"])]
    if len(own) != 1 or str(video) not in (own[0]["a"], own[0]["b"]):
        return None
    ends = "ab" if own[0]["a"] == str(video) else "ba"
    times = [float(own[0][f"{end}_{edge}"]) for end in ends for edge in ("start", "end")]
    return float(np.abs(np.subtract(times, truth)).max())


def stills(video, work, rng, count):
    """For each, the seconds from its time to that of the first row; infinite for another video."""
    times, errors = np.sort(rng.uniform(0, duration(video), count)), []
    for time, picture in zip(times, packing.read_video(video, times), strict=True):
        picture.resize((480, 480 * picture.height // picture.width)).save(
            still := work / "still.jpg"
        )
        first = [end for link in pmh_cli.query(still, work)[:1] for end in (link.a, link.b)]
        found = [end.rpartition("!/")[2] for end in first if end.startswith(f"{video}!/")]
        errors.append(abs(float(found[0]) - time) if found else np.inf)
    return errors
