"""What a call has matched, and what it could not read. A check passes only if that is nothing."""

from pmh_cli.base import container_kinds
from pmh_cli.base.text import count, log, printable
from pmh_cli.commands.query.inputs import Inputs
from pmh_cli.commands.query.terms import Answer


class Tally:
    """It names each file that was not read in full, once and as soon as that is known."""

    def __init__(self, inputs: Inputs, *, check: bool) -> None:
        self._inputs, self._check = inputs, check
        self.queries = self.matched = 0
        self.unread: dict[str, str] = {}  # why, by path
        for path, why in sorted(inputs.catalog.problems):
            self._note(path, f"skipped: {why}")

    def add(self, answer: Answer) -> None:
        self.queries += not answer.failure
        self.matched += bool(answer.links)
        if answer.failure:
            self._note(answer.path, f"skipped: {answer.failure}")
        # The reader of an animation that was opened as a video names its own faults.
        elif self._check and answer.in_part and answer.path not in self._inputs.opened:
            self._note(answer.path, answer.in_part)
        for path, why in answer.gaps:
            self._note(path, why)

    def summary(self) -> str:
        catalog = self._inputs.catalog
        text = f"{self.matched:,} of {count(self.queries, 'picture')} matched"
        text += f"; {count(len(self.unread), 'file')} not read in full" if self.unread else ""
        text += f"; {count(catalog.ignored, 'other file')} ignored." if catalog.ignored else "."
        if catalog.passed_over:
            places = count(catalog.passed_over, "place")
            text += f" Passed over {places} with deleted files or caches: --scan-all reads them."
        return f"{text} {container_kinds.advice(catalog.unopened)}" if catalog.unopened else text

    def _note(self, path: str, why: str) -> None:
        if path not in self.unread:
            self.unread[path] = why
            log.warning("%s: %s", printable(path), printable(why))
