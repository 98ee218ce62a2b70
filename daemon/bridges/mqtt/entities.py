"""From a daemon's events to MQTT messages: Home Assistant's discovery, its event entities, and one sensor."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ....dsp import VoxdialError
from ...top import __version__

_CALL_STATES = ["dialing", "ringing", "incoming", "connected", "ended"]


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Entities:
    """The dialler's own words would give away numbers and names, so only keywords and the wake word pass."""

    def __init__(self, name: str, prefix: str, with_numbers: bool) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
            raise VoxdialError(f"--name takes letters, digits, - and _, not {name[:70]!r}")
        if not re.fullmatch(r"[\w-]+(/[\w-]+)*", prefix, re.ASCII):
            raise VoxdialError(f"--discovery-prefix must be a plain topic, not {prefix[:70]!r}")
        self.name, self._prefix, self._with_numbers = name, prefix, with_numbers
        self.birth_topic = f"{prefix}/status"
        """Home Assistant says there that it has started."""
        self._keywords: list[str] = []
        self._wake_word: str | None = None
        self._state: str | None = None
        self.gone = Message(self._topic("availability"), "offline", retain=True)

    def _topic(self, leaf: str) -> str:
        return f"voxdial/{self.name}/{leaf}"

    @property
    def _words(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self._wake_word, *self._keywords])))

    def _config(self, component: str, leaf: str, title: str, **more: Any) -> Message:
        config = {
            "name": title,
            "unique_id": f"voxdial_{self.name}_{leaf}",
            "state_topic": self._topic(leaf),
            "availability_topic": self.gone.topic,
            "device": {"identifiers": [f"voxdial_{self.name}"], "name": self.name, "model": "voxdial"},
            "origin": {"name": "voxdial", "sw_version": __version__},
        }
        return Message(
            f"{self._prefix}/{component}/{self.name}/{leaf}/config", json.dumps(config | more), True
        )

    def _keyword_config(self) -> Message:
        return self._config("event", "keyword", "Keyword", event_types=self._words)

    def _presence(self) -> Iterator[Message]:
        if self._state:
            yield Message(self._topic("state"), self._state, retain=True)
        yield self.gone._replace(payload="online") if self._state else self.gone

    def announcement(self) -> Iterator[Message]:
        yield self._keyword_config()
        yield self._config("event", "phrase", "Phrase", event_types=["phrase"])
        yield self._config("event", "call", "Call", event_types=_CALL_STATES)
        yield self._config("sensor", "state", "State")
        yield from self._presence()

    def _event(self, leaf: str, event_type: str, event: dict[str, Any], *fields: str) -> Message:
        details = {name: event[name] for name in fields if name in event}
        return Message(self._topic(leaf), json.dumps({"event_type": event_type, **details}))

    def follow(self, event: dict[str, Any]) -> Iterator[Message]:
        """A daemon that does not answer is a status whose state is `stopped`."""
        words, state = self._words, self._state
        match event["type"]:
            case "status" if event["state"] == "stopped":
                self._state = None
            case "status":
                telephone = event["telephone"]
                self._keywords, self._wake_word, self._state = (
                    event["keywords"],
                    telephone["wake_word"],
                    telephone["state"],
                )
            case "vocabulary":
                self._keywords = event["keywords"]
            case "dialler":
                self._state = event["state"]
            case "keyword" if event["word"] in words:
                yield self._event("keyword", event["word"], event, "score")
            case "phrase":
                yield self._event("phrase", "phrase", event, "rule", "text", "tags", "tagged", "score")
            case "call":
                yield self._event("call", event["state"], event, "reason", *["number"] * self._with_numbers)
        if self._words != words:
            yield self._keyword_config()
        if self._state != state:
            yield from self._presence()
