"""SIP calls through baresip: one that the user runs, or a child of ours."""

import logging
import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...dsp import VoxdialError
from ..devices.health import Health, Report
from ..devices.serial_device import RETRY_S
from .baresip import Baresip
from .ctrl_tcp import FAILURES, REPLY_S, Connection, Message, exposure, plain
from .line import Call, CallEnded, Signal

_MAX_CALLS = 16
_KEY_S = 0.25
_ANSWER_S = 10.0
_REGISTER_AGAIN_S = 10.0
_SIGNALS: dict[str, Signal] = {
    "CALL_RINGING": "ringing",
    "CALL_PROGRESS": "ringing",
    "CALL_ESTABLISHED": "connected",
}

log = logging.getLogger(__name__)


class SipDriver:
    """It takes baresip for its own: on connecting it ends any call, which a killed daemon may have left."""

    poll_s = 0.1

    def __init__(self, baresip: str | Baresip, domain: str | None, report: Report) -> None:
        """`baresip` is the address of a running one, or a child to start."""
        self._baresip = baresip
        self._child = None if isinstance(baresip, str) else baresip
        self._domain = domain
        self._health = Health("sip", report)
        self._registration = Health("registration", report)
        self._connection: Connection | None = None
        self._events: deque[Message] = deque(maxlen=256)
        self._retry_at = 0.0
        self._register_at = self._answer_by = math.inf
        self._refused = False
        self._dialled = False
        self._established = False
        self._call_id = ""
        self._unsent = ""
        self._abort = threading.Event()

    def open(self) -> None:
        if self._child:
            self._child.start()
        else:
            with suppress(VoxdialError):  # Reported; baresip may start after us.
                self._connect()

    def force_open(self) -> None:
        """Hang up once, without a thread. Raises `VoxdialError`."""
        if not self._child:  # A child has ended with its daemon.
            try:
                self._connect()
            finally:
                self.close()

    def poll(self) -> tuple[Signal, str] | None:
        if self._connection is None:
            if self._child and not self._child.ready.is_set():
                if problem := self._child.problem:
                    self._health.changed(problem)
                return None
            if time.monotonic() < self._retry_at:
                return None
            self._connect()
        with self._connected() as connection:
            connection.receive()
        while self._events:
            if news := self._interpret(self._events.popleft()):
                return news
        if time.monotonic() > self._answer_by:
            raise VoxdialError(f"baresip did not connect it: {self._sound_problem or 'has it a microphone?'}")
        self._send_keys()
        self._register_again()
        return None

    def dial(self, call: Call) -> bool:
        if self._connection is None:
            if self._child and not self._child.ready.wait(REPLY_S):
                raise VoxdialError(self._child.problem or "baresip is still starting")
            self._connect()
        if not call.abort.is_set():
            user = call.keys.replace(",", "").replace("#", "%23")
            self._dialled = True
            self._command("dial", f"sip:{user}@{self._domain}" if self._domain else user, hiding=user)
        return False

    def answer(self) -> bool:
        # baresip accepts the command even when it then cannot open its sound devices.
        self._command("accept")
        self._answer_by = time.monotonic() + _ANSWER_S
        return False

    def send(self, keys: str, call: Call) -> None:
        # A recording can reach its menu keys before the far end has answered.
        self._unsent += keys.replace(",", "")
        self._abort = call.abort
        self._send_keys()

    def cut(self) -> None:
        pass

    def release(self) -> None:
        self._dialled, self._established, self._call_id, self._unsent = False, False, "", ""
        self._answer_by = math.inf
        if self._child:
            self._child.sound_problem = ""
        # "hangup" ends only the newest call, which may be one that is waiting behind ours.
        for _ in range(_MAX_CALLS):
            while self._events:
                self._note_registration(self._events.popleft())
            with self._connected() as connection:
                connection.command("hangup")
            if not any(event.type == "CALL_CLOSED" for event in self._events):
                break

    def close(self) -> None:
        self._disconnect()
        if self._child:
            self._child.close()

    @property
    def _address(self) -> str:
        return self._baresip if isinstance(self._baresip, str) else self._baresip.address

    @property
    def _sound_problem(self) -> str:
        return self._child.sound_problem if self._child else ""

    def _send_keys(self) -> None:
        while self._established and self._unsent and not self._abort.is_set():
            key, self._unsent = self._unsent[0], self._unsent[1:]
            self._command("sndcode", key)
            self._abort.wait(_KEY_S)

    def _interpret(self, event: Message) -> tuple[Signal, str] | None:
        self._note_registration(event)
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
            if self._dialled and not self._established and not event.param.startswith(("480", "603")):
                raise VoxdialError(f"baresip says {self._sound_problem or plain(event.param)!r}")
            raise CallEnded("remote")
        if event.type == "CALL_ESTABLISHED":
            self._established, self._answer_by = True, math.inf
        return (_SIGNALS[event.type], "") if event.type in _SIGNALS else None

    # Registration.

    def _note_registration(self, event: Message) -> None:
        if event.type == "REGISTER_OK":
            self._registered()
        elif event.type == "REGISTER_FAIL":
            self._unregistered(plain(event.param))

    def _registered(self) -> None:
        self._register_at = math.inf
        self._registration.confirm()

    def _unregistered(self, reason: str) -> None:
        self._refused = reason.startswith("4")
        self._register_at = time.monotonic() + _REGISTER_AGAIN_S
        self._registration.changed(f"the SIP account is not registered{f': {reason}' if reason else ''}")

    def _ask_registration(self) -> None:
        """Events tell only of what happens from now on."""
        with self._connected() as connection:
            states = re.findall(r"\x1b\[\d+m(OK|ERR)", connection.command("reginfo").data)
        if "OK" in states:
            self._registered()
        elif states:
            self._unregistered(self._child.refusal if self._child else "")

    def _register_again(self) -> None:
        """By itself baresip waits for up to half an hour, and keeps a network address that it has lost."""
        if self._child and time.monotonic() > self._register_at and not (self._dialled or self._call_id):
            self._register_at = time.monotonic() + _REGISTER_AGAIN_S
            # Providers shut out an address that keeps sending a wrong password.
            if not self._refused or self._child.has_new_password():
                self._register_at = math.inf
                self._disconnect()
                self._child.restart()

    # The connection.

    def _connect(self) -> None:
        with self._explained():
            self._connection = Connection(self._address, self._events)
        self.release()
        self._ask_registration()
        self._health.works()
        if warning := exposure(self._address):
            log.warning("%s", warning)

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _command(self, command: str, params: str = "", *, hiding: str = "") -> None:
        with self._connected() as connection:
            response = connection.command(command, params)
        if not response.ok:
            reason = plain(response.data.replace(hiding, "NUMBER") if hiding else response.data)
            advice = "; is its menu module loaded?" if "command not found" in reason else ""
            cause = f"; {self._registration.problem}" if self._registration.problem else advice
            raise VoxdialError(f"baresip refused {command!r}: {reason}{cause}")

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        if self._connection is None:
            raise VoxdialError(self._health.problem or "baresip is not connected")
        with self._explained():
            yield self._connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except FAILURES as error:
            self._disconnect()
            self._retry_at = time.monotonic() + RETRY_S
            self._registration.forget()
            problem = f"cannot use baresip at {self._address}: {getattr(error, 'strerror', None) or error}"
            self._health.failed(problem)
            if self._child and isinstance(error, TimeoutError | ConnectionRefusedError):
                self._child.restart()  # One that hangs must not keep its call.
            raise VoxdialError(problem) from None
