"""Another look at a match that is too small to be the picture."""

import math
from dataclasses import replace

import cv2
import numpy as np

from pmh_cli.images.geometry import centre_of, project, shifting
from pmh_cli.matching.feature_matches import Fit
from pmh_cli.matching.match import Match, ask_pixels
from pmh_cli.matching.measures import correlation_of
from pmh_cli.matching.model import Odds, weigh
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import Overlay, overlay, realign_whole

# MERGED verify.magnifier
# More measures for a match with few pixels, such as a small pasted thing.
#
# The windows of the usual overlay are about as large as such a thing, and in grey many others have
# its outline. So the matched spots alone are aligned again, and compared pixel by pixel in colour.
# After a change, run `make model`.
_PIXELS = 12_000
_SAME_COLOUR = 14  # levels that resizing and saving may move a pixel by


def magnify(a: Picture, b: Picture, views: np.ndarray, spots: np.ndarray) -> dict[str, float]:
    """`spots` are the matched features, in a's view. Empty if too little lies around them."""
    low, high = spots.min(axis=0), spots.max(axis=0)
    margin = 12 + 0.2 * (high - low).max()
    (left, top), (right, bottom) = np.maximum([low - margin, high + margin], 0).astype(int)
    part, spots = a.colours[top:bottom, left:right], spots - (left, top)

    def laid(homography: np.ndarray) -> tuple[Overlay, np.ndarray] | None:
        if not (shown := overlay(part, b.colours, homography, centre_of(spots), _PIXELS)):
            return None
        hull = cv2.convexHull(np.rint(project(shown.from_a, spots)).astype(np.int32))
        mask = _widened(cv2.fillConvexPoly(np.zeros_like(shown.valid), hull, 1)) & shown.valid
        return (shown, mask) if mask.any() else None

    def merit(one: tuple[Overlay, np.ndarray]) -> float:
        return cv2.mean(_likeness(*map(_band, _greys(one[0]))), one[1])[0]

    views = views @ shifting(left, top)
    if not (first := laid(views)):
        return {}
    (in_a, in_b), mask = _greys(first[0]), first[1]
    second = laid(realign_whole(replace(first[0], a=in_a, b=in_b, valid=mask), views))
    return _measures(*max(first, second or first, key=merit))


def _measures(shown: Overlay, mask: np.ndarray) -> dict[str, float]:
    """The `core` is the half of the mask that agrees best. The rest may be the thing's ground."""
    greys, inside = _greys(shown), mask > 0
    bands = [_band(grey) for grey in greys]
    likeness, (along, edges) = _likeness(*bands), _along_edges(*greys)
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
    (ax, ay), (bx, by) = (
        [cv2.Sobel(grey, -1, x, 1 - x, scale=1 / 8) for x in (1, 0)] for grey in (a, b)
    )
    twice = _blur(2 * (ax * ay + bx * by), 2), _blur(ax**2 + bx**2 - ay**2 - by**2, 2)
    across = np.arctan2(*twice) / 2
    cos, sin = np.cos(across), np.sin(across)
    strength = np.minimum(np.hypot(ax, ay), np.hypot(bx, by))
    return _likeness(cos * ay - sin * ax, cos * by - sin * bx), strength


# MERGED verify.second_opinions
def reconsidered(a: Picture, b: Picture, match: Match, *, details: bool) -> Match:
    """It may be the picture in a template's hole. With `details`, it must also be beyond chance."""
    if match.odds.substantial:
        return match
    inner = _in_holes(a, b, match.fit) if a.hole or b.hole else None
    # A backdrop would be the rim of the template, which a window includes.
    if inner and inner.odds.substantial and inner.odds.picture > 0.5:
        return replace(match, revised=inner.odds)
    if details and (measures := magnified(a, b, match)):
        odds = weigh("magnified", measures)
        return replace(match, revised=odds if odds.beyond_chance else Odds(unrelated=1, detail=0))
    return match


def magnified(a: Picture, b: Picture, match: Match) -> dict[str, float] | None:
    """All of its measures. Tiny pictures have no finer detail to show."""
    if match.shared.shown.is_tiny:
        return None
    near = magnify(a, b, match.views, project(a.frame_to_view, match.fit.a))
    return match.measures | near if near else None


def _in_holes(a: Picture, b: Picture, fit: Fit) -> Match | None:
    """The same match, as if there were no template around it."""
    part_a, part_b = (one.part(one.hole) if one.hole else one for one in (a, b))
    in_a, in_b = (
        np.divide((one.hole or (0, 0))[:2], one.frame_to_view.diagonal()[:2]) for one in (a, b)
    )
    homography = shifting(*-in_b) @ fit.homography @ shifting(*in_a)
    moved = replace(fit, homography=homography, a=fit.a - in_a, b=fit.b - in_b)
    return ask_pixels(part_a, part_b, moved)
