"""Which stretches of two videos match, given the links between their key frames."""

from collections.abc import Sequence
from itertools import pairwise, permutations, product

import numpy as np

from pmh_cli.base.timelines import CUT, STRETCH, TICK, Video, changed
from pmh_cli.videos.overlay import Overlay
from pmh_cli.videos.tracks import EDGE, Track, tracks_through

_SHORTEST = 9  # ticks, unless a video has fewer
_SURE_MOTION, _SURE = 6.5, 0.75  # ticks of the same motion, and the agreement, that prove a match
_FAIR, _ALIKE = 0.5, 0.85  # agreement and likeness, for a whole shot with less than that
_COVERED = 1 / 3  # share of such a shot that may differ. More is other content in the same frame
_REPEAT = 0.9  # share of the first showing's agreement that another must have
_NEIGHBOURHOOD, _TRIES = 50, 3  # ticks, and the links that are tried in each
_UNCHANGED = 8  # grey levels by which no pixel of a still moves
_JOINED = 10  # ticks between two tracks that are one stretch


def matching_stretches(a: Video, b: Video, anchors: np.ndarray) -> np.ndarray:
    """STRETCH records by their start in A, from ANCHOR records."""
    if len(a.timeline) < len(b.timeline):  # the shorter one is sought in the longer
        turned = anchors.copy()
        turned["a"], turned["b"] = anchors["b"], anchors["a"]
        turned["geometry"] = np.linalg.pinv(anchors["geometry"])
        turned["boxes"] = anchors["boxes"][:, ::-1]
        found = matching_stretches(b, a, turned)
        return np.sort(found[["b_start", "b_end", "a_start", "a_end"]].astype(STRETCH))
    if not len(b.timeline):
        return np.empty(0, STRETCH)
    tracks, tries, shown = list[Track](), np.zeros(len(b.timeline), int), (_shown(a), _shown(b))
    scraps = list[Track]()  # too little on their own, but they may carry a stretch on
    anchors = anchors[np.argsort(-anchors["inliers"], kind="stable")]
    seeds = _seeds(a.timeline, anchors["a"]), _seeds(b.timeline, anchors["b"])
    for anchor, tick_a, tick_b in zip(anchors, *seeds, strict=True):
        if tries[tick_b] >= _TRIES:
            continue
        geometry = np.linalg.pinv(anchor["geometry"])
        if overlay := Overlay.of(a.timeline, b.timeline, geometry, anchor["boxes"]):
            # A try counts for all that it has followed, which keeps the work linear.
            tried = np.arange(len(tries)) // _NEIGHBOURHOOD == tick_b // _NEIGHBOURHOOD
            for track in tracks_through(overlay, shown, tick_a, tick_b):
                if _is_match(track, a.timeline, b.timeline):
                    tracks.append(track)
                    tries[track.b] += _TRIES * _is_proven(track)
                elif _is_fair(track):
                    scraps.append(track)
                tried[track.b] = True
            tries += tried
    return _joined(_best(tracks), scraps + tracks)


