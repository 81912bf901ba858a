"""From one link between two key frames to the stretch of both videos that it lies in.

A link says where the pictures lie on each other, but not when: all frames of a fixed camera are
linked. What moves says when. A *track* pairs each tick of B with one of A, at a steady rate.

Thumbnails cannot tell two slides on one template apart, and links can. So where little moves, a
track goes on only while the key frames are linked, or the thumbnails agree as well as linked ones.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from pmh_cli.videos.overlay import SEARCHED, Overlay, View, motion_of

_SOUGHT, _FOLLOWED = 40, 75  # ticks of B before and after the link: sought in A, followed at first
_CHUNK = 2000  # ticks that are compared at one time
_SPEEDS = (1.04, 1.1, 1.2, 1.25, 4 / 3, 1.5, 2)
_RATES = (1, *_SPEEDS, *(1 / speed for speed in _SPEEDS))
_UNUSUAL = 0.5  # score that another rate than 1 must gain
_PLACES = 4  # in A, that are followed
_NOISE = 0.6  # squared grey levels of motion that compression alone causes
_FLAT = 8.0  # squared grey levels of contrast under which all pictures are alike
_AGREEING, _ALIKE = 0.45, 0.65  # correlations of motion and of looks from which a tick counts
_STILL = 0.05  # score of a tick that is alike, and in which nothing moves
_FLICKER = 0.02  # share of the ticks in which compression may seem to move
_LOST = 12  # fall of the score at which a track has ended
_MISFIT = 1.0  # grey levels by which a copy's thumbnails may differ, beside what linked ones do
EDGE = 4  # ticks by which a track may miss a cut

Shown = tuple[np.ndarray, np.ndarray]  # for each tick of A and of B: its key frame's picture


class Track(NamedTuple):
    a: np.ndarray  # ticks
    b: np.ndarray  # consecutive ticks
    score: float
    agreed: float  # how many of its ticks have the same motion
    agreement: float  # the correlation of all its motion, which is 1 if there is none
    likeness: float  # the correlation of the looks
    covered: float  # share of the region that is left out, as under a caption
    parted: tuple[bool, bool]  # whether the two show different pictures before it, and after it


class _Line(NamedTuple):
    tick_a: int  # that goes with the link's tick of B
    rate: float

    def at(self, steps: np.ndarray) -> np.ndarray:
        return self.tick_a + np.rint(self.rate * steps).astype(int)


def tracks_through(overlay: Overlay, shown: Shown, tick_a: int, tick_b: int) -> Iterator[Track]:
    """The likeliest first. A may show the same stretch several times."""
    sought = _around(overlay.b, tick_b, _SOUGHT)
    line = _search(overlay, sought, tick_a, tick_b)[0]
    near = np.arange(tick_b - _SOUGHT // 2, tick_b + _SOUGHT // 2, 2).clip(sought[0], sought[-1])
    theirs = line.at(near - tick_b)
    there = (theirs >= 0) & (theirs < len(overlay.a.timeline))
    overlay = overlay.refined(theirs[there], near[there]) if there.any() else overlay
    # Without motion the search is blind. Then the link's own times may fit, or equal times.
    guesses = (_Line(tick_a, 1), _Line(tick_b, 1))
    for line in dict.fromkeys((*_search(overlay, sought, tick_a, tick_b), *guesses)):
        if track := _follow(overlay, shown, line, tick_b):
            yield track


def _around(view: View, tick: int, reach: int) -> np.ndarray:
    return np.arange(max(tick - reach, 0), min(tick + reach + 1, len(view.timeline)))


def _motion_scores(products: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From means over the cells: the correlation, and how far anything moves at all (0 to 1)."""
    return 2 * products / (energies + 2 * _NOISE), energies / (energies + 2 * _NOISE)


def _search(overlay: Overlay, sought: np.ndarray, tick_a: int, tick_b: int) -> list[_Line]:
    """Where in A the motion of B's `sought` ticks is. Among equals, the nearest place wins."""
    ticks, cells = _around(overlay.a, tick_a, SEARCHED), overlay.shared
    ours = motion_of(overlay.a.looks(ticks)[:, cells])
    theirs = motion_of(overlay.b.looks(sought)[:, cells])
    energies = (theirs**2).mean(axis=1)[:, None] + (ours**2).mean(axis=1)
    agreeing, moving = _motion_scores(theirs @ ours.T / cells.sum(), energies)
    scores = np.pad(agreeing - _AGREEING * moving + _STILL, ((0, 0), (2 * _SOUGHT,) * 2))

    def total(rate: float) -> np.ndarray:
        """For each tick of A, the sum of the scores along the line through it."""
        starts = _Line(2 * _SOUGHT, rate).at(sought - tick_b)
        rows = (row[at : at + len(ticks)] for row, at in zip(scores, starts, strict=True))
        return reduce(np.add, rows)

    totals = np.array([total(rate) for rate in _RATES])
    totals[1:] -= _UNUSUAL
    best = totals.max(axis=0) - 0.1 * np.tanh(np.abs(ticks - tick_a) / 10)
    lines: list[_Line] = []
    while len(lines) < _PLACES and np.isfinite(best.max()):
        at = int(best.argmax())
        lines.append(_Line(int(ticks[at]), _RATES[totals[:, at].argmax()]))
        best[max(at - 10, 0) : at + 11] = -np.inf
    return lines


