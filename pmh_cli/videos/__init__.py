"""Which stretches of two videos match, given the links between their key frames.

Each link lays the two timelines over each other (`overlay`), and is followed back and on in time
(`tracks`). Here the best tracks are chosen and joined into stretches.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import pairwise, permutations, product

import numpy as np

from pmh_cli.base.graph import equal_rows
from pmh_cli.base.timelines import CUT, SIDE, STRETCH, TICK, Video, changed
from pmh_cli.videos.overlay import Overlay, placed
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
    shown = _shown(a), _shown(b)
    tries = np.zeros(len(b.timeline), int)  # at each tick
    tracks: list[Track] = []
    scraps: list[Track] = []  # too little on their own, but they may carry a stretch on
    anchors = _likeliest_first(anchors)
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
                    if _is_proven(track):
                        tries[track.b] += _TRIES
                elif _is_fair(track):
                    scraps.append(track)
                tried[track.b] = True
            tries += tried
    return _joined(_best(tracks), scraps + tracks)


def _likeliest_first(anchors: np.ndarray) -> np.ndarray:
    """In each neighbourhood: the link with most inliers, then those whose geometry is most usual.

    A copy lies on its source in one way. Links between two moments of a moving camera scatter
    about that way, and may have more inliers than the true one.
    """
    anchors = anchors[np.argsort(-anchors["inliers"], kind="stable")]
    places = np.array([placed(geometry) for geometry in anchors["geometry"]])
    strays = np.zeros(len(anchors))
    for own in equal_rows(anchors["b"] // (TICK * _NEIGHBOURHOOD)):
        off = np.abs(places[own] - np.median(places[own], axis=0)).max(axis=(1, 2))
        strays[own[1:]] = np.floor(SIDE * off[1:])  # in pixels, so that inliers decide among equals
    return anchors[np.argsort(strays, kind="stable")]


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
    if _is_proven(track):
        return True
    if not _is_fair(track) or track.covered > _COVERED:
        return False
    return _is_shot(a, track.a, track.parted) or _is_shot(b, track.b, track.parted)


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
    kept: list[Track] = []
    for track in sorted(tracks, key=lambda track: -track.score):
        if all(_may_stand_beside(track, better) for better in kept):
            kept.append(track)
    return kept


def _may_stand_beside(track: Track, better: Track) -> bool:
    """A stretch has one counterpart, unless it is proven as well to have been shown again."""
    in_a, in_b = _overlaps(track.a, better.a), _overlaps(track.b, better.b)
    if in_a == in_b:
        return not in_a
    return _is_proven(track) and track.agreement >= _REPEAT * better.agreement


@dataclass
class _Stretch:
    """As STRETCH, in ticks."""

    a_start: int
    a_end: int
    b_start: int
    b_end: int

    @classmethod
    def of(cls, track: Track) -> "_Stretch":
        return cls(track.a[0], track.a[-1] + 1, track.b[0], track.b[-1] + 1)

    def leads_to(self, other: "_Stretch") -> bool:
        """Whether the other goes on from it, and in step with it."""
        gap_a, gap_b = other.a_start - self.a_end, other.b_start - self.b_end
        in_step = abs(gap_a - gap_b) <= EDGE
        return in_step and other.b_start >= self.b_start and max(gap_a, gap_b) <= _JOINED

    def extend(self, track: Track) -> bool:
        """By a track that goes on from either of its ends. Says whether it does."""
        more = _Stretch.of(track)
        if not (self.leads_to(more) or more.leads_to(self)):
            return False
        self.a_start, self.a_end = min(self.a_start, more.a_start), max(self.a_end, more.a_end)
        self.b_start, self.b_end = min(self.b_start, more.b_start), max(self.b_end, more.b_end)
        return True


def _joined(tracks: Sequence[Track], scraps: Sequence[Track]) -> np.ndarray:
    stretches: list[_Stretch] = []
    for track in sorted(tracks, key=lambda track: track.b[0]):
        if not any(stretch.extend(track) for stretch in stretches):
            stretches.append(_Stretch.of(track))
    for track, stretch in product(scraps, stretches):
        stretch.extend(track)
    # Where one piece of a compilation gives way to the next in a quiet moment, both would have it.
    for first, second in permutations(stretches, 2):
        shared = first.b_end - second.b_start
        if 0 < shared < min(first.b_end - first.b_start, second.b_end - second.b_start) / 2:
            first.a_end -= shared // 2
            first.b_end -= shared // 2
            second.a_start += shared // 2
            second.b_start += shared // 2
    seconds = [tuple(TICK * tick for tick in astuple(stretch)) for stretch in stretches]
    return np.sort(np.array(seconds, STRETCH))