def _ticks(timeline: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.minimum(np.rint(times / TICK).astype(int), len(timeline) - 1)


def _shown(video: Video) -> np.ndarray:
    """For each tick, the picture of the key frame before or after it, whichever it is more like."""
    timeline, keys = video.timeline, _ticks(video.timeline, video.key_frames["time"])
    pictures = video.key_frames["picture"]
    found = np.repeat(pictures, np.diff(keys[1:], prepend=0, append=len(timeline)))
    for (start, stop), following in zip(pairwise(keys), pictures[1:], strict=True):
        between = timeline[start:stop].astype(np.int16)
        before, after = (np.abs(between - timeline[key]).sum(axis=(1, 2)) for key in (start, stop))
        found[start:stop][after < before] = following
    return found


def _seeds(timeline: np.ndarray, times: np.ndarray) -> list[int]:
    """The ticks of these key frames. Those of a still go back to its beginning, which says when."""
    starts = [0]
    for tick, thumbnail in enumerate(timeline):
        if np.abs(thumbnail.astype(np.int16) - timeline[starts[-1]]).max() > _UNCHANGED:
            starts.append(tick)
    bounds = np.array([*starts, len(timeline)])
    still = bounds.searchsorted(_ticks(timeline, times), "right") - 1
    return np.minimum(bounds[still] + 2 * EDGE, bounds[still + 1] - 1).tolist()


def _is_fair(track: Track) -> bool:
    return track.agreement >= _FAIR and track.likeness >= _ALIKE


def _is_proven(track: Track) -> bool:
    return track.agreed >= _SURE_MOTION and track.agreement >= _SURE


def _is_match(track: Track, a: np.ndarray, b: np.ndarray) -> bool:
    """Two quiet moments of one camera look alike. A quiet copy is all of a shot, slide or video."""
    if len(track.b) < min(_SHORTEST, 0.7 * len(b)):
        return False
    return _is_proven(track) or (
        _is_fair(track)
        and track.covered <= _COVERED
        and any(_is_shot(*one, track.parted) for one in ((a, track.a), (b, track.b)))
    )


def _is_shot(timeline: np.ndarray, ticks: np.ndarray, parted: tuple[bool, bool]) -> bool:
    def is_edge(tick: int) -> bool:
        if not EDGE < tick < len(timeline) - 1 - EDGE:
            return True
        around = timeline[tick - EDGE : tick + EDGE + 1]
        return any(changed(*pair) > CUT for pair in pairwise(around))

    return (parted[0] or is_edge(ticks[0])) and (parted[1] or is_edge(ticks[-1]))


def _overlaps(one: np.ndarray, other: np.ndarray) -> bool:
    shared = min(one[-1], other[-1]) - max(one[0], other[0])
    return bool(shared > 0.5 * (one[-1] - one[0]))


def _best(tracks: Sequence[Track]) -> list[Track]:
    """A stretch has one counterpart, unless it is proven as well to have been shown again."""
    kept: list[Track] = []
    for track in sorted(tracks, key=lambda track: -track.score):
        rivals = [(one, _overlaps(track.a, one.a), _overlaps(track.b, one.b)) for one in kept]
        if all(
            not (in_a or in_b)
            or (in_a != in_b and _is_proven(track) and track.agreement >= _REPEAT * one.agreement)
            for one, in_a, in_b in rivals
        ):
            kept.append(track)
    return kept


def _joined(tracks: Sequence[Track], scraps: Sequence[Track]) -> np.ndarray:
    spans: list[list[int]] = []
    for track in sorted(tracks, key=lambda track: track.b[0]):
        if not any(_extend(span, track) for span in spans):
            spans.append([track.a[0], track.a[-1] + 1, track.b[0], track.b[-1] + 1])
    for track, span in product(scraps, spans):
        _extend(span, track)
    # Where one piece of a compilation gives way to the next in a quiet moment, both would have it.
    for first, second in permutations(spans, 2):
        shared = first[3] - second[2]
        if 0 < shared < min(first[3] - first[2], second[3] - second[2]) / 2:
            first[1], first[3] = first[1] - shared // 2, first[3] - shared // 2
            second[0], second[2] = second[0] + shared // 2, second[2] + shared // 2
    return np.sort(np.array([tuple(TICK * tick for tick in span) for span in spans], STRETCH))


def _extend(span: list[int], track: Track) -> bool:
    """By a track that goes on from either of its ends, in step with it. Says whether it does."""
    own = [track.a[0], track.a[-1] + 1, track.b[0], track.b[-1] + 1]
    for first, second in ((span, own), (own, span)):
        gaps = (second[0] - first[1], second[2] - first[3])
        if second[2] >= first[2] and max(gaps) <= _JOINED and abs(gaps[0] - gaps[1]) <= EDGE:
            span[::2], span[1::2] = map(min, span[::2], own[::2]), map(max, span[1::2], own[1::2])
            return True
    return False
