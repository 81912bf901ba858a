"""Where tasks run. Stages see only `Executor`, so one machine and a cluster run the same code."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that took its worker down."""

    timed_out: bool = False


class Executor(ABC):
    workers: int

    @abstractmethod
    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R | Lost]]:
        """Each task's position and result, as they finish. A task's exception is raised here.

        `function` must be picklable, and safe to repeat.
        """

    @abstractmethod
    def check_visible(self, paths: Sequence[str]) -> None:
        """Raise PmhError unless every worker sees these paths."""

    @abstractmethod
    def close(self) -> None: ...
