"""One `map` for every kind of bulk work."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, Self, TypeVar

from .local import map_locally
from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """Spreads work over this machine's cores, or over the Dask cluster at `scheduler`. A context manager.

    `log` prints progress even when standard error is no terminal.
    """

    def __init__(self, scheduler: str | None = None, *, log: bool = False) -> None:
        self._log = log
        self._cluster: Any = None
        if scheduler:
            from .cluster import Cluster

            self._cluster = Cluster(scheduler)

    def stream(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
    ) -> Iterator[Result]:
        """Yield `function(item)` for each item, in order, with progress under `label`.

        Results must pickle; on a cluster, so must the function and the items.
        """
        work = list(items)
        results = self._cluster.map(function, work) if self._cluster else map_locally(function, work)
        with closing(results), Progress(label, len(work), log=self._log) as progress:
            for result in results:
                progress.advance()
                yield result

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
    ) -> list[Result]:
        """All of `stream` as a list."""
        return list(self.stream(function, items, label))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._cluster:
            self._cluster.close()
