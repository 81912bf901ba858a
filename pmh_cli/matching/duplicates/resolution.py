"""Which of two copies holds more real detail, from the spectra of the same patches in each.

A file's real resolution is the number of bands of frequency in which it keeps what the better of
the two has. Its size in pixels or bytes says little: enlarging and noise add to both.
"""

from functools import lru_cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmh_cli.images.geometry import rescaling
from pmh_cli.matching.duplicates.jpeg import block_dct
from pmh_cli.matching.duplicates.pyramid import View, zoom

_PATCH = 32  # pixels of the coarser picture along a side, which gives 16 bands
_BUSY, _CALM = 24, 12  # patches that show the detail, and patches that show the noise
_VISIBLE = 1.0  # power, as the variance of white noise, at which a band counts half
_SMOOTH = 10.0  # and at which, in the middle bands, a difference between the two counts half
_KEPT = 0.75  # a band with this share of the amplitude is kept: good re-saves stay above it
_ENLARGED = -0.25  # octaves: an enlargement holds no more than its source, and has been resampled
_SOFT_CREDIT = 0.3  # for each octave of pixels that a soft picture has over its reduction
_CLEARLY_LESS = -0.25  # octaves: the artefacts of a small copy can feign a lesser lead
_COHERENT = 0.85  # correlation of the finest detail between an enlargement and its source
_COHERENT_ENOUGH = 0.75  # and between two files that show the same fine detail
_DULLED = 0.93  # share of the power
_COMB, _MOST_REPEATS = 0.55, 16  # share of the steps that lie on a regular grid, and its widest gap
_BLOCKS = 600  # of 8x8 pixels, in which compression is measured
_STRONG = 12.0  # a DCT coefficient that is more than rounding
_SMALLER = 0.75  # of the side
_MANY_PIXELS = 1_000_000  # are halved first, since averaging areas is slow
_COMPRESSION = 0.8  # octaves, if every strong coefficient were wiped out
_NOISY, _GRAIN = 8.0, 0.1  # added noise of this variance costs this many octaves: it breaks a tie
_BASE = 2.0  # bands credited to both, which steadies the ratio for nearly smooth pictures
_FAINT = 16  # grey levels at which steps are capped, so that real edges do not drown a block grid
_BLOCKY = 0.3  # share of the steps between pixels that may lie on block borders by chance
_TIE_BREAK = 0.1  # weight of losses that are too slight to cost a band

_RING = np.maximum.outer(np.arange(8), np.arange(8))  # each DCT coefficient's band


