"""Which candidates are verified, and the components that the choice rests on."""

from itertools import combinations, count

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pmh_cli.base.graph import connected, pair_ends, pair_keys
from pmh_cli.base.pairs import CANDIDATE, DETAIL, EDITED, VERDICT, handedness
from pmh_cli.stages.verify.schedule import Schedule


@given(st.lists(st.tuples(*[st.integers(0, 39)] * 2), max_size=60))
def test_components_equal_scipys(pairs):
    a, b = np.array(pairs, np.int64).reshape(-1, 2).T
    labels = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(40, 40)))[1].tolist()
    assert connected(a, b, 40).tolist() == [labels.index(label) for label in labels]


def verified(sets, evidence, **options):
    """All pairs are candidates. Images of one set are `edited`, and the others share a detail."""
    a, b = np.transpose(list(combinations(range(len(sets)), 2)))
    found, verdicts = np.zeros(len(a), CANDIDATE), np.empty(0, VERDICT)
    found["key"], found["evidence"][:, 0] = pair_keys(a, b), evidence(a, b)
    schedule, groups = Schedule(found, len(sets), **options), np.arange(len(sets))
    for number in count():
        if not len(keys := schedule.next(verdicts, groups, number)):
            return verdicts, groups
        new = np.zeros(len(keys), VERDICT)
        new["a"], new["b"] = pair_ends(keys)
        new["relation"] = np.where(sets[new["a"]] == sets[new["b"]], EDITED, DETAIL)
        verdicts = np.concatenate([verdicts, new])
        links = verdicts[verdicts["relation"] == EDITED]
        groups = connected(links["a"], links["b"], len(sets))


def test_two_large_groups_that_share_a_font_are_compared_only_a_few_times():
    sets = np.repeat([0, 1], 60)
    verdicts, groups = verified(sets, lambda a, b: np.where(sets[a] == sets[b], 900, 100))
    assert groups.tolist() == (60 * sets).tolist()
    assert 1 <= np.count_nonzero(verdicts["relation"] == DETAIL) <= 6
    assert len(verdicts) < 2 * len(sets)


def test_details_are_linked_throughout_only_when_they_join_groups():
    def parts(details):
        # Five kinds of one toolbar, each more like itself than like the others.
        verdicts, _ = verified(
            np.arange(30), lambda a, b: np.where(a // 6 == b // 6, 200, 100), details=details
        )
        return len(set(connected(verdicts["a"], verdicts["b"], 30).tolist()))

    assert (parts(details=False), parts(details=True)) == (5, 1)


def test_a_small_thing_is_tried_both_ways_whatever_its_evidence():
    assert handedness(20, 64) == (True,)
    assert handedness(20, 64, details=True) == (True, False)
