"""Messages between a master and its workers: one MessagePack array in one ZeroMQ frame.

A worker says `Hello` until it is given orders. It answers each order, in turn, with a `Result` that
bears the order's serial number. docs/daemon.md describes the exchange.
"""

from typing import Annotated

import msgspec
import numpy as np

from ...dsp import VoxdialError
from ...spotting.bundle import MAX_BYTES
from ...spotting.stages import CANDIDATE, Block, Candidates

VERSION = 1
MAX_BLOCK_FRAMES = 32
MAX_SLOTS = 256
MAX_ORDER_BYTES = MAX_BYTES
MAX_REPLY_BYTES = 64 << 20

_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 48)]


class _Message(msgspec.Struct, array_like=True, gc=False):
    pass


class Load(_Message, tag=1):
    """Search these shares, one for each of the worker's slots; an empty one leaves its slot idle."""

    serial: _Count
    width: Annotated[int, msgspec.Meta(ge=1, le=1 << 16)]
    n_words: _Count
    shares: Annotated[list[bytes], msgspec.Meta(min_length=1, max_length=MAX_SLOTS)]


class Restart(_Message, tag=2):
    """Forget all paths. `active` has one byte for each word of the plan."""

    serial: _Count
    active: bytes


class Frames(_Message, tag=3):
    serial: _Count
    first: _Count
    rows: bytes

    @classmethod
    def of(cls, serial: int, block: Block) -> "Frames":
        return cls(serial, int(block.first), block.rows.astype("<f4", copy=False).tobytes())

    def block(self, width: int) -> Block:
        n_frames, rest = divmod(len(self.rows), 4 * width)
        if rest or not 1 <= n_frames <= MAX_BLOCK_FRAMES:
            raise VoxdialError(f"{len(self.rows)} bytes are not a block of rows of {width} numbers")
        # Writable, because numba would compile each kernel again for a read-only array.
        return Block(self.first, np.frombuffer(bytearray(self.rows), "<f4").reshape(n_frames, width))


class Ping(_Message, tag=4):
    serial: _Count


class Hello(_Message, tag=5):
    version: _Count
    session: _Count
    """Changes when the worker has lost its words, and must be treated as a new one."""
    pid: _Count
    host: Annotated[str, msgspec.Meta(pattern=r"^[ -~]{0,64}\Z")]
    slots: Annotated[int, msgspec.Meta(ge=1, le=MAX_SLOTS)]
    """One, plus the slots of the workers that it relays for."""


class Result(_Message, tag=6):
    serial: _Count
    candidates: bytes = b""
    busy_us: Annotated[list[_Count], msgspec.Meta(max_length=MAX_SLOTS)] = []
    """Microseconds that each slot spent on these frames."""
    idle: bool = False
    """After a restart: none of this worker's words is active, so it need not be sent frames."""
    asleep: bool = False
    """After frames: none of its words is under way."""

    def found(self, n_words: int, upto: int) -> Candidates:
        """The candidates, checked: the picker's kernels trust their indices."""
        if len(self.candidates) % CANDIDATE.itemsize:
            raise VoxdialError("a result ends in mid-candidate")
        found = np.frombuffer(self.candidates, CANDIDATE)
        sound = (found["word"] >= 0) & (found["word"] < n_words) & np.isfinite(found["logit"])
        sound &= (found["start"] >= 0) & (found["start"] <= found["end"]) & (found["end"] <= upto)
        sound &= (found["frame"] >= 0) & (found["frame"] <= upto)
        if not sound.all():
            raise VoxdialError("a result holds an impossible candidate")
        return found


class Bye(_Message, tag=7):
    reason: Annotated[str, msgspec.Meta(pattern=r"^[ -~]{0,300}\Z")]

    @classmethod
    def because(cls, reason: object) -> "Bye":
        return cls("".join(char if " " <= char <= "~" else "?" for char in str(reason)[:300]))


class Task(_Message, tag=8):
    """Only for the forks of a `team.Team`, which put their answer in `Result.candidates`."""

    serial: _Count
    body: bytes


Order = Load | Restart | Frames | Ping
Reply = Hello | Result | Bye

encode = msgspec.msgpack.Encoder().encode
_ORDERS: msgspec.msgpack.Decoder[Order | Task | Bye] = msgspec.msgpack.Decoder(Order | Task | Bye)
_REPLIES: msgspec.msgpack.Decoder[Reply] = msgspec.msgpack.Decoder(Reply)
_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def decode_order(message: bytes) -> Order | Task | Bye:
    try:
        return _ORDERS.decode(message)
    except _MALFORMED as error:
        raise VoxdialError(f"malformed order: {error}") from None


def decode_reply(message: bytes) -> Reply:
    try:
        return _REPLIES.decode(message)
    except _MALFORMED as error:
        raise VoxdialError(f"malformed reply: {error}") from None
