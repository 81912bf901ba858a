"""Pictures in the manner of paper cut-outs: a hilly ground strewn with plants and chips.

Every outline is irregular and every surface mottled, so no patch occurs in two pictures.
"""

import cv2
import numpy as np
from PIL import Image

_SHIFT = 4  # fractional bits of the coordinates that OpenCV draws with
_COLOURS = 48


def picture(seed: int, size: tuple[int, int] = (640, 480)) -> Image.Image:
    """The same seed and shape give the same scene at any size."""
    rng = np.random.default_rng([seed, 0x706D68])
    canvas = _Canvas(size, rng)
    canvas.hills()
    canvas.mottle(((5, 14), (16, 13)))
    canvas.chips(7, (0.09, 0.2), corners=28, rough=0.1)
    canvas.chips(36, (0.025, 0.06), corners=5, rough=0.45)
    canvas.chips(150, (0.008, 0.024), corners=int(rng.integers(4, 8)), rough=0.55)
    for _ in range(rng.integers(3, 7)):
        canvas.sprig()
    for _ in range(rng.integers(4, 9)):
        canvas.flower()
    canvas.chips(70, (0.005, 0.016), corners=4, rough=0.6)
    canvas.mottle(((44, 9), (110, 7)))
    canvas.grain()
    return Image.fromarray(canvas.pixels)


def _palette(rng: np.random.Generator) -> np.ndarray:
    """Neighbouring hues and one accent, from dark to light: they must differ in grey too."""
    light = np.linspace(0.1, 0.95, _COLOURS)
    hue = rng.uniform(0, 360) + rng.choice([-1, 1]) * rng.uniform(40, 110) * light
    hue += rng.normal(0, 7, _COLOURS) + rng.uniform(130, 230) * (rng.random(_COLOURS) < 0.25)
    saturation = rng.uniform(0.28, 0.52) + rng.uniform(-0.1, 0.2, _COLOURS)
    hls = np.stack([hue % 360, light, saturation], axis=-1).astype(np.float32)
    return cv2.cvtColor(hls[None], cv2.COLOR_HLS2RGB)[0] * 255


