"""One `map` for every kind of bulk work."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from typing import Any, Self, TypeVar

from .local_map import map_locally
from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """Spreads work over this machine's cores, or over the Dask cluster at `scheduler`. A context manager.

    `log` prints progress even when standard error is no terminal.
    """

    def __init__(self, scheduler: str | None = None, *, log: bool = False) -> None:
        self._log = log
        self._cleanup = ExitStack()
        self._cluster: Any = None
        if scheduler:
            from .dask_map import Cluster

            self._cluster = Cluster(scheduler)
            self._cleanup.callback(self._cluster.close)

    def stream(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None
    ) -> Iterator[Result]:
        """Yield `function(item)` for each item, in order, with progress under `label`.

        Results must pickle; on a cluster, so must the function and the items.
        """
        work = list(items)
        results = self._cluster.map(function, work) if self._cluster else map_locally(function, work)
        # A stream that its caller abandons must not keep the children working.
        self._cleanup.callback(results.close)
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
        self._cleanup.close()
