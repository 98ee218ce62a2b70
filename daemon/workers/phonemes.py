"""The phoneme search on a team: the root deals phones out, gathers their exits, and evens the load."""

from functools import partial

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Doubles, Floats
from ...spotting.phonemes.model import PhoneModel
from ...spotting.phonemes.search import ACTIVE, EXITS, Share
from .team import Team

_PATIENCE_SECONDS = 300
"""Long enough for a first compile on a slow, busy machine."""
_TOLERANCE = 0.1
"""A worker's active states may differ from the mean by this share of it, or by the paper's four."""


class _Step(msgspec.Struct, array_like=True):
    t: int
    frame: bytearray
    entries: bytearray
    floor: float
    owned: bytearray
    """One byte for each phone."""
    taken: dict[int, bytes]
    """The paths of phones that have just moved here."""
    leaving: list[int]
    """Phones whose paths must come back with the report."""


class _Report(msgspec.Struct, array_like=True):
    rows: bytes
    """The report's rows for the phones that this worker owns."""
    given: dict[int, bytes]


def _take_step(share: Share, task: bytes) -> bytes:
    """What a worker does with each frame."""
    step = msgspec.msgpack.decode(task, type=_Step)
    share.owned[:] = np.frombuffer(step.owned, bool)
    for phone, paths in step.taken.items():
        share.paths[phone] = np.frombuffer(paths).reshape(share.paths.shape[1:])
    entries = np.frombuffer(step.entries).reshape(len(share.owned), -1)
    report = share.step(step.t, np.frombuffer(step.frame, np.float32), entries, step.floor)
    given = {phone: share.paths[phone].tobytes() for phone in step.leaving}
    return msgspec.msgpack.encode(_Report(report[share.owned].tobytes(), given))


def plan_moves(active: Doubles, owners: NDArray[np.intp], n_workers: int) -> dict[int, int]:
    """Pair busy workers with idle ones, and in each pair move the phone that evens it best (5.3).

    `active` counts each phone's states in the beam. The result maps phones to their new workers.
    """
    loads = np.bincount(owners, active, n_workers)
    slack = max(4, _TOLERANCE * loads.mean())
    order, moves = np.argsort(loads, kind="stable").tolist(), {}
    for idle, busy in zip(order[: n_workers // 2], order[::-1], strict=False):
        gap = loads[busy] - loads[idle]
        if gap <= 2 * slack:
            break
        gaps_after = np.where(owners == busy, np.abs(gap - 2 * active), np.inf)
        if gaps_after.min() < gap - slack:
            moves[int(gaps_after.argmin())] = idle
    return moves


class WorkerTeam(Team):
    """The `team` of the phoneme search's `decode`."""

    def __init__(self, model: PhoneModel, n_workers: int, *, balance: bool = True) -> None:
        super().__init__(n_workers, partial(_take_step, Share(model)), _PATIENCE_SECONDS)
        self.balance = balance
        self.n_moves = 0
        self.unevenness = 0.0
        """Active states of the busiest worker less those of the idlest, summed over frames (fig. 7)."""
        self._model, self._n_workers = model, n_workers
        self._deal()

    def _deal(self) -> None:
        self._owners = np.arange(len(self._model.phones)) % self._n_workers
        self._moves: dict[int, int] = {}
        self._given: dict[int, bytes] = {}

    def step(self, t: int, frame: Floats, entries: Doubles, floor: float) -> Doubles:
        if t == 0:
            self._deal()
        held = [self._owners == index for index in range(self._n_workers)]
        numbers = t, bytearray(frame.data), bytearray(entries.data), float(floor)
        tasks = []
        for owned in held:
            taken = {phone: paths for phone, paths in self._given.items() if owned[phone]}
            leaving = [phone for phone in self._moves if owned[phone]]
            tasks.append(msgspec.msgpack.encode(_Step(*numbers, bytearray(owned.data), taken, leaving)))

        report = np.empty((len(entries), EXITS + 2 * entries.shape[1]))
        self._given = {}
        for owned, packed in zip(held, self.map(tasks), strict=True):  # All are free, so each gets its own.
            answer = msgspec.msgpack.decode(packed, type=_Report)
            report[owned] = np.frombuffer(answer.rows).reshape(-1, report.shape[1])
            self._given |= answer.given
        self._rebalance(report[:, ACTIVE])
        return report

    def _rebalance(self, active: Doubles) -> None:
        """A move rides on the frames' own messages: asked for with one, and delivered with the next."""
        loads = np.bincount(self._owners, active, self._n_workers)
        self.unevenness += loads.max() - loads.min()
        self.n_moves += len(self._moves)
        for phone, index in self._moves.items():
            self._owners[phone] = index
        self._moves = plan_moves(active, self._owners, self._n_workers) if self.balance else {}
