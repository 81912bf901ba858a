import itertools
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmh_cli.base.members import CAMERA, Inventory, Member, Surroundings
from pmh_cli.base.pairs import Link
from pmh_cli.stages.keep.rounds import choose_keepers
from pmh_cli.stages.keep.rules import ABOUT_EQUAL, KEEP_RULES, Rules

SAME = (1, 0, 0, 0, 1, 0, 0, 0, 1)


def member(path, digest=None, *, bits=8, camera=False, **fields):
    inventory = Inventory(frozenset({(CAMERA, "Acme")} if camera else ()), bits=bits)
    file = Member(path, 1, 600, 400, 1000, 0, digest or path, "/", inventory=inventory)
    return replace(file, **fields)


class World:
    """Files with a known detail, and a rule for which of them are duplicates."""

    def __init__(self, members, detail=None, alike=lambda a, b: True):
        self.members, self.detail, self.alike = members, detail or {}, alike
        self.by_path = {file.path: file for file in members}
        self.asked, self.rounds = [], 0

    def link(self, a, b):
        if a.digest == b.digest:
            return Link(a.path, b.path, "identical", homography=SAME)
        if not self.alike(a.digest, b.digest):
            return None
        lead = self.detail.get(a.digest, 0) - self.detail.get(b.digest, 0)
        return Link(a.path, b.path, "duplicate", homography=SAME, detail=lead)

    def compare(self, pairs):
        self.asked += pairs
        self.rounds += 1
        return [self.link(a, b) for a, b, _ in pairs]

    def choose(self, pairs=None, **rules):
        pairs = itertools.pairwise(self.by_path) if pairs is None else pairs
        links = list(filter(None, (self.link(self.by_path[a], self.by_path[b]) for a, b in pairs)))
        self.links = links + choose_keepers(self.members, links, self.compare, Rules(**rules))
        return {file.path: file.duplicate_of for file in self.members if file.duplicate_of}


def among(*pairs):
    return lambda a, b: a + b in pairs or b + a in pairs


def test_detail_comes_before_everything():
    small = member("s", bytes=10**7, mtime_ns=-5)
    world = World([small, member("m"), member("o")], {"o": 2, "m": 1})
    assert world.choose(keep=KEEP_RULES[::-1], prefer=["s"]) == {"s": "o", "m": "o"}
    assert world.by_path["o"].kept_because == "most detail"
    assert {(link.a, link.b) for link in world.links} == {("s", "m"), ("m", "o"), ("o", "s")}


def test_each_file_that_goes_has_the_reason_that_holds_against_it():
    files = [member("beach", "x"), member("Albums/beach", "x"), member("t")]
    assert World(files, {"t": -2}).choose() == {"Albums/beach": "beach", "t": "beach"}
    assert [file.other_merits for file in files[1:]] == ["shortest path", "most detail"]


def test_the_order_among_equals():
    files = [
        member("/a/reference", reference=True, camera=True),
        member("/best/file", camera=True),
        member("/a/camera", camera=True),
        member("/a/raw", surroundings=Surroundings(beside_raw=True)),
        member("/a/wide", width=601),
        member("/a/small", bytes=900),
        member("/bestow"),
        member("/a/longer-1"),
        member("/a/longer-2"),
        member("/a (1)"),
    ]
    reasons = []
    for start in range(len(files) - 1):
        kept = World(files[start:][::-1]).choose(prefer=["/best"])
        assert set(kept.values()) == {files[start].path}
        reasons.append(files[start].kept_because)
    assert reasons[:3] == ["reference", "in a preferred folder", "has camera data"]
    assert len(set(reasons)) == len(reasons)


@pytest.mark.parametrize(
    "name",
    [
        *("x (1).jpg", "x(2).jpg", "x - Copy.jpg", "x - Copy (3).jpg", "x copy 2.jpg"),
        *("Copy of x.jpg", "x (another copy).jpg", "x - Kopie.jpg", "x_copy.jpg", "y - Copy/x.jpg"),
        *("x (Ann's conflicted copy 2021-03-04).jpg", "x.sync-conflict-20210304-ABC.jpg"),
    ],
)
def test_a_name_that_says_copy_loses_among_equals(name):
    filed = "/photos/Summer in Brittany (2019)/photocopy shop, a long way from the sea (2019).jpg"
    assert World([member(f"/{name}", "x"), member(filed, "x")]).choose() == {f"/{name}": filed}


def test_where_neither_covers_the_other_both_stay_and_say_why():
    world = World(
        [member("large"), member("small", bits=16, alpha=True, camera=True)], {"large": 1}
    )
    assert world.choose() == {}
    large = world.by_path["large"]
    assert (large.stays_beside, large.own_merits) == ("small", "has more detail")
    assert large.other_merits == "has camera data, greater bit depth and transparency"
    assert world.choose(accept=["metadata", "bit-depth"]) == {}
    assert world.choose(accept=["metadata", "bit-depth", "transparency"]) == {"small": "large"}


def test_a_wish_chooses_the_keeper_but_allows_no_loss():
    world = World([member("camera", camera=True), member("large", bytes=9999)])
    assert world.choose() == {"large": "camera"}
    assert world.choose(keep=["largest"]) == {}


def test_a_file_in_a_bin_keeps_only_files_in_that_bin():
    def binned(name, place="/bin", **fields):
        return member(f"{place}/{name}", surroundings=Surroundings(transient=place), **fields)

    files = [binned("best", reference=True), binned("b"), binned("c", "/cache"), member("/live")]
    assert World(files, {"/bin/best": 1, "/cache/c": -1}).choose() == {
        "/bin/b": "/bin/best",
        "/cache/c": "/live",
    }


