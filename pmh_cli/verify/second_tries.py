"""Other overlays of the same match, for when blur, noise or a poor alignment hide it."""

from dataclasses import replace

import cv2
import numpy as np

from pmh_cli.verify.homography import project, rescaling, scale_at
from pmh_cli.verify.pixel_agreement import Overlay
from pmh_cli.verify.ransac import fit_transform

_SHARPER = 1.25


def equally_sharp(shown: Overlay) -> Overlay:
    """With the sharper picture blurred to match one that is out of focus; else `shown` itself."""
    sides, scale = ((1, 3, 7), 0.55) if shown.is_tiny else ((3, 7, 17), 1)
    inner = cv2.erode(shown.valid, np.ones((sides[1] + 2,) * 2, np.uint8))
    sharpness = [_sharpness(image, inner, sides) for image in (shown.a, shown.b)]
    name, softer = "ab"[int(np.argmax(sharpness))], min(sharpness)
    if max(sharpness) < _SHARPER * softer:
        return shown
    for sigma in (1.0, 1.6, 2.4, 3.5, 5.0):
        blurred = cv2.GaussianBlur(getattr(shown, name), (0, 0), scale * sigma)
        if _sharpness(blurred, inner, sides) < 1.1 * softer:
            break
    return replace(shown, **{name: blurred})


def coarser(shown: Overlay) -> Overlay:
    """At half the side, or less, where noise has averaged out."""
    size = (max(shown.size[0] * 2 // 5, 16), max(shown.size[1] * 2 // 5, 16))
    a, b = (cv2.resize(cv2.blur(image, (3, 3)), size) for image in (shown.a, shown.b))
    valid, shrink = cv2.resize(shown.valid, size), rescaling(shown.size, size)
    return Overlay(a, b, valid, shrink @ shown.from_a, shrink @ shown.from_b)


def _sharpness(image: np.ndarray, mask: np.ndarray, sides: tuple[int, ...]) -> float:
    """The amplitude of fine detail over that of coarse detail."""
    fine, middle, coarse = (cv2.blur(image, (side, side)) for side in sides)
    return cv2.norm(fine, middle, cv2.NORM_L2, mask) / (
        cv2.norm(middle, coarse, cv2.NORM_L2, mask) + 1
    )


def realign(shown: Overlay, homography: np.ndarray, mirrored: bool) -> np.ndarray:
    """A homography between the views that follows the pixels, also where features were few."""
    a, b = (evened(image) for image in (shown.a, shown.b))
    spacing = max((a.size / 400) ** 0.5, 5)
    spots = cv2.goodFeaturesToTrack(a, 150, 0.02, spacing, mask=shown.valid, blockSize=5)
    if spots is None:
        return homography
    moved, found, error = cv2.calcOpticalFlowPyrLK(a, b, spots, None, winSize=(15, 15), maxLevel=2)
    tracked = (found[:, 0] > 0) & (error[:, 0] < 22)
    if tracked.sum() < 10:
        return homography
    in_a = project(np.linalg.inv(shown.from_a), spots[tracked, 0])
    in_b = project(np.linalg.inv(shown.from_b), moved[tracked, 0])
    tolerance = 1.5 / scale_at(shown.from_b, in_b.mean(axis=0))
    better, inliers = fit_transform(in_a, in_b, tolerance, mirrored)
    return homography if better is None or len(inliers) < 10 else better


def realign_whole(shown: Overlay, homography: np.ndarray) -> np.ndarray:
    """The same for a canvas that is too small to track spots on (Evangelidis and Psarakis)."""
    start, until = np.eye(2, 3, dtype=np.float32), (cv2.TERM_CRITERIA_COUNT, 12, 0)
    try:
        _, warp = cv2.findTransformECC(
            shown.a, shown.b, start, cv2.MOTION_AFFINE, until, shown.valid, 3
        )
    except cv2.error:  # they do not converge
        return homography
    return np.linalg.inv(shown.from_b) @ np.vstack([warp, (0, 0, 1)]) @ shown.from_a


def evened(image: np.ndarray) -> np.ndarray:
    """Without local brightness and contrast, which tracking takes to be equal."""
    values = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.0)
    values -= cv2.blur(values, (15, 15))
    spread = cv2.blur(np.abs(values), (21, 21)) + 2
    return np.clip(128 + 40 * values / spread, 0, 255).astype(np.uint8)
