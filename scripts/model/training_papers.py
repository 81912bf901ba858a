"""Seeded pairs of papers, for the network that reads them. `shops` are lists of real receipts."""

import cv2
import numpy as np
from PIL import Image

from pmh_cli import sources
from pmh_cli.images.decode import decode
from scripts.model.training_pairs import BACKDROP, DETAIL, PICTURE, UNRELATED, Pair
from scripts.samples import papers
from scripts.samples import repost_edits as edits
from scripts.samples.repost_edits import chain, whole

_ALIKE = ("38", "68", "56", "08", "17", "98", "06", "35", "27", "49")
_DESIGNS = (0.3, 0.3, 0.2, 0.2)


def _real(rng, shops, count):
    """Different receipts of one shop, each at about the same size."""
    pooled = [paths for paths in shops if len(paths) >= count for _ in paths]
    pixels = round(2 ** rng.uniform(18.3, 20.7))
    paths = rng.choice(pooled[rng.integers(len(pooled))], count, replace=False).tolist()
    return [whole(Image.fromarray(sources.read(path, decode, pixels, True)[0])) for path in paths]


def _design(rng, photos):
    design = rng.choice([papers.receipt, papers.form, papers.card, papers.slide], p=_DESIGNS)
    return design, design(rng, photos)


def _scan(page, rng):
    return papers.scanned(page, rng, one_bit=rng.random() < 0.25)


def _passed_on(page, rng, photos, *, hiding=True):
    """As it is, or copied in some way. Without `hiding`, all its letters stay in sight."""
    if rng.random() < 0.25:
        page = papers.marked(page, rng)
    kind = rng.integers(8 if hiding else 6)
    if kind < 2:
        return page
    if kind < 4:
        return papers.smaller(page, rng)
    if kind < 6:
        return papers.augmented(page, rng, cutouts=hiding)
    return chain(page, rng, photos, rng.integers(1, 3))


def same_paper(rng, photos, shops):
    if shops and rng.random() < 0.42:
        a = page = _real(rng, shops, 1)[0]
    else:
        page = whole(_design(rng, photos)[1](rng))
        a = _scan(page, rng) if rng.random() < 0.75 else page
    b = _passed_on(_scan(page, rng) if rng.random() < 0.45 else a, rng, photos)
    return Pair(_passed_on(a, rng, photos) if rng.random() < 0.2 else a, b, (PICTURE,))


def other_filling(rng, photos, shops):
    if shops and rng.random() < 0.42:
        (a, b), hiding = _real(rng, shops, 2), True
        b = _scan(b, rng) if rng.random() < 0.25 else b
    else:
        design, fill = _design(rng, photos)
        a, b, hiding = whole(fill(rng)), whole(fill(rng)), design is not papers.receipt
        if rng.random() < 0.75:
            a, b = _scan(a, rng), _scan(b, rng)
    return Pair(a, _passed_on(b, rng, photos, hiding=hiding), (DETAIL,), (UNRELATED, DETAIL))


def _one_figure_apart(rng):
    """Two receipts. One figure, which may stand in two places, differs in one digit or in all."""
    fill, seed, place = papers.receipt(rng), rng.integers(2**31), rng.integers(5)
    figures = [rng.integers(10, size=5).astype(str) for _ in "ab"]
    if rng.random() < 0.7:
        figures[1][:] = figures[0]
        figures[0][place], figures[1][place] = _ALIKE[rng.integers(len(_ALIKE))]
    texts, places = ["{}{}{}.{}{}".format(*one) for one in figures], rng.integers(1, 3)
    return [whole(fill(np.random.default_rng(seed), [text] * places)) for text in texts]


def _scanned_twice(pages, rng):
    one_bit = rng.random() < 0.5
    return [papers.scanned(page, rng, one_bit=one_bit ^ (rng.random() < 0.15)) for page in pages]


def same_figure(rng, photos, shops):
    return Pair(*_scanned_twice(_one_figure_apart(rng)[:1] * 2, rng), (PICTURE,))


def other_figure(rng, photos, shops):
    """In two scans, so these are two papers."""
    a, b = _scanned_twice(_one_figure_apart(rng), rng)
    return Pair(a, b, (DETAIL,))


def retyped(rng, photos, shops):
    """In one scan, or with no scan at all. Only the collection can show that it is a form."""
    if shops and rng.random() < 0.5:
        [a] = _real(rng, shops, 1)
        ink = cv2.threshold(np.asarray(a.image.convert("L")), 0, 1, cv2.THRESH_OTSU)[1] ^ 1
        boxes = cv2.connectedComponentsWithStats(ink)[2][1:]
        boxes = boxes[
            np.argsort(boxes[:, 4], kind="stable")[len(boxes) // 2 : len(boxes) * 9 // 10]
        ]
        (x, y, _, height, _), onto = boxes[rng.integers(len(boxes), size=2)]
        patch = edits.cut(a, x - 1, y - 2, height * rng.uniform(0.7, 4), height + 4)
        b = whole(edits.pasted(patch, a.image, onto[:2] - (1, 2)).image)
    else:
        (a, b), seed = _one_figure_apart(rng), rng.integers(2**31)
        if rng.random() < 0.6:
            a, b = (_scan(page, np.random.default_rng(seed)) for page in (a, b))
    zoom = rng.choice([1, 1, rng.uniform(0.5, 1)])
    return Pair(a, edits.resized(b, np.multiply(b.image.size, zoom)), (BACKDROP,))


# Each kind, and how often it comes.
KINDS = {same_paper: 16, other_filling: 13, same_figure: 3, other_figure: 5, retyped: 3}
