"""Reading labels, and scoring against them."""

import json

import numpy as np
import pytest

from pmh_cli.base.errors import UsageError
from pmh_cli.base.pairs import EDITED, IDENTICAL, OVERLAP
from pmh_cli.commands.eval import Candidates, evaluate, format_scores
from pmh_cli.commands.eval.labels import read_truth

PATHS = ["/photos/a.jpg", "/photos/b, c.jpg", "/photos/old/é.jpg"]
LABELS = 'file,group\na.jpg,cat\n"b, c.jpg",cat\né.jpg,\n'


def labels(folder, content):
    path = folder / "truth.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def candidates(*triples):
    a, b, score = np.array(triples, np.int64).reshape(-1, 3).T
    return Candidates(a, b, np.ones_like(a), score, len(a))


@pytest.mark.parametrize(
    "content",
    [
        LABELS,
        LABELS.encode("utf-8-sig"),
        LABELS.encode("utf-16"),
        LABELS.encode("utf-16-be"),
        LABELS.replace("\n", "\r"),
        "sep=;\r\nFile;GROUP;\r\nA.JPG;cat;\r\n;;\r\nb, c.jpg ; Cat\r\ne\u0301.jpg\r\n",
        "My labels\n\nkind\tgroup\tfile\nx\tcat\t./a.jpg\n\tcat\tb, c.jpg\n\t\told\\é.jpg\n",
        "file;group\n/photos/a.jpg;cat\nphotos/b, c.jpg;cat\na.jpg;cat\nold/é.jpg;\n",
        "file;group\nD:\\x\\a.jpg;cat\nD:\\x\\b, c.jpg;cat\nD:\\x\\old\\é.jpg;\n",
    ],
)
def test_every_way_of_saving_gives_the_same_labels(tmp_path, content):
    truth = read_truth(labels(tmp_path, content), PATHS)
    assert (truth.groups, truth.missing) == ({0: "cat", 1: "cat", 2: ""}, [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "columns file and group"),
        ("a.jpg,1\n", "columns file and group"),
        (b"PK\x03\x04\x00\x00\xff", "columns file and group"),
        ("file,group\n", "no labels"),
        ("file,group\nz.jpg,1\n", "none of the files"),
        ("file,group\nb, c.jpg,1\n", "line 2: more values"),
        ("file,group\nold/é.jpg,1\né.jpg,2\n", "line 3.*one group only"),
        ("file,group\na.jpg,1\n", "could be /photos/a.jpg or /other/a.jpg"),
        ("file,group\né.jpg,1\n".encode("cp1252"), "Save the file as UTF-8"),
    ],
)
def test_unclear_labels_are_refused(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        read_truth(labels(tmp_path, content), [*PATHS, "/other/a.jpg"])


def test_the_closest_reading_of_a_name_wins(tmp_path):
    paths = [f"{tmp_path}/{name}" for name in ("sub/a.jpg", "a.jpg", "A.jpg", "xsub/a.jpg")]
    truth = read_truth(
        labels(tmp_path, "file,group\na.jpg,1\nA.jpg,2\nsub/a.jpg,3\nz.jpg,3"), paths
    )
    assert (truth.groups, truth.missing) == ({1: "1", 2: "2", 0: "3"}, ["z.jpg"])


def test_scores_of_a_worked_example(tmp_path):
    # a and b are identical, e is unreadable, f and g are in no group, and h has no label.
    paths = [f"/{name}" for name in "abcdefgh"]
    truth = labels(tmp_path, "file,group\na,x\nb,x\nc,x\nd,y\ne,y\nf,\ng,\n")
    groups = np.array([7, 7, 0, 0, 0, 7, 0, 7])
    links = np.array([(0, 1, IDENTICAL), (0, 5, OVERLAP), (5, 7, EDITED)])
    found = candidates((0, 1, 5), (0, 3, 9), (0, 4, 8), (0, 5, 99))
    scores = evaluate(
        read_truth(truth, paths), np.array([0, 0, 1, 2, -1, 3, 4, 5]), found, groups, links
    )
    assert (scores["labelled"], scores["unlabelled"], scores["true_pairs"]) == (7, 1, 4)
    assert list(scores["candidates"].values()) == [7, 3, 3 / 7, 3 / 4, 6 / 11]
    assert list(scores["links"].values()) == [2, 1, 1 / 2, 1 / 4, 1 / 3]
    assert list(scores["groups"].values()) == [3, 1, 1 / 3, 1 / 4, 2 / 7]
    assert scores["labelled_groups"] == {
        "x": {"files": 3, "candidate_recall": 1.0, "recall": 1 / 3},
        "y": {"files": 2, "candidate_recall": 0.0, "recall": 0.0},
    }
    assert scores["top_four"] == (2 + 2 + 3 + 1 + 1) / 5
    assert scores["candidates_per_image"] == 8 / 6
    assert json.loads(json.dumps(scores)) == scores
    assert "x: recall 0.333, 3 files" in format_scores(scores)


def test_nothing_found_and_nothing_to_find(tmp_path):
    truth = labels(tmp_path, "file,group\na.jpg,1\n")
    results = np.zeros(3, int), np.empty((0, 3), int)
    scores = evaluate(read_truth(truth, PATHS), np.array([-1, 0, 1]), candidates(), *results)
    assert scores["groups"]["precision"] is scores["groups"]["recall"] is scores["top_four"] is None
    assert "2 files with no row" in format_scores(scores)
