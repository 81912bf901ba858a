"""Seeded pairs in which the camera was used twice: other views, retakes, bursts and paintings."""

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from pmh_cli.images.geometry import corners, project
from scripts.model.training_pairs import DETAIL, PICTURE, UNRELATED, Pair, colour, worn
from scripts.samples import repost_edits as edits
from scripts.samples.repost_edits import chain, whole


def shot_again(image, rng, pixels):
    """Parts have moved against each other by about so many pixels, and the light is another."""
    shifted = edits.bent(image, rng, pixels, int(rng.integers(4, 9)))
    # Hair, leaves and folds lie otherwise, which moves the finest detail further.
    ruffled = edits.bent(shifted, rng, rng.uniform(0.3, 1.5) * pixels, int(rng.integers(20, 60)))
    soft = [np.float32(one.filter(ImageFilter.GaussianBlur(2))) for one in (shifted, ruffled)]
    light = cv2.resize(np.float32(rng.normal(1, 0.04 * pixels, (4, 4))), image.size)[..., None]
    noise = rng.uniform(1, 4) * rng.standard_normal((*light.shape[:2], 1), np.float32)
    return Image.fromarray(np.uint8(((soft[0] + ruffled - soft[1]) * light + noise).clip(0, 255)))


def other_view(rng, photos):
    """Of one place: things have moved against each other, or only their outlines are the same."""
    photo, ground = whole(next(photos)), next(photos)
    size, ground = photo.image.size, ground.resize(photo.image.size)
    if rng.random() < 0.5:
        pixels, knots = max(size) * rng.uniform(0.012, 0.035), int(rng.integers(5, 10))
        view = Image.composite(
            edits.bent(photo.image, rng, pixels, knots), ground, edits.blob(rng, size)
        )
    else:
        soft = edits.bent(photo.image, rng, max(size) * rng.uniform(0.002, 0.008), 14)
        soft = soft.filter(ImageFilter.GaussianBlur(max(size) * rng.uniform(0, 0.003)))
        grain = np.float32(ground) - ground.filter(ImageFilter.GaussianBlur(3))
        drawn = Image.fromarray(np.uint8((soft + rng.random() * grain[::-1]).clip(0, 255)))
        part = edits.cut(whole(drawn), *np.multiply(size, 0.15), *np.multiply(size, 0.7))
        part = edits.resized(part, np.multiply(part.image.size, rng.uniform(0.5, 1)))
        corner, mask = np.multiply(size, 0.15), edits.blob(rng, part.image.size)
        view = edits.pasted(part, ground, corner, mask).image
    view = chain(whole(view), rng, photos, rng.integers(2), (edits.crop,))
    return Pair(photo, view, (UNRELATED, DETAIL), (UNRELATED, DETAIL))


def _outline(rng, frame):
    """A mask of a thing that fills much of the frame."""
    size = tuple(np.rint(frame * rng.uniform(0.55, 1.15, 2)).astype(int).tolist())
    mask, outline = Image.new("L", frame), edits.blob(rng, size)
    if rng.random() < 0.7:
        ImageDraw.Draw(outline).ellipse((0, 0, *size), 255)
    mask.paste(outline, np.rint(edits.somewhere(rng, frame, size)).astype(int).tolist())
    return mask


def retake(rng, photos):
    """One thing, photographed again in other surroundings, or at another place in them."""
    photo, room, stays = next(photos), next(photos), rng.random() < 0.3
    mask, blank = _outline(rng, photo.size), Image.new("RGB", photo.size, colour(rng))

    def shot(image, zoom):
        ground = whole(room if stays else next(photos))
        frame = np.divide(ground.image.size, zoom)
        ground = edits.cut(ground, *edits.somewhere(rng, ground.image.size, frame), *frame).image
        ground = Image.blend(ground.resize(photo.size), blank, max(rng.uniform(-1, 0.9), 0))
        return worn(whole(Image.composite(image, ground, mask)), rng, photos)

    other = shot_again(photo, rng, max(photo.size) * rng.uniform(0.003, 0.008))
    other = whole(shot(other, rng.uniform(1.05, 1.25)).image)
    return Pair(shot(photo, 1), other, (DETAIL,), (UNRELATED, DETAIL))


