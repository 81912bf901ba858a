"""Small things that two otherwise different pictures share, and finding them in a third."""

from collections.abc import Sequence

import cv2
import numpy as np

from pmh_cli.base.members import Box
from pmh_cli.images.geometry import (
    beyond_horizon,
    bounding_box,
    corners,
    project,
    rescaling,
    shifting,
)
from pmh_cli.matching.feature_matches import FeatureMatches
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import DIFFERENT, SAME, compare, overlay

_FITS = 3
_INLIERS = 14  # of a seed; fewer come from a letter or two that happen to line up
_LARGEST = 0.2  # share of a picture that a small thing may take
_SMALLEST = 16  # pixels of the view, along the shorter side
_SOLID = 0.5  # share of a seed's box that agrees
_PRESENT = 0.75  # share of the seed's own agreement that another sighting must reach


def grow(a: Picture, b: Picture, handedness: Sequence[bool]) -> list[tuple[Box, float]]:
    """Boxes in a's view, grown from matched features over the pixels that agree.

    Each comes with the share of it that agrees: a watermark lets the picture show through.
    """
    found: list[tuple[Box, float]] = []
    to_a, to_b = a.frame_to_view, b.frame_to_view
    for mirrored in handedness:
        for fit in FeatureMatches(a, b, mirrored).fits(_FITS):
            views, spots = to_b @ fit.homography @ np.linalg.inv(to_a), project(to_a, fit.a)
            shown = overlay(a.view, b.view, views, spots.mean(axis=0))
            if len(spots) < _INLIERS or shown is None:
                continue
            same = (compare(shown).states == SAME).astype(np.uint8)
            # Words of one caption lie a few cells apart.
            _, labels = cv2.connectedComponents(cv2.dilate(same, np.ones((3, 3), np.uint8)))
            to_cells = rescaling(shown.size, same.shape[::-1]) @ shown.from_a
            x, y = np.clip(np.rint(project(to_cells, spots)), 0, np.array(same.shape[::-1]) - 1).T
            votes = np.bincount(labels[y.astype(int), x.astype(int)])
            for label in np.flatnonzero(votes[1:] >= _INLIERS) + 1:
                cells = np.argwhere((labels == label) & (same > 0))[:, ::-1]
                rim = np.vstack([cells + (dx, dy) for dx in (-1, 1) for dy in (-1, 1)])  # noqa: RUF005
                box = bounding_box(project(np.linalg.inv(to_cells), rim), a.view_size)
                if min(box[2:]) >= _SMALLEST and box[2] * box[3] <= _LARGEST * a.view.size:
                    shift = shifting(box[0], box[1])
                    solid = _agreement(a.part(box), b, views @ shift)
                    if solid >= _SOLID and not any(overlaps(box, one) for one, _ in found):
                        found.append((box, solid))
    return found


def locate(thing: Picture, solid: float, picture: Picture, handedness: Sequence[bool]) -> list[Box]:
    """Each box in `picture`, in full-size pixels, that shows the thing."""
    found: list[Box] = []
    to_thing, to_view = thing.frame_to_view, picture.frame_to_view
    for mirrored in handedness if len(thing.features.points) else ():
        for fit in FeatureMatches(picture, thing, mirrored).fits(_FITS):
            views = to_view @ np.linalg.inv(to_thing @ fit.homography)
            outline = project(views, corners(thing.view_size))
            shown = -1 if beyond_horizon(outline) else _agreement(thing, picture, views)
            if shown >= _PRESENT * solid:
                outline = project(rescaling(picture.view_size, picture.size), outline)
                box = bounding_box(outline, picture.size)
                if not any(overlaps(box, one) for one in found):
                    found.append(box)
    return found


def _agreement(thing: Picture, picture: Picture, views: np.ndarray) -> float:
    centre = np.divide(thing.view_size, 2)
    shown = overlay(thing.view, picture.view, views, centre)
    if shown is None:
        return 0.0
    states = compare(shown).states
    in_frame = cv2.contourArea(
        project(np.linalg.inv(shown.from_a), corners(shown.size)).astype(np.float32)
    )
    # By its worst third as much as by the whole, or words that start alike would be one thing.
    thirds = np.array_split(states, 3, axis=int(states.shape[1] > states.shape[0]))
    shares = [_share(part) for part in thirds if (part >= DIFFERENT).mean() > 0.2]
    share = (_share(states) + min(shares, default=0)) / 2
    return share * min(in_frame / thing.view.size, 1)


def _share(states: np.ndarray) -> float:
    return int(np.sum(states == SAME)) / max(int(np.sum(states >= DIFFERENT)), 1)


def overlaps(one: Box, other: Box) -> bool:
    """Whether half of the smaller box lies in the larger."""
    width, height = (
        max(min(one[i] + one[i + 2], other[i] + other[i + 2]) - max(one[i], other[i]), 0)
        for i in (0, 1)
    )
    return width * height >= 0.5 * min(one[2] * one[3], other[2] * other[3])
