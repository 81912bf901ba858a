"""Turning a match into a verdict: its relation, boxes and covers in full-size pixels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmh_cli.records.verdicts import (
    CONTAINS,
    DETAIL,
    EDITED,
    OVERLAP,
    new_verdict,
)
from pmh_cli.verify.crop_or_composite import find_source
from pmh_cli.verify.feature_matches import Fit
from pmh_cli.verify.fine_detail import fine_detail
from pmh_cli.verify.homography import project, rescaling
from pmh_cli.verify.measures import of_fit, of_pixels, print_share
from pmh_cli.verify.model import Odds, weigh
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.placing import extent, frames_outline, place
from pmh_cli.verify.relation import relation_of
from pmh_cli.verify.shared_region import Shared


@dataclass(frozen=True)
class Match:
    pictures: tuple[Picture, Picture]
    fit: Fit
    views: np.ndarray  # the homography between the views
    shared: Shared
    first: Shared  # before any pixel was blurred or moved, if they shared anything then
    revised: Odds | None = None  # by a second opinion

    @cached_property
    def odds(self) -> Odds:
        return self.revised or weigh("pixels", self.measures)

    @cached_property
    def measures(self) -> dict[str, float]:
        (a, b), fit = self.pictures, self.fit
        ends = (a, fit.a), (b, fit.b)
        printed = max(print_share(one.view, project(one.frame_to_view, at)) for one, at in ends)
        fine = fine_detail(a.view, b.view, self.views, self.shared.a.outline)
        return of_fit(fit) | of_pixels(self.shared, self.first) | fine | {"print": printed}

    @property
    def merit(self) -> tuple[bool, bool, bool, float]:
        """The photo in a screenshot beats the screenshot's template, though that be larger."""
        odds = self.odds
        return odds.substantial, odds.sure, odds.related, self.shared.strength


def judge(a: Picture, b: Picture, match: Match) -> np.ndarray:
    """The verdict that a match gives without the close look."""
    shared, views = match.shared, match.views
    relation, turn = relation_of(shared, views, match.odds)
    verdict = new_verdict(1, 0) if turn else new_verdict()
    if turn:
        a, b, views = b, a, np.linalg.inv(views)
        shared = replace(shared, a=shared.b, b=shared.a)
    verdict["relation"], verdict["mirrored"] = relation, match.fit.mirrored
    verdict["inliers"], verdict["strength"] = len(match.fit.a), shared.strength
    verdict["homography"] = full_size(a, b, views)
    verdict["mask"] = [np.packbits(shared.a.mask), np.packbits(shared.b.mask)]
    verdict["doubt"], verdict["lookalike"] = match.odds.doubt, match.odds.retake
    verdict["hole"] = shared.hole.boxes[:: -1 if turn else 1]
    if relation == EDITED or (relation == CONTAINS and shared.b.mask.mean() > 0.8):
        outline = frames_outline(verdict["homography"], a, b)
    else:
        outline = project(rescaling(a.view_size, a.size), shared.a.outline)
    place(verdict, a, b, outline)
    if relation in (CONTAINS, OVERLAP):
        roles = find_source(a, b, views, shared, relation == CONTAINS)
        verdict["source"], verdict["borrower"], verdict["seam"] = roles
    return verdict


def features_verdict(a: Picture, b: Picture, fit: Fit) -> np.ndarray:
    verdict = new_verdict()
    verdict["relation"], verdict["inliers"], verdict["mirrored"] = DETAIL, len(fit.a), fit.mirrored
    to_a, to_b = rescaling(a.features.frame, a.size), rescaling(b.features.frame, b.size)
    verdict["homography"] = to_b @ fit.homography @ np.linalg.inv(to_a)
    for end, (picture, spots) in enumerate(((a, project(to_a, fit.a)), (b, project(to_b, fit.b)))):
        verdict["box"][end], verdict["cover"][end] = extent(spots, picture)
    return verdict


def full_size(a: Picture, b: Picture, views: np.ndarray) -> np.ndarray:
    return rescaling(b.view_size, b.size) @ views @ rescaling(a.size, a.view_size)
