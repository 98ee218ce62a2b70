"""A spell in which the dialogue goes on as ever, and calls nobody."""

import asyncio
from collections.abc import Callable

from ..sockets import events

LONGEST_S = 300
"""Whoever began it may have walked away, and the telephone must not stay unable to call."""


class Practice:
    """`on_lapse` is called when its time runs out."""

    def __init__(self, publish: events.Publish, on_lapse: Callable[[], None]) -> None:
        self._publish, self._on_lapse = publish, on_lapse
        self._timer: asyncio.TimerHandle | None = None
        self.last_number = ""
        """The real one, from before it began."""

    @property
    def is_on(self) -> bool:
        return self._timer is not None

    def begin(self, last_number: str) -> None:
        """Or start its time again."""
        if self._timer:
            self._timer.cancel()
        else:
            self.last_number = last_number
        self._timer = asyncio.get_running_loop().call_later(LONGEST_S, self._on_lapse)
        self._publish(events.PracticeChanged(True))

    def dial(self, number: str) -> None:
        self._publish(events.PracticeChanged(True, number))

    def end(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
            self._publish(events.PracticeChanged(False))
