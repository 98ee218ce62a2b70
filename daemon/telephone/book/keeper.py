"""The thread that does all of the daemon's work on the store, so that no frame waits for a disk."""

import queue
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ....dsp import VoxdialError
from ....hw.devices.health import Health, Report
from ....hw.lines.line import Call
from .store import PhoneBook, Store

_POLL_S = 1.0
_CLOSE_S = 5.0


class Keeper:
    """`on_change` is called on this thread with the old book and the new, when another process changes it."""

    def __init__(
        self, folder: Path, report: Report, on_change: Callable[[PhoneBook, PhoneBook], None]
    ) -> None:
        self._store = Store(folder)
        self._revision = self._store.revision()
        self.book = self._store.phone_book()
        """As it was at the start."""
        self._known = self.book
        self._health = Health("store", report)
        self._on_change = on_change
        self._rows: dict[Call, int] = {}
        self._writes: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        self._thread.start()

    def remember(self, slot: int, number: str, on_failure: Callable[[], None]) -> None:
        def write() -> None:
            try:
                self._store.set_memory(slot, number)
            except VoxdialError:
                on_failure()
                raise
            self._known = replace(self._known, memories={**self._known.memories, slot: number})

        self._writes.put(write)

    def begin_call(self, call: Call) -> None:
        def write() -> None:
            self._rows[call] = self._store.begin_call(call.number, incoming=call.incoming)
            if not call.incoming:
                self._known = replace(self._known, last_number=call.number)

        self._writes.put(write)

    def end_call(self, call: Call) -> None:
        def write() -> None:
            if call in self._rows:
                self._store.end_call(self._rows.pop(call), call.reason or "")

        self._writes.put(write)

    def close(self) -> None:
        self._writes.put(None)
        self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        with self._store:
            while True:
                try:
                    if (write := self._next_write()) is None:
                        return
                    write()
                    self._health.works()
                except VoxdialError as error:
                    self._health.failed(str(error))

    def _next_write(self) -> Callable[[], None] | None:
        while True:
            try:
                return self._writes.get(timeout=_POLL_S)
            except queue.Empty:
                self._look_for_changes()

    def _look_for_changes(self) -> None:
        if (revision := self._store.revision()) != self._revision:
            old, self._known = self._known, self._store.phone_book()
            self._revision = revision
            if old != self._known:
                self._on_change(old, self._known)
