"""From one link between two key frames to the stretch of both videos that it lies in.

A link says where the pictures lie on each other, but not when: all frames of a fixed camera are
linked. What moves says when. A *track* pairs each tick of B with one of A, at a steady rate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmh_cli.videos.overlay import Overlay, View, motion_of

# Ticks on each side of the link: of B that are sought, of A that are searched, of B that are
# followed. They bound the work for one link. Later links carry a longer stretch on.
_WINDOW, _SEARCHED, _FOLLOWED = 40, 18_000, 3000
_SPEEDS = (1.04, 1.1, 1.2, 1.25, 4 / 3, 1.5, 2)
_RATES = (1, *_SPEEDS, *(1 / speed for speed in _SPEEDS))
_UNUSUAL = 0.5  # score that another rate than 1 must gain
_PLACES = 4  # in A, that are followed
_NOISE = 0.6  # squared grey levels of motion that compression alone causes
_FLAT = 8.0  # squared grey levels of contrast under which all pictures are alike
_AGREEING, _ALIKE = 0.45, 0.65  # correlations of motion and of looks from which a tick counts
_STILL = 0.05  # score of a tick that is alike, and in which nothing moves
_LOST = 12  # fall of the score at which a track has ended


class Track(NamedTuple):
    a: np.ndarray  # ticks
    b: np.ndarray  # consecutive ticks
    score: float
    moving: float  # how many of its ticks have motion
    agreement: float  # the correlation of that motion, which is 1 if there is none
    likeness: float  # the correlation of the looks


class _Line(NamedTuple):
    tick_a: int  # that goes with the link's tick of B
    rate: float

    def at(self, steps: np.ndarray) -> np.ndarray:
        return self.tick_a + np.rint(self.rate * steps).astype(int)


def tracks_through(overlay: Overlay, tick_a: int, tick_b: int) -> Iterator[Track]:
    """The likeliest first. A may show the same stretch several times."""
    window = _around(overlay.b, tick_b, _WINDOW)
    line = _search(overlay, window, tick_a, tick_b)[0]
    near = np.clip(
        np.arange(tick_b - _WINDOW // 2, tick_b + _WINDOW // 2, 2), window[0], window[-1]
    )
    theirs = line.at(near - tick_b)
    there = (theirs >= 0) & (theirs < len(overlay.a.timeline))
    overlay = overlay.refined(theirs[there], near[there]) if there.any() else overlay
    for line in _search(overlay, window, tick_a, tick_b):
        yield from _follow(overlay, line, tick_b)


def _around(view: View, tick: int, reach: int) -> np.ndarray:
    return np.arange(max(tick - reach, 0), min(tick + reach + 1, len(view.timeline)))


def _motion_scores(products: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From means over the cells: the correlation, and how far anything moves at all (0 to 1)."""
    return 2 * products / (energies + 2 * _NOISE), energies / (energies + 2 * _NOISE)


def _search(overlay: Overlay, window: np.ndarray, tick_a: int, tick_b: int) -> list[_Line]:
    """Where in A the window's motion is. Among equals, the place nearest to the link's wins."""
    ticks, cells = _around(overlay.a, tick_a, _SEARCHED), overlay.shared
    ours, theirs = (
        motion_of(view.looks(own)[:, cells])
        for view, own in ((overlay.a, ticks), (overlay.b, window))
    )
    energies = (theirs**2).mean(axis=1)[:, None] + (ours**2).mean(axis=1)
    agreeing, moving = _motion_scores(theirs @ ours.T / cells.sum(), energies)
    scores = np.pad(agreeing - _AGREEING * moving + _STILL, ((0, 0), (2 * _WINDOW,) * 2))
    starts = [2 * _WINDOW + _Line(0, rate).at(window - tick_b) for rate in _RATES]
    totals = np.array(
        [
            sum(row[at : at + len(ticks)] for row, at in zip(scores, own, strict=True))
            for own in starts
        ]
    )
    totals[1:] -= _UNUSUAL
    best, lines = totals.max(axis=0) - 0.1 * np.tanh(np.abs(ticks - tick_a) / 10), list[_Line]()
    while len(lines) < _PLACES and np.isfinite(best[at := int(best.argmax())]):
        lines.append(_Line(int(ticks[at]), _RATES[totals[:, at].argmax()]))
        best[max(at - 10, 0) : at + 11] = -np.inf
    return lines


def _follow(overlay: Overlay, line: _Line, tick_b: int) -> Iterator[Track]:
    """Both ways from the link, for as long as the score gains."""
    own = _around(overlay.b, tick_b, _FOLLOWED)
    wanted = line.at(own - tick_b)
    there = (wanted >= 0) & (wanted < len(overlay.a.timeline))
    a, b = wanted[there], own[there]
    span, seed = np.arange(max(a[0] - 3, 0), min(a[-1] + 4, len(overlay.a.timeline))), tick_b - b[0]
    ours, theirs = overlay.a.looks(span), overlay.b.looks(own)
    moved = motion_of(theirs)[there]
    motions = _in_phase(motion_of(ours), a - span[0], moved), moved
    looks = ours[a - span[0]], theirs[there]
    start, stop = max(seed - 5, 0), seed + 6
    for _ in range(2):  # a longer stretch shows better what is covered
        cells = overlay.uncovered(*(one[start : stop : (stop - start) // 64 + 1] for one in looks))
        agreeing, moving = _motion_scores(*_moments(*(one[:, cells] for one in motions)))
        centred = (one[:, cells] - one[:, cells].mean(axis=1, keepdims=True) for one in looks)
        products, energies = _moments(*centred)
        alike = (2 * products + _FLAT) / (energies + _FLAT)
        scores = agreeing - _AGREEING * moving + np.minimum(4 * (alike - _ALIKE), _STILL)
        start, stop = seed - _gainful(scores[:seed][::-1]), seed + _gainful(scores[seed:])
        if start == stop:
            return
    some = slice(start, stop)
    agreement = (agreeing[some].sum() + 0.5) / (moving[some].sum() + 0.5)
    facts = (scores[some].sum(), moving[some].sum(), agreement, alike[some].mean())
    yield Track(a[some], b[some], *map(float, facts))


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
