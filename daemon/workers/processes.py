"""The worker processes that a master starts for itself."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_STEADY_AFTER = 10.0
"""A worker that dies younger than this is restarted after a growing delay."""
_LONGEST_DELAY = 30.0


@dataclass
class _Place:
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    due: float = 0.0
    delay: float = 0.0


def process_state(pid: int) -> str:
    """Linux's letter for the state of a process: R running, D on disk, S asleep, T stopped. Else empty."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return ""


class Processes:
    """Keeps `count` workers running. Use it on the main thread: they die with their parent thread."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.restarts = 0
        # Only this user can enter the folder, and an ipc path may have only about 100 bytes.
        parent = os.environ.get("RUNTIME_DIRECTORY", "").split(":")[0] or tempfile.gettempdir()
        self._folder = tempfile.mkdtemp(
            prefix="voxdial-", dir=parent if len(os.fsencode(parent)) < 70 else "/tmp"
        )
        self.endpoint = f"ipc://{self._folder}/workers"
        self._places = [_Place() for _ in range(count)]
        self._killed: list[subprocess.Popen[bytes]] = []
        for place in self._places:
            self._start(place)

    def _start(self, place: _Place) -> None:
        place.started = time.monotonic()
        place.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.child", self.endpoint, str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for the master, which ends its workers last.
        )

    def tend(self) -> dict[int, int]:
        """Restart what is due, and return the exit status of each worker that has just died, by pid."""
        now = time.monotonic()
        died = {}
        self._killed = [process for process in self._killed if process.poll() is None]
        for place in self._places:
            if place.process and (status := place.process.poll()) is not None:
                died[place.process.pid] = status
                self._vacate(place)
            if place.process is None and now >= place.due:
                self.restarts += 1
                try:
                    self._start(place)
                except OSError:  # Out of memory or of processes: the others carry its words.
                    self._vacate(place)
        return died

    def kill(self, pid: int) -> None:
        """End a worker, which `tend` will replace."""
        for place in self._places:
            if place.process and place.process.pid == pid:
                place.process.kill()
                self._killed.append(place.process)
                self._vacate(place)

    def _vacate(self, place: _Place) -> None:
        now = time.monotonic()
        if now - place.started > _STEADY_AFTER:
            place.delay = 0.0
        place.process, place.due = None, now + place.delay
        place.delay = min(2 * place.delay + 0.5, _LONGEST_DELAY)

    def close(self) -> None:
        processes = self._killed + [place.process for place in self._places if place.process]
        for process in processes:
            process.kill()
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
        shutil.rmtree(self._folder, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
