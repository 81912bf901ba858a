"""The one kind of cache."""

import numpy as np
import pytest

from pmh_cli.store.cache import TEXT, Cache
from pmh_cli.store.folder import WorkFolder

NUMBER = np.dtype("<i8")


@pytest.fixture
def work(tmp_path):
    return WorkFolder(tmp_path)


def files(work):
    return {path.name: path.read_bytes() for path in work.stage_files()}


def test_it_finds_what_any_earlier_call_added(work):
    keys = np.random.default_rng(0).permutation(300).astype(np.uint64)
    for some in np.split(keys[:200], 20):
        Cache(work, "squares", "stamp", NUMBER).add(some, (some**2).astype(NUMBER))
    asked = np.r_[keys[::-1], keys[:3]]
    known, values = Cache(work, "squares", "stamp", NUMBER).find(asked)
    assert np.array_equal(known, np.isin(asked, keys[:200]))
    assert np.array_equal(values, np.where(known, asked**2, 0))
    assert len(files(work)) < 10


def test_a_save_writes_only_what_is_new(work):
    cache = Cache(work, "numbers", "stamp", NUMBER)
    cache.add(np.arange(50_000), np.arange(50_000))
    large = files(work)
    for number in range(50_000, 50_030):
        cache.add(np.array([number]), np.array([number]))
        assert large.items() <= files(work).items()
    assert sum(map(len, files(work).values())) < 1.1 * sum(map(len, large.values()))
    assert cache.find(np.arange(50_030))[0].all()


def test_texts_keep_their_length_and_their_odd_bytes(work):
    keys, texts = np.array(["b", "a", "c"], "S32"), ["", "caf\udce9\n" * 999, "x"]
    Cache(work, "texts", 1, TEXT).add(keys, np.array(texts, TEXT))
    assert Cache(work, "texts", 1, TEXT).find(keys)[1].tolist() == texts


def test_another_stamp_or_type_finds_nothing_and_replaces_the_files(work):
    one = np.array([1])
    Cache(work, "numbers", "old", NUMBER).add(one, one)
    assert not Cache(work, "numbers", "old", np.dtype("<f8")).find(one)[0].any()
    cache = Cache(work, "numbers", "new", NUMBER)
    assert not cache.find(one)[0].any()
    cache.add(one + 1, one)
    assert len(files(work)) == 1


def test_merging_forgets_what_is_not_needed(work):
    cache = Cache(work, "numbers", "stamp", NUMBER, is_needed=lambda values: values % 2 == 0)
    for number in range(9):
        cache.add(np.array([number]), np.array([number]))
    assert np.flatnonzero(cache.find(np.arange(9))[0]).tolist() == [0, 2, 4, 6, 8]


def test_a_reader_writes_nothing_and_outlives_the_files(work):
    one = np.array([1])
    Cache(work, "numbers", "stamp", NUMBER).add(one, one)
    reader, before = Cache(work, "numbers", "stamp", NUMBER, read_only=True), files(work)
    reader.add(one + 1, one)
    assert files(work) == before
    work.keep_only("cache/numbers")
    assert not reader.find(one)[0].any()
