"""Fit the model that decides what a match amounts to, and write pmh_cli/matching/model.toml.

The photos are those of training_photos.toml, and every label comes from how a pair was made. With
no options, this gives the file in the repository.
"""

import argparse
import io
import os
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import minimize

from pmh_cli.base.pairs import EVERYWHERE
from pmh_cli.base.settings import Settings
from pmh_cli.features.extraction import describe_file
from pmh_cli.images.geometry import project, rescaling
from pmh_cli.matching import model
from pmh_cli.matching.feature_matches import FeatureMatches
from pmh_cli.matching.finer_features import with_finer_features
from pmh_cli.matching.match import ask_pixels
from pmh_cli.matching.measures import of_fit
from pmh_cli.matching.model import Network, Odds
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.reading import read
from pmh_cli.matching.small_matches import all_measures
from scripts import measure
from scripts.model import training_photos
from scripts.model.training_cases import SHARES, chance_cases, made_case, on_all_cores
from scripts.model.training_pairs import BACKDROP, DETAIL, PICTURE, UNRELATED

FITS = 8  # that a network joins
DECAYS = (4e-5, 1.6e-4)  # of the weights. Validation chooses
MISLABELLED = np.float32(1e-3)  # the chance that a label is wrong
CHANCES = 31  # pairs that match by chance, in each turn
VISIBLE = 0.17  # share of one picture
# These kinds lie on a border. A wrong link between screenshots is also costly, as it joins many.
WEIGHTS = dict.fromkeys(("template", "feed", "backdrop", "tiny", "splice", "same frame*"), 2)
WEIGHTS |= {"two crops, a third shared*": 4, "real retake": 2, "patterns": 3, "silhouettes": 2}
# What sets these apart from one paper cannot be seen until it is read.
READ_ONLY = ("other_filling", "other_figure", "retyped")
RETAKE, RETAKES = "retake", ("retake", "real retake", "other_view")
HEADER = """\
# Written by scripts/model/fit.py. model.py applies it, and measures.py explains the measures.
# A measure's row is its mean, its spread, and its weight in each hidden unit.
# A row of the odds is a bias, and a weight for each hidden unit.
"""


class Sample(NamedTuple):
    kind: str
    right: tuple[str, ...]  # the answers that count as right
    features: dict[str, float] | None
    pixels: dict[str, float] | None
    enlarged: dict[str, float] | None = None
    reading: dict[str, float] | None = None


def _picture(path, settings):
    features, global_descriptor, info = describe_file(io.BytesIO(path.read_bytes()), settings)
    return Picture(str(path), (info.width, info.height), features, global_descriptor[None])


def _pictures(number, case):
    """Mostly with the default features, but the model serves finer features and presets too."""
    few, many = Settings(pixels=12_000, features=180), Settings(pixels=160_000, features=2000)
    settings = {0: few, 1: many}.get(number % 17, Settings())
    a, b = (_picture(path, settings) for path in case.paths)
    if number % 17 in (2, 3) or (case.kind in ("cut_out", "thing", "chance") and number % 3):
        return (with_finer_features(one, EVERYWHERE, settings) for one in (a, b))
    return a, b


def _follows(fit, a, b, homography):
    here, there = (
        project(rescaling(one.features.frame, one.size), spots)
        for one, spots in ((a, fit.a), (b, fit.b))
    )
    return np.median(np.hypot(*(project(homography, here) - there).T)) < 1.5 + 0.01 * max(b.size)


def samples_of(number, case):
    cv2.setNumThreads(1)
    a, b = _pictures(number, case)
    if min(len(one.features.points) for one in (a, b)) < 3:
        return []
    fits = [fit for mirrored in (False, True) for fit in FeatureMatches(a, b, mirrored).fits(2)]
    samples, found = [], False
    for fit in sorted(fits, key=lambda fit: -len(fit.a))[:3]:
        true = not found and (case.homography is None or _follows(fit, a, b, case.homography))
        right, found = case.shares if true else case.otherwise, found or true
        if case.homography is None and len(fit.a) < 8 and case.shares != (UNRELATED,):
            right = case.otherwise  # it may be chance
        if right == (UNRELATED, DETAIL) and fit.seeds >= 10:
            right = (DETAIL,)
        if right:
            samples.append(_sample(case.kind, right, fit, ask_pixels(a, b, fit), true=true))
    return [one for one in samples if one]


