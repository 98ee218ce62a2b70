"""Signals and exceptions: every way out of the daemon passes through its clean-up."""

import asyncio
import logging
import signal
import threading
from contextlib import ExitStack
from typing import Any

from .daemon import Daemon
from .systemd import Notifier

_log = logging.getLogger(__name__)

_SLOW_START = 3.0
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT)


def run(daemon: Daemon) -> None:
    """Run the daemon until its recording ends or a signal stops it."""
    try:
        asyncio.run(_main(daemon))
    except ExceptionGroup as group:
        raise group.exceptions[0] from None


async def _main(daemon: Daemon) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task is not None
    failures: list[BaseException] = []
    hangups = asyncio.Event()

    def stop() -> None:
        if not task.cancelling():
            task.cancel()

    def fail(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # asyncio would log a callback's exception and carry on, perhaps with the line seized.
        if "exception" in context:
            failures.append(context["exception"])
            stop()
        else:
            loop.default_exception_handler(context)

    loop.set_exception_handler(fail)
    loop.add_signal_handler(signal.SIGHUP, hangups.set)
    for number in _STOP_SIGNALS:
        loop.add_signal_handler(number, stop)

    notifier = Notifier()
    slow_start = threading.Timer(_SLOW_START, _explain_wait, [notifier])
    with ExitStack() as cleanup:
        try:
            slow_start.start()
            await daemon.run(notifier, cleanup, hangups, started=slow_start.cancel)
        except asyncio.CancelledError:
            if failures:
                raise failures[0] from None
            _log.info("stopping")
        finally:
            slow_start.cancel()
            notifier.send("STOPPING=1")


def _explain_wait(notifier: Notifier) -> None:
    message = "still starting; the first run compiles its kernels, which can take a minute or more"
    _log.info(message)
    notifier.send(f"STATUS={message}", "EXTEND_TIMEOUT_USEC=600000000")
