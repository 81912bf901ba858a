"""Finding a still in a timeline."""

import numpy as np

from pmh_cli.videos.overlay import Overlay, residuals_of

_SEARCHED = 18_000  # ticks on each side of the key frame that matched
_BRIGHTNESS = 0.05  # its weight. A repost may change it, but it tells quiet moments apart


def closest_tick(timeline: np.ndarray, still: np.ndarray, geometry: np.ndarray, near: int) -> int:
    """`geometry` maps the still, which is a thumbnail, onto the key frame at the tick `near`."""
    ticks = np.arange(max(near - _SEARCHED, 0), min(near + _SEARCHED, len(timeline)))
    if not len(ticks) or not (overlay := Overlay.of(timeline, still[None], geometry)):
        return near
    looks, wanted = overlay.a.looks(ticks), overlay.b.looks(np.zeros(1, np.int64))
    gain = residuals_of(looks[np.abs(ticks - near).argmin()][None], wanted, overlay.shared)[2]
    differences = (wanted - gain * looks)[:, overlay.shared]
    brighter = np.median(differences, axis=1)
    differences -= brighter[:, None]
    # The still lies between two ticks, so it is compared with the best blend of them.
    steps = np.diff(differences, axis=0, append=differences[-1:])
    shares = np.clip(-(differences * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-6), 0, 1)
    errors = np.sqrt(((differences + shares[:, None] * steps) ** 2).mean(axis=1))
    best = int((errors + _BRIGHTNESS * np.abs(brighter)).argmin())
    return int(ticks[best] + round(shares[best]))
