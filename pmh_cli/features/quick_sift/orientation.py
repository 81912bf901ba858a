"""A spot's orientations: the directions that the gradients around it mostly have."""

import numpy as np

from pmh_cli.base.compiled import fast_kernel, inner, lowest_bit
from pmh_cli.features.quick_sift.extrema import ANGLE
from pmh_cli.features.quick_sift.patches import LANES, sample_patches
from pmh_cli.features.quick_sift.pyramid import Pyramid

_SIDE = 9  # gradients along a side of the patch
_STEP, _BELL = 0.9, 1.5  # their distance, and the width of their Gaussian, in the spot's blurs
_BINS = 36
_RIVAL = 0.8  # of the strongest direction: another that reaches this is a feature too

_LINE = np.exp(-(((np.arange(_SIDE) - _SIDE // 2) * _STEP / _BELL) ** 2) / 2, dtype=np.float32)
_WEIGHTS = np.outer(_LINE, _LINE) * (np.outer(_LINE, _LINE) > 0.02)
_REACH = 4  # bins to each side over which the votes are smoothed
_SMOOTHING = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / 4, dtype=np.float32)
# Votes are a run of LANES values for each bin. They form a circle, which is repeated past each end.
_CIRCLE, _RIM = _BINS * LANES, (_REACH + 1) * LANES


def oriented(pyramid: Pyramid, spots: np.ndarray, most: int) -> np.ndarray:
    """The spots in their order, each once for each of its angles, and `most` of them at most."""
    patches = sample_patches(pyramid, spots, _SIDE + 2, _STEP)
    found = np.empty((most, spots.shape[1]), np.float32)
    return found[: _orient(patches, spots, found)]


@fast_kernel
def _orient(patches: np.ndarray, spots: np.ndarray, found: np.ndarray) -> int:
    count, votes = 0, np.empty(_CIRCLE + 2 * _RIM, np.float32)
    smooth, lanes = np.empty((_BINS + 2) * LANES, np.float32), patches.shape[2]
    for block in range(len(patches)):
        _vote(patches[block], votes)
        for n in range(len(smooth)):
            total = np.float32(0)
            for k in range(len(_SMOOTHING)):
                total += _SMOOTHING[k] * votes[n + k * LANES]
            smooth[n] = total
        own = spots[block * LANES :][:LANES]
        count += _list_peaks(smooth, lanes, own, found[count:])
    return count


@inner
def _vote(patch: np.ndarray, votes: np.ndarray) -> None:
    """Each gradient adds its length to the two bins that are nearest its direction."""
    f32, wide = np.float32, _SIDE + 2
    shares, places = np.empty(2 * LANES, f32), np.empty(LANES, np.uint32)
    for n in range(len(votes)):
        votes[n] = 0
    for j in range(_SIDE):
        for i in range(_SIDE):
            weight, k = _WEIGHTS[j, i], (j + 1) * wide + i + 1
            if not weight:
                continue
            for lane in range(LANES):
                x = patch[k + 1, lane] - patch[k - 1, lane]
                y = patch[k + wide, lane] - patch[k - wide, lane]
                # The arc tangent in turns, to a quarter of a degree. libm's is not vectorised.
                slope = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + f32(1e-6))
                turn = slope * (f32(0.125) + f32(0.0435) * (f32(1) - slope))
                turn = f32(0.25) - turn if abs(y) > abs(x) else turn
                turn = f32(0.5) - turn if x < 0 else turn
                bins = (f32(1) - turn if y < 0 else turn) * f32(_BINS)
                length = np.sqrt(x * x + y * y) * weight
                upper = length * (bins - np.floor(bins))
                shares[lane], shares[LANES + lane] = length - upper, upper
                places[lane] = _RIM + np.int32(bins) * LANES + lane
            for lane in range(LANES):
                place = places[lane]
                votes[place] += shares[lane]
                votes[place + np.uint64(LANES)] += shares[LANES + lane]
    for n in range(2 * LANES):  # a whole turn has voted past the end
        votes[_RIM + n] += votes[_RIM + _CIRCLE + n]
    for n in range(_RIM):
        votes[n], votes[_RIM + _CIRCLE + n] = votes[_CIRCLE + n], votes[_RIM + n]


@inner
def _list_peaks(votes: np.ndarray, lanes: int, spots: np.ndarray, found: np.ndarray) -> int:
    """`votes` have one bin more at each end. Returns how many it lists."""
    count, highest, peaks = 0, np.empty(LANES, np.float32), np.empty(LANES, np.uint64)
    for lane in range(lanes):
        highest[lane], peaks[lane] = 0, 0
    for k in range(_BINS):
        for lane in range(lanes):
            highest[lane] += max(votes[k * LANES + lane] - highest[lane], np.float32(0))
    for k in range(_BINS):
        for lane in range(lanes):
            before, here, after = _around(votes, k, lane)
            peak = (here > before) & (here >= after) & (here >= np.float32(_RIVAL) * highest[lane])
            peaks[lane] |= np.uint64(peak) << np.uint64(k)
    for lane in range(len(spots)):
        bits = peaks[lane]
        while bits and count < len(found):
            k = lowest_bit(bits)
            bits &= bits - np.uint64(1)
            before, here, after = _around(votes, k, lane)
            rise, fall = here - before, here - after
            for column in range(spots.shape[1]):
                found[count, column] = spots[lane, column]
            at = k + (rise - fall) / (2 * (rise + fall))
            found[count, ANGLE] = (at + _BINS * (at < 0)) * (2 * np.pi / _BINS)
            count += 1
    return count


@inner
def _around(votes: np.ndarray, k: int, lane: int) -> tuple[float, float, float]:
    at, step = np.uint64(k * LANES + lane), np.uint64(LANES)
    return votes[at], votes[at + step], votes[at + step + step]
