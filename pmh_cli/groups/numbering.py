"""Group ids that last from one run to the next."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Numbering:
    # By image id:
    groups: np.ndarray  # its group, or the last one that it was in; 0 if it never was in any
    files: np.ndarray  # how many of its files are in that group now
    unused: np.ndarray  # one number: the lowest id that no group has ever had

    def renumber(
        self, labels: np.ndarray, files: np.ndarray, order: np.ndarray
    ) -> tuple["Numbering", list[int]]:
        """The new numbering, and the ids that are new or grew.

        Images with equal `labels` are a group, unless their `files` is 0. A group takes the id
        that most of its images had. The rest count up from `unused`, in their images' `order`.
        """
        old, had = np.zeros(len(labels), np.int64), np.zeros(len(labels), np.int64)
        known = min(len(labels), len(self.groups))
        old[:known], had[:known] = self.groups[:known], self.files[:known]
        grouped = np.flatnonzero(files)
        heirs = grouped[old[grouped] > 0]
        claims, votes = np.unique(np.c_[old[heirs], labels[heirs]], axis=0, return_counts=True)
        ids: dict[int, int] = {}
        taken, unused = set(), int(self.unused[0])
        for number, label in claims[np.argsort(-votes, kind="stable")].tolist():
            if label not in ids and number not in taken:
                ids[label] = number
                taken.add(number)
        for label in labels[grouped[np.argsort(order[grouped])]].tolist():
            if label not in ids:
                ids[label], unused = unused, unused + 1
        groups = old.copy()
        groups[grouped] = [ids[label] for label in labels[grouped].tolist()]
        grew = (groups != old) | (files > had)
        return Numbering(groups, files, np.array([unused])), np.unique(groups[grew]).tolist()


FIRST = Numbering(np.empty(0, np.int64), np.empty(0, np.int64), np.array([1]))
