"""The events of `voxdial audiosocket`. `call` is a call's UUID; docs/integrations.md has the rest."""

from ...sockets.events import Event


class Keyword(Event):
    TOPIC = "keyword.{0.word}"
    call: str | None
    word: str
    start: float
    end: float
    score: float


class Phrase(Event):
    TOPIC = "phrase.{0.rule}"
    call: str | None
    text: str
    rule: str
    tags: tuple[str, ...]
    tagged: tuple[str, ...]
    start: float
    end: float
    score: float


class KeyPressed(Event):
    TOPIC = "key.{0.key}"
    call: str | None
    key: str


class CallChanged(Event):
    TOPIC = "call.{0.state}"
    call: str | None
    state: str
    reason: str | None = None


class Status(Event):
    TOPIC = "status"
    state: str
    pid: int
    uptime: float
    keywords: tuple[str, ...]
    calls: int
    max_calls: int
    refused_calls: int
    malformed_messages: int
    load: float
