"""The steps that keep a large collection in arrays, against what they stand for."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from bags import context

from pmh_cli.base.pairs import DETAIL, DUPLICATE, LINK, OVERLAP, VERDICT
from pmh_cli.base.texts import Texts
from pmh_cli.groups import components as grouping
from pmh_cli.groups.components import MOST_PICTURES, chain_links, components, regrouped
from pmh_cli.stages.group.links import file_links
from pmh_cli.store.stage_file import open_file, write_file


def verdicts_of(a, b, relation, inliers=20):
    found = np.zeros(len(a), VERDICT)
    found["a"], found["b"], found["relation"], found["inliers"] = a, b, relation, inliers
    found["homography"] = np.eye(3)
    return found


def test_texts_are_a_list_of_strings():
    names = ["", "caf\udcff\n", *(f"/photos/é{number}" for number in range(40_000))]
    texts, rows = Texts.of(names), np.random.default_rng(0).integers(0, len(names), 40_000)
    assert (list(texts), texts[1], texts[-1]) == (names, names[1], names[-1])
    assert list(texts.take(rows)) == [names[row] for row in rows]
    assert list(Texts.of().take(rows[:0])) == []


def test_a_stage_file_says_the_same_at_its_end_as_in_hdf5(tmp_path):
    arrays = {"links": verdicts_of([1], [2], 3), "none": np.empty((0, 4)), "odd": np.ones(9, bool)}
    write_file(tmp_path / "a.h5", "kind", "", {**arrays, "apart": np.arange(9)[::2]}, {"n": [1]})
    quick = open_file(tmp_path / "a.h5")
    (tmp_path / "b.h5").write_bytes(quick.path.read_bytes())  # a new time, so HDF5 is asked
    slow = open_file(tmp_path / "b.h5")
    assert replace(slow, path=quick.path) == quick
    write_file(tmp_path / "c.h5", "kind", "", {"long": np.arange(99_999)})
    for rows in ([], [7, 9], [5, 99_998]):
        assert open_file(tmp_path / "c.h5").take("long", np.array(rows)).tolist() == rows
    assert slow.read("links") == arrays["links"] and slow.read("apart").tolist() == [0, 2, 4, 6, 8]


@pytest.mark.parametrize(
    ("references", "expected"),
    [
        (None, {(0, 3), (0, 5), (2, 4), (2, 0)}),
        ([0, 0, 0, 1, 1, 1, 0], {(0, 3), (0, 5), (2, 4), (2, 3), (2, 5), (4, 0)}),
    ],
)
def test_links_between_images_name_their_files(references, expected):
    links, images = np.zeros(1, LINK), np.array([1, -1, 0, 1, 0, 1, 2])
    links["a"], links["b"], links["relation"] = 0, 1, OVERLAP
    found = file_links(links, images, np.ones((3, 2), int), references and np.array(references))
    assert sorted(found[["a", "b"]].tolist()) == sorted(expected)
    assert ((found["relation"] == 0) == (images[found["a"]] == images[found["b"]])).all()


def test_regrouping_in_tasks_where_links_changed_equals_grouping_all(tmp_path, monkeypatch):
    monkeypatch.setattr(grouping, "_LINKS", 3)
    rng, seen = np.random.default_rng(1), []
    links = verdicts_of(rng.integers(0, 150, 120), rng.integers(150, 300, 120), OVERLAP)
    links["mask"] = 255 * (np.arange(128) // 64 == rng.integers(0, 2, (120, 2, 1)))
    group = partial(components, sizes=np.full((300, 2), 100), level="partial")
    before, after = links[:-2], links[2:]
    changed = np.r_[links["a"][[0, 1, -2, -1]], links["b"][[0, 1, -2, -1]]]
    spread = partial(
        grouping.group_images, context(tmp_path, []).map, *group.keywords.values(), False
    )
    assert np.array_equal(spread(before), group(before))
    found = regrouped(
        spread(before), after, changed, lambda some: seen.append(some) or spread(some)
    )
    assert np.array_equal(found, group(after)) and not np.array_equal(found, group(before))
    assert len(seen[0]) < len(after) / 2


@pytest.mark.parametrize("photos", [MOST_PICTURES - 1, 300, 3000])
def test_chains_of_details_do_not_grow_with_the_collection(photos):
    rng, last = np.random.default_rng(2), photos + 200
    logos = verdicts_of(
        range(photos - 1), range(1, photos), DETAIL, rng.integers(9, 30, photos - 1)
    )
    pasted = verdicts_of([5], [photos], DETAIL, 80)
    copies = verdicts_of([photos] * 199, range(photos + 1, last), DUPLICATE)  # one picture
    links = np.concatenate([logos, pasted, copies])
    left_out, longest = chain_links(links, last)
    labels = components(np.delete(links, left_out), np.ones((last, 2), int), "any")
    assert longest == photos + 1 and bool(len(left_out)) == (longest > MOST_PICTURES)
    assert np.bincount(labels[: photos + 1]).max() <= MOST_PICTURES
    assert set(labels[photos:]) == {labels[5]}
