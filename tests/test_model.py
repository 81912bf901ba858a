"""The model file, and the scripts that fit it."""

import itertools
import subprocess
import tomllib

import numpy as np
import pytest

from pmh_cli.matching import model
from pmh_cli.matching.model import Network, Odds
from scripts.model import fit as fit_model
from scripts.model import training_cases, training_photos

GENERATED = training_photos.Part("test", sources=(), people=(), shops=())
KINDS = [kind for kind in training_cases.SHARES if kind not in training_cases.OF_PEOPLE]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, kinds = tmp_path_factory.mktemp("cases"), [*KINDS, *["sticker", "template"] * 3]
    cases = (
        training_cases.made_case(folder, GENERATED, 1, kind, n) for n, kind in enumerate(kinds)
    )
    return [one for number, case in enumerate(cases) for one in fit_model.samples_of(number, case)]


@pytest.mark.parametrize("name", fit_model.NETWORKS)
def test_the_file_weighs_exactly_the_measures_that_are_taken(samples, name):
    taken = {tuple(getattr(one, name)) for one in samples if getattr(one, name)}
    assert taken == {tuple(model.networks()[name].names)}


@pytest.mark.parametrize("name", ["pixels", "reading"])
def test_the_model_answers_made_pairs_by_their_labels(samples, name):
    table = fit_model.table_of(samples, name)
    answers = model.networks()[name].odds(table.values).argmax(axis=1)
    assert {"detail", "picture"} <= {Odds._fields[answer] for answer in answers}
    assert table.right[np.arange(len(answers)), answers].mean() > 0.8


def test_the_enlarged_measures_keep_what_made_pairs_do_share(samples):
    real = [one.enlarged for one in samples if one.enlarged and one.right == ("detail",)]
    assert len(real) > 4
    assert np.mean([model.weigh("enlarged", one).beyond_chance for one in real]) > 0.8


def test_a_pair_follows_its_seed_and_its_part(tmp_path):
    def made(part, seed):
        return training_cases.made_case(tmp_path, part, seed, "splice", 0).paths[1].read_bytes()

    assert made(GENERATED, 1) == made(GENERATED, 1) != made(GENERATED, 2)
    assert made(GENERATED, 1) != made(GENERATED._replace(name="validation"), 1)


def test_the_photos_are_those_of_the_commit_and_no_two_parts_share_one(tmp_path, monkeypatch):
    git = ["git", "-C", tmp_path / "public", "-c", "user.name=t", "-c", "user.email=t@example.org"]
    subprocess.run(["git", "init", "-q", tmp_path / "public"], check=True)
    for count in (14, 20):
        for number, name in itertools.product(range(count), ("img/{:03}.jpg", "key/{:03}.json")):
            path = tmp_path / "public" / name.format(number)
            path.parent.mkdir(exist_ok=True)
            path.write_text(f'{{"company": "{number % 2}"}}')
        subprocess.run([*git, "add", "."], check=True)
        subprocess.run([*git, "commit", "-qm", "More"], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD~"], text=True).strip()
    entry = {"repository": str(tmp_path / "public"), "commit": commit, "files": r".*\.jpg"}
    ranges = entry | {"fit": [[0, 3], [4, 5]], "validation": [[6, 9]]}
    manifest = {"photos": [entry], "retakes": ranges, "papers": ranges}
    monkeypatch.setattr(training_photos, "MANIFEST", manifest)
    fit, validation = training_photos.parts(tmp_path / "cache")
    assert [[len(some) for some in field] for field in fit[1:]] == [[12], [4, 2], [3, 3]]
    for ours, theirs in zip(fit[1:], validation[1:], strict=True):
        assert theirs[0] and set(itertools.chain(*ours)).isdisjoint(itertools.chain(*theirs))


def test_a_fit_learns_what_no_straight_line_can_and_repeats():
    values = np.random.default_rng(0).normal((5, -2), (3, 0.1), (400, 2))
    alike = (values[:, 0] > 5) == (values[:, 1] > -2)
    made = [
        fit_model.Sample("", ("picture" if same else "detail",), {"x": x, "y": y}, None)
        for (x, y), same in zip(values, alike, strict=True)
    ]

    def fitted():
        def here(function, tasks, _):
            return list(itertools.starmap(function, tasks))

        return fit_model.as_toml(
            "features", fit_model.fit_network(made[99:], made[:99], "features", 1, here)
        )

    text = fitted()
    odds = Network.of(tomllib.loads(text)["features"]).odds(values)
    assert np.mean((odds[:, Odds._fields.index("picture")] > 0.5) == alike) > 0.95
    assert fitted() == text
