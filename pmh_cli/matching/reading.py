"""Comparing print letter by letter, to tell one paper from another filling of its form.

A stamp, a sticker or a stain only adds or hides. Another filling has other letters where this one
has its own, so each paper has ink there that the other lacks. Both are judged against the usual
letter, since a poor scan changes them all. After a change to the measures, run `make model`.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.base.pairs import DETAIL, DUPLICATE, FILLING, OTHER_PRINT, RETYPED, SAME_PRINT
from pmh_cli.images.geometry import centre_of, jacobian, rescaling
from pmh_cli.matching.ink import INKED, Inks, Page, evened, inks_of, readable, square, straightened
from pmh_cli.matching.match import Match
from pmh_cli.matching.measures import correlation_of
from pmh_cli.matching.model import Odds, foregone, weigh

_PRINT = 0.45  # share of the matched features on a plain ground, from which there may be letters
_LEAST_SHARE = 0.17  # of one picture. Less is a detail, whatever it says
_LARGEST = 3.5  # times the usual letter: a larger mark is a drawing
_OTHER_PAPER = 0.18  # share by which something that covers the paper is lighter or darker
_FEWEST_CELLS = 40
_MOST_PICTURES = 5  # times the letters: beyond that, what the two share is a picture
_NOISE = 0.3  # ink by which two scans of one letter differ
_FIELDS = 512  # places along each side of a paper
_BINS = np.random.default_rng(0).integers(2 * FILLING, size=_FIELDS**2, dtype=np.uint8)
# The measures of the match that the model weighs beside those of the letters.
_CONTEXT = "print", "inner share", "outer share", "agreement", "flatness", "fine likeness", "drift"


@dataclass(frozen=True)
class Letters:
    measures: dict[str, float]
    page: Page
    over: np.ndarray  # on its canvas: the ink that a has over b


def is_print(match: Match) -> bool:
    seen = match.coarse_measures
    return seen["inner share"] > _LEAST_SHARE and seen["print"] >= _PRINT


def proofread(match: Match, verdict: np.ndarray) -> np.ndarray:
    """The verdict with its `reading`. Another filling of a form is only a `detail`."""
    verdict["reading"] = SAME_PRINT
    if verdict["relation"] > DUPLICATE and (odds := _odds(match)):
        verdict["lookalike"] = max(odds.detail, verdict["lookalike"])
        if not odds.substantial:
            verdict["relation"], verdict["reading"] = DETAIL, OTHER_PRINT
        elif odds.backdrop > odds.picture:
            verdict["doubt"], verdict["reading"] = odds.doubt, RETYPED
    return verdict


def _odds(match: Match) -> Odds | None:
    """A close call turns on which paper is resampled onto the other, so it is read both ways."""
    if not (letters := read(match)):
        return None
    if odds := foregone("reading", [letters.measures]):
        return odds
    both = letters, read(match, backwards=True) or letters
    return Odds(*np.mean([weigh("reading", one.measures) for one in both], axis=0).tolist())


def filling_of(match: Match) -> np.ndarray:
    """What b has written where a has not, as FILLING numbers, by a count sketch.

    Two scans of one paper differ from a third paper in the same way, so their numbers are alike.
    """
    if not (letters := read(match)):
        return np.zeros(FILLING)
    strong = cv2.blur(letters.over - letters.over.clip(-_NOISE, _NOISE), (3, 3))
    onto = letters.page.shown.from_a @ rescaling((_FIELDS, _FIELDS), match.pictures[0].view_size)
    fields = cv2.warpPerspective(strong, np.linalg.inv(onto), (_FIELDS, _FIELDS)).ravel()
    places = np.flatnonzero(fields)
    bins, signs = np.divmod(_BINS[places], 2)
    sketch = np.bincount(bins, fields[places] * (2 * signs - 1), FILLING)
    sketch[0] += 1  # so that those with nothing of their own are alike too
    return sketch


def read(match: Match, *, backwards: bool = False) -> Letters | None:
    """None unless the two have letters in common. `backwards`, a and b change places."""
    (a, b), views, centre = match.pictures, match.views, centre_of(match.shared.a.outline)
    if backwards:
        a, b, views, centre = b, a, np.linalg.inv(views), centre_of(match.shared.b.outline)
    page = readable(a, b, views, centre) if is_print(match) else None
    if not page or not (letters := _compare_letters(page)):
        return None
    letters.measures.update({name: match.measures[name] for name in _CONTEXT})
    # Two scans never lie quite square to each other.
    linear = np.abs(jacobian(views, centre))
    letters.measures["skew"] = math.log(linear.min(axis=0).sum() / linear.max(axis=0).sum() + 3e-4)
    return letters


def _compare_letters(page: Page) -> Letters | None:
    """None unless letters are a fair part of what the two have in common."""
    letter = page.letter
    found = inks_of(page.shown, 2.5 * letter)
    a, b = found.inks
    b, bend = straightened(a, b, letter)
    grid = tuple(max(round(side / letter), 1) for side in page.shown.size)

    def most(values: np.ndarray) -> np.ndarray:
        """The greatest in each cell of the grid, which is about one letter."""
        widest = cv2.dilate(values, square(letter))
        return cv2.resize(widest, grid, interpolation=cv2.INTER_NEAREST_EXACT)

    # The cells in which both papers have letters, and neither is covered.
    letters_a, drawn_a = map(most, _marks(a, letter))
    letters_b, drawn_b = map(most, _marks(b, letter))
    inside = most((~found.valid).view(np.uint8)) == 0
    drawn_on_one = (drawn_a & ~_widened(drawn_b)) | (drawn_b & ~_widened(drawn_a))
    hidden = _widened(_covered(found, grid) | drawn_on_one)
    shown = inside & ~hidden.view(bool)
    both = shown & (letters_a & letters_b).view(bool)
    if np.count_nonzero(both) < _FEWEST_CELLS:
        return None

    a, b = evened(a, b, letter)
    over = (a - b) * found.valid
    more, less = most(over).clip(0), most(-over).clip(0)
    apart = np.maximum(more, less)
    tones = cv2.resize(found.papers[0], grid, interpolation=cv2.INTER_AREA)
    pictorial = (drawn_a & drawn_b > 0) | (cv2.morphologyEx(tones, cv2.MORPH_GRADIENT, None) > 25)
    agreeing = shown & (apart < INKED)
    pictures = (agreeing & pictorial).sum() / ((agreeing & both & ~pictorial).sum() + 1)
    if pictures > _MOST_PICTURES:
        return None

    misfit = apart * both
    around = cv2.blur(misfit, (11, 11)) / (cv2.blur(np.float32(both), (11, 11)) + 1e-3)
    squares = cv2.resize(over * over, grid, interpolation=cv2.INTER_AREA)
    energy = np.sqrt(cv2.blur(squares, (2, 2)).clip(0))
    # Strokes where the other paper is blank, and not just paler or a little beside them.
    strokes = [
        most(np.minimum(x, 0.7) - cv2.dilate(y, None)).clip(0) * both for x, y in ((a, b), (b, a))
    ]
    ends = (letters_a, letters_b), (letters_b, letters_a)
    alone = sorted((shown & (x > _widened(y))).sum() / both.sum() for x, y in ends)
    blank = shown & ~_widened(letters_a & letters_b | drawn_a | drawn_b).view(bool)
    grain, grain_likeness = _grain(page, blank)
    logarithms = {
        "letter size": letter,
        "letters": both.sum(),
        "bend": bend,
        "ink": np.mean(np.minimum(a, b)[found.valid] > INKED),
        "lines": _in_lines(np.minimum(a, b), grid),
        **_shares("misfit", misfit[both], (0.1, 0.5, 0.8, 0.95)),
        **_shares("misfit on blank paper", apart[blank], (0.5, 0.9, 0.99)),
        **_worst("misfit", misfit),
        **_worst("misfit both ways", np.minimum(_widened(more * both), _widened(less * both))),
        **_worst("contradiction", most(_contradiction(a, b, letter / 5)) * both * 4),
        **_worst("fine contradiction", most(_contradiction(a, b, letter / 8)) * both * 4),
        **_worst("strokes", np.maximum(*strokes)),
        **_worst("strokes both ways", np.minimum(*map(_widened, strokes))),
        **_worst("misfit over its neighbours'", misfit / (around + 0.03)),
        **_worst("amount of misfit", energy * both),
        "letters of its own, fewer": alone[0],
        "letters of its own, more": alone[1],
        "hidden": hidden[inside].mean(),
        "pictures per letter": pictures,
        "paper grain": grain,
    }
    measures = {name: math.log(value + 0.02) for name, value in logarithms.items()}
    return Letters(measures | {"paper grain likeness": grain_likeness}, page, over)


def _widened(cells: np.ndarray) -> np.ndarray:
    return cv2.dilate(cells, square(2))


def _marks(ink: np.ndarray, letter: float) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the letters, and of larger marks. A thin ruled line is neither."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats((ink > INKED).view(np.uint8))
    short, long = np.sort(stats[:, 2:4]).T / letter
    is_drawn = short > _LARGEST
    is_letter = ~is_drawn & (long > 0.5) & (long <= 6 * _LARGEST)
    kinds = (is_letter + 2 * is_drawn).astype(np.uint8)  # a bit each, so one look-up gives both
    kinds[0] = 0  # the paper
    marks = kinds[labels]
    return marks & 1, marks >> 1


def _contradiction(a: np.ndarray, b: np.ndarray, reach: float) -> np.ndarray:
    """Where one has the middle of a stroke, and the other of a gap. Bolder print moves neither."""
    ours, theirs = (one - cv2.GaussianBlur(one, (0, 0), reach) for one in (a, b))
    return np.maximum(np.minimum(ours, -theirs), np.minimum(-ours, theirs)).clip(0)


def _in_lines(ink: np.ndarray, grid: tuple[int, ...]) -> float:
    """How far the marks line up in one direction, as text does and a pattern does not."""
    small = cv2.resize(ink, (3 * grid[0], 3 * grid[1]), interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 1.3)
    slopes = cv2.Sobel(small, -1, 1, 0) + 1j * cv2.Sobel(small, -1, 0, 1)
    return float(abs(np.square(slopes).sum()) / (np.square(abs(slopes)).sum() + 1))


def _covered(found: Inks, grid: tuple[int, ...]) -> np.ndarray:
    """Where one paper has another tone than its light explains."""
    a, b = (np.log(cv2.resize(one, grid) + np.float32(30)) for one in found.papers)
    ratio = cv2.convertScaleAbs(a - b + 2, alpha=64)
    return (cv2.absdiff(ratio, cv2.medianBlur(ratio, 21)) > 64 * _OTHER_PAPER).view(np.uint8)


def _grain(page: Page, blank: np.ndarray) -> tuple[float, float]:
    """The scanner's noise on blank paper, and its correlation. Two scans do not share it."""
    mask = cv2.resize(blank.view(np.uint8), page.shown.size, interpolation=cv2.INTER_NEAREST)
    a, b = (
        cv2.subtract(one, cv2.blur(one, (5, 5)), dtype=cv2.CV_32F)[::2, ::2][mask[::2, ::2] > 0]
        for one in (page.shown.a, page.shown.b)
    )
    a, b = a.clip(-4, 4), b.clip(-4, 4)
    return min(np.abs(one).sum() for one in (a, b)) / (len(a) + 1), correlation_of(a, b)


def _shares(name: str, values: np.ndarray, shares: tuple[float, ...]) -> dict[str, float]:
    ranked = np.sort(np.append(values, 0))
    return {f"{name}, {share:.0%}": ranked[int(share * len(ranked))] for share in shares}


def _worst(name: str, cells: np.ndarray) -> dict[str, float]:
    """At the worst place, at the second worst, and so on."""
    peaks = np.unique(cells[cells == _widened(cells)])[::-1]
    return {f"{name}, place {n}": peaks[min(n, len(peaks)) - 1] for n in (1, 2, 4, 10)}
