"""Which stretches of two videos match, given the links between their key frames."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, permutations, product

import numpy as np

from pmh_cli.records.timelines import CUT, STRETCH, TICK, changed
from pmh_cli.videos.overlay import Overlay
from pmh_cli.videos.tracks import Track, tracks_through

_SHORTEST = 9  # ticks, unless a video has fewer
_EDGE = 4  # ticks by which a track may miss a cut
_SURE_MOTION, _SURE = 8, 0.75  # ticks of motion, and its agreement, that prove a match
_FAIR, _ALIKE = 0.5, 0.85  # agreement and likeness, for a whole shot with less than that
_REPEAT = 0.9  # share of the first showing's agreement that another must have
_NEIGHBOURHOOD, _TRIES = 50, 3  # ticks, and the links that are tried in each
_JOINED = 10  # ticks between two tracks that are one stretch


def matching_stretches(a: np.ndarray, b: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """STRETCH records by their start in A, from two timelines and ANCHOR records."""
    if len(a) < len(b):  # the shorter one is sought in the longer
        turned = anchors.copy()
        turned["a"], turned["b"] = anchors["b"], anchors["a"]
        turned["geometry"] = np.linalg.pinv(anchors["geometry"])
        found = matching_stretches(b, a, turned)
        return np.sort(found[["b_start", "b_end", "a_start", "a_end"]].astype(STRETCH))
    tracks, tries, explained = list[Track](), Counter[int](), np.zeros(len(b), bool)
    scraps = list[Track]()  # too little on their own, but they may carry a stretch on
    for anchor in anchors[np.argsort(-anchors["inliers"], kind="stable")] if len(b) else ():
        tick_a, tick_b = (
            min(round(anchor[end] / TICK), len(one) - 1) for end, one in (("a", a), ("b", b))
        )
        if explained[tick_b] or tries[tick_b // _NEIGHBOURHOOD] == _TRIES:
            continue
        if overlay := Overlay.of(a, b, np.linalg.pinv(anchor["geometry"])):
            tries[tick_b // _NEIGHBOURHOOD] += 1
            for track in tracks_through(overlay, tick_a, tick_b):
                if _is_match(track, a, b):
                    tracks.append(track)
                    explained[track.b] |= _is_proven(track)
                elif _is_fair(track):
                    scraps.append(track)
    return _joined(_best(tracks), scraps + tracks)


def _is_fair(track: Track) -> bool:
    return track.agreement >= _FAIR and track.likeness >= _ALIKE


def _is_proven(track: Track) -> bool:
    return track.moving >= _SURE_MOTION and track.agreement >= _SURE


def _is_match(track: Track, a: np.ndarray, b: np.ndarray) -> bool:
    """Two quiet moments of one camera look alike. A quiet copy is all of a shot, or of a video."""
    if len(track.b) < min(_SHORTEST, 0.7 * len(b)):
        return False
    return _is_proven(track) or (_is_fair(track) and (_is_shot(a, track.a) or _is_shot(b, track.b)))


def _is_shot(timeline: np.ndarray, ticks: np.ndarray) -> bool:
    def is_edge(tick: int) -> bool:
        if not _EDGE < tick < len(timeline) - 1 - _EDGE:
            return True
        around = timeline[tick - _EDGE : tick + _EDGE + 1]
        return any(changed(*pair) > CUT for pair in pairwise(around))

    return is_edge(ticks[0]) and is_edge(ticks[-1])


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
        if second[2] >= first[2] and max(gaps) <= _JOINED and abs(gaps[0] - gaps[1]) <= _EDGE:
            span[:] = first[0], max(span[1], own[1]), first[2], max(span[3], own[3])
            return True
    return False
