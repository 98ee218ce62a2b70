"""Real-time scheduling, where the system allows it."""

import os
from pathlib import Path

MASTER, WORKER = 10, 5
CAPTURE = 7
"""The master is above its workers, so that an overloaded one cannot keep it from dialling. The capturing
thread is between them, since PortAudio can loop for ever."""


def make_realtime(pid: int, priority: int) -> bool:
    """Raise a process's main thread and ZeroMQ's. Threads and processes that it starts later stay normal."""
    try:
        names = Path(f"/proc/{pid}/task").glob("*/comm")
        threads = [pid] + [int(name.parent.name) for name in names if name.read_text().startswith("ZMQbg/IO")]
    except OSError:
        return False
    return all(raise_thread(thread, priority) for thread in threads)


def raise_thread(thread: int, priority: int) -> bool:
    try:
        os.sched_setscheduler(thread, os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except (AttributeError, OSError):
        return False
    return True
