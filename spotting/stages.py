"""The three streaming stages that every recogniser is made of, and what passes between them.

    samples -> FrontEnd -> blocks of frames -> Search -> candidates -> Picker -> detections
               (master)                        (workers)               (master)

Each stage owns bounded state, and its output does not depend on how its input was cut up.
`decoder.Decoder` drives them.
"""

import math
import os
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..dsp import VoxdialError
from ..dsp.arrays import Floats, Mask, Samples
from .bundle import Bundle
from .grammar.graph import Grammar, read_grammar

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")

GRAMMARS = ("digits", "number")
"""Those that are built in. Any other is a JSGF file."""

NO_SENTENCES = "a grammar file needs the default model, with or without enrolled words"

INNER = "="
"""Begins the names of a plan's words that its picker turns into others. No keyword can have it."""
UNKNOWN = INNER + "unknown"
"""In the dialler's grammar and utterances, speech that is none of its words."""
STRANGER = INNER + "stranger"
"""In its grammar, the same where a name would fit. Followed by a space and a name, it is a decoy."""

REPLAY_FRAMES = 384
"""Frames to replay to a search that takes over words: the longest word, and time for its paths to settle."""

CANDIDATE = np.dtype([("frame", "<i8"), ("start", "<i8"), ("end", "<i8"), ("word", "<i4"), ("logit", "<f4")])
"""A possible word: `frame` is the frame that produced it, `start` and `end` its first and last frames,
`word` an index into `Plan.words`, and `logit` its score before the sigmoid, comparable across words."""

Candidates = NDArray[Any]
NO_CANDIDATES: Candidates = np.empty(0, CANDIDATE)


def joined(parts: Sequence[Candidates]) -> Candidates:
    """Quicker than numpy for the usual none or one."""
    found = [part for part in parts if len(part)]
    return np.concatenate(found) if len(found) > 1 else found[0] if found else NO_CANDIDATES


def normal_word(word: str) -> str:
    """The one spelling under which a word is stored, looked up and reported."""
    return " ".join(unicodedata.normalize("NFC", word).lower().split())


def reported_words(words: Sequence[str]) -> tuple[str, ...]:
    """Those of a plan's words that a detection can have."""
    return tuple(dict.fromkeys(word for word in words if not word.startswith(INNER)))


def rule_flag(grammar: Grammar, rule: str) -> str:
    """The word of a plan that switches a public rule on and off."""
    return f"{INNER}{grammar.name} <{rule}>"


def least_logit(sensitivity: float) -> float:
    if sensitivity in (0, 1):
        return math.inf if sensitivity == 0 else -math.inf
    return math.log((1 - sensitivity) / sensitivity)


def is_grammar_file(grammar: str | os.PathLike[str]) -> bool:
    """A bare name is far likelier a slip for a built-in grammar."""
    return not isinstance(grammar, str) or "." in grammar or "/" in grammar


@dataclass(frozen=True)
class Detection:
    """A spoken word, with times in seconds of audio and a score from 0 to 1."""

    word: str
    start: float
    end: float
    score: float


@dataclass(frozen=True)
class Phrase(Detection):
    """A whole sentence of a grammar file. It follows the detections of its words."""

    rule: str
    tags: tuple[str, ...]
    tagged: tuple[str, ...]
    """For each tag, the words that it stands on."""

    @property
    def text(self) -> str:
        return self.word


def without_echoes(
    detections: Sequence[Detection], is_echo: Callable[[float, float], bool]
) -> list[Detection]:
    """A phrase stands or falls with its words."""
    phrases = [each for each in detections if isinstance(each, Phrase)]
    echoes = [each for each in detections if each not in phrases and is_echo(each.start, each.end)]
    for phrase in phrases:
        own = [each for each in detections if phrase.start <= each.start and each.end <= phrase.end]
        if any(each in echoes for each in own):
            echoes += own
    return [each for each in detections if each not in echoes]


