"""The pseudo-terminal and the thread behind every emulator."""

import os
import select
import threading
import tty
from collections.abc import Callable, Generator
from typing import Self

Interpreter = Generator[None, int, None]
"""Takes one byte at each `yield`."""


class Emulator:
    """`port` is the path to open. `faults` lists what a real device would have refused or regretted."""

    def __init__(self, on_change: Callable[[], None] | None = None) -> None:
        self.received = b""
        self.faults: list[str] = []
        self._on_change = on_change
        self._changed = threading.Condition()
        # Holding the far end open keeps the terminal alive between one user and the next.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.port = os.ttyname(self._far)
        self._stop_reader, self._stop_writer = os.pipe()
        self._thread = threading.Thread(target=self._run, name="emulator", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Take in what has been sent, then vanish like an unplugged device."""
        if self._thread.is_alive():
            os.write(self._stop_writer, b"x")
            self._thread.join()
            for descriptor in (self._near, self._far, self._stop_reader, self._stop_writer):
                os.close(descriptor)

    def wait_for(self, predicate: Callable[[], object], timeout: float = 60) -> None:
        with self._changed:
            if not self._changed.wait_for(predicate, timeout):
                raise TimeoutError(f"{self.port} last received {self.received[-120:]!r}")

    def _interpret(self) -> Interpreter:
        raise NotImplementedError

    def _reply(self, data: bytes) -> None:
        os.write(self._near, data)

    def _run(self) -> None:
        interpreter = self._interpret()
        next(interpreter)
        while self._near in select.select([self._near, self._stop_reader], [], [])[0]:
            data = os.read(self._near, 4096)
            with self._changed:
                self.received += data
                for byte in data:
                    interpreter.send(byte)
                self._changed.notify_all()

    def _announce(self) -> None:
        if self._on_change:
            self._on_change()
