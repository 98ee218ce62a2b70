"""A master's workers, its own and those that join it: warmed before use, and replaced when they fail."""

import logging
import time
from collections.abc import Callable
from typing import Any, Protocol

from ..sockets.endpoints import Sockets
from .processes import Processes, process_state
from .roster import COMPILE_PATIENCE, Member, Owed, Roster
from .wire import Load, Result

_log = logging.getLogger(__name__)


class Employer(Protocol):
    def trial(self, n_slots: int) -> Load: ...

    def team_changed(self) -> None: ...

    def answered(self, member: Member, owed: Owed, result: Result) -> None: ...


class Crew:
    """`listen` is an endpoint for other machines' workers; `timeout` is how long one may owe a reply."""

    def __init__(
        self,
        sockets: Sockets,
        processes: Processes,
        *,
        listen: str | None = None,
        timeout: float = 1.0,
        report: Callable[[str, dict[str, Any]], None] = lambda topic, fields: None,
    ) -> None:
        self.processes = processes
        self.roster = Roster(self, timeout)
        self.poll = self.roster.poll
        self._report = report
        if processes.count:
            self.roster.listen(sockets, processes.endpoint, own=True)
        if listen:
            self.roster.listen(sockets, listen)

    def serve(self, employer: Employer) -> None:
        """Must precede the first `poll`."""
        self._employer = employer

    @property
    def members(self) -> list[Member]:
        return self.roster.members

    def assembled(self, seconds: float) -> bool:
        """Wait this long for the master's own workers. One that fails to start ends the waiting."""
        self.poll(seconds)
        self.check()
        ready = sum(member.own and member.ready for member in self.members)
        return ready == self.processes.count or self.processes.restarts > 0

    def check(self) -> None:
        died = self.processes.tend()
        for member in self.members:
            if member.own and member.hello.pid in died:
                status = died.pop(member.hello.pid)
                self.roster.drop(
                    member, f"killed by signal {-status}" if status < 0 else f"exit status {status}"
                )
            elif member.own and member.owed and self._is_stopped(member):
                self.roster.drop(member, "its process is stopped")
        for pid, status in died.items():
            _log.warning("worker %d ended with status %d before it joined", pid, status)
        self.roster.drop_overdue(self._is_at_work)
        self.roster.ping_idle()

    def _is_stopped(self, member: Member) -> bool:
        return (
            time.monotonic() - member.heard > self.roster.timeout and process_state(member.hello.pid) == "T"
        )

    @staticmethod
    def _is_at_work(member: Member) -> bool:
        """On a busy machine a slow worker is not a dead one, and replacing it would only add load."""
        patient = member.own and time.monotonic() - member.heard < COMPILE_PATIENCE / 10
        return patient and process_state(member.hello.pid) in ("R", "D")

    def status(self, period: float) -> list[dict[str, Any]]:
        return [
            {
                "pid": member.hello.pid,
                "host": member.hello.host,
                "ready": member.ready,
                "jobs": sum(len(slot.jobs) for slot in member.slots),
                "slots": len(member.slots),
                "load": round(max(slot.busy / (slot.frames or 1) for slot in member.slots) / period, 4),
            }
            for member in self.members
        ]

    # What the roster calls.

    def joined(self, member: Member) -> None:
        member.send(self._employer.trial(len(member.slots)))

    def answered(self, member: Member, owed: Owed, result: Result) -> None:
        if member.ready:
            self._employer.answered(member, owed, result)
            return
        member.ready = True
        _log.log(logging.DEBUG if member.own else logging.INFO, "%s has joined", _name(member))
        self._report("worker.joined", {"pid": member.hello.pid, "host": member.hello.host})
        self._employer.team_changed()

    def lost(self, member: Member, reason: str) -> None:
        _log.warning("lost %s: %s", _name(member), reason)
        if member.own:
            self.processes.kill(member.hello.pid)
        if member.ready:
            self._report(
                "worker.lost", {"pid": member.hello.pid, "host": member.hello.host, "reason": reason}
            )
            self._employer.team_changed()


def _name(member: Member) -> str:
    return f"worker {member.hello.pid}" + ("" if member.own else f" on {member.hello.host}")