class Rival(NamedTuple):
    margin: float
    """How much less likely it is, as a natural logarithm."""
    words: tuple[Detection, ...]


@dataclass(frozen=True)
class Utterance:
    """What the dialler's grammar has made of the latest speech. Each replaces the last, until one is over."""

    words: tuple[Detection, ...]
    """Speech that touches the sentence, and a word below its threshold, are `UNKNOWN`."""
    rivals: tuple[Rival, ...] = ()
    is_open: bool = False
    """More is to come."""
    is_over: bool = False
    """If it is neither, the speech has come to nothing."""


@dataclass(frozen=True)
class Orders:
    """The dialler's sentences, which give utterances and no detections."""

    grammar: Grammar
    same: Mapping[str, str]
    """Entries that are reported under another name."""
    names: frozenset[str]
    """Entries that are judged more strictly, since a wrong one calls somebody else."""
    sensitivity: float
    """The least for their words."""


@dataclass(frozen=True)
class Pruning:
    """Tolerances, in standard deviations, of Imamura and Suzuki's tests. `None` switches a test off."""

    r1: float | None = 3.0
    """State durations (eq. 15)."""
    r2: float | None = 3.0
    """Word duration (eq. 16)."""
    r3: float | None = 3.0
    """Likelihood (eq. 17)."""


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """What to listen for, and how eagerly."""

    words: Sequence[str] = ()
    """The model's words or typed ones (`name=PHONES` fixes a pronunciation). With no words and no grammar,
    all of the model's words."""
    grammar: str | os.PathLike[str] | Grammar | None = None
    """`digits` adds the ten digits, found by a connected-word search. With `number`, they may also be said as
    teens, tens, hundreds and thousands, or doubled, and are still reported one by one. The path of a JSGF
    file adds its sentences; it is read at once."""
    sensitivity: float = 0.5
    """A word is reported when its score reaches 1 minus this."""
    word_sensitivity: Mapping[str, float] = field(default_factory=dict)
    pruning: Pruning | None = None
    """`None` takes the model's own."""
    orders: Orders | None = None
    """For the daemon alone."""

    def __post_init__(self) -> None:
        if isinstance(self.words, str):
            raise VoxdialError(f"words must be a list, such as [{self.words!r}]")
        if isinstance(self.grammar, str | os.PathLike) and is_grammar_file(self.grammar):
            object.__setattr__(self, "grammar", read_grammar(self.grammar))
        if not (self.grammar in (None, *GRAMMARS) or isinstance(self.grammar, Grammar)):
            raise VoxdialError(f"unknown grammar {self.grammar!r}; give 'digits', 'number' or FILE.jsgf")
        for value in (self.sensitivity, *self.word_sensitivity.values()):
            if not 0 <= value <= 1:
                raise VoxdialError(f"a sensitivity must be between 0 and 1, not {value}")

    @property
    def digits(self) -> tuple[str, ...]:
        """The words that a built-in grammar adds."""
        return DIGITS if self.grammar in GRAMMARS else ()

    @property
    def grammars(self) -> list[Grammar]:
        """Those of whole sentences."""
        return [
            each for each in (self.grammar, self.orders and self.orders.grammar) if isinstance(each, Grammar)
        ]


class Block(NamedTuple):
    """Consecutive frames, one row of `FrontEnd.width` numbers each, from frame number `first`."""

    first: int
    rows: Floats


class Cadence(NamedTuple):
    """A front end can have new frames only after the `first` samples, and then after each `stride` more."""

    first: int
    stride: int


class Arrival(NamedTuple):
    """For a deadline: when some frames could first have been searched."""

    at: float
    """The monotonic time at which the last sample that the newest frame needs was captured."""
    step: int = 1
    """So many frames need the same sample. Those before them are as many frame periods older."""
    n_replayed: int = 0
    """The oldest frames, which were held back as silence until sound began. They have no deadline."""