def _sample(kind, right, fit, match, *, true):
    if not match:
        return None if kind in READ_ONLY else Sample(kind, right, of_fit(fit), None)
    seen = match.measures
    letters = read(match) if true and UNRELATED not in right else None
    reading = letters and letters.measures
    if kind in READ_ONLY:
        return Sample(kind, right, None, seen, None, reading)
    return Sample(kind, right, of_fit(fit), seen, all_measures(*match.pictures, match), reading)


def _is_telling(kind, seen):
    """Whether a made pair shows what its kind stands for. A retake of a blur is like a copy."""
    if kind in READ_ONLY:
        return kind != "retyped" and seen["agreement"] < 0.45
    if kind == "burst":
        return seen["agreement"] > 0.65
    if kind == "sitters":  # or else it is like a splice
        return seen["fine likeness"] < 0.88
    if kind == "retake":
        return seen["fine likeness at best"] < 0.7
    return "framed" not in kind or seen["fine likeness at best"] > 0.55


def _as_seen(samples):
    """With the labels that their pixels can bear out."""
    for one in samples:
        seen, right = one.pixels, one.right
        if seen and not _is_telling(one.kind, seen):
            continue
        # Where so little agrees, a copy cannot be told from another photo of the same place.
        slight = seen and seen["inner share"] < VISIBLE
        if slight and right == (PICTURE,):
            right = (DETAIL,)
        if seen and one.kind == "chance" and seen["cells"] > 3.5:  # real photos do share logos
            exact = seen["confirmed"] > 0.8 and seen["exactness"] > 0.8
            if exact or seen["fine likeness"] > 0.6:
                right += (DETAIL,)
        yield one._replace(right=right)


def _retakes_apart(samples):
    for one in _as_seen(samples):
        if one.kind in RETAKES and DETAIL in one.right:
            plain = "retake" in one.kind and one.pixels["inner share"] > VISIBLE
            yield one._replace(right=(*(x for x in one.right if x != DETAIL or not plain), RETAKE))
        else:
            yield one


def _chance_or_not(samples):
    """For the enlarged measures: the small matches whose label says whether they are chance."""
    for one in samples:
        small = DETAIL in one.right or one.pixels["inner share"] < 0.5
        if one.right == (UNRELATED,):
            yield one
        elif UNRELATED not in one.right and small:
            yield one._replace(right=(DETAIL,))


def _as_read(samples):
    """Only on a paper does a change in one place leave it to the collection."""
    for one in samples:
        if BACKDROP in one.right and one.kind not in READ_ONLY:
            yield one._replace(right=(PICTURE,))
        elif one.kind not in (*RETAKES, "sitters"):  # no letter differs in those
            yield one


class Design(NamedTuple):
    units: int  # of each fit
    answers: int  # the first so many of the Odds
    labelled: Callable  # gives the samples the labels that this network can learn


NETWORKS = {
    "features": Design(4, 4, _as_seen),
    "pixels": Design(16, 5, _retakes_apart),
    "enlarged": Design(6, 2, _chance_or_not),
    "reading": Design(10, 4, _as_read),
}


class Table(NamedTuple):
    names: list[str]  # of the measures
    kinds: list[str]  # from here on, a row for each sample
    values: np.ndarray
    right: np.ndarray  # for each answer
    weights: np.ndarray


def table_of(samples, name):
    samples = [one for one in samples if getattr(one, name)]
    samples, answers = (
        list(NETWORKS[name].labelled(samples)),
        Odds._fields[: NETWORKS[name].answers],
    )
    values = np.array([list(getattr(one, name).values()) for one in samples])
    right = np.array([[field in one.right for field in answers] for one in samples])
    kinds = [one.kind for one in samples]
    weights = np.float32([WEIGHTS.get(kind, 1) for kind in kinds])
    return Table(list(getattr(samples[0], name)), kinds, values, right, weights / weights.sum())


def _joined(fits):
    """Several fits from other starts, side by side in one layer. Their mean errs less than each."""
    inputs = np.hstack([fits[0].inputs[:, :2], *(fit.inputs[:, 2:] for fit in fits)])
    outputs = np.c_[sum(fit.outputs[:, 0] for fit in fits), *(fit.outputs[:, 1:] for fit in fits)]
    biases = np.hstack([fit.biases for fit in fits])
    return Network(fits[0].names, inputs, biases, outputs / len(fits))


def fit_network(samples, validation, name, seed, run=on_all_cores):
    """The one whose weight decay makes the answers for `validation` likeliest."""
    table, held_out = table_of(samples, name), table_of(validation, name)
    tasks = [
        (table, NETWORKS[name].units, decay, [seed, n]) for decay in DECAYS for n in range(FITS)
    ]
    fits = run(_fit_once, tasks, 1)

    def likelihood(network):
        hit = (network.odds(held_out.values) * held_out.right).sum(axis=1)
        return np.log(hit + MISLABELLED) @ held_out.weights

    return max((_joined(fits[n : n + FITS]) for n in range(0, len(fits), FITS)), key=likelihood)