def burst(rng, photos):
    """The next frame: the camera has hardly moved, and something in front of it has."""
    photo = whole(next(photos))
    size, reach = photo.image.size, max(photo.image.size)
    if rng.random() < 0.35:
        wall = Image.new("RGB", size, colour(rng))
        photo = whole(Image.composite(photo.image, wall, _outline(rng, size)))
    scene = shot_again(photo.image, rng, reach * rng.uniform(0, 0.0025))
    part = tuple(np.rint(size * rng.uniform(0.2, 0.75, 2)).astype(int).tolist())
    corner = edits.somewhere(rng, size, part)
    moving = edits.cut(whole(shot_again(photo.image, rng, reach * 0.006)), *corner, *part)
    step = rng.normal(0, 0.02 * reach * rng.random(), 2)
    scene = photo.then(edits.pasted(moving, scene, corner + step, edits.blob(rng, part)).image)
    frame = np.multiply(size, rng.uniform(0.85, 1))
    a, b = (edits.cut(one, *edits.somewhere(rng, size, frame), *frame) for one in (photo, scene))
    return Pair(a, b, (PICTURE,))


def framed(rng, photos):
    """A painting from two sides. Its mount, its frame and the wall each lie at another depth."""
    painting = next(photos)
    painting = Image.blend(
        painting, Image.new("RGB", painting.size, colour(rng)), rng.random() ** 2 * 0.7
    )
    rim = np.cumsum(max(painting.size) * rng.uniform(0.01, 0.09, 5)).astype(int)
    size = tuple((painting.size + 2 * rim[-1]).tolist())
    layers = [
        Image.blend(
            Image.new("RGB", size, colour(rng)), next(photos).resize(size), rng.random() ** 2
        )
        for _ in rim
    ]
    depths, close = np.cumsum(rng.normal(0, 0.01 * max(size), len(rim))), rng.random() < 0.7

    def seen():
        side, image = rng.normal(0, 0.6, 2), Image.new("RGB", size, "grey")
        for width, layer, depth in reversed([*zip(rim, layers, depths, strict=True)]):
            ring = layer.crop((0, 0, *(painting.size + 2 * width).tolist()))
            image.paste(ring, np.rint(rim[-1] - width + depth * side).astype(int).tolist())
        shown = edits.pasted(whole(painting), image, (rim[-1], rim[-1]))
        shown = edits.photographed(shown, rng, photos, wear=rng.uniform(0.05, 0.4))
        outer = project(shown.place, corners(size) - rim[-1]).clip(0, shown.image.size)
        (left, top), (right, bottom) = np.sort(outer, axis=0)[[1, 2]]
        return edits.cut(shown, left, top, right - left, bottom - top) if close else shown

    return Pair(seen(), seen(), (PICTURE,))


def sitters(rng, photos):
    """Different people or things, photographed in front of one wall."""
    wall = whole(next(photos))
    size = wall.image.size

    def shot():
        frame = np.multiply(size, rng.uniform(0.55, 1))
        seen = wall.then(shot_again(wall.image, rng, max(size) * rng.uniform(0, 0.002)))
        seen = edits.resized(edits.cut(seen, *edits.somewhere(rng, size, frame), *frame), size)
        mask, (x, wide, top) = (
            Image.new("L", size),
            rng.uniform((0.35, 0.15, 0), (0.65, 0.26, 0.15)),
        )
        for box in ((x - wide, top, x + wide, 0.95), (x - 2 * wide, 0.72, x + 2 * wide, 1.6)):
            ImageDraw.Draw(mask).ellipse(np.multiply(box, size * 2).tolist(), 255)
        image = Image.composite(next(photos).resize(size), seen.image, mask)
        return worn(seen.then(image), rng, photos)

    return Pair(shot(), shot(), (DETAIL,), (UNRELATED, DETAIL))


# Each kind, and how often it comes.
KINDS = {retake: 6, other_view: 3, burst: 4, framed: 3, sitters: 4}
