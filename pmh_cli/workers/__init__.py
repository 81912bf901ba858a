"""Where tasks run. Stages see only `Executor`, so one machine and a cluster run the same code."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Lost:
    """The result of a task whose worker died. With neither cause, memory is the likely one."""

    timed_out: bool = False
    crashed: bool = False


class Executor:
    workers: int
    on_one_machine = False

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R | Lost]]:
        """Each task's position and result, as they finish. A task's exception is raised here.

        `function` must be picklable, and safe to repeat.
        """
        raise NotImplementedError

    def start(self, load: Callable[[], None]) -> None:
        """There will be work soon. Workers may call `load` meanwhile."""

    def check_visible(self, paths: Sequence[str]) -> None:
        """Raise PmhError unless every worker sees these paths."""

    def rest(self) -> None:
        """Give back the memory of idle workers."""

    def close(self) -> None:
        self.rest()