def _follow(overlay: Overlay, shown: Shown, line: _Line, tick_b: int) -> Track | None:
    """Back and on from the link, for as long as the score gains. The work follows that length."""
    first, last, reach = tick_b - 5, tick_b + 5, _FOLLOWED
    for attempt in count():  # a longer track shows better what is covered
        own = _around(overlay.b, tick_b, reach)
        wanted = line.at(own - tick_b)
        there = (wanted >= 0) & (wanted < len(overlay.a.timeline))
        a, b = wanted[there], own[there]
        linked, seed = shown[0][a] == shown[1][b], tick_b - b[0]
        known = np.flatnonzero((b >= first) & (b <= last))
        known = known[:: len(known) // 64 + 1]
        cells = overlay.uncovered(overlay.a.looks(a[known]), overlay.b.looks(b[known]))
        chunks = zip(*(np.array_split(one, len(b) // _CHUNK + 1) for one in (a, b)), strict=True)
        agreeing, moving, alike, misfit = np.hstack([_compare(overlay, cells, *c) for c in chunks])
        sure = known[linked[known]]
        usual = np.median(misfit[sure]) if len(sure) else 0
        # Motion hides the misfit for three ticks around a change of picture.
        other = ~linked & binary_dilation(misfit > _MISFIT + 2 * usual, iterations=3)
        scores = agreeing - _AGREEING * moving + np.minimum(4 * (alike - _ALIKE), _STILL)
        scores[other] = np.minimum(scores[other], -1)
        start, stop = seed - _gainful(scores[:seed][::-1]), seed + _gainful(scores[seed:])
        if start == stop:
            return None
        first, last = b[start], b[stop - 1]
        if attempt and max(tick_b - first, last - tick_b) < reach / 2:
            break
        reach *= 4
    some = slice(start, stop)
    # Each encoding flickers in its own way, which must not add up over a long still.
    felt = _AGREEING * moving[some] > _STILL
    slack = max(0.5, _FLICKER * (stop - start))
    agreed = agreeing[some][felt].sum()
    agreement = (agreed + slack) / (moving[some][felt].sum() + slack)
    score = scores[some].sum() - (0 if line.rate == 1 else _UNUSUAL)
    parted = other[:start][-2 * EDGE :].any(), other[stop:][: 2 * EDGE].any()
    covered = 1 - cells.sum() / overlay.shared.sum()
    return Track(a[some], b[some], score, agreed, agreement, alike[some].mean(), covered, parted)


def _compare(overlay: Overlay, cells: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(4, ticks): `_motion_scores`, the correlation of the looks, and the misfit of what is still.

    The misfit is in grey levels. It is 0 while a large part of the picture keeps moving.
    """
    (ours, rows_a), (theirs, rows_b) = _looks(overlay.a, a, cells), _looks(overlay.b, b, cells)
    moved = motion_of(theirs)[rows_b]
    motions = _in_phase(motion_of(ours), rows_a, moved), moved
    x, y = (one - one.mean(axis=1, keepdims=True) for one in (ours[rows_a], theirs[rows_b]))
    products, energies = _moments(x, y)
    gains = (products + _FLAT) / ((x**2).mean(axis=1) + _FLAT)
    stir = np.abs(motions).sum(axis=0)
    misfit = np.quantile(np.abs(y - gains[:, None] * x) - stir, 0.98, axis=1).clip(0)
    misfit[median_filter((stir > 2).mean(axis=1), 15, mode="mirror") > 0.3] = 0
    alike = (2 * products + _FLAT) / (energies + _FLAT)
    return np.array([*_motion_scores(*_moments(*motions)), alike, misfit])


def _looks(view: View, ticks: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of these ticks and all that their motion depends on, and the rows of the former."""
    span = np.arange(max(ticks[0] - 3, 0), min(ticks[-1] + 4, len(view.timeline)))
    return view.looks(span)[:, cells], ticks - span[0]


def _in_phase(ours: np.ndarray, rows: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """These rows, or what lies halfway to the next or the last: B's ticks may fall between A's."""
    halves = ((ours[rows] + ours.take(rows + step, 0, mode="clip")) / 2 for step in (0, -1, 1))
    return max(halves, key=lambda one: _motion_scores(*_moments(one, theirs))[0].sum())


def _moments(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (ours * theirs).mean(axis=1), (ours**2 + theirs**2).mean(axis=1)


def _gainful(scores: np.ndarray) -> int:
    """How many of the first ones have the greatest sum."""
    sums = np.r_[0, np.cumsum(scores)]
    lost = np.flatnonzero(np.maximum.accumulate(sums) - sums > _LOST)
    return int(sums[: lost[0] if len(lost) else None].argmax())
