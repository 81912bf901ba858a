"""Taking, on the workers, the inventories that the choice of keepers needs."""

from collections import Counter
from collections.abc import Mapping, Sequence

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.members import REMOVABLE, Inventory, Link, Member
from pmh_cli.workers import Executor, Lost
from pmh_cli.workers.context import batched
from pmh_cli.workers.worker import time_limit

_BATCH = 64


def _unlike_copies(members: Sequence[Member], links: Sequence[Link]) -> set[str]:
    """The digests of the contents that are duplicates of another content."""
    digests = {member.path: member.digest for member in members}
    ends = ({digests.get(k.a), digests.get(k.b)} for k in links if k.relation in REMOVABLE)
    return {end for pair in ends if len(pair) == 2 and None not in pair for end in pair if end}


def with_duplicates(members: Sequence[Member], links: Sequence[Link]) -> list[Member]:
    files, unlike = Counter(member.digest for member in members), _unlike_copies(members, links)
    return [member for member in members if files[member.digest] > 1 or member.digest in unlike]


def take_inventories(
    members: Sequence[Member],
    links: Sequence[Link],
    known: Mapping[str, Inventory],
    executor: Executor,
) -> dict[str, str]:
    """Set `inventory`, but not where only equal bytes are compared. `known` is by digest.

    Returns the files that could not be read, and why. They neither go nor keep another content.
    """
    found, problems = dict(known), {}
    wanted = _unlike_copies(members, links) - set(known)
    files = list({m.digest: m for m in members if m.digest in wanted and not m.packed}.values())
    batches = batched(files, min(len(files) // (4 * executor.workers) + 1, _BATCH))
    while batches:
        again: list[Sequence[Member]] = []
        for position, results in executor.run(_take_all, batches):
            batch = batches[position]
            if isinstance(results, Lost) and len(batch) > 1:
                again += batched(batch, 1)  # so that one bad file costs only itself
                continue
            taken: Sequence[Inventory | str]
            taken = ["reading it killed a worker"] if isinstance(results, Lost) else results
            for file, result in zip(batch, taken, strict=True):
                if isinstance(result, Inventory):
                    found[file.digest] = result
                else:
                    problems[file.path] = result
        batches = again
    for member in members:
        member.inventory = found.get(member.digest)
    return problems


def _take_all(files: Sequence[Member]) -> Sequence[Inventory | str]:
    return list(map(_take, files))


def _take(file: Member) -> Inventory | str:
    from pmh_cli.inventory import inventory_of

    try:
        with time_limit():
            inventory = inventory_of(file.path)
        sources.require_unchanged(file.path, file.bytes, file.mtime_ns, bytes.fromhex(file.digest))
    except Unreadable as error:
        return str(error)
    return inventory
