"""What each image's search found, in a file for each segment of ids."""

import numpy as np

from pmh_cli.store.folder import SEGMENT_IMAGES, WorkFolder
from pmh_cli.store.stage_file import try_open, write_file

# An image that a search has found. Without evidence, it is none.
ANSWER = np.dtype([("image", "<i4"), ("evidence", "<i2", (2,))])  # plain, mirrored
KEPT = 6  # answers for each image
SEARCH = np.dtype(
    [
        ("mark", "<u4"),  # changes with the image, and with how it asks. 0 if it takes no part
        ("among", "<u4"),  # the number of ids when it searched. 0 if it has not
        ("answers", ANSWER, (KEPT,)),
    ]
)


def read_searches(work: WorkFolder, kind: str, stamp: str, images: int) -> np.ndarray:
    """A SEARCH for each image id."""
    searches = np.zeros(images, SEARCH)
    for first, path in work.shards(kind).items():
        if (file := try_open(path, stamp)) and file.meta["images"] <= images:
            searches[first : first + file.length("searches")] = file.read("searches")
    return searches


def write_searches(
    work: WorkFolder, kind: str, stamp: str, searches: np.ndarray, changed: np.ndarray
) -> None:
    """The segments that hold these ids."""
    for first in np.unique(changed // SEGMENT_IMAGES * SEGMENT_IMAGES).tolist():
        arrays = {"searches": searches[first : first + SEGMENT_IMAGES]}
        write_file(work.shard(kind, first), "answers", stamp, arrays, {"images": len(searches)})


def best_answers(answers: np.ndarray, top: int) -> np.ndarray:
    """The best of each row of ANSWER, each image once and with all its evidence."""
    answers = np.take_along_axis(answers, answers["image"].argsort(kind="stable"), 1)
    for at in range(answers.shape[1] - 1):
        same = answers["image"][:, at] == answers["image"][:, at + 1]
        answers["evidence"][same, at + 1] = answers["evidence"][same, at : at + 2].max(axis=1)
        answers[same, at] = 0
    order = np.argsort(-answers["evidence"].max(axis=2), kind="stable")
    return np.take_along_axis(answers, order[:, :top], 1)
