"""What every stage is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from pmh_cli.errors import PmhError
from pmh_cli.executors import Executor, Lost, R, T
from pmh_cli.settings import Settings
from pmh_cli.store.folder import WorkFolder

_ATTEMPTS = 3


@dataclass(frozen=True)
class Context:
    work: WorkFolder
    settings: Settings
    executor: Executor
    task_memory: int  # bytes of data that one task may hold. Results must not depend on it
    bars: bool = False

    def progress(self, label: str, total: int, unit: str = "task") -> tqdm:
        hidden = None if self.bars and total else True  # None: only on a terminal
        return tqdm(desc=label, total=total, unit=unit, disable=hidden, leave=False, delay=0.3)

    def map(self, function: Callable[[T], R], tasks: Sequence[T], label: str) -> list[R]:
        """Each task's result, in order. A task whose worker dies is tried again."""
        results: dict[int, Any] = {}
        with self.progress(label, len(tasks)) as bar:
            for _ in range(_ATTEMPTS):
                left = [i for i in range(len(tasks)) if i not in results]
                for position, result in self.executor.run(function, [tasks[i] for i in left]):
                    if not isinstance(result, Lost):
                        results[left[position]] = result
                        bar.update()
                if len(results) == len(tasks):
                    return [results[i] for i in range(len(tasks))]
        raise PmhError(
            f"{label}: a worker died {_ATTEMPTS} times on one task. If memory ran out, lower "
            "--jobs or --memory; -v shows what the workers print"
        )

    def map_batches(
        self,
        function: Callable[[Sequence[T]], R],
        batches: Sequence[Sequence[T]],
        label: str,
        unit: str,
        bar: tqdm | None = None,
    ) -> tuple[list[R], list[tuple[T, Lost]]]:
        """For work that decodes images: results in no fixed order, and the items that kill workers.

        A batch that is lost is run again item by item, so one bad file costs only itself.
        """
        results: list[R] = []
        killers: list[tuple[T, Lost]] = []
        shown = self.progress(label, sum(map(len, batches)), unit) if bar is None else bar
        for attempt in range(_ATTEMPTS):
            again: list[Sequence[T]] = []
            for position, result in self.executor.run(function, batches):
                batch = batches[position]
                if not isinstance(result, Lost):
                    results.append(result)
                elif len(batch) == 1 and (result.timed_out or attempt == _ATTEMPTS - 1):
                    killers.append((batch[0], result))
                else:
                    again += [[item] for item in batch]
                    continue
                shown.update(len(batch))
            batches = again
        if bar is None:
            shown.close()
        return results, killers


def batched(items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
