"""Measures that tell one photograph from a second photo of the same thing.

A copy lies on its source under one homography. Blur takes its fine detail away and noise adds some,
but nothing in it has moved. In a second photo each part has moved a little, and both pictures have
fine detail that the other lacks. So small patches are compared band by band, where the homography
puts them and where they fit best. After a change, run `make model`.
"""

import math

import cv2
import numpy as np

from pmh_cli.images.geometry import centre_of, cut_around, project, shifting
from pmh_cli.matching.pixel_agreement import Overlay, evened, overlay
from pmh_cli.matching.ransac import fit_majority

_PIXELS = 80_000  # of the canvas, which holds the shared region and a margin
_PATCHES, _SIDE = 120, 16
_OFFSETS = np.indices((_SIDE, _SIDE), np.float32)[::-1].reshape(2, -1) - (_SIDE - 1) / 2
_BANDS = {"coarse": (1, 2.3), "middle": (2.3, 4.1), "fine": (4.1, 7)}  # waves across a patch
_ALIKE = 0.7  # coarse correlation of patches that show one thing
# The mean of each measure among copies, among second photos, and among matches by chance.
_TYPICAL = {
    "patches": (4.48, 4.29, 2.61),
    "patches alike": (0.84, 0.62, 0.59),
    "coarse energy": (9.55, 9.1, 11.73),
    "coarse likeness": (0.98, 0.87, 0.94),
    "coarse likeness at best": (1.0, 0.98, 0.99),
    "coarse gain from moving": (0.04, 0.16, 0.06),
    "middle energy": (7.07, 6.05, 8.9),
    "middle likeness": (0.92, 0.34, 0.63),
    "middle likeness at best": (0.98, 0.76, 0.85),
    "middle gain from moving": (0.05, 0.33, 0.15),
    "middle likeness when moved": (0.93, 0.66, 0.72),
    "middle excess": (0.23, 0.34, 0.18),
    "fine energy": (5.22, 4.17, 6.9),
    "fine likeness": (0.78, 0.11, 0.38),
    "fine likeness at best": (0.91, 0.48, 0.59),
    "fine gain from moving": (0.04, 0.25, 0.13),
    "fine likeness when moved": (0.79, 0.32, 0.47),
    "fine excess": (0.55, 0.83, 0.89),
    "drift": (-1.65, 0.6, 0.85),
    "drift at most": (-0.48, 1.54, 2.38),
    "drift in the middle": (-1.92, -0.04, 1.55),
    "moved": (0.03, 0.24, 0.09),
    "relit": (-1.36, -0.32, -0.81),
}
TYPICAL = [{name: values[case] for name, values in _TYPICAL.items()} for case in range(3)]


def _fourier_basis() -> tuple[np.ndarray, np.ndarray]:
    """Tapered sines and cosines with no mean, (pixels, waves); and each one's band, one-hot."""
    waves = np.array([(u, v) for u in range(8) for v in range(-7, 8) if (u, v) > (0, 0)])
    lengths = np.hypot(*waves.T)
    in_band = np.array([(low <= lengths) & (lengths < high) for low, high in _BANDS.values()]).T
    phases = 2 * np.pi / _SIDE * _OFFSETS.T @ waves[in_band.any(axis=1)].T
    taper = np.cos(np.pi / _SIDE * _OFFSETS).prod(axis=0)[:, None]
    basis = np.c_[np.cos(phases), np.sin(phases)] * taper
    in_band = np.tile(in_band[in_band.any(axis=1)], (2, 1))
    return (basis - basis.mean(axis=0)).astype(np.float32), in_band.astype(np.float32)


_BASIS, _IN_BAND = _fourier_basis()
_ROUNDING = 5 * _IN_BAND.sum(axis=0)  # the energy that whole grey levels leave in each band


def fine_detail(
    a: np.ndarray, b: np.ndarray, views: np.ndarray, outline: np.ndarray
) -> dict[str, float]:
    """`views` maps a to b, and `outline` is the shared region's in a."""
    part, start = cut_around(a, outline, _SIDE + 0.1 * np.ptp(outline, axis=0))
    shown = overlay(part, b, views @ shifting(*start), centre_of(outline) - start, _PIXELS)
    if shown is None or len(spots := _grid(shown)) < 4:
        nothing = np.zeros((3, 1, len(_BANDS)))
        return _measures(nothing, nothing, np.zeros(1), 0)
    a, b = evened(shown.a), evened(shown.b)
    moved = cv2.calcOpticalFlowPyrLK(a, b, spots, None, winSize=(_SIDE, _SIDE), maxLevel=1)[0]
    ours = _spectra(shown.a, spots, cv2.INTER_NEAREST)  # these patches lie on whole pixels
    free = _energies(ours, _spectra(shown.b, moved))
    alike = _correlation(free)[:, 0] > _ALIKE
    held = _on_one_plane(spots, moved, alike)
    drifts = np.hypot(*(moved - held).T), _drift_in_the_middle(spots, moved, alike)
    return _measures(_energies(ours, _spectra(shown.b, held)), free, *drifts)


