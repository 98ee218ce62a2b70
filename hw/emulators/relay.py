"""A USB relay board of each make."""

import re
from collections.abc import Callable

from .terminal import Emulator, Interpreter


class RelayEmulator(Emulator):
    """Watches one channel, counted from 1. `history` has every command for it, True for "on"."""

    def __init__(
        self, kind: str = "lcus", on_change: Callable[[], None] | None = None, channel: int = 1
    ) -> None:
        self.closed = False
        self.history: list[bool] = []
        self._kind = kind
        self._channel = channel
        super().__init__(on_change)

    def _interpret(self) -> Interpreter:
        return self._text_commands() if self._kind == "numato" else self._binary_commands()

    def _binary_commands(self) -> Interpreter:
        while True:
            start = yield
            if start != (0xA0 if self._kind == "lcus" else 0xFF):
                self.faults.append(f"stray byte {start:02X}")
                continue
            channel = yield
            state = yield
            if self._kind == "lcus" and (yield) != (start + channel + state) % 256:
                self.faults.append("wrong checksum")
            elif state > 1:
                self.faults.append(f"unknown state {state:02X}")
            else:
                self._switch(channel, state == 1)

    def _text_commands(self) -> Interpreter:
        while True:
            line = b""
            while (byte := (yield)) != 0x0D:
                line += bytes([byte])
            self._reply(line + b"\n\r>")
            if command := re.fullmatch(rb"relay (on|off) ([0-7])", line.strip()):
                self._switch(int(command[2]) + 1, command[1] == b"on")
            elif line.strip():
                self.faults.append(f"unknown command {line!r}")

    def _switch(self, channel: int, closed: bool) -> None:
        if channel != self._channel:
            self.faults.append(f"channel {channel} was switched")
            return
        changed, self.closed = closed != self.closed, closed
        self.history.append(closed)
        if changed:
            self._announce()
