"""Fit the model that decides what a match amounts to, and write pmh_cli/verify/model.toml.

Every label comes from how a pair was made. Give folders of photos with few copies among them.
"""

import argparse
import io
import os
import pickle
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import measure
import numpy as np
from scipy.optimize import minimize
from training_cases import chance_cases, made_cases, on_all_cores
from training_pairs import DETAIL, PICTURE, UNRELATED

from pmh_cli.features.extraction import describe_file
from pmh_cli.records.verdicts import EVERYWHERE
from pmh_cli.settings import Settings
from pmh_cli.verify import model
from pmh_cli.verify.ask_pixels import ask_pixels
from pmh_cli.verify.closer import closer
from pmh_cli.verify.feature_matches import Matches
from pmh_cli.verify.homography import project, rescaling
from pmh_cli.verify.measures import of_fit
from pmh_cli.verify.model import Network, Odds
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.second_opinions import magnified

UNITS, FITS = {"features": 4, "pixels": 14, "magnified": 6}, 3  # hidden units of each fit
DECAY = 1.6e-4
VISIBLE = 0.17  # share of one picture
# These kinds lie on a border. A wrong link between screenshots is also costly, as it joins many.
WEIGHTS = dict.fromkeys(("template", "feed", "backdrop", "tiny", "splice", "same frame*"), 2)
WEIGHTS["two crops, a third shared*"] = 4
HEADER = """\
# Written by scripts/fit_model.py. model.py applies it, and measures.py explains the measures.
# A measure's row is its mean, its spread, and its weight in each hidden unit.
# A row of the odds is a bias, and a weight for each hidden unit.
"""


class Sample(NamedTuple):
    case: int
    kind: str
    right: tuple[str, ...]  # the answers that count as right
    features: dict[str, float]
    pixels: dict[str, float] | None
    magnified: dict[str, float] | None = None


def _picture(path, settings):
    features, glance, info = describe_file(io.BytesIO(path.read_bytes()), settings)
    return Picture(str(path), (info.width, info.height), features, glance[None])


def _pictures(number, case):
    """Mostly with the default features, but the model serves the closer look and presets too."""
    few, many = Settings(pixels=12_000, features=180), Settings(pixels=160_000, features=2000)
    settings = {0: few, 1: many}.get(number % 17, Settings())
    a, b = (_picture(path, settings) for path in case.paths)
    if number % 17 in (2, 3) or (case.kind in ("cut_out", "thing", "chance") and number % 3):
        return (closer(one, EVERYWHERE, settings) for one in (a, b))
    return a, b


def _follows(fit, a, b, homography):
    here, there = (
        project(rescaling(one.features.frame, one.size), spots)
        for one, spots in ((a, fit.a), (b, fit.b))
    )
    return np.median(np.hypot(*(project(homography, here) - there).T)) < 1.5 + 0.01 * max(b.size)


def samples_of(task):
    number, case = task
    a, b = _pictures(number, case)
    if min(len(one.features.points) for one in (a, b)) < 3:
        return []
    fits = [fit for mirrored in (False, True) for fit in Matches(a, b, mirrored).fits(2)]
    samples, found = [], False
    for fit in sorted(fits, key=lambda fit: -len(fit.a))[:3]:
        true = not found and (case.homography is None or _follows(fit, a, b, case.homography))
        right, found = case.shares if true else case.otherwise, found or true
        if case.homography is None and len(fit.a) < 8 and case.shares != (UNRELATED,):
            right = case.otherwise  # it may be chance
        if right == (UNRELATED, DETAIL) and fit.seeds >= 10:
            right = (DETAIL,)
        if right:
            match = ask_pixels(a, b, fit)
            seen = (match.measures(), magnified(a, b, match)) if match else (None, None)
            samples.append(Sample(number, case.kind, right, of_fit(fit), *seen))
    return samples


def _as_seen(sample):
    """With the label that its pixels can bear out."""
    if not (seen := sample.pixels):
        return sample
    # Where so little agrees, a copy cannot be told from another photo of the same place.
    if sample.right == (PICTURE,) and seen["inner share"] < VISIBLE:
        return sample._replace(right=(DETAIL,))
    plain = seen["texture"] > 0.6 or (seen["confirmed"] > 0.8 and seen["exactness"] > 0.8)
    if sample.kind == "chance" and plain and seen["cells"] > 3.5:  # real photos do share logos
        return sample._replace(right=(UNRELATED, DETAIL))
    return sample


def _chance_or_not(samples):
    """For the magnifier: the small matches whose label says whether they are chance."""
    for one in samples:
        small = DETAIL in one.right or one.pixels["inner share"] < 0.5
        if one.right == (UNRELATED,):
            yield one
        elif UNRELATED not in one.right and small:
            yield one._replace(right=(DETAIL,))