def test_many_copies_with_sidecars_take_linear_work():
    around = (Surroundings((f"{i}.xmp",)) for i in range(10_000))
    world = World([member(f"{i}", "same", surroundings=one) for i, one in enumerate(around)])
    assert world.choose([]) == {}
    assert len(world.choose([], with_companions=True)) == 9999


@pytest.mark.parametrize(
    ("keep", "keeper"),
    [
        (["oldest"], "old"),
        (["newest", "largest"], "new-large"),
        (["newest", "shortest-path"], "new"),
        (["quality", "oldest"], "deep"),
    ],
)
def test_rules_chain(keep, keeper):
    files = [
        member("old", mtime_ns=1),
        member("deep", mtime_ns=2, bits=16),
        member("new", mtime_ns=3),
        member("new-large", mtime_ns=3, bytes=5000),
    ]
    assert set(World(files, {"deep": ABOUT_EQUAL / 2}).choose(keep=keep).values()) == {keeper}


def test_a_chain_is_not_a_comparison():
    world = World([member(name) for name in "abc"], {"a": 0.1}, among("ab", "bc"))
    assert world.choose() == {"b": "a"}


def test_a_small_copy_of_two_originals_stays():
    files = [member("a"), member("t"), member("b"), member("t2", "t"), member("c")]
    world = World(files, {"t": -2, "c": -1}, among("at", "bt", "bc", "ct"))
    assert world.choose([("a", "t"), ("t", "c"), ("c", "b"), ("t", "t2")]) == {"c": "b", "t2": "t"}


def test_two_references_are_not_two_originals():
    files = [member("a", reference=True), member("b", reference=True), member("t")]
    assert World(files, {"t": -2}).choose() == {"t": "a"}


def test_a_small_reference_does_not_displace_its_original():
    assert World([member("r", reference=True), member("o")], {"o": 1}).choose() == {}


def test_a_truncated_file_keeps_no_whole_one():
    world = World([member("cut", truncated=True), member("whole")])
    assert world.choose(prefer=["cut"]) == {"cut": "whole"}


def test_the_direct_comparison_overrules_the_chain():
    world = World([member(name) for name in "abc"], {"c": 1})
    links = [
        Link("a", "b", "duplicate", homography=SAME, detail=1),
        Link("b", "c", "duplicate", homography=SAME, detail=-0.1),
    ]
    choose_keepers(world.members, links, world.compare, Rules())
    assert [file.duplicate_of for file in world.members] == ["c", "c", ""]


def test_homographies_are_composed_along_the_chain():
    world = World([member(name) for name in "abc"])
    half, moved = (0.5, 0, 0, 0, 0.5, 0, 0, 0, 1), (1, 0, 7, 0, 1, 0, 0, 0, 1)
    links = [
        Link("a", "b", "duplicate", homography=half),
        Link("c", "b", "duplicate", homography=moved),
    ]
    choose_keepers(world.members, links, world.compare, Rules())
    [(a, c, homography)] = world.asked
    assert (a.path, c.path) == ("a", "c")
    assert np.allclose(homography @ [20, 20, 1], [3, 10, 1])


def test_equal_bytes_need_no_comparison():
    world = World([member(f"{i:05d}", "same") for i in range(10_000)])
    assert len(world.choose(("09999", f"{i:05d}") for i in range(9999))) == 9999
    assert not world.asked


@pytest.mark.parametrize("reach", [3, 2000])
def test_many_versions_take_linear_work(reach):
    world = World(
        [member(f"{i:04d}") for i in range(2000)], {}, lambda a, b: abs(int(a) - int(b)) < reach
    )
    assert len(world.choose()) >= 990
    assert len(world.asked) <= 6 * 2000
    assert world.rounds <= 6


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.randoms(use_true_random=True),
    st.lists(st.sampled_from(KEEP_RULES), max_size=3),
    st.lists(st.sampled_from(["/x", "/y"]), max_size=2),
)
def test_no_rule_removes_a_last_copy_or_a_reference(rng, keep, prefer):
    contents = "abcdefghijkl"[: rng.randint(1, 12)]
    detail = {digest: rng.choice([0, 0.05, 0.1, 0.2, 1, 2]) for digest in contents}
    cut = {digest: rng.random() < 0.15 for digest in contents}
    density = rng.random()
    alike = among(
        *(a + b for a, b in itertools.combinations(contents, 2) if rng.random() < density)
    )
    files = []
    for number in range(rng.randint(2, 20)):
        digest = rng.choice(contents)
        fields = {"bytes": ord(digest) % 3, "mtime_ns": rng.randrange(3), "truncated": cut[digest]}
        path = f"/{rng.choice('xyz')}/{number}"
        files.append(member(path, digest, reference=rng.random() < 0.2, **fields))
    pairs = [(a.path, b.path) for a, b in itertools.combinations(files, 2) if rng.random() < 0.4]

    world = World(files, detail, alike)
    chosen = world.choose(pairs, keep=keep, prefer=prefer)
    direct = {frozenset((link.a, link.b)) for link in world.links}
    for path, kept in chosen.items():
        file, keeper = world.by_path[path], world.by_path[kept]
        assert not file.reference
        assert not keeper.duplicate_of
        assert keeper.kept_because
        assert frozenset((path, kept)) in direct
        assert world.link(keeper, file).detail >= -ABOUT_EQUAL
        assert file.truncated or not keeper.truncated
    random.Random(0).shuffle(files)
    assert World(files, detail, alike).choose(pairs[::-1], keep=keep, prefer=prefer) == chosen
