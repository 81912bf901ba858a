"""Another look at a match that is too small to be the picture."""

from dataclasses import replace

import numpy as np

from pmh_cli.verify.ask_pixels import ask_pixels
from pmh_cli.verify.feature_matches import Fit
from pmh_cli.verify.homography import project, shifting
from pmh_cli.verify.magnifier import magnify
from pmh_cli.verify.match_to_verdict import Match
from pmh_cli.verify.model import Odds, weigh
from pmh_cli.verify.picture import Picture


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
