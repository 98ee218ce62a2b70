"""Copies of this process that perform tasks for it, on the crew and the worker loop of the keyword search."""

import math
import os
import shutil
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from ...dsp import VoxdialError
from ..sockets.endpoints import Sockets
from .crew import MAX_MEMBERS, Crew, Member, Owed, next_serial
from .processes import Processes
from .wire import Result, Task
from .worker import Perform, serve

_CHECK_EVERY = 0.1


class WorkerDied(VoxdialError):
    def __init__(self, pid: int) -> None:
        super().__init__(f"the worker with process id {pid} died or stopped answering")


class Team(ExitStack):
    """Each worker inherits `perform`, with all that it refers to. Leaving the `with` block ends them.

    A worker's state cannot be replayed, so one that dies, or is silent for `timeout` seconds, raises
    `WorkerDied`.
    """

    def __init__(self, count: int, perform: Perform, timeout: float = math.inf) -> None:
        def work(endpoint: str, master: int) -> None:
            serve(endpoint, perform=perform, wanted=lambda: os.getppid() == master)

        super().__init__()
        self.members: list[Member] = []
        self._answers: dict[int, bytes] = {}
        self._dead: list[int] = []
        self._checked = 0.0
        with ExitStack() as cleanup:
            # The forks come first, so that they inherit no ZeroMQ context.
            self._processes = cleanup.enter_context(Processes(min(count, MAX_MEMBERS), work))
            self._crew = Crew(cleanup.enter_context(Sockets()), self._processes, timeout=timeout)
            while len(self.members) < self._processes.count:
                self._wait()
            shutil.rmtree(self._processes.folder)  # Nobody else may join, and a kill leaves no litter.
            self.push(cleanup.pop_all())

    def map(self, tasks: Iterable[bytes]) -> Iterator[bytes]:
        """Give each task to the first of `members` that is free, and yield the answers in order."""
        waiting, asked = deque(tasks), deque[int]()
        while waiting or asked:
            for member in self.members:
                if waiting and not member.owed:
                    asked.append(next_serial())
                    member.send(Task(asked[-1], waiting.popleft()))
            if asked and asked[0] in self._answers:
                yield self._answers.pop(asked.popleft())
            else:
                self._wait()

    def _wait(self) -> None:
        self._crew.poll(self, _CHECK_EVERY)
        if (now := time.monotonic()) > self._checked + _CHECK_EVERY:
            self._checked = now
            self._dead += self._processes.tend()
            self._crew.drop_overdue(self)
        if self._dead:
            raise WorkerDied(self._dead[0])

    # What the crew calls.

    def joined(self, member: Member) -> None:
        self.members.append(member)

    def answered(self, member: Member, owed: Owed, result: Result) -> None:
        self._answers[result.serial] = result.candidates

    def lost(self, member: Member, reason: str) -> None:
        self._dead.append(member.hello.pid)
