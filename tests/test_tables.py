"""Parquet and Arrow files."""

import base64
import os

import pytest
from unpacking import contents, listed, photo

from scripts.samples.packing import write_parquet, write_tar

pa = pytest.importorskip("pyarrow", reason="the extra `data` is not installed")
pq = pytest.importorskip("pyarrow.parquet")


def written(tmp_path, columns, **options):
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet", **options)
    return path


def arrow(tmp_path, columns, new=pa.ipc.new_stream, **options):
    table, path = pa.table(columns), tmp_path / "a.arrow"
    with new(str(path), table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, 2)
    return path


def feather(tmp_path, columns):
    return arrow(tmp_path, columns, pa.ipc.new_file, compression="zstd")


every_format = pytest.mark.parametrize("write", [written, arrow, feather])


def text(seed, encode=base64.b64encode):
    return encode(photo(seed)).decode()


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


@every_format
def test_base64_is_read_however_it_is_written(tmp_path, write):
    columns = {
        "file": ["/words/" + "folder/" * 12] * 3,
        "plain": [text(0), "", text(1, base64.encodebytes)],
        "uri": [None, None, f"data:image/jpeg;base64,{text(2)}"],
        "safe": [text(3, base64.urlsafe_b64encode).rstrip("=").encode(), None, None],
        "chat": [None, [{"says": "Look", "url": None}, {"says": None, "url": text(4)}], []],
        "image": [None, None, struct(5)],
        "by": pa.array([[("left", photo(6))], [], None], pa.map_(pa.string(), pa.binary())),
    }
    names = ["plain/0", "plain/2", "uri/2", "safe/0", "chat/1/1/url", "image/2", "by/0/0/value"]
    found = contents(write(tmp_path, columns), thorough=True)
    assert found == ({name: photo(seed) for seed, name in enumerate(names)}, {})


@every_format
@pytest.mark.parametrize(("bad", "good"), [(b"404", photo(1)), ("404", text(1))], ids=["raw", "64"])
def test_a_column_is_judged_whole(tmp_path, write, bad, good):
    found, faults = contents(write(tmp_path, {"jpg": [bad] * 300 + [good, bad]}))
    assert list(found) == ["jpg/300"] and set(faults) == {f"jpg/{n}" for n in (*range(300), 301)}


@every_format
def test_a_check_names_the_columns_that_were_not_read(tmp_path, write):
    columns = {
        "depth": [b"\0\1\2"],
        "pixels": pa.array([[[1, 2]]], pa.list_(pa.list_(pa.uint8()))),
        "page": [f'<img src="data:image/jpeg;base64,{text(2)}">'],
        "box": [[1, 2, 3, 4]],
    }
    unread = {"depth", "pixels", "page"}
    assert contents(path := write(tmp_path, columns)) == ({}, {})
    assert set(contents(path, thorough=True)[1]) == {"", *unread}
    assert set(contents(write(tmp_path, columns | {"jpg": [photo(1)]}), thorough=True)[1]) == unread
    no_rows = {"jpg": pa.array([], pa.binary())}
    assert contents(write(tmp_path, no_rows), thorough=True) == ({}, {})


def test_a_check_notices_where_an_arrow_stream_ends(tmp_path):
    path = arrow(tmp_path, {"jpg": [photo(n) for n in range(4)]})
    whole = path.read_bytes()
    for data, rows, why in (
        (whole[:-8], 4, "no end marker"),
        (whole[:-900], 2, "truncated"),
        (whole * 2, 4, "after the table's end"),
    ):
        path.write_bytes(data)
        found, faults = contents(path, thorough=True)
        assert len(found) == rows and why in faults[""]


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


@pytest.mark.parametrize("write", [written, feather])
def test_tables_that_were_joined_end_to_end_are_noticed(tmp_path, write):
    first = write(tmp_path, {"jpg": [photo(1)[:3000]]}).read_bytes()
    path = write(tmp_path, {"jpg": [photo(2)[:3000]]})
    path.write_bytes(first + path.read_bytes())
    assert contents(path, thorough=True)[1]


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
