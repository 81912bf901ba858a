"""What a match amounts to, by a small neural network over its measures.

model.toml has four networks, each with one hidden layer: `features` decides whether the pixels are
worth decoding, `pixels` decides, `enlarged` has the last word on whether a small match is chance,
and `reading` on whether two papers are one. scripts/model/fit.py writes that file.
"""

import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.pairs import DOUBTFUL

# A large collection offers far more chance pairs than the model has seen, so even odds will not do.
_CHANCE = 0.12
_FOREGONE = 0.97  # a chance that is far from every threshold


class Odds(NamedTuple):
    """The chances of what two images share. They add up to 1."""

    unrelated: float  # nothing: they match by chance
    detail: float  # something small, or an app, a caption or a frame around different pictures
    backdrop: float = 0  # a photo, with a hole that shows something else. The collection may tell
    picture: float = 0  # the picture that one of them is, or shows
    retake: float = 0  # a face or a thing, photographed again. A detail too, but never a template

    @property
    def beyond_chance(self) -> bool:
        return self.unrelated < _CHANCE

    @property
    def substantial(self) -> bool:
        return self.beyond_chance and self.backdrop + self.picture > self.detail + self.retake

    @property
    def doubt(self) -> float:
        return self.detail + self.backdrop

    @property
    def sure(self) -> bool:
        return self.substantial and self.doubt + self.retake < DOUBTFUL

    @property
    def related(self) -> bool:
        return self.substantial or self.detail + self.retake > 2 * self.unrelated


class Network(NamedTuple):
    names: list[str]
    inputs: np.ndarray  # for each measure: its mean, its spread, and its weight in each unit
    biases: np.ndarray  # of the units
    outputs: np.ndarray  # for each of the Odds that it gives: a bias, and a weight for each unit

    @classmethod
    def of(cls, table: dict[str, Any]) -> "Network":
        inputs, outputs = (np.array(list(table[name].values())) for name in ("measures", "odds"))
        return cls(list(table["measures"]), inputs, np.array(table["biases"]), outputs)

    def odds(self, values: np.ndarray) -> np.ndarray:
        means, spreads, weights = self.inputs[:, 0], self.inputs[:, 1], self.inputs[:, 2:]
        # A value far beyond those that it was fitted on must not outvote all the others.
        standard = np.minimum(np.maximum((values - means) / spreads, -4), 4)
        units = np.tanh(standard @ weights + self.biases)
        chances = np.exp(self.outputs[:, 0] + units @ self.outputs[:, 1:].T)
        return chances / chances.sum(axis=-1, keepdims=True)


@cache
def networks() -> dict[str, Network]:
    text = files("pmh_cli.matching").joinpath("model.toml").read_text("utf-8")
    return {name: Network.of(table) for name, table in tomllib.loads(text).items()}


def weigh(name: str, measures: dict[str, float]) -> Odds:
    network = networks()[name]
    return Odds(*network.odds(np.array([measures[one] for one in network.names])).tolist())


def foregone(name: str, cases: Sequence[dict[str, float]]) -> Odds | None:
    """The mean odds, if one answer is all but certain in each of these cases of the measures."""
    network = networks()[name]
    odds = network.odds(np.array([[case[one] for one in network.names] for case in cases]))
    return Odds(*odds.mean(axis=0).tolist()) if odds.min(axis=0).max() > _FOREGONE else None
