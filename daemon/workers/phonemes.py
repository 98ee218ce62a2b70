"""The root's side of the phoneme search: it deals phones out, gathers their exits, and evens the load."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self, TypeVar

import msgspec
import numpy as np
import zmq
from numpy.typing import NDArray

from ...dsp import VoxdialError
from ...dsp.arrays import Doubles, Floats
from ...spotting.phonemes.model import PhoneModel
from ...spotting.phonemes.search import ACTIVE, EXITS
from . import phoneme_worker as worker

_PATIENCE_SECONDS = 300
"""Long enough for a first compile on a slow, busy machine."""
_TOLERANCE = 0.1
"""A worker's active states may differ from the mean by this share of it, or by the paper's four."""

Result = TypeVar("Result")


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


class WorkerTeam(ExitStack):
    """A `search.Team` of processes. Leaving its `with` block ends them."""

    def __init__(self, model: PhoneModel, n_workers: int, *, balance: bool = True) -> None:
        super().__init__()
        self.balance = balance
        self.n_moves = 0
        self.unevenness = 0.0
        """Active states of the busiest worker less those of the idlest, summed over frames (fig. 7)."""
        self.processes: list[subprocess.Popen[bytes]] = []
        self._sockets: list[zmq.Socket[bytes]] = []
        self._model, self._n_workers = model, n_workers
        self._deal()

    def _deal(self) -> None:
        self._owners = np.arange(len(self._model.phones)) % self._n_workers
        self._moves: dict[int, int] = {}
        self._given: dict[int, bytes] = {}

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def _start(self) -> None:
        # Only this user can enter the folder, and an ipc path may have only about 100 bytes.
        parent = None if len(os.fsencode(tempfile.gettempdir())) < 70 else "/tmp"
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="voxdial-", dir=parent))
        context = self.enter_context(zmq.Context())
        for index in range(self._n_workers):
            socket, endpoint = self.enter_context(context.socket(zmq.PAIR)), f"ipc://{folder}/{index}"
            socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, worker.POLL_MS, worker.POLL_MS
            socket.bind(endpoint)
            command = [sys.executable, "-P", "-m", worker.__name__, endpoint, str(os.getpid())]
            process = self.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0))
            self.callback(process.kill)
            self._sockets.append(socket)
            self.processes.append(process)
        packed = self._model.to_bundle().to_bytes(compress=False)
        for index, socket in enumerate(self._sockets):
            self._patiently(index, partial(socket.send, packed))

    def _patiently(self, index: int, action: Callable[[], Result]) -> Result:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self.processes[index].poll() is None and time.monotonic() < deadline:
            try:
                return action()
            except zmq.Again:
                continue
        raise VoxdialError(
            f"the worker with process id {self.processes[index].pid} died or stopped answering"
        )

    def step(self, t: int, frame: Floats, entries: Doubles, floor: float) -> Doubles:
        if t == 0:
            self._deal()
        held = [self._owners == index for index in range(self._n_workers)]
        for index, (socket, owned) in enumerate(zip(self._sockets, held, strict=True)):
            taken = {phone: paths for phone, paths in self._given.items() if owned[phone]}
            leaving = [phone for phone in self._moves if owned[phone]]
            step = worker.Step(
                t,
                bytearray(frame.data),
                bytearray(entries.data),
                float(floor),
                bytearray(owned.data),
                taken,
                leaving,
            )
            self._patiently(index, partial(socket.send, msgspec.msgpack.encode(step)))

        report = np.empty((len(entries), EXITS + 2 * entries.shape[1]))
        self._given = {}
        for index, (socket, owned) in enumerate(zip(self._sockets, held, strict=True)):
            answer = msgspec.msgpack.decode(self._patiently(index, socket.recv), type=worker.Report)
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
