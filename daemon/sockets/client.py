"""Talking to a running daemon. docs/events.md describes the messages."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import zmq

from ...dsp import VoxdialError
from .control import check_size
from .endpoints import Sockets
from .paths import find_endpoint


def _json_object(text: bytes, endpoint: str) -> dict[str, Any]:
    try:
        if isinstance(value := json.loads(text), dict):
            return value
    except (ValueError, RecursionError):
        pass
    raise VoxdialError(f"what answers at {endpoint} is not a voxdial daemon")


def request(
    command: str, endpoint: str | None = None, *, key: Path | None = None, timeout: float = 10, **fields: Any
) -> dict[str, Any]:
    """Send one control request and return its reply. A refusal or silence raises `VoxdialError`."""
    endpoint = endpoint or find_endpoint("control")
    if endpoint.startswith("ipc://") and not _may_exist(Path(endpoint.removeprefix("ipc://"))):
        raise VoxdialError(f"no daemon is running at {endpoint}; start one with `voxdial run`")
    body = json.dumps({"command": command, **fields}).encode()
    check_size(body)
    with Sockets() as sockets:
        socket = sockets.connect(zmq.REQ, endpoint, key)
        socket.send(body)
        if not socket.poll(round(timeout * 1000)):
            raise VoxdialError(f"no daemon answered at {endpoint} within {timeout:g} s")
        reply = _json_object(socket.recv_multipart()[-1], endpoint)
    if not reply.pop("ok", False):
        raise VoxdialError(reply.get("error", "the daemon refused the request"))
    return reply


def _may_exist(path: Path) -> bool:
    try:
        return path.exists()
    except PermissionError:
        return True


class Subscription(Sockets):
    """Events whose topics start with one of `topics`. It outlasts restarts of the daemon."""

    def __init__(
        self, endpoint: str | None = None, topics: Iterable[str] = ("",), *, key: Path | None = None
    ) -> None:
        self.endpoint = endpoint or find_endpoint("events")
        super().__init__()
        self.socket = self.connect(zmq.SUB, self.endpoint, key)
        for topic in topics:
            self.socket.subscribe(topic)

    def receive(self, timeout: float | None = None) -> tuple[str, dict[str, Any]] | None:
        """The next topic and event, or `None` after `timeout` seconds."""
        if not self.socket.poll(None if timeout is None else round(timeout * 1000)):
            return None
        frames = self.socket.recv_multipart()
        return frames[0].decode(errors="replace"), _json_object(frames[-1], self.endpoint)
