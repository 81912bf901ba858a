"""Verdicts on two whole pictures, by the duplicate check. They need no features or kernels."""

import numpy as np

from pmh_cli.base.pairs import IDENTICAL, RELATIONS, new_verdict, turned
from pmh_cli.features.global_descriptor import NEAR, global_distance, is_plain
from pmh_cli.images.geometry import corners, inside, rescaling
from pmh_cli.matching.duplicates import check_duplicates
from pmh_cli.matching.picture import Picture, frames_outline, place


def match_whole(a: Picture, b: Picture) -> np.ndarray:
    """`identical`, `duplicate` or unrelated, with one frame laid on the other."""
    verdict = new_verdict()
    if not look_alike(a, b):
        return verdict
    return as_duplicates(a, b, rescaling(a.size, b.size), verdict, plain=either_is_plain(a, b))


def as_duplicates(
    a: Picture, b: Picture, homography: np.ndarray, otherwise: np.ndarray, *, plain: bool = False
) -> np.ndarray:
    """An `identical` or `duplicate` verdict if the duplicate check gives one."""
    seen = check_duplicates(a.path, b.path, homography, plain=plain)
    otherwise["looked"] = True
    if not seen.relation:
        return otherwise
    verdict = otherwise if otherwise["a"] == 0 else turned(otherwise)
    verdict["relation"], verdict["detail"] = RELATIONS.index(seen.relation), seen.detail
    verdict["homography"], verdict["mirrored"] = seen.homography, False
    verdict["source"], verdict["profile"] = seen.source, seen.profile
    verdict["strength"], verdict["doubt"] = 2, 0
    verdict["lender"] = verdict["borrower"] = verdict["seam"] = False
    verdict["mask"][0] = np.packbits(inside(seen.homography, a.size, b.size))
    verdict["mask"][1] = np.packbits(inside(np.linalg.inv(seen.homography), b.size, a.size))
    place(verdict, a, b, frames_outline(seen.homography, a, b))
    return verdict


def look_alike(a: Picture, b: Picture) -> bool:
    assert a.global_descriptor is not None and b.global_descriptor is not None
    return bool(global_distance(a.global_descriptor, b.global_descriptor)[0] < NEAR)


def either_is_plain(a: Picture, b: Picture) -> bool:
    assert a.global_descriptor is not None and b.global_descriptor is not None
    return bool(is_plain(a.global_descriptor)[0] or is_plain(b.global_descriptor)[0])


def identical_verdict(picture: Picture) -> np.ndarray:
    """Of a picture and a file with the same bytes."""
    verdict = new_verdict()
    verdict["relation"], verdict["homography"] = IDENTICAL, np.eye(3)
    place(verdict, picture, picture, corners(picture.size))
    return verdict
