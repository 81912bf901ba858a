"""The similarity of two whole images, estimated as their share of equal min-hashes."""

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.minhash import engines
from pmh_cli.minhash.plan import is_histogram
from pmh_cli.words.bags import Bags

_DEFAULT_COUNT = 128  # the estimate's standard deviation is then at most 0.045


class Estimator:
    def __init__(self, settings: Settings, idf: np.ndarray) -> None:
        self._orderings = engines.draw(settings.minhashes or _DEFAULT_COUNT, settings.seed)
        self._inverse_weights = engines.inverse_weights(idf, settings.similarity)
        self._histogram = is_histogram(settings.similarity)

    def minhashes(self, image: Bags) -> np.ndarray:
        """The min-hashes of one image. With no features it has none."""
        words = tokens = image.words
        if not len(words):
            return np.empty(0, np.uint32)
        if self._histogram:
            tokens = engines.occurrence_tokens(image.offsets, words)
        weights = None if self._inverse_weights is None else self._inverse_weights[words]
        sets = engines.Sets(image.offsets, tokens, weights)
        return engines.standard(sets, self._orderings)[0]

    def similarity(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(np.count_nonzero(a == b) / len(a)) if len(a) and len(b) else 0.0
