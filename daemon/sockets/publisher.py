"""The event socket."""

import time

import zmq

from .endpoints import Sockets
from .events import Event
from .quick import send_pair
from .watch import Watch

_MAX_TOPIC_BYTES = 1024
_LINGER_MS = 1000


class Publisher:
    """Never waits: ZeroMQ drops what a subscriber has no room for. With no endpoint it does nothing."""

    def __init__(self, sockets: Sockets, endpoint: str | None) -> None:
        self.level_wanted = False
        """Whether anyone subscribes to `level` by name."""
        self.bound_at = time.monotonic()
        self._seq = 0
        self._socket = None
        if endpoint:
            self._socket = sockets.bind(zmq.XPUB, endpoint, maxmsgsize=_MAX_TOPIC_BYTES, linger=_LINGER_MS)
            self._watch = Watch(self._socket, self._subscription)

    def publish(self, event: Event) -> None:
        if self._socket is None:
            return
        self._seq += 1
        send_pair(self._socket, event.topic.encode(), event.encode(self._seq))
        self._watch.drain()

    def _subscription(self, frames: list[bytes]) -> None:
        # XPUB passes on a topic's first subscription and its last cancellation.
        if frames in ([b"\1level"], [b"\0level"]):
            self.level_wanted = frames[0][0] == 1

    def close(self) -> None:
        if self._socket is not None:
            self._watch.close()
            self._socket = None
