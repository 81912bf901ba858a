"""Which of two copies holds more real detail, from the spectra of the same patches in each.

A file's real resolution is the number of bands of frequency in which it keeps what the better of
the two has. Its size in pixels or bytes says little: enlarging and noise add to both.
"""

from functools import lru_cache

import cv2
import numpy as np

from pmh_cli.matching.closelook.view import View, zoom

_PATCH = 32  # pixels of the coarser picture along a side, which gives 16 bands
_BUSY, _CALM = 24, 12  # patches that show the detail, and patches that show the noise
_VISIBLE = 1.0  # power, as the variance of white noise, at which a band counts half
_KEPT = 0.75  # a band with this share of the amplitude is kept: good re-saves stay above it
_ENLARGED = -0.25  # octaves: an enlargement holds no more than its source, and has been resampled
_SOFT_CREDIT = 0.3  # for each octave of pixels that a soft picture has over its reduction
_TIE_BREAK = 0.1  # weight of losses that are too slight to cost a band


def detail_lead(coarse: View, fine: View, homography: np.ndarray) -> float:
    """log2 of `fine`'s real resolution over `coarse`'s. The transform is from `coarse` to `fine`."""
    octaves = float(np.log2(zoom(homography)))
    whole, fine = fine, coarse.near(fine, homography, 4.0)
    matrix = coarse.onto(fine, homography)
    side = min(_PATCH, min(coarse.size) // 4 * 2)
    centres = _patches(coarse, fine, matrix, side)
    if not len(centres):
        return _SOFT_CREDIT * octaves
    top = side // 2
    there = centres @ matrix[:2, :2].T + matrix[:2, 2]
    ours, our_noise = _spectrum(coarse.grey, centres, side, side)
    theirs, their_noise = _spectrum(fine.grey, there, side * zoom(matrix), side)
    # Repeated pixels have sharp steps, which are not detail.
    ours[round(top * _unrepeated(coarse)) :] = 0
    theirs[round(top * zoom(coarse.onto(whole, homography)) * _unrepeated(whole)) :] = 0

    best = np.maximum(ours[:top], theirs[:top]) + 1e-6
    visible = best / (best + _VISIBLE)
    amplitudes = [np.sqrt((power[:top] + 0.1) / (best + 0.1)) for power in (ours, theirs)]
    kept = [
        1 + visible @ ((1 - _TIE_BREAK) * np.minimum(share / _KEPT, 1) + _TIE_BREAK * share)
        for share in amplitudes
    ]
    lead = float(np.log2(kept[1] / kept[0]))
    if octaves < 0.02:
        lead += _blockiness(coarse) - _blockiness(fine) if coarse.size == fine.size else 0
        return lead + _grain(our_noise, their_noise, top)

    # An enlargement mirrors some of its source's spectrum beyond the source's limit.
    beyond = np.arange(top, 2 * top - 1)
    mirrored = 2 * np.sinc((beyond + 1) / side) ** 4 * ours[2 * top - 2 - beyond]
    own = np.maximum(theirs[beyond] - mirrored, 0)
    filled = np.minimum.accumulate(own / (own + _VISIBLE))
    measured = max(1, min(len(filled), int(top * (zoom(matrix) - 1))))
    upper = slice(top * 2 // 3, top)
    weaker = visible[upper] @ (amplitudes[0] - amplitudes[1])[upper] > 0.1 * (top - upper.start)
    if weaker and filled[:measured].mean() < 0.15:
        return min(lead, _ENLARGED * min(1.0, 4 * octaves))
    unmeasured = max(octaves - np.log2(1 + measured / top), 0) * filled[measured // 2]
    lead = float(np.log2((kept[1] + filled.sum()) / kept[0]) + unmeasured)
    return lead if weaker and lead < 0 else max(lead, _SOFT_CREDIT * octaves)


def _patches(coarse: View, fine: View, matrix: np.ndarray, side: int) -> np.ndarray:
    """Centres in `coarse` of patches that lie in both pictures: the busiest, then the calmest."""
    left, top, right, bottom = coarse.decoded
    # About 600 places, however large the picture.
    step = max(side // 2, int((coarse.area / 600) ** 0.5))
    x, y = np.meshgrid(
        np.arange(left, right - side + 1, step), np.arange(top, bottom - side + 1, step)
    )
    origins = np.column_stack([x.ravel(), y.ravel()])
    centres = origins + (side - 1) / 2
    there = centres @ matrix[:2, :2].T + matrix[:2, 2] + 0.5
    low, high = np.reshape(fine.decoded, (2, 2))
    reach = side * zoom(matrix) / 2 - 0.6
    inside = ((there - reach >= low) & (there + reach <= high)).all(axis=1)
    if not inside.any():
        return centres[:0]
    windows = np.lib.stride_tricks.sliding_window_view(coarse.grey, (side, side))
    # Judged on every fourth pixel, where the two copies still agree.
    sparse = windows[origins[inside, 1], origins[inside, 0], 2::4, 2::4].astype(np.float32)
    busy = sum(np.abs(np.diff(sparse, axis=axis)).sum(axis=(1, 2)) for axis in (1, 2))
    order = np.argsort(-busy, kind="stable")
    busiest = order[: max(1, min(len(order) // 3, 3 * _BUSY))]
    calmest = order[-max(1, min(len(order) // 6, _CALM)) :]
    spread = np.linspace(0, 1, _BUSY, endpoint=False)
    chosen = [busiest[(spread * len(busiest)).astype(int)], np.resize(calmest, _CALM)]
    return centres[inside][np.concatenate(chosen)]


def _spectrum(
    grey: np.ndarray, centres: np.ndarray, length: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Power of the detail and of the noise at 1 to `side` cycles in a patch of this length."""
    span = min(round(length), *grey.shape)
    origins = np.rint(centres - (span - 1) / 2).astype(int)
    origins = origins.clip(0, np.subtract(grey.shape[::-1], span))
    windows = np.lib.stride_tricks.sliding_window_view(grey, (span, span))
    patches = windows[origins[:, 1], origins[:, 0]].astype(np.float32)
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    taper, bands = _taper_and_bands(span)
    waves = np.fft.rfft2(patches * taper)
    power = (np.square(waves.real) + np.square(waves.imag)) * (side / span**2) ** 2
    counts = np.maximum(np.bincount(bands, minlength=side + 1), 1)
    busy, calm = (
        (np.bincount(bands, part.mean(axis=0).ravel(), minlength=side + 1) / counts)[1 : side + 1]
        for part in (power[:_BUSY], power[_BUSY:])
    )
    # Noise is the same everywhere and cancels. In an even texture, so would the detail.
    return np.maximum(busy - calm, 0.1 * busy), calm


@lru_cache(maxsize=16)
def _taper_and_bands(span: int) -> tuple[np.ndarray, np.ndarray]:
    """A Hann window of unit power, and each coefficient's band: a square ring, like a pixel grid."""
    line = np.sin(np.pi * (np.arange(span) + 0.5) / span) ** 2 / 0.375**0.5
    cycles = np.minimum(np.arange(span), span - np.arange(span))
    bands = np.maximum.outer(cycles, np.arange(span // 2 + 1))
    return np.outer(line, line).astype(np.float32), bands.ravel()


def _steps(view: View) -> list[np.ndarray]:
    """For each axis, the mean step in grey level from each line of pixels to the next."""
    found = []
    for image in (view.grey, view.grey.T):
        lines = np.ascontiguousarray(image[:: max(1, len(image) // 100) | 1])
        # Capped, so that the few real edges do not drown a faint grid.
        found.append(np.minimum(cv2.absdiff(lines[:, 1:], lines[:, :-1]), 16).mean(axis=0))
    return found


def _unrepeated(view: View) -> float:
    """The share of its lines that are not repeats, if it was enlarged by repeating pixels."""
    shares = []
    for steps in _steps(view):
        around = cv2.dilate(steps[None], np.ones((1, 17), np.uint8))[0]
        gaps = np.diff(np.flatnonzero(steps > 0.5 * around))
        if len(gaps) < 16:
            return 1.0
        gap = np.median(gaps)
        if gap < 2 or np.mean(np.abs(gaps - gap) <= 1) < 0.9:
            return 1.0
        shares.append(1 / gaps[np.abs(gaps - gap) <= 1].mean())
    # At every eighth line the steps are those of JPEG blocks, which hold detail between them.
    return 1.0 if abs(max(shares) - 1 / 8) < 0.004 else float(max(shares))


def _blockiness(view: View) -> float:
    """Octaves lost to compression, going by how much larger the steps are at block borders."""
    ratios = []
    for steps in _steps(view):
        if len(steps) < 32:
            return 0.0
        phases = steps[: len(steps) // 8 * 8].reshape(-1, 8).mean(axis=0) + 0.05
        ratios.append(phases.max() / np.median(phases))
    return 0.4 * float(np.log2(np.mean(ratios)))


def _grain(ours: np.ndarray, theirs: np.ndarray, top: int) -> float:
    """A little for the copy without added noise: enough to break a tie."""
    added = float(np.mean((ours - theirs)[top // 2 : top]))
    least = float(np.mean(np.minimum(ours, theirs)[top // 2 : top]))
    return float(np.copysign(0.05, added)) if abs(added) > 6 + least else 0.0