def _grid(shown: Overlay) -> np.ndarray:
    step = max(math.sqrt(np.count_nonzero(shown.valid) / _PATCHES), _SIDE / 2)
    x, y = (np.arange(_SIDE // 2, side - _SIDE // 2, step).astype(int) for side in shown.size)
    spots = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    return spots[shown.valid[spots[:, 1], spots[:, 0]] > 0].astype(np.float32) + 0.5


def _on_one_plane(spots: np.ndarray, moved: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """Where the homography that suits the patches best puts each. Features are less exact."""
    if np.count_nonzero(alike) < 12:
        return spots
    better = fit_majority(spots[alike], moved[alike])
    return spots if better is None else project(better, spots).astype(np.float32)


def _drift_in_the_middle(spots: np.ndarray, moved: np.ndarray, alike: np.ndarray) -> float:
    """From a plane of its own. A painting is flat, though its frame stands out from it."""
    far = (np.abs(spots - spots.mean(axis=0)) / (spots.std(axis=0) + 1)).max(axis=1)
    far = far + np.where(alike, 0, 9)  # so that patches that differ come last
    middle = np.argsort(far, kind="stable")[: _PATCHES // 4]
    held = _on_one_plane(spots[middle], moved[middle], alike[middle])
    return float(np.median(np.hypot(*(moved[middle] - held).T)))


def _spectra(image: np.ndarray, spots: np.ndarray, how: int = cv2.INTER_CUBIC) -> np.ndarray:
    x, y = (spots[:, k, None] + _OFFSETS[k] for k in range(2))
    return cv2.remap(image, x, y, how, borderMode=cv2.BORDER_REPLICATE) @ _BASIS


def _energies(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(3, patches, bands): a's, b's, and what they have in common."""
    return np.array([a * a, b * b, a * b]) @ _IN_BAND


def _correlation(energies: np.ndarray) -> np.ndarray:
    return energies[2] / np.sqrt((energies[0] + _ROUNDING) * (energies[1] + _ROUNDING))


def _measures(
    held: np.ndarray, free: np.ndarray, drift: np.ndarray, inner_drift: float
) -> dict[str, float]:
    """Most are of the patches that show one thing, so that a sticker or a caption has no say."""
    still, best = _correlation(held), _correlation(free)
    textured = free[:2, :, 0].min(axis=0) > 10 * _ROUNDING[0]
    alike = np.maximum(still, best)[:, 0] > _ALIKE
    found = {
        "patches": math.log1p(alike.sum()),
        "patches alike": (alike & textured).sum() / (textured.sum() + 1),
    }
    if not alike.any():
        alike[:] = True
    still, best, drift = still[alike], best[alike], np.sort(drift[alike]).clip(0, _SIDE)
    ours, theirs = np.log(held[:2, alike] + _ROUNDING)
    # Against the coarse band, so that contrast does not count. `excess` is the sharper one's.
    gain = (ours - theirs)[:, 0]
    excess = np.median(ours - theirs - gain[:, None], axis=0)
    excess *= math.copysign(1, excess[-1])
    weaker = np.median(np.minimum(ours, theirs), axis=0) - np.log(_ROUNDING)
    ranked = np.sort(still, axis=0)
    for band, name in enumerate(_BANDS):
        found[f"{name} energy"] = weaker[band]
        found[f"{name} likeness"] = ranked[len(ranked) // 2, band]
        found[f"{name} likeness at best"] = ranked[len(ranked) * 9 // 10, band]
        found[f"{name} gain from moving"] = np.maximum(best - still, 0)[:, band].mean()
        if band:
            found[f"{name} likeness when moved"] = np.median(best[:, band])
            found[f"{name} excess"] = excess[band]
    found["drift"] = math.log(drift[len(drift) // 2] + 0.05)
    found["drift at most"] = math.log(drift[len(drift) * 4 // 5] + 0.05)
    found["drift in the middle"] = math.log(min(inner_drift, _SIDE) + 0.05)
    found["moved"] = np.mean((best[:, 1] > _ALIKE) & (best[:, 1] > still[:, 1] + 0.25))
    found["relit"] = math.log(np.abs(gain - np.median(gain)).mean() + 0.05)
    return {name: float(value) for name, value in found.items()}