def _table(samples, name):
    """The samples, their measures, and which answers are right for each."""
    samples = [one for one in samples if getattr(one, name)]
    samples = list(_chance_or_not(samples) if name == "magnified" else map(_as_seen, samples))
    answers = Odds._fields[: 2 if name == "magnified" else None]
    values = np.array([list(getattr(one, name).values()) for one in samples])
    right = np.array([[field in one.right for field in answers] for one in samples])
    return samples, values, right


def fit_network(samples, name):
    """Several fits from other starts, side by side in one layer. Their mean errs less than each."""
    fits = [_fit_once(samples, name, seed) for seed in range(FITS)]
    inputs = np.hstack([fits[0].inputs[:, :2], *(fit.inputs[:, 2:] for fit in fits)])
    outputs = np.c_[sum(fit.outputs[:, 0] for fit in fits), *(fit.outputs[:, 1:] for fit in fits)]
    return Network(fits[0].names, inputs, np.hstack([fit.biases for fit in fits]), outputs / FITS)


def _fit_once(samples, name, seed):
    """By maximum likelihood, with a little weight decay."""
    samples, values, right = _table(samples, name)
    share = np.float32([[WEIGHTS.get(one.kind, 1)] for one in samples])
    share /= share.sum()
    mean, spread, units = values.mean(axis=0), values.std(axis=0), UNITS[name]
    x = np.c_[np.clip((values - mean) / spread, -4, 4), np.ones(len(values))].astype(np.float32)

    def layers(weights):
        first, second = np.split(weights.astype(np.float32), [x.shape[1] * units])
        return first.reshape(-1, units), second.reshape(right.shape[1], -1)

    def loss(weights):
        first, second = layers(weights)
        hidden = np.tanh(x @ first)
        odds = np.exp(second[:, 0] + hidden @ second[:, 1:].T)
        odds /= odds.sum(axis=1, keepdims=True)
        hit = (odds * right).sum(axis=1, keepdims=True) + np.float32(1e-3)  # some labels are wrong
        error = odds * ((hit - np.float32(1e-3)) - right) / hit * share
        slopes = x.T @ (error @ second[:, 1:] * (1 - hidden**2)), error.T @ np.c_[x[:, -1], hidden]
        slope = np.concatenate([one.ravel() for one in slopes]) + 2 * DECAY * weights
        return -(share * np.log(hit)).sum(dtype=float) + DECAY * weights @ weights, slope

    size = x.shape[1] * units + right.shape[1] * (units + 1)
    start = np.random.default_rng(seed).normal(0, 0.1, size)
    first, second = layers(minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-8).x)
    names = list(getattr(samples[0], name))
    return Network(names, np.c_[mean, spread, first[:-1]], first[-1], second)


def as_toml(name, network):
    def row(values):
        return "[" + ", ".join(f"{round(float(value), 3):g}" for value in values) + "]"

    lines = [f"\n[{name}]", f"biases = {row(network.biases)}", f"\n[{name}.measures]"]
    lines += [f'"{n}" = {row(v)}' for n, v in zip(network.names, network.inputs, strict=True)]
    lines += [f"\n[{name}.odds]"]
    lines += [f"{n} = {row(v)}" for n, v in zip(Odds._fields, network.outputs, strict=False)]
    return "\n".join(lines) + "\n"


def report(name, network, samples):
    """The answers for the samples that the fit has not seen."""
    samples, values, _ = _table(samples, name)
    given = Counter(
        (" or ".join(one.right), Odds._fields[answer])
        for one, answer in zip(samples, network.odds(values).argmax(axis=1), strict=True)
    )
    labels = sorted({label for label, _ in given})
    fields = Odds._fields[: len(network.outputs)]
    rows = [(label, *(given[label, field] for field in fields)) for label in labels]
    measure.print_table((f"{name}: label", *fields), rows)


def write_model(samples, path, names):
    """The networks that are not named stay as they are."""
    seen, unseen = ([one for one in samples if (one.case % 11 > 0) == k] for k in (True, False))
    networks = {n: fit_network(seen, n) if n in names else model.network_named(n) for n in UNITS}
    for name in names:
        report(name, networks[name], unseen)
    path.write_text(HEADER + "".join(as_toml(*one) for one in networks.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, nargs="+")
    parser.add_argument("--pairs", type=int, default=19_000)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the pairs, or use them again"
    )
    parser.add_argument("--only", nargs="+", choices=UNITS, default=UNITS, help="networks to fit")
    parser.add_argument("--out", type=Path, default=Path(model.__file__).with_suffix(".toml"))
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        folder, photos = Path(args.keep or scratch).absolute(), [p.absolute() for p in args.photos]
        if not (listed := folder / "cases.pickle").exists():
            cases = made_cases(folder / "made", photos, args.pairs)
            cases += chance_cases(folder / "chance", photos, args.pairs // 4)
            listed.write_bytes(pickle.dumps(cases))
        found = on_all_cores(samples_of, list(enumerate(pickle.loads(listed.read_bytes()))))
    write_model([one for samples in found for one in samples], args.out, args.only)


if __name__ == "__main__":
    main()