def _fit_once(table, units, decay, seed):
    """By maximum likelihood."""
    values, right, share = table.values, table.right, table.weights[:, None]
    mean, spread = values.mean(axis=0), values.std(axis=0)
    x = np.c_[np.clip((values - mean) / spread, -4, 4), np.ones(len(values))].astype(np.float32)

    def layers(weights):
        first, second = np.split(weights.astype(np.float32), [x.shape[1] * units])
        return first.reshape(-1, units), second.reshape(right.shape[1], -1)

    def loss(weights):
        first, second = layers(weights)
        hidden = np.tanh(x @ first)
        odds = np.exp(second[:, 0] + hidden @ second[:, 1:].T)
        odds /= odds.sum(axis=1, keepdims=True)
        hit = (odds * right).sum(axis=1, keepdims=True) + MISLABELLED
        error = odds * ((hit - MISLABELLED) - right) / hit * share
        slopes = x.T @ (error @ second[:, 1:] * (1 - hidden**2)), error.T @ np.c_[x[:, -1], hidden]
        slope = np.concatenate([one.ravel() for one in slopes]) + 2 * decay * weights
        return -(share * np.log(hit)).sum(dtype=float) + decay * weights @ weights, slope

    size = x.shape[1] * units + right.shape[1] * (units + 1)
    start, steps = np.random.default_rng(seed).normal(0, 0.1, size), {"maxiter": 1200}
    first, second = layers(minimize(loss, start, jac=True, method="L-BFGS-B", options=steps).x)
    return Network(table.names, np.c_[mean, spread, first[:-1]], first[-1], second)


def as_toml(name, network):
    def row(values):
        return "[" + ", ".join(f"{round(float(value), 3):g}" for value in values) + "]"

    lines = [f"\n[{name}]", f"biases = {row(network.biases)}", f"\n[{name}.measures]"]
    lines += [f'"{n}" = {row(v)}' for n, v in zip(network.names, network.inputs, strict=True)]
    lines += [f"\n[{name}.odds]"]
    lines += [f"{n} = {row(v)}" for n, v in zip(Odds._fields, network.outputs, strict=False)]
    return "\n".join(lines) + "\n"


def report(name, network, validation):
    """For each kind of pair: how many samples got each answer, and the share that is right."""
    table, fields = table_of(validation, name), Odds._fields[: len(network.outputs)]
    answers = network.odds(table.values).argmax(axis=1)
    given, kinds = Counter(zip(table.kinds, answers.tolist(), strict=True)), np.array(table.kinds)
    right = table.right[np.arange(len(answers)), answers]
    rows = [
        (kind, *(given[kind, n] for n in range(len(fields))), f"{right[kinds == kind].mean():.3f}")
        for kind in sorted(set(table.kinds))
    ]
    measure.print_table((name, *fields, "right"), rows)


def _made_samples(folder, part, seed, kind, number):
    case = made_case(folder, part, seed, kind, number)
    samples = samples_of(number, case)
    for path in case.paths:
        path.unlink()
    return samples


def samples_for(part, folder, seed, turns):
    tasks = [
        (folder, part, seed, kind, number)
        for kind, share in SHARES.items()
        for number in range(turns * share)
    ]
    found = on_all_cores(samples_of, enumerate(chance_cases(folder, part, turns * CHANCES)))
    found += on_all_cores(_made_samples, tasks)
    return [one for samples in found for one in samples]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--turns", type=int, default=160, help="of about 200 pairs each")
    parser.add_argument("--photos", type=Path, default="model-photos", help="where to fetch them")
    parser.add_argument("--out", type=Path, default=Path(model.__file__).with_suffix(".toml"))
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # on the workers, so that sums keep their order
    fit, held_out = training_photos.parts(args.photos.absolute())
    with tempfile.TemporaryDirectory() as scratch:
        samples = samples_for(fit, Path(scratch, "fit"), args.seed, args.turns)
        validation = samples_for(
            held_out, Path(scratch, "validation"), args.seed, args.turns // 7 + 1
        )
    networks = {name: fit_network(samples, validation, name, args.seed) for name in NETWORKS}
    for name, network in networks.items():
        report(name, network, validation)
    args.out.write_text(HEADER + "".join(as_toml(*one) for one in networks.items()))


if __name__ == "__main__":
    main()
