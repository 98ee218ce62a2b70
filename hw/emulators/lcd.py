"""A 16 by 2 display in each serial dialect."""

from collections.abc import Callable

from .terminal import Emulator, Interpreter


class LcdEmulator(Emulator):
    """`history` gains the screen each time its last cell is written."""

    def __init__(self, kind: str = "matrix-orbital", on_change: Callable[[], None] | None = None) -> None:
        self.history: list[tuple[str, str]] = []
        self.backlight = False
        self._kind = kind
        self._scrolls = kind in ("matrix-orbital", "adafruit")
        self._clear()
        super().__init__(on_change)

    @property
    def lines(self) -> tuple[str, str]:
        """The two rows, without trailing spaces."""
        return "".join(self._cells[:16]).rstrip(), "".join(self._cells[16:]).rstrip()

    def _interpret(self) -> Interpreter:
        while True:
            byte = yield
            if self._kind == "parallax":
                self._parallax(byte)
            elif self._kind in ("serlcd", "openlcd") and byte in (0xFE, 0x7C):
                self._sparkfun(byte, (yield))
            elif byte == 0xFE:
                yield from self._orbital()
            else:
                self._print(byte)

    def _orbital(self) -> Interpreter:
        command = yield
        if command == 0x58:
            self._clear()
        elif command == 0x47:
            column = yield
            self._move((yield) - 1, column - 1)
        elif command == 0x42:
            yield  # Minutes to stay on.
            self.backlight = True
        elif command == 0x46:
            self.backlight = False
        elif command == 0x52:
            self._scrolls = False
        else:
            self.faults.append(f"unknown command FE {command:02X}")

    def _sparkfun(self, prefix: int, command: int) -> None:
        if (prefix, command) == (0xFE, 0x01) or (self._kind, prefix, command) == ("openlcd", 0x7C, 0x2D):
            self._clear()
        elif prefix == 0xFE and command >= 0x80:
            self._move(*divmod(command - 0x80, 0x40))
        else:
            self.faults.append(f"a stored setting or unknown command, {prefix:02X} {command:02X}")

    def _parallax(self, byte: int) -> None:
        if byte == 0x0C:
            self._clear()
        elif byte in (0x11, 0x12):
            self.backlight = byte == 0x11
        elif byte >= 0x80:
            self._move(*divmod(byte - 0x80, 20))
        else:
            self._print(byte)

    def _clear(self) -> None:
        self._cells = [" "] * 32
        self._cursor = 0

    def _move(self, row: int, column: int) -> None:
        if row in range(2) and column in range(16):
            self._cursor = 16 * row + column
        else:
            self.faults.append(f"no cell at row {row}, column {column}")

    def _print(self, byte: int) -> None:
        if not 0x20 <= byte <= 0x7D or byte == 0x5C:
            self.faults.append(f"{byte:02X} is not text that the display can show")
            return
        self._cells[self._cursor] = chr(byte)
        self._cursor = (self._cursor + 1) % 32
        if self._cursor == 0:
            if self._scrolls:
                self._cells, self._cursor = self._cells[16:] + [" "] * 16, 16
            self.history.append(self.lines)
            self._announce()
