"""Group ids that last from one run to the next."""

from dataclasses import dataclass

import numpy as np

from pmh_cli.base.graph import pair_ends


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
        heirs, ids = grouped[old[grouped] > 0], np.zeros(len(labels), np.int64)  # by label
        claims, votes = np.unique(old[heirs] << 32 | labels[heirs], return_counts=True)
        claims = np.array(pair_ends(claims[np.argsort(-votes, kind="stable")]))
        contested = np.any([np.bincount(column)[column] > 1 for column in claims], axis=0)
        ids[claims[1, ~contested]], taken = claims[0, ~contested], set()
        for number, label in claims.T[contested].tolist():
            if not ids[label] and number not in taken:
                ids[label] = number
                taken.add(number)
        new = grouped[ids[labels[grouped]] == 0]
        new = labels[new[np.argsort(order[new])]]
        new = new[np.sort(np.unique(new, return_index=True)[1])]
        unused = int(self.unused[0]) + len(new)
        ids[new], groups = np.arange(unused - len(new), unused), old.copy()
        groups[grouped] = ids[labels[grouped]]
        grew = (groups != old) | (files > had)
        return Numbering(groups, files, np.array([unused])), np.unique(groups[grew]).tolist()


FIRST = Numbering(np.empty(0, np.int64), np.empty(0, np.int64), np.array([1]))
