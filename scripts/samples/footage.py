"""Generated footage, for the benchmarks and the tests. Each kind yields a picture for each time."""

import numpy as np
from PIL import Image

from pmh_cli.demo.pictures import picture


def moving_camera(seed, times, size=(480, 270), shot=4.3):
    """Shots of different scenes, over which the camera pans and zooms unevenly."""
    scenes = {}
    for time in times:
        number, into = int(time // shot), time % shot / shot
        if number not in scenes:
            scenes = {number: picture(1000 * seed + number, (2 * size[0], 3 * size[1]))}
        rng = np.random.default_rng([seed, number])
        start, step, bend = rng.uniform(0.25, 0.75, 3), *rng.uniform(-0.25, 0.25, (2, 3))
        x, y, zoom = np.clip(start + step * into + 0.4 * bend * np.sin(5 * into), 0, 1)
        width, height = np.multiply(size, 0.8 + 0.6 * zoom)
        left, top = x * (2 * size[0] - width), y * (3 * size[1] - height)
        box = (left, top, left + width, top + height)
        yield scenes[number].resize(size, Image.Resampling.BILINEAR, box)


def fixed_camera(seed, times, size=(480, 270), every=4.0, scene=None):
    """One scene, which a different thing crosses every few seconds."""
    scene, things = picture(seed if scene is None else scene, size), {}
    for time in times:
        number, frame = int(time // every), scene.copy()
        if number not in things:
            things = {
                number: picture(1000 * seed + number, size).resize((size[0] // 5, size[1] // 3))
            }
        start, lasts, first, last = np.random.default_rng([seed, number]).uniform(0, 1, 4)
        into = (time % every / every - 0.3 * start) / (0.4 + 0.3 * lasts)
        x, y = 1.2 * into - 0.2, 0.6 * (first + (last - first) * into)
        frame.paste(things[number], (round(x * size[0]), round(y * size[1])))
        yield frame
