"""Parquet files."""

import os

import pytest
from packing import write_parquet, write_tar
from unpacking import contents, listed, photo

pa = pytest.importorskip("pyarrow", reason="the extra `data` is not installed")
pq = pytest.importorskip("pyarrow.parquet")


def written(tmp_path, columns, **options):
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet", **options)
    return path


def struct(seed):
    return {"bytes": photo(seed), "path": f"{seed}.jpg"}


@pytest.mark.parametrize("rows", [1, 2, 100])
def test_images_come_from_every_kind_of_column(tmp_path, rows):
    columns = {
        "caption": ["a", "b", "c"],
        "sha256": [b"\1" * 32, b"\2" * 32, b"\3" * 32],
        "audio": [{"bytes": b"RIFF....WAVE", "path": "a.wav"}] * 3,
        "jpg": [photo(0), None, photo(1)],
        "large.one": pa.array([None, None, photo(2)], pa.large_binary()),
        "coded": pa.array([photo(3), None, photo(3)]).dictionary_encode(),
        "image": [None, struct(4), {"bytes": None, "path": None}],
        "several": [[struct(5), struct(6)], [], None],
        "pair": [None, None, {"left": struct(7), "score": 1}],
    }
    seeds = {"jpg/0": 0, "jpg/2": 1, "large.one/2": 2, "coded/0": 3, "coded/2": 3, "image/1": 4}
    seeds |= {"several/0/0": 5, "several/0/1": 6, "pair/2/left": 7}
    found = contents(written(tmp_path, columns, row_group_size=rows))
    assert found == ({name: photo(seed) for name, seed in seeds.items()}, {})


def test_a_table_of_metadata_is_passed_over_quietly(tmp_path):
    path = written(tmp_path, {"url": ["a.jpg"], "width": [3], "hash": [b"1234"]})
    assert contents(path) == ({}, {})


def test_values_that_are_no_image_are_named(tmp_path):
    values = [{"bytes": b"<html>", "path": "x.jpg"}, struct(1), {"bytes": None, "path": "far.png"}]
    found, faults = contents(written(tmp_path, {"image": values}))
    assert list(found) == ["image/1"] and "not an image" in faults["image/0"]
    assert "only the path of 1 image" in faults[""]


def test_damage_costs_its_row_group_and_a_cut_costs_all(tmp_path):
    path = write_parquet(tmp_path / "a.parquet", [("a", photo(n)) for n in range(6)], 2)
    with open(path, "r+b") as file:
        file.seek(pq.read_metadata(path).row_group(1).column(0).dictionary_page_offset)
        file.write(b"\xff" * 64)
    found, faults = contents(path)
    assert list(found) == [f"image/{row}" for row in (0, 1, 4, 5)] and "rows 2 to 3" in faults[""]
    os.truncate(path, path.stat().st_size - 100)
    assert "truncated" in contents(path)[1][""]


def test_one_value_cannot_be_repeated_without_bound(tmp_path):
    rows = pa.array([0] * 10**6, pa.int32())
    values = pa.DictionaryArray.from_arrays(rows, [photo(1) + bytes(4 << 20)])
    members = listed(written(tmp_path, {"image": values}, store_schema=False))
    assert len(members.rows) < 100 and "200 times its size" in members.faults[-1][1]


def test_a_table_inside_an_archive_needs_its_kind(tmp_path):
    table = written(tmp_path, {"jpg": [photo(1)]}).read_bytes()
    path = write_tar(tmp_path / "a.tgz", [("a.parquet", table)], "gz")
    assert listed(path).unopened == {"tables": 1}
    assert contents(path, ["tables"]) == ({"a.parquet!/jpg/0": photo(1)}, {})
