"""A spot's orientations: the directions that the gradients around it mostly have."""

import numpy as np

from pmh_cli.base.compiled import fast_kernel
from pmh_cli.features.quick_sift.extrema import ANGLE
from pmh_cli.features.quick_sift.patches import LANES, sample_patches
from pmh_cli.features.quick_sift.pyramid import Pyramid

_SIDE = 9  # gradients along a side of the patch
_STEP, _BELL = 0.9, 1.5  # their distance, and the width of their Gaussian, in the spot's blurs
_BINS = 36
_RIVAL = 0.8  # of the strongest direction: another that reaches this is a feature too

_LINE = np.exp(-(((np.arange(_SIDE) - _SIDE // 2) * _STEP / _BELL) ** 2) / 2, dtype=np.float32)
_WEIGHTS = np.outer(_LINE, _LINE) * (np.outer(_LINE, _LINE) > 0.02)
# The histogram is a circle. Votes run two bins past its end, and the result one bin past each end.
_VOTED, _SMOOTHED = np.arange(_BINS + 2), np.arange(-1, _BINS + 1)[:, None]
_APART = (_VOTED - _SMOOTHED + _BINS // 2) % _BINS - _BINS // 2
_SMOOTHING = np.exp(-(_APART**2) / 4, dtype=np.float32) * (abs(_APART) < 5)


def oriented(pyramid: Pyramid, spots: np.ndarray, most: int) -> np.ndarray:
    """The spots in their order, each once for each of its angles, and `most` of them at most."""
    patches = sample_patches(pyramid, spots, _SIDE + 2, _STEP)
    votes = np.zeros((len(patches), _BINS + 2, LANES), np.float32)
    _vote(patches, _WEIGHTS, votes)
    found = np.empty((most, spots.shape[1]), np.float32)
    return found[: _list_peaks(_SMOOTHING @ votes, spots, found)]


@fast_kernel
def _vote(patches: np.ndarray, weights: np.ndarray, votes: np.ndarray) -> None:
    """Each gradient adds its length to the two bins that are nearest its direction."""
    f32, wide, work = np.float32, _SIDE + 2, np.empty(2 * LANES, np.float32)
    for block in range(len(patches)):
        for j in range(_SIDE):
            for i in range(_SIDE):
                weight, k = weights[j, i], (j + 1) * wide + i + 1
                if not weight:
                    continue
                for lane in range(LANES):
                    x = patches[block, k + 1, lane] - patches[block, k - 1, lane]
                    y = patches[block, k + wide, lane] - patches[block, k - wide, lane]
                    # The arc tangent in turns, to a quarter of a degree. libm's is not vectorised.
                    slope = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + f32(1e-6))
                    turn = slope * (f32(0.125) + f32(0.0435) * (f32(1) - slope))
                    turn = f32(0.25) - turn if abs(y) > abs(x) else turn
                    turn = f32(0.5) - turn if x < 0 else turn
                    work[lane] = (f32(1) - turn if y < 0 else turn) * f32(_BINS)
                    work[LANES + lane] = np.sqrt(x * x + y * y) * weight
                for lane in range(LANES):
                    lower, length = np.uint32(work[lane]), work[LANES + lane]
                    upper_share = length * (work[lane] - f32(lower))
                    votes[block, lower, lane] += length - upper_share
                    votes[block, lower + np.uint32(1), lane] += upper_share


@fast_kernel
def _list_peaks(votes: np.ndarray, spots: np.ndarray, found: np.ndarray) -> int:
    count = 0
    for spot in range(len(spots)):
        block, lane, highest = spot // LANES, spot % LANES, np.float32(0)
        for k in range(_BINS):
            highest = max(highest, votes[block, k, lane])
        for k in range(_BINS):
            here = votes[block, k + 1, lane]
            if here < _RIVAL * highest or count == len(found):
                continue
            rise, fall = here - votes[block, k, lane], here - votes[block, k + 2, lane]
            if rise > 0 and fall >= 0:
                for column in range(spots.shape[1]):
                    found[count, column] = spots[spot, column]
                peak = k + (rise - fall) / (2 * (rise + fall))
                found[count, ANGLE] = (peak + _BINS * (peak < 0)) * (2 * np.pi / _BINS)
                count += 1
    return count
