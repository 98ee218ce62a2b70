"""A worker of the phoneme search: `python -m ... ENDPOINT ROOT_PID`.

Its first message is the model, and every later one a `Step`. It talks only to the process that started it.
"""

import os
import sys

import msgspec
import numpy as np
import zmq

from ...spotting.bundle import Bundle
from ...spotting.phonemes.model import PhoneModel
from ...spotting.phonemes.search import Share

POLL_MS = 200


class Step(msgspec.Struct, array_like=True):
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


class Report(msgspec.Struct, array_like=True):
    rows: bytes
    """The report's rows for the phones that this worker owns."""
    given: dict[int, bytes]


def _answer(share: Share, step: Step) -> Report:
    share.owned[:] = np.frombuffer(step.owned, bool)
    for phone, paths in step.taken.items():
        share.paths[phone] = np.frombuffer(paths).reshape(share.paths.shape[1:])
    entries = np.frombuffer(step.entries).reshape(len(share.owned), -1)
    report = share.step(step.t, np.frombuffer(step.frame, np.float32), entries, step.floor)
    return Report(
        report[share.owned].tobytes(), {phone: share.paths[phone].tobytes() for phone in step.leaving}
    )


def _serve(endpoint: str, root: int) -> None:
    share = None
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, POLL_MS, POLL_MS
        socket.connect(endpoint)
        while os.getppid() == root:
            try:
                message = socket.recv()
                if share is None:
                    share = Share(PhoneModel.from_bundle(Bundle.from_bytes(message)))
                else:
                    socket.send(
                        msgspec.msgpack.encode(_answer(share, msgspec.msgpack.decode(message, type=Step)))
                    )
            except zmq.Again:
                continue


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
