"""A serial port on which nothing waits for ever, and every failure is one kind of error."""

import errno
import os
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import serial

from ...dsp import VoxdialError

Signal = Literal["cts", "dsr", "cd", "ri"]

_STALL_S = 2.0
# A vanished device raises any of these; termios.error is no OSError.
_FAILURES = (OSError, termios.error, ValueError, NotImplementedError)
_ABSENT = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO, errno.ECONNREFUSED)


class DeviceAbsent(VoxdialError):
    """The device is unplugged or switched off, so it is worth trying again."""


class SerialPort:
    """A device path or a pyserial URL, 8N1. Any failure closes it and raises `VoxdialError`."""

    def __init__(self, name: str, url: str, baud: int, *, control_lines: bool = True) -> None:
        """With `control_lines` false, DTR and RTS are lowered as soon as the port opens."""
        self.name = name
        self.url = url
        self._baud = baud
        self._control_lines = control_lines
        self._serial: Any = None

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def open(self) -> None:
        with self._explained("open"):
            port = serial.serial_for_url(self.url, self._baud, do_not_open=True, timeout=0, exclusive=True)
            if not self.url.startswith("rfc2217:"):  # Which refuses a time-out, and has its own.
                port.write_timeout = _STALL_S
            port.dtr = port.rts = self._control_lines
            port.open()
            self._serial = port
            if isinstance(port, serial.Serial):
                # With HUPCL the kernel lowers DTR and RTS even when this process is killed.
                modes = termios.tcgetattr(port.fileno())
                modes[2] |= termios.HUPCL
                termios.tcsetattr(port.fileno(), termios.TCSANOW, modes)

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port:
            with suppress(*_FAILURES):
                port.close()

    def write(self, data: bytes) -> None:
        """Return once the bytes have left the computer."""
        with self._explained("write to"):
            self._serial.write(data)
            deadline = time.monotonic() + _STALL_S
            while getattr(self._serial, "out_waiting", 0) and not self.url.startswith("loop:"):
                if time.monotonic() > deadline:  # pyserial's flush() would wait for ever.
                    raise serial.SerialTimeoutException
                time.sleep(0.005)

    def read(self) -> bytes:
        """Whatever has arrived. This is also how an idle device is found to be gone."""
        with self._explained("read from"):
            return bytes(self._serial.read(4096))

    def set_output(self, line: Literal["dtr", "rts"], asserted: bool) -> None:
        with self._explained(f"set {line.upper()} on"):
            setattr(self._serial, line, asserted)

    def get_input(self, signal: Signal) -> bool:
        with self._explained(f"read {signal.upper()} from"):
            return bool(getattr(self._serial, signal))

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        if action != "open" and not self.is_open:
            raise DeviceAbsent(f"cannot {action} the {self.name} port {self.url}: it is not connected")
        try:
            yield
        except _FAILURES as error:
            if self._serial:
                # A command still queued must not take effect later, nor delay the closing.
                with suppress(*_FAILURES):
                    self._serial.reset_output_buffer()
            self.close()
            code = _error_number(error)
            kind = DeviceAbsent if code in _ABSENT else VoxdialError
            raise kind(f"cannot {action} the {self.name} port {self.url}: {_reason(error, code)}") from None


def _error_number(error: BaseException) -> int | None:
    for cause in (error, error.__context__):
        if cause and cause.args and isinstance(cause.args[0], int):
            return cause.args[0]
    return None


def _reason(error: BaseException, code: int | None) -> str:
    if isinstance(error, serial.SerialTimeoutException):
        return "it has stalled"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "it is busy, in use by another program"
    if code == errno.EACCES:
        return "permission denied (is this user in the group dialout?)"
    if code == errno.ENOTTY:
        return "it is not a serial port that can do that"
    return os.strerror(code) if code and code > 0 else str(error)
