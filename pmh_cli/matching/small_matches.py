"""Other odds for a match that is too small to be the picture, such as a small pasted thing.

The usual overlay compares patches that are about as large as such a thing, and in grey many others
have its outline. So its *enlarged measures* align the matched spots alone, and compare them pixel
by pixel in colour. After a change, run `make model`.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from pmh_cli.images.geometry import centre_of, cut_around, project, shifting
from pmh_cli.matching.feature_matches import Fit
from pmh_cli.matching.match import Match, ask_pixels
from pmh_cli.matching.measures import correlation_of
from pmh_cli.matching.model import Odds, weigh
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import Overlay, overlay, realign_whole

_PIXELS = 12_000  # of the canvas
_SAME_COLOUR = 14  # levels that resizing and saving may move a pixel by


def reconsidered(match: Match, *, details: bool) -> Match:
    """It may be the picture in a template's hole. With `details`, it must also be beyond chance."""
    if match.odds.substantial:
        return match
    a, b = match.pictures
    inner = _in_holes(a, b, match.fit) if a.hole or b.hole else None
    # A backdrop would be the rim of the template, which the region of interest includes.
    if inner and inner.odds.substantial and inner.odds.picture > 0.5:
        return replace(match, revised=inner.odds)
    if details and (measures := all_measures(a, b, match)):
        odds = weigh("enlarged", measures)
        return replace(match, revised=odds if odds.beyond_chance else Odds(unrelated=1, detail=0))
    return match


def _in_holes(a: Picture, b: Picture, fit: Fit) -> Match | None:
    """The same match, as if there were no template around it."""

    def hole_of(picture: Picture) -> tuple[Picture, np.ndarray]:
        """Also where it starts in the picture's frame."""
        if not picture.hole:
            return picture, np.zeros(2)
        return picture.part(picture.hole), picture.hole[:2] / picture.frame_to_view.diagonal()[:2]

    (part_a, start_a), (part_b, start_b) = hole_of(a), hole_of(b)
    homography = shifting(*-start_b) @ fit.homography @ shifting(*start_a)
    moved = replace(fit, homography=homography, a=fit.a - start_a, b=fit.b - start_b)
    return ask_pixels(part_a, part_b, moved)


def all_measures(a: Picture, b: Picture, match: Match) -> dict[str, float] | None:
    """Its usual and its enlarged measures. Tiny pictures have no finer detail to show."""
    if match.shared.shown.is_tiny:
        return None
    enlarged = enlarged_measures(a, b, match.views, project(a.frame_to_view, match.fit.a))
    return match.measures | enlarged if enlarged else None


def enlarged_measures(
    a: Picture, b: Picture, views: np.ndarray, spots: np.ndarray
) -> dict[str, float]:
    """`spots` are the matched features, in a's view. Empty if too little lies around them."""
    part, start = cut_around(a.colours, spots, 12 + 0.2 * np.ptp(spots, axis=0).max())
    spots, views = spots - start, views @ shifting(*start)

    def laid(homography: np.ndarray) -> tuple[Overlay, np.ndarray] | None:
        """The overlay, and a mask of the spots on it."""
        if not (shown := overlay(part, b.colours, homography, centre_of(spots), _PIXELS)):
            return None
        hull = cv2.convexHull(np.rint(project(shown.from_a, spots)).astype(np.int32))
        mask = _widened(cv2.fillConvexPoly(np.zeros_like(shown.valid), hull, 1)) & shown.valid
        return (shown, mask) if mask.any() else None

    def likeness(shown: Overlay, mask: np.ndarray) -> float:
        return cv2.mean(_likeness(*map(_band, _greys(shown))), mask)[0]

    if not (first := laid(views)):
        return {}
    shown, mask = first
    grey_a, grey_b = _greys(shown)
    second = laid(realign_whole(replace(shown, a=grey_a, b=grey_b, valid=mask), views))
    return _measures(*(second if second and likeness(*second) > likeness(*first) else first))


def _measures(shown: Overlay, mask: np.ndarray) -> dict[str, float]:
    """The `core` is the half of the mask that agrees best. The rest may be the thing's ground."""
    greys, inside = _greys(shown), mask > 0
    bands = [_band(grey) for grey in greys]
    likeness = _likeness(*bands)
    along, edges = _along_edges(*greys)
    core = inside & (likeness >= np.median(likeness[inside]))
    around = (shown.valid > _widened(mask)).nonzero()
    a, b = (_blur(one.astype(np.float32) - 128, 0.8) for one in (shown.a, shown.b))
    apart = np.linalg.norm((a - b) * (1, 2, 2), axis=2)
    finest = [(grey - one[..., 0])[core] for grey, one in zip(greys, (a, b), strict=True)]
    hues = a[core][:, 1:], b[core][:, 1:]
    same = edges[inside & (apart < _SAME_COLOUR)].sum() / (edges[inside].sum() + 1)
    return {
        "near size": math.log(np.count_nonzero(mask)),
        "near contrast": math.log(min(band[inside].std() for band in bands) + 0.3),
        "near likeness": float(likeness[inside].mean()),
        "near texture": correlation_of(finest[0], finest[1], 0.2 * len(hues[0])),
        "along edges": float(along[inside].mean()),
        "along the best edges": float(np.quantile(along[inside], 0.85)),
        "edges of one colour": float(same),
        "hue": math.log1p(min(np.linalg.norm(one, axis=1).mean() for one in hues)),
        "hue apart": math.log1p(np.median(np.linalg.norm(hues[0] - hues[1], axis=1))),
        "hue likeness": correlation_of(*hues, len(hues[0])),
        "ground apart": math.log1p(np.median(apart[around]) if len(around[0]) else 0),
    }


def _widened(mask: np.ndarray) -> np.ndarray:
    return cv2.dilate(mask, np.ones((7, 7), np.uint8))


def _greys(shown: Overlay) -> tuple[np.ndarray, np.ndarray]:
    return shown.a[..., 0].astype(np.float32), shown.b[..., 0].astype(np.float32)


def _blur(values: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), sigma)


def _band(grey: np.ndarray) -> np.ndarray:
    """Detail that is two to six pixels wide."""
    return _blur(grey, 0.6) - _blur(grey, 1.5)


def _likeness(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The correlation around each pixel. Where nothing varies it is 0."""
    return _blur(a * b, 2) / np.sqrt((_blur(a * a, 2) + 0.7) * (_blur(b * b, 2) + 0.7))


def _along_edges(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeness along the local edges, and their strength. Across them, any outline is alike."""
    ax, bx = (cv2.Sobel(grey, -1, 1, 0, scale=1 / 8) for grey in (a, b))
    ay, by = (cv2.Sobel(grey, -1, 0, 1, scale=1 / 8) for grey in (a, b))
    twice = _blur(2 * (ax * ay + bx * by), 2), _blur(ax**2 + bx**2 - ay**2 - by**2, 2)
    across = np.arctan2(*twice) / 2
    cos, sin = np.cos(across), np.sin(across)
    strength = np.minimum(np.hypot(ax, ay), np.hypot(bx, by))
    return _likeness(cos * ay - sin * ax, cos * by - sin * bx), strength
