"""Templates: what several otherwise different pictures share, around a hole that each fills.

One pair cannot tell a poster on a wall from a photo with something pasted in. The collection can:
when four different pictures fill the same hole, links that rest on what surrounds it are details.
"""

from typing import NamedTuple

import numpy as np

from pmh_cli.base.graph import connected, frame_pairs, pair_ends, pair_keys
from pmh_cli.base.pairs import DETAIL, DOUBTFUL, EDITED, GRID, OVERLAP, Roi
from pmh_cli.images.geometry import box_masks

PICTURES = 4  # that make a template
_FEWEST_INLIERS = 12  # a few letters that line up are no template
_HOLES = (0.02, 0.6)  # shares of a picture. A larger hole is seen well enough without help


class Holes(NamedTuple):
    """Each image's strongest doubtful match. Masks are packed."""

    images: np.ndarray  # ascending
    around: np.ndarray  # the mask of what it shares, outside the hole
    inside: np.ndarray  # the mask of the hole's box
    boxes: np.ndarray

    def regions(self, templates: "Holes") -> dict[int, Roi]:
        """The holes that deserve features of their own, with a margin."""
        share = _cells(self.inside) / GRID**2
        some = self.only((share > _HOLES[0]) & (share < _HOLES[1]))
        boxes = np.clip(some.boxes + np.array([-1, -1, 1, 1]), 0, GRID).tolist()
        # Beside a shared watermark something differs too, but hardly anything surrounds that.
        surrounded = 4 * _cells(some.around) > _cells(some.inside)
        held = surrounded & np.isin(some.images, templates.images)
        rois = map(Roi, map(tuple, boxes), held.tolist())
        return dict(zip(some.images.tolist(), rois, strict=True))

    def only(self, rows: np.ndarray) -> "Holes":
        return Holes(*(array[rows] for array in self))

    def leave_out(self, verdicts: np.ndarray) -> np.ndarray:
        """(verdicts, 2): whether each rests on what surrounds the hole at that end."""
        found = np.zeros((len(verdicts), 2), bool)
        for end, name in enumerate("ab"):
            rows = np.flatnonzero(np.isin(verdicts[name], self.images) & _is_shaped(verdicts))
            own, masks = self.images.searchsorted(verdicts[name][rows]), verdicts["mask"][rows, end]
            inside, half = self.inside[own], _cells(self.inside[own]) / 2
            # Bars beside two upright photos agree, and fill much of the hole. The rest is a hole.
            differs = _cells(box_masks(verdicts["hole"][rows, end]) & inside) > half / 2
            empty = _cells(masks & inside) < half
            empty |= differs & (verdicts["doubt"][rows] >= DOUBTFUL)
            smaller = np.minimum(_cells(masks), _cells(self.around[own]))
            found[rows, end] = empty & (_cells(masks & self.around[own]) > smaller / 2)
        return found


def find_holes(verdicts: np.ndarray) -> Holes:
    doubtful = (verdicts["doubt"] >= DOUBTFUL) & (verdicts["inliers"] >= _FEWEST_INLIERS)
    verdicts = verdicts[doubtful & _is_shaped(verdicts) & verdicts["hole"].any(axis=(1, 2))]
    verdicts = verdicts[np.lexsort((verdicts["b"], verdicts["a"], -verdicts["inliers"]))]
    images, first = np.unique(np.c_[verdicts["a"], verdicts["b"]], return_index=True)
    around, boxes = (verdicts[name][first // 2, first % 2] for name in ("mask", "hole"))
    return Holes(images, around & ~box_masks(boxes), box_masks(boxes), boxes)


def find_templates(verdicts: np.ndarray, videos: np.ndarray) -> Holes:
    """The holes that enough different pictures fill.

    `videos` is by image id. All key frames of one are one picture, whatever passes its camera.
    """
    holes, ends = find_holes(verdicts), np.c_[verdicts["a"], verdicts["b"]]
    images = int(ends.max(initial=0)) + 1
    # One doubtful match among many sure ones is a meme with a great deal of text.
    rows, sides = holes.leave_out(verdicts).nonzero()
    votes = (verdicts["doubt"][rows] - DOUBTFUL) * verdicts["inliers"][rows]
    holes = holes.only(np.bincount(ends[rows, sides], votes, images)[holes.images] > 0)
    around = holes.leave_out(verdicts)
    same_template = around.all(axis=1) & (verdicts["doubt"] >= DOUBTFUL)
    same_picture = ~around.any(axis=1) & (verdicts["relation"] <= OVERLAP)
    alike = np.hstack([ends[same_picture].T, frame_pairs(videos[:images])])
    templates, pictures = (connected(a, b, images) for a, b in (ends[same_template].T, alike))
    filled = np.unique(templates[holes.images] << 32 | pictures[holes.images]) >> 32
    return holes.only(np.bincount(filled, minlength=images)[templates[holes.images]] >= PICTURES)


def witnesses(verdicts: np.ndarray) -> np.ndarray:
    """Keys of the pairs that would show whether an image's doubtful partners differ.

    A run compares those anyway. A leak check and a query do not.
    """
    doubtful = verdicts[(verdicts["doubt"] >= DOUBTFUL) & _is_shaped(verdicts)]
    links = doubtful[doubtful["relation"] <= OVERLAP]
    own, partners = np.r_[doubtful["a"], doubtful["b"]], np.r_[doubtful["b"], doubtful["a"]]
    linked = np.isin(own, np.r_[links["a"], links["b"]])
    keys = fellow_partners(own[linked], partners[linked])[0]
    return np.setdiff1d(keys, pair_keys(verdicts["a"], verdicts["b"]))


def fellow_partners(own: np.ndarray, partners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keys of pairs that are partners of one image, and that image for each.

    Each partner is paired with the two before it, which keeps the work linear.
    """
    own, partners = pair_ends(np.unique(own << 32 | partners))
    rows = [np.flatnonzero(own[step:] == own[:-step]) for step in (1, 2)]
    first, second = np.r_[rows[0], rows[1]], np.r_[rows[0] + 1, rows[1] + 2]
    return pair_keys(partners[first], partners[second]), own[first]


def _is_shaped(verdicts: np.ndarray) -> np.ndarray:
    return (verdicts["relation"] >= EDITED) & (verdicts["relation"] <= DETAIL)


def _cells(masks: np.ndarray) -> np.ndarray:
    return np.bitwise_count(masks).sum(axis=1, dtype=np.int64)
