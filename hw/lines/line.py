"""The thread that carries out calls in order, whatever kind of line it has.

Nothing that ends a call waits for the event loop, the log, a disk or a sound device.
"""

import logging
import queue
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, Protocol

from ...dsp import VoxdialError

Stage = Literal["incoming", "dialing", "ringing", "connected", "ended"]
Signal = Literal["incoming", "ringing", "connected"]

_DIALLABLE = re.compile(r"\+?[0-9*#,]{1,64}")
_MAX_ORDERS = 256
_ON_HOOK_S = 1.0
"""The least time between calls: an exchange takes a shorter break for a hook flash."""
_CLOSE_S = 5.0

log = logging.getLogger(__name__)


class CallEnded(Exception):
    """Raised by a driver, with the reason: such as busy, no_dial_tone, remote or failed."""


@dataclass(eq=False)
class Call:
    """`number` is as shown to the user, and `keys` what goes on the line."""

    number: str
    keys: str = ""
    incoming: bool = False
    emergency: bool = False
    """No tone, and no lack of one, may stop it."""
    limit_s: float | None = None
    """The longest that it may hold the line."""
    reason: str | None = None
    """Why it is ending; the first reason given stands."""
    abort: threading.Event = field(default_factory=threading.Event)
    dial_tone: threading.Event = field(default_factory=threading.Event)
    """Set by whoever can hear the line."""


class Driver(Protocol):
    """Called on the line's thread. Methods may wait, and may raise `CallEnded` or `VoxdialError`."""

    poll_s: float

    def open(self) -> None:
        """Connect, and make sure that the line is on hook. An absent device is reported, not raised."""

    def poll(self) -> tuple[Signal, str] | None:
        """Reconnect if need be, and return news of a call with the caller's number, if any."""

    def dial(self, call: Call) -> bool:
        """Return soon after `call.abort` is set; True unless `poll` will say when the call connects."""

    def answer(self) -> bool:
        """Return as `dial` does."""

    def send(self, keys: str, call: Call) -> None: ...

    def cut(self) -> None:
        """Go on hook now, if that can be done from any thread without waiting."""

    def release(self) -> None: ...

    def close(self) -> None: ...


class Line:
    """Only `start` and `close` wait. Every call that is given or announced gets exactly one `ended`.

    Any thread may give orders.
    """

    def __init__(self, driver: Driver, on_progress: Callable[[Call, Stage], None]) -> None:
        self._driver = driver
        self._on_progress = on_progress
        self._orders: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._call: Call | None = None
        self._waiting: deque[Call] = deque()
        self._limit: threading.Timer | None = None
        self._free_at = 0.0
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="line", daemon=True)

    def start(self) -> None:
        self._driver.open()
        self._thread.start()

    def dial(self, call: Call) -> None:
        if not _DIALLABLE.fullmatch(call.keys) or self._orders.qsize() > _MAX_ORDERS:
            call.reason = "failed"
            self._on_progress(call, "ended")
        else:
            self._waiting.append(call)
            self._orders.put(partial(self._dial, call))

    def answer(self, call: Call) -> None:
        self._orders.put(partial(self._answer, call))

    def send(self, call: Call, keys: str) -> None:
        if _DIALLABLE.fullmatch(keys) and self._orders.qsize() <= _MAX_ORDERS:
            self._orders.put(partial(self._send, call, keys.lstrip("+")))

    def hang_up(self, call: Call, reason: str, *, at_once: bool) -> None:
        """Unless `at_once`, what was ordered earlier is finished first."""
        if at_once:
            call.reason = call.reason or reason
            call.abort.set()
            if call is self._call:
                self._driver.cut()
        self._orders.put(partial(self._end, call, reason))

    def let_go(self, reason: str) -> None:
        """End every call now. The newest goes first, so that it cannot start when an older one ends."""
        if reason == "shutdown":
            self._closing = True
        for call in (*reversed(self._waiting.copy()), self._call):
            if call:
                self.hang_up(call, reason, at_once=True)

    def after_orders(self, callback: Callable[[], None]) -> None:
        """Call back, on the line's thread, once all that has been ordered is done."""
        self._orders.put(callback)

    def close(self) -> None:
        self.let_go("shutdown")
        self._orders.put(None)
        if self._thread.is_alive():
            self._thread.join(_CLOSE_S)
        self._driver.close()

    def _run(self) -> None:
        while True:
            try:
                order = self._orders.get(timeout=self._driver.poll_s)
            except queue.Empty:
                order = self._poll
            if order is None:
                return
            try:
                order()
            except CallEnded as ended:
                self._end(self._call, str(ended))
            except VoxdialError as error:
                if self._call:
                    log.error("the call failed: %s", error)
                self._end(self._call, "failed")
            except Exception:  # A fault of ours must not leave the line off hook with no thread to end it.
                log.exception("the call failed")
                self._end(self._call, "failed")

    def _dial(self, call: Call) -> None:
        self._end(self._call, "replaced")
        self._call = call
        self._waiting.remove(call)
        call.abort.wait(max(0, self._free_at - time.monotonic()))
        if self._closing or call.abort.is_set():
            raise CallEnded("shutdown")
        self._start_limit(call)
        self._on_progress(call, "dialing")
        if self._driver.dial(call) and not call.abort.is_set():
            self._on_progress(call, "connected")

    def _answer(self, call: Call) -> None:
        if call is self._call and not call.abort.is_set() and not self._closing:
            self._start_limit(call)
            if self._driver.answer():
                self._on_progress(call, "connected")

    def _start_limit(self, call: Call) -> None:
        if call.limit_s is not None and self._limit is None:
            self._limit = threading.Timer(call.limit_s, self.hang_up, [call, "time_limit"], {"at_once": True})
            self._limit.daemon = True
            self._limit.start()

    def _send(self, call: Call, keys: str) -> None:
        if call is self._call and not call.abort.is_set():
            self._driver.send(keys, call)

    def _poll(self) -> None:
        while news := self._driver.poll():
            signal, number = news
            if signal == "incoming" and not self._call:
                self._call = Call(number, incoming=True)
                self._on_progress(self._call, signal)
            elif self._call and (signal == "connected" or (signal == "ringing" and not self._call.incoming)):
                self._on_progress(self._call, signal)

    def _end(self, call: Call | None, reason: str) -> None:
        if call is None or call is not self._call:
            return
        self._call = None
        call.reason = call.reason or reason
        if self._limit:
            self._limit.cancel()
            self._limit = None
        try:
            self._driver.release()
        except Exception as error:  # The driver goes on hook when it reconnects.
            log.debug("could not hang up: %s", error)
        self._free_at = time.monotonic() + _ON_HOOK_S
        self._on_progress(call, "ended")
