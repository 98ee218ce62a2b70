"""SIP calls through a running baresip, by its ctrl_tcp module: JSON in netstrings over TCP."""

import re
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import msgspec

from ...dsp import VoxdialError
from ..devices.health import Health, Report
from ..devices.serial_device import RETRY_S
from .line import Call, CallEnded, Signal

_REPLY_S = 5.0
_MAX_MESSAGE = 1 << 16
_MAX_CALLS = 16
_KEY_S = 0.25
_SIGNALS: dict[str, Signal] = {
    "CALL_RINGING": "ringing",
    "CALL_PROGRESS": "ringing",
    "CALL_ESTABLISHED": "connected",
}


class _Message(msgspec.Struct):
    """A response or an event."""

    response: bool = False
    ok: bool = False
    data: str = ""
    type: str = ""
    id: str = ""
    direction: str = ""
    peeruri: str = ""
    param: str = ""


class SipDriver:
    """It takes baresip for its own: on connecting it ends any call, which a killed daemon may have left."""

    poll_s = 0.1

    def __init__(self, address: str, domain: str | None, report: Report) -> None:
        self._address = address
        self._domain = domain
        self._health = Health("sip", report)
        self._socket: socket.socket | None = None
        self._buffer = b""
        self._events: deque[_Message] = deque(maxlen=256)
        self._retry_at = 0.0
        self._dialled = False
        self._established = False
        self._call_id = ""
        self._unsent = ""
        self._abort = threading.Event()

    def open(self) -> None:
        with suppress(VoxdialError):  # Reported; baresip may start after us.
            self._connect()

    def force_open(self) -> None:
        """Hang up once, without a thread. Raises `VoxdialError`."""
        try:
            self._connect()
        finally:
            self.close()

    def poll(self) -> tuple[Signal, str] | None:
        if self._socket is None:
            if time.monotonic() < self._retry_at:
                return None
            self._connect()
        self._receive(0)
        while self._events:
            if news := self._interpret(self._events.popleft()):
                return news
        self._send_keys()
        return None

    def dial(self, call: Call) -> bool:
        user = call.keys.replace(",", "").replace("#", "%23")
        self._dialled = True
        self._command("dial", f"sip:{user}@{self._domain}" if self._domain else user)
        return False

    def answer(self) -> None:
        self._command("accept")
        self._established = True

    def send(self, keys: str, call: Call) -> None:
        # A recording can reach its menu keys before the far end has answered.
        self._unsent += keys.replace(",", "")
        self._abort = call.abort
        self._send_keys()

    def cut(self) -> None:
        pass

    def release(self) -> None:
        self._dialled, self._established, self._call_id, self._unsent = False, False, "", ""
        # "hangup" ends only the newest call, which may be one that is waiting behind ours.
        for _ in range(_MAX_CALLS):
            self._events.clear()
            self._command("hangup", must_work=False)
            if not any(event.type == "CALL_CLOSED" for event in self._events):
                break

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._buffer = None, b""

    def _send_keys(self) -> None:
        while self._established and self._unsent and not self._abort.is_set():
            key, self._unsent = self._unsent[0], self._unsent[1:]
            self._command("sndcode", key)
            self._abort.wait(_KEY_S)

    def _interpret(self, event: _Message) -> tuple[Signal, str] | None:
        if not self._call_id:
            if self._dialled and event.direction == "outgoing":
                self._call_id = event.id
            elif not self._dialled and event.type == "CALL_INCOMING":
                self._call_id = event.id
                caller = re.match(r"\w+:([\w+*.-]{1,32})", event.peeruri, re.ASCII)
                return "incoming", caller[1] if caller else ""
        if not self._call_id or event.id != self._call_id:
            return None
        if event.type == "CALL_CLOSED":
            if event.param.startswith(("486", "600")):
                raise CallEnded("busy")
            refused = self._dialled and not self._established and not event.param.startswith(("480", "603"))
            raise CallEnded("failed" if refused else "remote")
        self._established |= event.type == "CALL_ESTABLISHED"
        return (_SIGNALS[event.type], "") if event.type in _SIGNALS else None

    def _connect(self) -> None:
        host, _, port = self._address.rpartition(":")
        with self._explained():
            self._socket = socket.create_connection((host.strip("[]"), int(port)), _REPLY_S)
        self.release()
        self._health.works()

    def _command(self, command: str, params: str = "", *, must_work: bool = True) -> None:
        body = msgspec.json.encode({"command": command, "params": params})
        with self._explained():
            self._connected().sendall(b"%d:%s," % (len(body), body))
            deadline = time.monotonic() + _REPLY_S
            while not (response := self._receive(self.poll_s)):
                if time.monotonic() > deadline:
                    raise TimeoutError("it does not answer")
        if must_work and not response.ok:
            raise VoxdialError(f"baresip refused {command!r}; are its menu module and an account loaded?")

    def _receive(self, timeout_s: float) -> _Message | None:
        """Queue the events that have come, and return the response if one has."""
        response = None
        with self._explained():
            connection = self._connected()
            if select.select([connection], [], [], timeout_s)[0]:
                if not (data := connection.recv(_MAX_MESSAGE)):
                    raise ConnectionError("it closed the connection")
                self._buffer += data
            while message := self._next_message():
                if message.response:
                    response = message
                else:
                    self._events.append(message)
        return response

    def _next_message(self) -> _Message | None:
        if re.fullmatch(rb"\d{0,5}", self._buffer):
            return None
        head = re.match(rb"(\d{1,5}):", self._buffer)
        if not head or int(head[1]) > _MAX_MESSAGE:
            raise ValueError("it does not speak ctrl_tcp")
        end = head.end() + int(head[1])
        if len(self._buffer) <= end:
            return None
        body, self._buffer = self._buffer[head.end() : end], self._buffer[end + 1 :]
        # A caller chooses the bytes of their own name.
        return msgspec.json.decode(body.decode(errors="replace"), type=_Message)

    def _connected(self) -> socket.socket:
        if self._socket is None:
            raise ConnectionError("it is not connected")
        return self._socket

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, msgspec.DecodeError) as error:
            self.close()
            self._retry_at = time.monotonic() + RETRY_S
            problem = f"cannot use baresip at {self._address}: {getattr(error, 'strerror', None) or error}"
            self._health.failed(problem)
            raise VoxdialError(problem) from None
