"""The dialogue's state, its inputs and its effects. Times are seconds of audio."""

import math
from dataclasses import dataclass
from enum import StrEnum

from ...spotting.stages import Detection, Rival
from .book.contact import Contact


class Phase(StrEnum):
    ASLEEP = "asleep"
    ENTRY = "entry"
    MEMORY = "memory"
    NAME = "name"
    CHOICE = "choice"
    CONFIRM = "confirm"
    DIALING = "dialing"
    CALL = "call"
    CALL_COMMAND = "call_command"
    INCOMING = "incoming"


ON_LINE = frozenset({Phase.DIALING, Phase.CALL, Phase.CALL_COMMAND})
"""The phases in which the line is seized."""


@dataclass(frozen=True, kw_only=True)
class State:
    phase: Phase
    number: str = ""
    tail: tuple[Detection, ...] = ()
    """The words that made the last keys."""
    asked: bool = False
    """The verb came first, so a silence ends the number."""
    name: str = ""
    """Whose number this is."""
    contact: Contact | None = None
    place: str = ""
    """The kind of number that was asked for."""
    choices: tuple[Contact, ...] = ()
    purpose: str = ""
    """`redial`, `emergency` or `no_place`: the field of `Texts` that opens the read-back."""
    recalled: bool = False
    """The number came whole from a memory, the phone book or the last call."""
    doubted: bool = False
    """This entry needs confirmation, whatever the settings."""
    refused: bool = False
    """A number was just refused, so a bare "dial" may not be meant as a redial."""
    groups: tuple[str, ...] = ()
    """The number as it is read back."""
    slot: int | None = None
    """The memory in which "yes" stores it; with none, "yes" dials."""
    keys: str = ""
    """Collected for a menu during a call."""
    notice: str = ""
    """A field of `Texts`, shown until something else happens."""
    lifted: bool = False
    due: float = math.inf
    """When silence ends the sentence, lets a redial go ahead, or has the state's question spoken."""
    deadline: float = math.inf
    call_deadline: float = math.inf
    began: float = math.inf
    """When the first word of this entry started."""
    gap_at: float = -math.inf
    memories: tuple[str, ...] = ("",) * 10
    last_number: str = ""


@dataclass(frozen=True)
class Sentence:
    """What was said between two pauses. From a model that cannot hear sentences, each word is one."""

    words: tuple[Detection, ...]
    rivals: tuple[Rival, ...] = ()
    isolated: bool = False
    """It had a pause on each side."""
    is_spotted: bool = False

    @property
    def start(self) -> float:
        return self.words[0].start

    @property
    def at(self) -> float:
        return self.words[-1].end


@dataclass(frozen=True)
class Key:
    key: str
    at: float
    heard: bool = False
    """It came as DTMF in the input, not from the control socket."""


@dataclass(frozen=True)
class Hook:
    lifted: bool
    at: float


@dataclass(frozen=True)
class Tick:
    """No word that starts before this time is still to come."""

    at: float


@dataclass(frozen=True)
class Gap:
    at: float


@dataclass(frozen=True)
class Prompted:
    """A prompt is playing or has just ended, so the user's time to reply starts again."""

    at: float


@dataclass(frozen=True)
class Incoming:
    number: str
    at: float


@dataclass(frozen=True)
class Connected:
    at: float


@dataclass(frozen=True)
class End:
    """Drop the call or the entry, whatever the phase."""

    reason: str
    at: float


Input = Sentence | Key | Hook | Tick | Gap | Prompted | Incoming | Connected | End


@dataclass(frozen=True)
class Dial:
    number: str


@dataclass(frozen=True)
class Answer:
    pass


@dataclass(frozen=True)
class SendKeys:
    keys: str


@dataclass(frozen=True)
class Release:
    reason: str


@dataclass(frozen=True)
class Remember:
    slot: int
    number: str


@dataclass(frozen=True)
class Announce:
    """`what` is `awake`, `asleep`, `read_back`, or a field of `Texts`."""

    what: str


Effect = Dial | Answer | SendKeys | Release | Remember | Announce
Step = tuple[State, list[Effect]]