class Picked(NamedTuple):
    detections: list[Detection]
    near_misses: list[Detection]
    """Peaks that fell short of their threshold."""
    utterances: Sequence[Utterance] = ()

    def joined(self, later: "Picked") -> "Picked":
        return Picked(
            self.detections + later.detections,
            self.near_misses + later.near_misses,
            [*self.utterances, *later.utterances],
        )


class FrontEnd(Protocol):
    """Turns audio into frames. Frame numbers count from the start of the audio; silence may be skipped."""

    width: int
    cadence: Cadence

    @property
    def passed(self) -> int:
        """No frame before this one is still to come. It moves on through silence."""

    def process(self, samples: Samples) -> list[Block]: ...

    def arrival(self, captured: float) -> Arrival:
        """Of the frames that were just returned, given the time of the last sample."""

    def flush(self) -> list[Block]:
        """End the stream, with enough frames of padding for a search to finish the last word."""


class Search(Protocol):
    """One worker's share of the words."""

    def restart(self, active: Mask | None = None) -> None:
        """Forget all paths, and from now on search only the words flagged in `active` (over `Plan.words`)."""

    def process(self, block: Block) -> Candidates:
        """Advance. No word spans frames that are missing, though a sentence may."""

    @property
    def idle(self) -> bool:
        """Whether it can go without frames until its next restart."""

    @property
    def asleep(self) -> bool:
        """Whether no word is under way, so that it needs no frames until its plan's `Watch` wakes it."""


class Watch(Protocol):
    """Stands in for a search that is asleep, at the master."""

    resume: int
    """The frame from which to feed the search, for the same candidates as if it had had every one."""

    def start(self, frame: int) -> None:
        """The search has had the frames before this one, and is asleep."""

    def wakes(self, block: Block) -> bool:
        """Take the next frames, and say whether a word may be under way."""


class Picker(Protocol):
    """Merges the workers' candidates into one detection for each spoken word."""

    def process(self, candidates: Candidates, upto: int) -> Picked:
        """Take the workers' candidates in any order, and decide all that the frames before `upto` allow.

        Repeats are harmless. A late candidate counts while its peak window is open.
        """

    @property
    def deciding(self) -> bool:
        """Whether a detection may be close, so that further frames should come without delay.

        Otherwise it need not be called until there are candidates.
        """

    def narrow(self, active: Mask) -> None:
        """Learn which words the searches were restarted with, so as not to wait for the others."""

    def flush(self) -> Picked: ...


class Plan(Protocol):
    """A vocabulary compiled into jobs that any worker can take: single words, or a whole grammar."""

    words: tuple[str, ...]
    costs: Floats
    """Relative work per frame of each job."""

    def share(self, jobs: Sequence[int]) -> Bundle:
        """All that `loading.open_search` needs to search these jobs."""

    def picker(self) -> Picker: ...

    def watch(self, jobs: Sequence[int], active: Mask) -> Watch | None:
        """None if a search of these jobs needs every frame while these words are active."""


class Model(Protocol):
    """A trained recogniser."""

    @property
    def words(self) -> tuple[str, ...]: ...

    @property
    def hop(self) -> int:
        """Samples from one frame to the next."""

    @property
    def pruning(self) -> Pruning:
        """What a vocabulary without its own gets."""

    @property
    def hears_sentences(self) -> bool:
        """Whether it takes a grammar file."""

    def front_end(self) -> FrontEnd: ...

    def check(self, entry: str) -> None:
        """Raise `VoxdialError` if it cannot spot this word. Quicker than a plan."""

    def plan(self, vocabulary: Vocabulary) -> Plan:
        """Raises `VoxdialError` for a word that the model cannot spot."""

    def to_bundle(self) -> Bundle: ...


def pruning_with(model: Model, tolerances: Mapping[str, float | None]) -> Pruning | None:
    """A `Vocabulary.pruning` that changes some of r1, r2 and r3, and leaves the rest to the model."""
    if not tolerances:
        return None
    return replace(model.pruning, **tolerances)
