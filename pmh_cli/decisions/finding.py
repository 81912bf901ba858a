"""From the rows of a decisions file to the files that they mean today.

A decision follows its content, but never to a copy that was there all along: else pruning a
dropped file would drop its twin. In doubt a `keep` holds for more files, and a `drop` for none.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, takewhile
from operator import eq
from pathlib import Path

import numpy as np

from pmh_cli.base.container_kinds import VIDEOS, by_name
from pmh_cli.base.errors import UsageError
from pmh_cli.base.locations import video_hash
from pmh_cli.base.text import as_path, as_text, printable
from pmh_cli.decisions.names import Names
from pmh_cli.decisions.rows import DONE, DROP, GONE, KEEP, Decision, End, refuse
from pmh_cli.decisions.sightings import Done, Seen, Sighting
from pmh_cli.store import migrations
from pmh_cli.store.collection import Collection
from pmh_cli.store.results import Results

_NOTHING = "0" * 64  # the digest of a file that was missing when its drop was first read


@dataclass
class _Search:
    row: Decision
    end: End
    key: str = ""  # of its sighting
    last: Sighting | None = None
    place: str = ""  # the image that has its name
    digest: str = ""  # of the content that it follows

    @property
    def going(self) -> bool:
        return self.row.word == DROP and self.end is self.row.a


class Finder:
    def __init__(self, source: Path, collection: Collection, seen: Seen) -> None:
        self._source, self._catalog, self._seen = source, collection.catalog, seen
        self._usable, self._names = collection.usable_files, Names(source, collection)
        self._holders: dict[str, list[str]] = {}  # a digest, and the paths that have it
        # To be stored. Those of rows that this file has lost are left out.
        self.seen = seen.without(str(source))

    def find_all(self, rows: Sequence[Decision], last_run: Results | None) -> None:
        """Fills in each row's files, and its problem if it has no effect."""
        ends = ((row, end) for row in rows for end in _ends(row))
        searches = self._begin([_Search(*pair) for pair in ends], last_run)
        self._holders = self._find_holders({one.digest for one in searches if one.digest})
        faults = []
        for one in searches:
            try:
                problem = self._find(one) or self._misplaced(one)
            except UsageError as error:
                faults.append((one.row.line, str(error)))
            else:
                one.row.problem = problem or one.row.problem
            if one.last:
                self.seen.sightings[one.key] = one.last._replace(source=str(self._source))
        refuse(self._source, faults)

    def _begin(self, searches: list[_Search], last_run: Results | None) -> list[_Search]:
        """Finds each one's sighting, its place and the content that it follows."""
        names, faults = self._names, list[tuple[int, str]]()
        for one in searches:
            one.key, one.last = self._sighting(one.row, one.end)
        lost = [one for one in searches if not one.last and not names.images(one.end.name)]
        alike = names.alike({one.end.name for one in lost if not one.end.digest})
        before = defaultdict(list)
        if last_run:
            rows = last_run.rows_with("digest", {one.end.digest for one in lost})
            for member in last_run.members_at(rows):
                before[member.digest].append(member.path)
        for one in lost:  # the last run knows which copies such a file had
            paths = before[one.end.digest]
            if path := next((p for p in chain(*names.guesses(one.end.name)) if p in paths), ""):
                one.last = Sighting(path, [other for other in paths if other != path])
        for one in searches:
            end, last = one.end, one.last
            places = names.images(end.name) or alike.get(end.name, [])
            if places[1:]:
                either = " or ".join(map(printable, places[:2]))
                faults.append((one.row.line, f"{printable(end.name)} could be {either}"))
            is_local = places and places[0] not in names.from_roots(as_path(end.name))
            end.portable = as_text(places[0]) if is_local else end.name
            if last and not end.digest and (one.row.word == DROP or not places):
                places = [last.path] if names.has(last.path) else []
            one.place = places[0] if places else ""
            one.digest = (last and last.digest) or end.digest or self._digest(one.place)
            if one.row.word == DROP:
                end.digest = one.digest
        refuse(self._source, faults)
        return searches

    def _sighting(self, row: Decision, end: End) -> tuple[str, Sighting | None]:
        """Each drop has sightings of its own, which bind it to the contents that it first met."""
        beside = self._names.beside
        file = migrations.sighting_key(end.digest, end.name, beside(end.name))
        other = beside((row.b if end is row.a else row.a).name) if row.word == DROP else ""
        key = "\0".join((row.word, file, other))
        return key, self._seen.sightings.get(key) or self._seen.sightings.get(file)

    def _is_done(self, one: _Search) -> bool:
        """Its row may have been saved again in other words, and so have no sighting."""
        for path in [one.last.path] if one.last else chain(*self._names.guesses(one.end.name)):
            if done := self._seen.done.get(key := one.row.deed(path)):
                self.seen.done[key] = done._replace(source=str(self._source))
                one.last = one.last or Sighting(path, [], one.digest)
                return not done.is_pending(path)
        return False

    def _find(self, one: _Search) -> str:
        """Returns the problem, if any."""
        end, last, holders = one.end, one.last, self._holders.get(one.digest, [])
        if one.going and self._is_done(one):
            return DONE if one.last and os.path.lexists(one.last.path) else GONE
        if one.place in holders and not (last and one.going):
            end.files = [one.place]
        elif one.going and not last:  # it may be gone for good, and the holders be its twins
            end.files = [path for path in self._moved_along(one.row) if path in holders]
        elif last or not one.place:  # else it was edited
            end.files = _moved(end.name, holders, last, strictly=one.going)
        if one.row.word == KEEP or not end.digest:  # these hold at a path, whatever it has by now
            paths = dict.fromkeys((*end.files, one.place, last.path if last else ""))
            end.files = list(filter(self._names.has, paths))
        end.moved = any(path != one.place for path in end.files)
        if len(end.files) == 1:
            digest = self._digest(end.files[0])
            copies = [path for path in self._holders.get(digest, ()) if path != end.files[0]]
            one.last = Sighting(end.files[0], copies, digest)
        elif end.files and one.going:
            either = " or ".join(map(printable, end.files[:2]))
            return f"{printable(end.name)} has moved, and could be {either}"
        return "" if end.files else self._why_not(one)

    def _moved_along(self, row: Decision) -> list[str]:
        """Where `a` lies if it has moved together with `b`."""
        way = os.path.relpath(*(self._names.beside(end.name) for end in (row.a, row.b)))
        return [os.path.normpath(os.path.join(path, way)) for path in row.b.files]

    def _why_not(self, one: _Search) -> str:
        """Gives the end those files that it still protects."""
        end, last, name = one.end, one.last, printable(one.end.name)
        seen_at = [last.path] if last and os.path.lexists(last.path) else []
        end.files = [one.place] if one.place else seen_at or self._names.on_disk(end.name)
        if one.row.word == DROP and not (end.digest or end.files):
            one.last = Sighting(last.path if last else "", [], _NOTHING)
        if one.going and last and last.path and not seen_at:
            self.seen.done[one.row.deed(last.path)] = Done(str(self._source), [])
            return GONE
        if any(map(self._names.has, end.files)):
            return f"{name} has changed since this was decided, so the decision has lapsed"
        if any(map(os.path.isdir, end.files)):
            raise UsageError(f"{name} is a folder. To protect all of one, give it as --reference")
        if end.files:
            what = "opened videos" if by_name(end.name) == VIDEOS else "readable images"
            return f"{name} is not among the collection's {what}"
        if one.row.doubt and not last:
            raise UsageError(f"{name} is missing from the collection, and {one.row.doubt}")
        return f"{name} is missing from the collection"

    def _misplaced(self, one: _Search) -> str:
        row, name = one.row, printable(one.end.name)
        if row.word != DROP:
            return ""
        if (place := self._names.row(one.end.files[0])) < 0:
            return f"{name} is a video. pmh prunes no video, and no picture in favour of one"
        if self._catalog.is_packed(np.array(place)):
            return f"{name} is in a container or a bucket, where pmh prunes nothing"
        if one.going and row.b.files and row.a.files[0] != self._names.beside(row.a.name):
            # Cards have the same names, and the file that was meant may have gone from the other.
            folder = row.a.files[0].removesuffix("/" + os.path.normpath(as_path(row.a.name)))
            if folder in self._names.folders and not row.b.files[0].startswith(f"{folder}/"):
                return f"{name} is not in the scanned folder of b. Begin its name with its folder"
        return ""

    def _digest(self, path: str) -> str:
        """Of a video, only the hash that its key frames bear is known. Zeros follow that."""
        catalog = self._catalog
        if path and (row := self._names.row(path)) >= 0:
            return catalog.digests[catalog.files["image"][row]].tobytes().hex()
        return path and f"{catalog.locations['video'][catalog.video_files[path][0]]:016x}{0:048}"

    def _find_holders(self, digests: set[str]) -> dict[str, list[str]]:
        catalog, holders = self._catalog, {digest: list[str]() for digest in digests}
        wanted = np.frombuffer(b"".join(bytes.fromhex(digest[:16]) for digest in digests), "<u8")
        images = np.isin(catalog.digests.view("<u8")[:, 0], wanted)
        rows = np.flatnonzero(images[catalog.files["image"]] & self._usable)
        for path, image in zip(catalog.paths.take(rows), catalog.files["image"][rows], strict=True):
            holders.get(catalog.digests[image].tobytes().hex(), []).append(path)
        videos: dict[int, list[str]] = {}
        for path, frames in catalog.video_files.items():
            videos.setdefault(int(catalog.locations["video"][frames[0]]), []).append(path)
        for digest in digests:
            if not holders[digest] and (paths := videos.get(video_hash(bytes.fromhex(digest)))):
                holders[digest] = holders[self._digest(paths[0])] = paths
        return holders


def _ends(row: Decision) -> tuple[End, ...]:
    """`b` comes first, since `a` may have moved along with it."""
    return (row.a,) if row.word == KEEP else (row.b, row.a)


def _moved(name: str, holders: list[str], last: Sighting | None, *, strictly: bool) -> list[str]:
    """Of the files with the right content, those that the named one may have become.

    A move keeps the end of a path, so those that share the most of it win.
    `strictly`: if there are fewer of them than before, it may be the one that is gone.
    """
    if last and last.path in holders:
        return [last.path]
    if last and strictly and len(holders) <= len(last.copies):
        return []
    arrivals = set(holders).difference(last.copies if last else ())
    ending = as_path(name).split("/")[::-1]
    alike = {path: map(eq, ending, path.split("/")[::-1]) for path in arrivals}
    shared = {path: sum(takewhile(bool, parts)) for path, parts in alike.items()}
    most = max(shared.values(), default=0)
    return sorted(path for path in arrivals if shared[path] == most)