class _Canvas:
    """Points are complex numbers, in units of the square root of the picture's area."""

    def __init__(self, size: tuple[int, int], rng: np.random.Generator) -> None:
        self.rng = rng
        self.size = size
        self.unit = (size[0] * size[1]) ** 0.5
        self.width, self.height = size[0] / self.unit, size[1] / self.unit
        self.palette = _palette(rng)
        self.pixels = np.empty((size[1], size[0], 3), np.uint8)

    def places(self, count: int) -> np.ndarray:
        return self.rng.random(count) * self.width + 1j * self.rng.random(count) * self.height

    def fill(self, outlines: np.ndarray, shades: np.ndarray) -> None:
        """One polygon for each row. A shade is from 0, dark, to 1, light."""
        colours = self.palette[(np.clip(shades, 0, 1) * (_COLOURS - 1)).astype(int)].tolist()
        points = np.stack([outlines.real, outlines.imag], axis=-1) * self.unit - 0.5
        for polygon, colour in zip((points * 2**_SHIFT).astype(np.int32), colours, strict=True):
            cv2.fillPoly(self.pixels, [polygon], colour, cv2.LINE_AA, _SHIFT)

    def hills(self) -> None:
        rng = self.rng
        count = int(rng.integers(4, 8))
        shades = np.linspace(rng.uniform(0.6, 1), rng.uniform(0.05, 0.5), count + 1)
        sky = self.palette[int(shades[0] * (_COLOURS - 1))].tolist()
        cv2.rectangle(self.pixels, (0, 0), self.size, sky, cv2.FILLED)
        x = np.linspace(-0.02, self.width + 0.02, 48)
        y = np.sort(rng.uniform(0.1, 0.95, (count, 1)), axis=0) * self.height
        for waves in (3, 8, 21):
            phase = x * waves * rng.uniform(0.6, 1.4, (count, 1)) + rng.uniform(0, 7, (count, 1))
            y = y + np.sin(phase) * rng.uniform(0.1, 0.3, (count, 1)) / waves
        foot = np.tile(x[[-1, 0]] + 1j * (self.height + 0.5), (count, 1))
        self.fill(np.hstack([x + 1j * y, foot]), shades[1:])

    def chips(self, count: int, radii: tuple[float, float], corners: int, rough: float) -> None:
        rng = self.rng
        angles = (np.arange(corners) + rng.uniform(0, 0.8, (count, corners))) * 2 * np.pi / corners
        lobes = np.sin(angles * rng.integers(2, 5, (count, 1)) + rng.uniform(0, 7, (count, 1)))
        outlines = (1 + rough * lobes * rng.uniform(0.3, 1.5, (count, 1))) * np.exp(1j * angles)
        outlines.imag *= rng.uniform(0.5, 1, (count, 1))
        pose = rng.uniform(*radii, count) * np.exp(2j * np.pi * rng.random(count))
        self.fill(outlines * pose[:, None] + self.places(count)[:, None], rng.random(count))

    def leaves(self, bases: np.ndarray, spans: np.ndarray, shade: float) -> None:
        rng, count = self.rng, len(spans)
        turn = np.linspace(0, 2 * np.pi, 14, endpoint=False)
        along = (1 - np.cos(turn)) / 2
        across = np.sin(turn) * np.sin(turn / 2) * (1.2 - along) * rng.uniform(0.2, 0.5, (count, 1))
        outlines = along + 1j * (across + along**2 * rng.normal(0, 0.2, (count, 1)))
        self.fill(outlines * spans[:, None] + bases[:, None], shade + rng.normal(0, 0.07, count))

    def sprig(self) -> None:
        rng = self.rng
        count = int(rng.integers(7, 14))
        heading = np.exp(1j * (rng.normal(-1.6, 0.6) + np.cumsum(rng.normal(0, 0.16, count))))
        stem = self.places(1) + 0.15j + np.cumsum(heading * rng.uniform(0.02, 0.05, count))
        shade = rng.choice([0.06, 0.2, 0.92])
        edge = heading * 0.003j
        self.fill(np.concatenate([stem + edge, (stem - edge)[::-1]])[None], np.array([shade]))
        sides = np.exp(1j * (-1) ** np.arange(count) * rng.uniform(0.5, 1.2, count))
        self.leaves(stem, heading * sides * rng.uniform(0.05, 0.13, count), shade)

    def flower(self) -> None:
        rng = self.rng
        centre, radius, shade = self.places(1), rng.uniform(0.05, 0.14), rng.random()
        for ring in (1, 0.55):
            count = int(rng.integers(5, 11))
            angles = (np.arange(count) + rng.random() + rng.normal(0, 0.2, count)) / count
            spans = radius * ring * rng.uniform(0.65, 1.15, count) * np.exp(2j * np.pi * angles)
            self.leaves(centre + spans, -spans, shade)
            shade = (shade + 0.5) % 1

    def mottle(self, layers: tuple[tuple[int, float], ...]) -> None:
        """Each layer is a number of blots across the picture, and their strength in levels."""
        total = np.zeros((1, 1), np.float32)
        for blots, strength in layers:
            shape = (round(blots * self.height) + 2, round(blots * self.width) + 2)
            total = cv2.resize(total, shape[::-1], interpolation=cv2.INTER_CUBIC)
            total += self.rng.standard_normal(shape, np.float32) * strength * 0.7
        coarse = (total + 128).clip(0, 255).astype(np.uint8)
        self._shade(cv2.resize(coarse, self.size, interpolation=cv2.INTER_CUBIC))

    def grain(self) -> None:
        """Detail that only the full size holds, as in a photograph."""
        noise = np.frombuffer(self.rng.bytes(self.size[0] * self.size[1]), np.uint8)
        self._shade((noise // 29 + 124).reshape(self.size[::-1]))

    def _shade(self, levels: np.ndarray) -> None:
        """Adds `levels` less 128."""
        layer = cv2.cvtColor(levels, cv2.COLOR_GRAY2RGB)
        cv2.addWeighted(self.pixels, 1, layer, 1, -128, dst=self.pixels)
