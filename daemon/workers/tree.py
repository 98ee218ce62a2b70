"""A worker that passes frames down to others and their results up, as in Imamura and Suzuki's tree."""

from msgspec.structs import replace

from ...dsp import VoxdialError
from ...spotting.stages import CANDIDATE
from ..sockets.endpoints import Sockets
from .crew import Crew, Member, Owed
from .engine import Engine
from .wire import MAX_SLOTS, Frames, Load, Order, Result

_TIMEOUT = 1.0


class Relay:
    """Stands for its whole subtree: the master deals it one share for each slot.

    When a child comes or goes, `changed` is set, and the relay must join its master again.
    """

    def __init__(self, sockets: Sockets, endpoint: str) -> None:
        self.changed = False
        self._engine = Engine()
        self._results: dict[Member, Result] = {}
        self._crew = Crew(sockets, None, listen=endpoint, timeout=_TIMEOUT)

    @property
    def slots(self) -> int:
        return 1 + sum(len(child.slots) for child in self._crew.members)

    def idle(self) -> None:
        self._crew.check(self)

    def obey(self, order: Order) -> Result:
        children = self._crew.members
        if isinstance(order, Load) and len(order.shares) != self.slots:
            raise VoxdialError(f"{len(order.shares)} shares came for {self.slots} slots")
        self._results.clear()
        first = 1
        for child in children:
            last = first + len(child.slots)
            if isinstance(order, Load):
                child.send(replace(order, shares=order.shares[first:last]))
            else:
                child.send(order, n_frames=int(isinstance(order, Frames)))
            first = last
        results = [self._engine.obey(order)]
        self._crew.poll(self)
        while not self.changed and any(child.owed for child in children):
            self._crew.poll(self, _TIMEOUT / 10)
            if any(child.owed for child in children):
                self._crew.drop_overdue(self)
        results += [self._results[child] for child in children if child in self._results]
        return Result(
            order.serial,
            b"".join(result.candidates for result in results),
            [busy for result in results for busy in result.busy_us],
            asleep=all(result.asleep for result in results),
        )

    def joined(self, member: Member) -> None:
        self.changed = True
        if self.slots > MAX_SLOTS:
            self._crew.drop(self, member, "too many slots")

    def answered(self, member: Member, owed: Owed, result: Result) -> None:
        member.ready |= owed.n_frames > 0  # The loads before the first frames may have to compile kernels.
        if owed.n_frames:
            if len(result.candidates) % CANDIDATE.itemsize or len(result.busy_us) != len(member.slots):
                raise VoxdialError("a result has the wrong size")
            self._results[member] = result

    def lost(self, member: Member, reason: str) -> None:
        self.changed = True