def detail_lead(coarse: View, fine: View, homography: np.ndarray) -> float | None:
    """log2 of `fine`'s real resolution over `coarse`'s, or None if one is the other sharpened.

    The transform is from `coarse` to `fine`.
    """
    octaves = float(np.log2(zoom(homography)))
    whole = fine  # JPEG blocks and repeated pixels show only before it is halved
    fine = coarse.near(whole, homography, 4.0)
    matrix = coarse.onto(fine, homography)
    side = min(_PATCH, min(coarse.size) // 4 * 2)
    centres = _patches(coarse, fine, matrix, side)
    if not len(centres):
        return _SOFT_CREDIT * octaves
    top = side // 2  # the bands that the coarser picture can hold
    there = centres @ matrix[:2, :2].T + matrix[:2, 2]
    ours, our_noise = _spectrum(coarse, centres, side, side)
    theirs, their_noise = _spectrum(fine, there, side * zoom(matrix), side)

    # Compression keeps the power of a band while it wipes out most of its coefficients.
    noise = float(np.mean((our_noise - their_noise)[top // 2 : top]))
    strong = max(_STRONG, 3.5 * abs(noise) ** 0.5)
    our_loss, coherence = _wiped(coarse, whole, homography, strong)
    their_loss = _wiped(whole, coarse, np.linalg.inv(homography), strong)[0]
    # To lack the steps between the other's repeated pixels is no loss.
    if _discount_steps(ours, theirs, coarse, top):
        their_loss = 0.0
    if _discount_steps(theirs, ours, whole, top * zoom(coarse.onto(whole, homography))):
        our_loss = 0.0
    compression = _COMPRESSION * (our_loss - their_loss)

    best = np.maximum(ours[:top], theirs[:top]) + 1e-6
    visible = best / (best + _VISIBLE)
    amplitudes = [np.sqrt((power[:top] + 0.1) / (best + 0.1)) for power in (ours, theirs)]
    kept = [
        _BASE + visible @ ((1 - _TIE_BREAK) * np.minimum(share / _KEPT, 1) + _TIE_BREAK * share)
        for share in amplitudes
    ]
    # In a smooth picture, what little there is to measure is mostly artefacts.
    texture = float(best[top // 4 : top // 2].mean())
    lead = float(np.log2(kept[1] / kept[0])) * texture / (texture + _SMOOTH)
    lead += compression
    if octaves < 0.02:  # they have one size
        if coherence > _COHERENT_ENOUGH and _is_sharpened(amplitudes):
            return None
        return lead + (float(np.copysign(_GRAIN, noise)) if abs(noise) > _NOISY else 0.0)

    # An enlargement mirrors some of its source's spectrum beyond the source's limit.
    beyond = np.arange(top, 2 * top - 1)
    mirrored = 2 * np.sinc((beyond + 1) / side) ** 4 * ours[2 * top - 2 - beyond]
    own = np.maximum(theirs[beyond] - mirrored, 0)
    filled = np.minimum.accumulate(own / (own + _VISIBLE))
    measured = max(1, min(len(filled), int(top * (zoom(matrix) - 1))))
    upper = slice(top * 2 // 3, top)
    weaker = visible[upper] @ (amplitudes[0] - amplitudes[1])[upper] > 0.1 * (top - upper.start)
    if weaker and coherence > _COHERENT and filled[:measured].mean() < 0.15:
        return min(lead, _ENLARGED * min(1.0, 4 * octaves))
    unmeasured = max(octaves - np.log2(1 + measured / top), 0) * filled[measured // 2]
    lead = float(np.log2(1 + filled.sum() / kept[1]) + unmeasured) + lead
    is_less = lead < _CLEARLY_LESS or compression < _CLEARLY_LESS / 2
    return lead if is_less else max(lead, _SOFT_CREDIT * octaves)


def _discount_steps(power: np.ndarray, other: np.ndarray, view: View, bands: float) -> bool:
    """Take out of `power` the steps between JPEG blocks and between repeated pixels.

    The view's pixels allow it `bands` bands. Returns whether it has repeated pixels of its own.
    """
    steps = _steps(view)
    power *= _unblocked([np.minimum(axis, _FAINT).mean(axis=0) for axis in steps]) ** 2
    share = _unrepeated([np.square(axis, dtype=np.float32).mean(axis=0) for axis in steps])
    limit = round(bands * share)
    if share == 1 or limit < 2:
        return False
    # Repeating pixels dulls the last real bands. If the other file has no more there, it was made
    # from this one, and the steps belong to the picture.
    last = slice(limit // 2, min(limit, len(power) // 2))
    if power[last].sum() > _DULLED * other[last].sum():
        return False
    power[limit:] = 0
    return True


def _is_sharpened(amplitudes: list[np.ndarray]) -> bool:
    """A blur takes more of each band than of the last. Sharpening lifts the upper bands alike."""
    weaker = min(amplitudes, key=np.sum)
    top = len(weaker)
    middle, upper = weaker[top // 5 : top // 2].mean(), weaker[top * 2 // 3 :].mean()
    return bool(middle < _KEPT and upper > _KEPT * middle)


def _patches(coarse: View, fine: View, matrix: np.ndarray, side: int) -> np.ndarray:
    """Centres in `coarse` of patches that lie in both pictures: the busiest, then the calmest."""
    left, top, right, bottom = coarse.decoded
    # About 600 places, however large the picture.
    step = max(side // 2, int((coarse.area / 600) ** 0.5))
    xs, ys = np.arange(left, right - side + 1, step), np.arange(top, bottom - side + 1, step)
    origins = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    centres = origins + (side - 1) / 2
    there = centres @ matrix[:2, :2].T + matrix[:2, 2] + 0.5
    low, high = np.reshape(fine.decoded, (2, 2))
    reach = side * zoom(matrix) / 2 - 0.6
    inside = ((there - reach >= low) & (there + reach <= high)).all(axis=1)
    if not inside.any():
        return centres[:0]
    squares = sliding_window_view(coarse.grey, (side, side))
    # Judged on every fourth pixel, where the two copies still agree.
    sparse = squares[origins[inside, 1], origins[inside, 0], 2::4, 2::4].astype(np.float32)
    busy = sum(np.abs(np.diff(sparse, axis=axis)).sum(axis=(1, 2)) for axis in (1, 2))
    order = np.argsort(-busy, kind="stable")
    busiest = order[: max(1, min(len(order) // 3, 3 * _BUSY))]
    calmest = order[-max(1, min(len(order) // 6, _CALM)) :]
    spread = np.linspace(0, 1, _BUSY, endpoint=False)
    chosen = [busiest[(spread * len(busiest)).astype(int)], np.resize(calmest, _CALM)]
    return centres[inside][np.concatenate(chosen)]


def _spectrum(
    view: View, centres: np.ndarray, length: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Power of the detail and of the noise at 1 to `side` cycles in a patch of this length."""
    grey = view.grey
    span = min(round(length), *grey.shape)
    origins = np.rint(centres - (span - 1) / 2).astype(int)
    origins = origins.clip(0, np.subtract(grey.shape[::-1], span))
    squares = sliding_window_view(grey, (span, span))
    patches = squares[origins[:, 1], origins[:, 0]].astype(np.float32)
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    across, down, bands = _waves_and_bands(span, side)
    # Only the lowest frequencies are wanted, for which two products are faster than an FFT.
    rows = (patches.reshape(-1, span) @ across).view(np.complex64).reshape(len(patches), span, -1)
    waves = (rows.transpose(0, 2, 1).reshape(-1, span) @ down).reshape(len(patches), -1)
    power = (np.square(waves.real) + np.square(waves.imag)) * (side / span**2) ** 2
    counts = np.maximum(np.bincount(bands, minlength=side + 1), 1)
    busy, calm = (
        (np.bincount(bands, part.mean(axis=0).ravel(), minlength=side + 1) / counts)[1 : side + 1]
        for part in (power[:_BUSY], power[_BUSY:])
    )
    cycles = np.minimum(np.arange(1, side + 1) / span, 0.4)
    busy = busy * np.exp((2 * np.pi * cycles) ** 2 * view.softness)  # what halving took
    # Noise is the same everywhere and cancels. In an even texture, so would the detail.
    return np.maximum(busy - calm, 0.1 * busy), calm


@lru_cache(maxsize=16)
def _waves_and_bands(span: int, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Waves of up to `most` cycles under a Hann taper of unit power, along x and along y.

    Also each coefficient's band, which is a square ring.
    """
    line = np.sin(np.pi * (np.arange(span) + 0.5) / span) ** 2 / 0.375**0.5
    cycles = np.minimum(np.arange(span), span - np.arange(span))
    along_x, along_y = np.arange(min(span // 2, most) + 1), np.flatnonzero(cycles <= most)
    across, down = (
        (line[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(span), k) / span)).astype("c8")
        for k in (along_x, along_y)
    )
    return across.view(np.float32), down, np.maximum.outer(along_x, cycles[along_y]).ravel()


def _steps(view: View) -> list[np.ndarray]:
    """For each axis, the steps in grey level from each pixel to the next, along some lines."""
    found = []
    for image in (view.grey, cv2.transpose(view.grey)):
        lines = np.ascontiguousarray(image[:: max(1, len(image) // 100) | 1])
        found.append(cv2.absdiff(lines[:, 1:], lines[:, :-1]))
    return found


def _unrepeated(axes: list[np.ndarray]) -> float:
    """The share of its lines that are not repeats, if it was enlarged by repeating pixels."""
    shares = []
    for steps in axes:
        if len(steps) < 32:
            return 1.0
        # Repeats make the steps a comb. Its lowest strong frequency is the share of real lines.
        length = 4 * len(steps)
        depth = np.abs(np.fft.rfft(steps - steps.mean(), length)) / (steps.sum() + 1)
        depth[: length // _MOST_REPEATS] = 0
        if depth.max() < _COMB:
            return 1.0
        first = int(np.argmax(depth > 0.7 * depth.max()))
        shares.append((first + int(depth[first : first + 6].argmax())) / length)
    if abs(shares[0] - shares[1]) > 0.02:
        return 1.0
    # At every eighth line the steps are those of JPEG blocks, which hold detail between them.
    return 1.0 if abs(max(shares) - 1 / 8) < 0.004 else float(max(shares))


def _unblocked(axes: list[np.ndarray]) -> float:
    """The share of a picture's sharp steps that are not those between JPEG blocks."""
    shares = []
    for steps in axes:
        blocks = steps[: len(steps) // 8 * 8] if len(steps) >= 8 else np.resize(steps, 8)
        phases = sorted(np.square(blocks.reshape(-1, 8).mean(axis=0)).tolist())
        shares.append((phases[7] - (phases[3] + phases[4]) / 2) / (sum(phases) + 0.5))
    return min(1.0, float(1 - np.mean(shares)) / (1 - _BLOCKY))


def _wiped(view: View, other: View, homography: np.ndarray, strong: float) -> tuple[float, float]:
    """In `view`'s own JPEG blocks: the share of `other`'s strong coefficients that it lacks, and
    the correlation between the finest coefficients of the two.
    """
    other = view.near(other, homography)
    matrix = view.onto(other, homography)
    left, top, right, bottom = view.decoded
    step = 8 * max(1, round((view.area / 64 / _BLOCKS) ** 0.5))
    x, y = (
        (np.arange(-(-low // 8) * 8, high - 7, step)[:, None] + np.arange(8)).ravel()
        for low, high in ((left, right), (top, bottom))
    )
    if not (len(x) and len(y)):
        return 0.0, 0.0
    here = np.empty((len(y), len(x), 2), np.float32)
    here[..., 0], here[..., 1] = x, y[:, None]
    there = cv2.transform(here, matrix[:2])
    low, high = np.reshape(other.decoded, (2, 2))
    middles = there[4::8, 4::8]
    inside = ((middles >= low + 3) & (middles <= high - 3)).all(axis=2)

    def blocks(image: np.ndarray) -> np.ndarray:
        return block_dct(image.reshape(len(y) // 8, 8, -1, 8).swapaxes(1, 2)[inside])

    def at(image: np.ndarray, places: np.ndarray) -> np.ndarray:
        return cv2.remap(image, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    one_grid = view.size == other.size and np.abs(matrix - np.eye(3)).max() < 1e-9
    ours = blocks(view.grey.take(y, axis=0).take(x, axis=1))
    theirs = blocks(other.grey.take(y, 0).take(x, 1) if one_grid else at(other.grey, there))
    # The lowest frequencies survive any compression, and `other` may be too small for the highest.
    chosen = (_RING >= 2) & (8 * zoom(matrix) > _RING)
    has, had = np.abs(ours[:, chosen]), np.abs(theirs[:, chosen])
    if zoom(matrix) < _SMALLER and chosen.any():
        # A small copy spreads a sharp mark into the next block. So would this picture, reduced.
        size = [max(1, round(side * zoom(matrix))) for side in view.size]
        reduced = view.grey
        while 2 * size[0] <= reduced.shape[1] and reduced.size > _MANY_PIXELS:
            reduced = cv2.resize(reduced, (reduced.shape[1] // 2, len(reduced) // 2))
        reduced = cv2.resize(reduced, size, interpolation=cv2.INTER_AREA)
        places = cv2.transform(here, rescaling(view.size, (size[0], size[1]))[:2])
        has = np.maximum(has, np.abs(blocks(at(reduced, places))[:, chosen]))
    counted = had > strong
    lost = had[counted & (has < had / 4)].sum() / (had[counted].sum() + 20 * strong)
    ours, theirs = ours[:, _RING >= 4], theirs[:, _RING >= 4]
    spread = float(np.linalg.norm(ours) * np.linalg.norm(theirs))
    return float(lost), float(np.vdot(ours, theirs)) / (spread + 1)
