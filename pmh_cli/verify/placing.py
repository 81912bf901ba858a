"""A verdict's boxes and covers, in full-size pixels."""

import cv2
import numpy as np

from pmh_cli.verify.homography import beyond_horizon, bounding_box, corners, project
from pmh_cli.verify.picture import Picture


def frames_outline(homography: np.ndarray, a: Picture, b: Picture) -> np.ndarray:
    """The part of a's frame that is within b's."""
    own, other = corners(a.size), project(np.linalg.inv(homography), corners(b.size))
    if beyond_horizon(other):
        return own
    # Moved a little, because edges that coincide upset the intersection.
    area, both = cv2.intersectConvexConvex(own.astype("f4"), (other + 0.01).astype("f4"))
    return both.reshape(-1, 2).astype(float) if area > 0 else own


def place(verdict: np.ndarray, a: Picture, b: Picture, outline: np.ndarray) -> None:
    verdict["box"][0], verdict["cover"][0] = extent(outline, a)
    verdict["box"][1], verdict["cover"][1] = extent(project(verdict["homography"], outline), b)


def extent(points: np.ndarray, picture: Picture) -> tuple[tuple[int, int, int, int], float]:
    """The points' box, and the share of the picture that their hull takes."""
    points = np.clip(points, -0.5, np.subtract(picture.size, 0.5))
    area = cv2.contourArea(cv2.convexHull(points.astype(np.float32)))
    return bounding_box(points, picture.size), min(area / (picture.size[0] * picture.size[1]), 1.0)
