"""Answering some queries together. One pass of the index costs little more for all than for one."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable, UsageError
from pmh_cli.base.pairs import Link
from pmh_cli.commands.query.directory import QueryDirectory
from pmh_cli.commands.query.finds import QUERY, Finds, partners
from pmh_cli.commands.query.lookup import Candidate, Lookup
from pmh_cli.commands.query.moments import key_frames_by_time
from pmh_cli.commands.query.subject import read_subject
from pmh_cli.commands.query.terms import Alarm, Answer, Query, Terms
from pmh_cli.features.extraction import FEW_FEATURES
from pmh_cli.sources.copies import Copies
from pmh_cli.store.collection import load

_FEWEST = 50  # images that are proposed, however few rows are wanted


def answer_batch(
    terms: Terms, queries: Sequence[Query], fetched: Copies | None = None, alarm: Alarm = int
) -> list[Answer]:
    """One for each query, which does not depend on the others. `fetched` has their members."""
    lookup = Lookup(terms.work, terms.settings)
    load.cache_clear()  # their files may have changed since the last call
    with ExitStack() as stack:
        directory = QueryDirectory(lookup, stack, fetched, alarm, terms.patience)
        stack.enter_context(sources.using(directory))
        return _Batch(terms, lookup, directory, alarm).answer(queries)


class _Batch:
    def __init__(
        self, terms: Terms, lookup: Lookup, directory: QueryDirectory, alarm: Alarm
    ) -> None:
        self._terms, self._lookup, self._directory, self._alarm = terms, lookup, directory, alarm
        self._answers: dict[str, Answer] = {}  # by the query's path
        self._wanted = max(terms.top, _FEWEST)

    def answer(self, queries: Sequence[Query]) -> list[Answer]:
        self._answers = {query.path: Answer(query.path) for query in queries}
        searches = []
        for query in queries:
            with self._reading(query.path):
                searches.append(self._start(query))
        by_similarity = self._terms.rank == "similarity"
        self._estimate(searches if by_similarity else [])
        self._first_search(searches)
        self._second_search(searches if self._terms.settings.features else [])
        self._estimate([] if by_similarity else [one for one in searches if one.has_verdicts])
        for finds in searches:
            answer = self._answers[finds.picture.path]
            with self._reading(answer.path):
                answer.links = self._links(finds)
            answer.gaps = list(finds.gaps.items())
        return list(self._answers.values())

    @contextmanager
    def _reading(self, path: str) -> Iterator[None]:
        """A query that cannot be read costs only itself."""
        self._alarm(self._terms.patience)
        try:
            yield
        except (Unreadable, UsageError) as error:
            self._answers[path].failure = error.with_traceback(None)
        self._alarm(0)

    def _start(self, query: Query) -> Finds:
        terms, answer = self._terms, self._answers[query.path]
        self._directory.include(query)
        own = self._lookup.with_digest(sources.digest_of(query.path))
        self._alarm(terms.settings.time_limit)
        subject = read_subject(query.path, terms.box, terms.settings)
        answer.in_part = subject.in_part
        return Finds(self._lookup, terms, self._alarm, subject, own)

    def _estimate(self, searches: list[Finds]) -> None:
        found = self._lookup.minhashes([finds.subject.picture.features for finds in searches])
        for finds, minhashes in zip(searches, found, strict=True):
            finds.minhashes = minhashes

    def _first_search(self, searches: list[Finds]) -> None:
        """Equal bytes come first, and may spare the search."""
        self._compare({finds: list(map(Candidate, finds.own)) for finds in searches})
        searches = [finds for finds in searches if not finds.is_done]
        proposed = self._proposed(searches)
        plain = [one for one in searches if len(one.picture.features.points) < FEW_FEATURES]
        plain = [finds for finds in plain if finds.whole]
        alike = self._lookup.lookalikes([finds.picture for finds in plain], self._wanted)
        for finds, candidates in zip(plain, alike, strict=True):
            merged = dict(candidates) | dict(proposed[finds])
            proposed[finds] = [Candidate(*one) for one in merged.items()]
        for finds, candidates in proposed.items():
            proposed[finds] = [one for one in candidates if not finds.has(one.image)]
        self._compare(proposed)

    def _second_search(self, searches: list[Finds]) -> None:
        due = []
        for finds in searches:
            with self._reading(finds.picture.path):
                due += [finds] if finds.look_finer() else []
        proposed = self._proposed(due)
        for finds, candidates in proposed.items():
            proposed[finds] = [one for one in candidates if not finds.has_linked(one.image)]
        self._compare(proposed)
        for finds in due:
            finds.picture = finds.subject.picture

    def _proposed(self, searches: list[Finds]) -> dict[Finds, list[Candidate]]:
        asking = [finds.picture.features for finds in searches]
        return dict(zip(searches, self._lookup.candidates(asking, self._wanted), strict=True))

    def _compare(self, proposed: dict[Finds, list[Candidate]]) -> None:
        self._directory.expect(one.image for some in proposed.values() for one in some)
        for finds, candidates in proposed.items():
            with self._reading(finds.picture.path):
                finds.compare_best(candidates)

    def _links(self, finds: Finds) -> list[Link]:
        verdicts, path = finds.outcome(), finds.picture.path
        videos = list(key_frames_by_time(self._lookup, finds.picture, verdicts))
        if nearest := [frame for frames in videos for frame in frames[:2] if not finds.has(frame)]:
            self._directory.expect(nearest)
            for frame in nearest:
                finds.compare(Candidate(frame, (False, True)))
            verdicts = finds.outcome()
        found = []
        for verdict, image in zip(verdicts, partners(verdicts).tolist(), strict=True):
            verdict["similarity"] = finds.similarity(image)
            for stored_image in self._lookup.stored_images(image):
                order = (finds.rank(verdict), stored_image.path != path, stored_image.path)
                link = finds.subject.link(verdict, int(verdict["b"] == QUERY), stored_image.path)
                found.append((order, image, link))
        rows = [(image, link) for _, image, link in sorted(found, key=lambda one: one[0])]
        for frames in videos if self._terms.rank == "match" else ():
            _order_by_time(rows, [*finds.own, *frames] if set(finds.own) & set(frames) else frames)
        return [link for _, link in rows[: self._terms.top]]


def _order_by_time(rows: list[tuple[int, Link]], frames: list[int]) -> None:
    """A video keeps its places among the rows, and its key frames take them in this order."""
    ranks = {frame: rank for rank, frame in enumerate(dict.fromkeys(frames))}
    places = [place for place, (image, _) in enumerate(rows) if image in ranks]
    ordered = sorted((rows[place] for place in places), key=lambda row: ranks[row[0]])
    for place, row in zip(places, ordered, strict=True):
        rows[place] = row
