"""Progress on standard error."""

import sys
import time
from contextlib import ExitStack
from typing import Any, Self

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 10


class Progress:
    """One stage of work, as a context manager: a bar on a terminal, else plain lines if `log` is set.

    It draws only when advanced. A drawing thread could hold a lock at the moment the process forks.
    """

    def __init__(self, label: str | None, total: int | None, *, log: bool = False) -> None:
        self._label, self._total, self._log = label, total, log
        self._done = 0
        self._bar: Any = None
        self._shown = time.monotonic()

    def __enter__(self) -> Self:
        if self._label and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=not self._log,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(self._label, total=self._total)
            self._bar.start()
        return self

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        waited = time.monotonic() - self._shown
        if self._bar:
            self._bar.update(self._task, completed=self._done)
            if waited > _REDRAW_SECONDS:
                self._bar.refresh()
                self._shown += waited
        elif self._label and self._log and (waited > _LOG_SECONDS or self._done == self._total):
            print(f"{self._label}: {self._done}/{self._total or '?'}", file=sys.stderr)
            self._shown += waited

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()


class Stages(ExitStack):
    """Shows a trainer's calls of `progress(stage, done, total)`, one `Progress` for each stage."""

    _stage: tuple[str, int] | None = None
    _done = 0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if (stage, total) != self._stage or done < self._done:
            self.close()
            self._stage, self._done = (stage, total), 0
            self._progress = self.enter_context(Progress(stage, total, log=True))
        self._progress.advance(done - self._done)
        self._done = done
