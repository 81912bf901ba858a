"""A piece of the report, as tables for the page's script."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pmh_cli.base.locations import SEPARATOR
from pmh_cli.base.members import Surroundings
from pmh_cli.base.pairs import RELATIONS, Link
from pmh_cli.base.text import as_text, printable
from pmh_cli.commands.report.pieces import Piece
from pmh_cli.commands.report.previews import without_position

_RANK = {relation: rank for rank, relation in enumerate(RELATIONS)}
TRAITS = ("reference", "truncated", "sealed", "alpha", "camera", "packed")


class Group(NamedTuple):
    id: int
    files: list[int]  # positions in `Content.members`, the leading file first
    relations: list[str]  # of the links inside it
    frees: int  # bytes


def table(columns: str, rows: Iterable[Sequence[Any]]) -> dict[str, Any]:
    """Naming the columns once keeps the page small."""
    return {"columns": columns.split(), "rows": list(rows)}


def _folder_and_name(path: str, *, packed: bool) -> tuple[str, str]:
    """A row or a time says nothing without its table or its video."""
    folder, _, name = path.rpartition("/")
    if packed and SEPARATOR in path and name.replace(".", "").isdigit():
        folder = path[: path.rfind("/", 0, path.rfind(SEPARATOR))]
    return folder, path[len(folder) + 1 :]


class Content:
    """Files and links refer to each other by position. Links are ordered strongest first."""

    def __init__(self, piece: Piece, previews: Mapping[str, tuple[str, str]]) -> None:
        """`previews` has the name of each digest's preview, and its facts."""
        members = self.members = piece.members
        self.links, self._piece, self.previews = piece.links, piece, previews
        self.position = {member.path: i for i, member in enumerate(members)}
        self._inside: dict[int, dict[int, int]] = defaultdict(dict)  # file, other file: link
        self._shown_link: dict[int, int] = {}  # the one that a file's thumbnail opens
        for number, link in enumerate(self.links):
            a, b = self.position[link.a], self.position[link.b]
            if members[a].group and members[a].group == members[b].group:
                self._inside[a].setdefault(b, number)
                self._inside[b].setdefault(a, number)
        files: dict[int, list[int]] = defaultdict(list)
        for i, member in enumerate(members):
            if member.group:
                files[member.group].append(i)
        self.groups = [self._arrange(group, files[group]) for group in piece.groups]

    def _arrange(self, group: int, files: list[int]) -> Group:
        """The best keeper leads, or else the file that shares most pixels. Copies follow."""
        members = self.members
        keeper = {i: self.position.get(members[i].duplicate_of, i) for i in files}
        copies = Counter(keeper.values())

        def standing(i: int) -> tuple[float, ...]:
            file, links = members[i], [self.links[n] for n in self._inside[i].values()]
            shared = sum(link.cover_a if link.a == file.path else link.cover_b for link in links)
            area = file.width * file.height
            shared = round(shared, 1) * area if len(files) > 2 else 0
            return -copies[i], -shared, -file.reference, -area, -file.bytes, i

        lead = min(files, key=standing)
        for i in files:
            links = self._inside[i]
            strongest = next(iter(links.values()), -1)
            rival = self.position.get(members[i].stays_beside, lead)
            self._shown_link[i] = links.get(keeper[i], links.get(rival, links.get(lead, strongest)))

        def place(i: int) -> tuple[int, ...]:
            head = keeper[i]
            return (
                head != lead,
                self._shown_link.get(head, -1),
                head,
                i != head,
                self._shown_link[i],
            )

        found = {self.links[n].relation for i in files for n in self._inside[i].values()}
        frees = sum(members[i].bytes for i in files if members[i].duplicate_of)
        return Group(group, sorted(files, key=place), sorted(found, key=_RANK.__getitem__), frees)

    def tables(
        self, changed: Container[int], surroundings: Mapping[str, Surroundings]
    ) -> dict[str, Any]:
        folders: dict[str, int] = {}
        pictures: dict[str, int] = {}
        files = []
        for i, member in enumerate(self.members):
            shown = printable(member.path)
            folder, name = _folder_and_name(shown, packed=member.packed)
            around = surroundings.get(member.path, member.surroundings)
            home = os.path.dirname(member.path)
            files.append(
                (
                    folders.setdefault(folder, len(folders)),
                    name,
                    "" if shown == member.path else as_text(member.path),
                    *(member.group, member.width, member.height, member.bytes, member.bits),
                    sum(getattr(member, trait) << bit for bit, trait in enumerate(TRAITS)),
                    pictures.setdefault(member.digest, len(pictures)),
                    self.position.get(member.duplicate_of, -1),
                    printable(member.kept_because),
                    self.position.get(member.stays_beside, -1),
                    *(printable(member.own_merits), printable(member.other_merits)),
                    self._shown_link.get(i, -1),
                    member.mtime_ns // 10**9,
                    [printable(os.path.relpath(path, home)) for path in around.companions],
                    printable(around.fixed),
                )
            )
        places: dict[str, str] = {}
        previews = ((digest, *self.previews.get(digest, ("", ""))) for digest in pictures)
        return {
            "folders": list(folders),
            "pictures": [(*names, without_position(facts, places)) for *names, facts in previews],
            "files": table(
                "folder name exact group width height bytes bits traits picture keeper why "
                "rival merits rivalMerits link modified companions fixed",
                files,
            ),
            "links": table(
                "a b relation inliers coverA coverB mirrored boxA boxB homography",
                map(self._link_row, self.links),
            ),
            "groups": table("id files relations frees", self.groups),
            "changed": [group.id for group in self.groups if group.id in changed],
            "others": self._piece.others,
            "skipped": table("path reason", ([*map(printable, r)] for r in self._piece.skipped)),
        }

    def _link_row(self, link: Link) -> Sequence[Any]:
        usable = link.homography and all(map(math.isfinite, link.homography))
        return (
            *(self.position[link.a], self.position[link.b], link.relation, int(link.inliers)),
            *(round(float(link.cover_a), 3), round(float(link.cover_b), 3), int(link.mirrored)),
            *(box and [int(value) for value in box] for box in (link.box_a, link.box_b)),
            [float(f"{value:.6g}") for value in link.homography or ()] if usable else None,
        )
