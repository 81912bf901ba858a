"""A small `make bench-relations`, so that a changed threshold shows in the relations given."""

from collections import Counter

import pytest
from PIL import Image
from skimage import data

from scripts.bench.relations import confusion, judge
from scripts.samples.relation_pairs import KINDS, Photos, make_pair

EACH = 3
# Known misses, both on the safe side: the files stay. docs/prune.md has them under Limits.
MAY_BE_EDITED = ("256 colours*", "trimmed 1 to 2% a side*")


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    return judge(tmp_path_factory.mktemp("pairs"), EACH * len(KINDS))


def test_nothing_is_wrongly_a_duplicate_or_wrongly_joined_or_missed(outcomes):
    assert [one for one in outcomes if one.is_wrong_duplicate] == []
    assert [one for one in outcomes if one.is_wrongly_joined or one.is_missed] == []


def test_each_kind_gets_its_relation(outcomes):
    wrong = Counter(
        one.kind.name
        for one in outcomes
        if one.given != one.kind.relation
        and not (one.kind.name in MAY_BE_EDITED and one.given == "edited")
    )
    assert wrong.total() <= 2 and max(wrong.values(), default=0) <= 1, wrong


def test_the_table_counts_every_pair_once(outcomes):
    rows = list(confusion(outcomes, lambda kind: kind.relation))
    assert rows[0][:2] == ("identical", 2 * EACH)
    assert sum(cell or 0 for row in rows for cell in row[1:-1]) == len(outcomes)


def test_pairs_come_from_any_folder_and_follow_the_seed(tmp_path):
    (tmp_path / "damaged.jpg").write_bytes(b"no picture")
    for name in ("astronaut", "coffee", "camera"):  # the last is grey
        Image.fromarray(getattr(data, name)()).save(tmp_path / f"{name}.png")
    crop, collages = ([k.name for k in KINDS].index(name) for name in ("crop", "two collages"))
    made = [make_pair(Photos(tmp_path), seed, crop)[1] for seed in (1, 1, 2)]
    assert made[0] == made[1] != made[2]
    with pytest.raises(SystemExit, match="three colour photos"):
        make_pair(Photos(tmp_path), 1, collages)
