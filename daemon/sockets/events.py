"""The JSON of an event, the same on the event socket and from `voxdial spot --json`."""

import time
from typing import Any

import msgspec

VERSION = 1


def encode_event(seq: int, topic: str, fields: dict[str, Any]) -> bytes:
    head = {"version": VERSION, "seq": seq, "type": topic.partition(".")[0], "time": time.time()}
    return msgspec.json.encode(head | fields)
