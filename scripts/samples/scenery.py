"""Pictures of pictures, for benchmarks and tests: memes, paintings, splices and buildings."""

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont, ImageOps

from pmh_cli.demo.pictures import picture

WORDS = "when you my the boss cat finally says that code works monday nobody me why all again"


def phrase(rng, words):
    return " ".join(rng.choice(WORDS.split(), words))


def captioned(template, rng, style):
    """A meme: 0 has outlined text on it, 1 a bar above it, 2 labels in a blank half beside it."""
    image = ImageOps.contain(template, (int(rng.integers(420, 760)),) * 2)
    width, height = image.size
    if style == 0:
        font, draw = ImageFont.load_default(width // 10), ImageDraw.Draw(image)
        for y, anchor in ((4, "ma"), (height - 8, "md")):
            text = "\n".join(phrase(rng, 3).upper() for _ in range(rng.integers(1, 3)))
            draw.text((width // 2, y), text, "white", font, anchor, stroke_width=3, stroke_fill=0)
        return image
    border = (0, height // 3, 0, 0) if style == 1 else (0, 0, width, 0)
    image = ImageOps.expand(image, border, "white")
    text = "\n".join(phrase(rng, 4) for _ in range(2 if style == 1 else 6))
    corner = (10, 10) if style == 1 else (width + 10, 20)
    ImageDraw.Draw(image).text(corner, text, "black", ImageFont.load_default(width // 14))
    return image


def framed(image, thickness=0.14):
    """Every picture gets the same ornate frame."""
    frame = picture(77_001, (640, 520)).filter(ImageFilter.DETAIL)
    margin = round(thickness * 520)
    frame.paste(ImageOps.fit(image, (640 - 2 * margin, 520 - 2 * margin)), (margin, margin))
    return frame


def photographed(image, rng, size=(900, 675)):
    """On a wall, from the side, in uneven light, slightly out of focus and with noise."""
    width, height = image.size
    scale = (rng.uniform(0.25, 0.6) * size[0] * size[1] / (width * height)) ** 0.5
    own = np.float32([(0, 0), (width, 0), (width, height), (0, height)])
    seen = (own - own.mean(axis=0)) * scale * rng.uniform(0.85, 1.15, (4, 2)) + np.divide(size, 2)
    wall = np.full((*size[::-1], 3), rng.uniform(120, 220, 3), np.float32)
    warp = cv2.getPerspectiveTransform(own, np.float32(seen))
    cv2.warpPerspective(np.float32(image), warp, size, wall, borderMode=cv2.BORDER_TRANSPARENT)
    return exposed(wall, rng, rng.uniform(0.6, 3.2))


def exposed(scene, rng, blur):
    light = cv2.resize(np.float32(rng.uniform(0.45, 1.1, (2, 3))), scene.shape[1::-1])[..., None]
    scene = 255 * (scene / 255) ** rng.uniform(0.7, 1.4) * light * rng.uniform(0.85, 1.1, 3)
    scene = cv2.GaussianBlur(scene, (0, 0), blur) + rng.normal(0, min(8 * blur, 4), scene.shape)
    return Image.fromarray(np.uint8(scene.clip(0, 255)))


def spliced(image, donor, rng):
    """With an oval of another picture blended in."""
    size = [round(side * rng.uniform(0.25, 0.55)) for side in image.size]
    mask = Image.new("L", size)
    ImageDraw.Draw(mask).ellipse((4, 4, size[0] - 4, size[1] - 4), 255)
    spot = [int(rng.integers(side - part)) for side, part in zip(image.size, size, strict=True)]
    result = image.copy()
    result.paste(ImageOps.fit(donor, size), spot, mask.filter(ImageFilter.GaussianBlur(2)))
    return result


def building_view(facades, rng, size=(800, 600)):
    """A tourist's photo of walls at several depths and angles."""
    turn, distance = rng.uniform(-0.6, 0.6), rng.uniform(4.5, 8)
    rotation = cv2.Rodrigues(np.array([rng.uniform(-0.1, 0.1), turn, rng.uniform(-0.08, 0.08)]))[0]
    shift = np.array([rng.uniform(-0.9, 0.9), rng.uniform(-0.3, 0.3), distance])
    walls = []
    for number, facade in enumerate(facades):
        left, (near, far) = -2.4 + number % 3 * 1.6, ((0.9, 0), (-0.5, -0.5), (0, 0.9))[number % 3]
        top, back = (-1.4, 0.5) if number >= 3 else (0, 0)
        quad = [(left, top, near), (left + 1.6, top, far)]
        quad += [(left + 1.6, top + 1.4, far), (left, top + 1.4, near)]
        walls.append((np.add(quad, (0, 0, back)) @ rotation.T + shift, facade))
    scene = np.full((*size[::-1], 3), rng.uniform(150, 240, 3), np.float32)
    for points, facade in sorted(walls, key=lambda wall: -wall[0][:, 2].mean()):
        facade = facade.resize((320, 280), Image.Resampling.LANCZOS)
        own = np.float32([(0, 0), (320, 0), (320, 280), (0, 280)])
        seen = 950 * points[:, :2] / points[:, 2:] + np.divide(size, 2)
        warp = cv2.getPerspectiveTransform(own, np.float32(seen))
        cv2.warpPerspective(
            np.float32(facade), warp, size, scene, borderMode=cv2.BORDER_TRANSPARENT
        )
    return exposed(scene, rng, rng.uniform(0.5, 1.2))
