"""The model file, and the script that fits it."""

import tomllib

import fit_model
import numpy as np
import pytest
import training_cases
import training_pairs
from relation_pairs import Photos

from pmh_cli.verify import model
from pmh_cli.verify.model import Network, Odds


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    cases = (training_cases.made_case(folder, [None], number) for number in range(42))
    return [one for task in enumerate(cases) for one in fit_model.samples_of(task)]


def test_the_file_weighs_exactly_the_measures_that_are_taken(samples):
    sample = next(one for one in samples if one.magnified)
    for name in fit_model.UNITS:
        assert model.network_named(name).names == list(getattr(sample, name))


def test_the_model_answers_made_pairs_by_their_labels(samples):
    judged = [one for one in samples if one.pixels]
    answers = [Odds._fields[np.argmax(model.weigh("pixels", one.pixels))] for one in judged]
    assert {"detail", "picture"} <= set(answers)
    assert np.mean([a in one.right for a, one in zip(answers, judged, strict=True)]) > 0.85


def test_the_magnifier_keeps_what_made_pairs_do_share(samples):
    real = [one.magnified for one in samples if one.magnified and one.right == ("detail",)]
    assert len(real) > 4
    assert np.mean([model.weigh("magnified", one).beyond_chance for one in real]) > 0.8


def test_every_kind_of_pair_follows_its_seed():
    number = training_pairs.KINDS.index(training_pairs.splice)
    made = [training_pairs.make_pair(Photos(), seed, number)[1].b.image for seed in (1, 1, 2)]
    assert made[0] == made[1] != made[2]


def test_a_fit_learns_what_no_straight_line_can_and_survives_its_file():
    values = np.random.default_rng(0).normal((5, -2), (3, 0.1), (400, 2))
    alike = (values[:, 0] > 5) == (values[:, 1] > -2)
    made = [
        fit_model.Sample(0, "", ("picture" if same else "detail",), {"x": x, "y": y}, None)
        for (x, y), same in zip(values, alike, strict=True)
    ]
    text = fit_model.as_toml("features", fit_model.fit_network(made, "features"))
    odds = Network.of(tomllib.loads(text)["features"]).odds(values)
    assert np.mean((odds[:, Odds._fields.index("picture")] > 0.5) == alike) > 0.95
