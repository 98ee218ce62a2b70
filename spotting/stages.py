"""The three streaming stages that every recogniser is made of, and what passes between them.

    samples -> FrontEnd -> blocks of frames -> Search -> candidates -> Picker -> detections
               (master)                        (workers)               (master)

Each stage owns bounded state, and its output does not depend on how its input was cut up.
`decoder.Decoder` drives them.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

from ..dsp import VoxdialError
from ..dsp.arrays import Floats, Mask, Samples
from .bundle import Bundle

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")

Grammar = Literal["digits", "number"]
GRAMMARS: tuple[Grammar, ...] = get_args(Grammar)

INNER = "="
"""Begins the names of a plan's last words, if its picker turns them into others. No keyword can have it."""

REPLAY_FRAMES = 384
"""Frames to replay to a search that takes over words: the longest word, and time for its paths to settle."""

CANDIDATE = np.dtype([("frame", "<i8"), ("start", "<i8"), ("end", "<i8"), ("word", "<i4"), ("logit", "<f4")])
"""A possible word: `frame` is the frame that produced it, `start` and `end` its first and last frames,
`word` an index into `Plan.words`, and `logit` its score before the sigmoid, comparable across words."""

Candidates = NDArray[Any]


def normal_word(word: str) -> str:
    """The one spelling under which a word is stored, looked up and reported."""
    return " ".join(unicodedata.normalize("NFC", word).lower().split())


def reported_words(words: Sequence[str]) -> tuple[str, ...]:
    """Those of a plan's words that a detection can have."""
    return tuple(word for word in words if not word.startswith(INNER))


@dataclass(frozen=True)
class Detection:
    """A spoken word, with times in seconds of audio and a score from 0 to 1."""

    word: str
    start: float
    end: float
    score: float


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
    grammar: Grammar | None = None
    """Adds the ten digits, found by a connected-word search. With `number`, they may also be said as teens,
    tens, hundreds and thousands, or doubled, and are still reported one by one."""
    sensitivity: float = 0.5
    """A word is reported when its score reaches 1 minus this."""
    word_sensitivity: Mapping[str, float] = field(default_factory=dict)
    pruning: Pruning | None = None
    """`None` takes the model's own."""

    def __post_init__(self) -> None:
        if isinstance(self.words, str):
            raise VoxdialError(f"words must be a list, such as [{self.words!r}]")
        if self.grammar not in (None, *GRAMMARS):
            raise VoxdialError(f"unknown grammar {self.grammar!r}; they are 'digits' and 'number'")
        for value in (self.sensitivity, *self.word_sensitivity.values()):
            if not 0 <= value <= 1:
                raise VoxdialError(f"a sensitivity must be between 0 and 1, not {value}")


class Block(NamedTuple):
    """Consecutive frames, one row of `FrontEnd.width` numbers each, from frame number `first`."""

    first: int
    rows: Floats


class Picked(NamedTuple):
    detections: list[Detection]
    near_misses: list[Detection]
    """Peaks that fell short of their threshold."""


class FrontEnd(Protocol):
    """Turns audio into frames. Frame numbers count from the start of the audio; silence may be skipped."""

    width: int

    def process(self, samples: Samples) -> list[Block]: ...

    def flush(self) -> list[Block]:
        """End the stream, with enough frames of padding for a search to finish the last word."""


class Search(Protocol):
    """One worker's share of the words."""

    def restart(self, active: Mask | None = None) -> None:
        """Forget all paths, and from now on search only the words flagged in `active` (over `Plan.words`)."""

    def process(self, block: Block) -> Candidates:
        """Advance. A block that does not follow the last one first forgets all paths."""

    @property
    def idle(self) -> bool:
        """Whether it can go without frames until its next restart."""


class Picker(Protocol):
    """Merges the workers' candidates into one detection for each spoken word."""

    def process(self, candidates: Candidates, upto: int) -> Picked:
        """Take candidates in any order, and decide what can be decided once frames before `upto` are in.

        Repeats are harmless. A late candidate counts while its peak window is open.
        """

    @property
    def deciding(self) -> bool:
        """Whether a detection may be close, so that further frames should come without delay."""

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

    def front_end(self) -> FrontEnd: ...

    def plan(self, vocabulary: Vocabulary) -> Plan:
        """Raises `VoxdialError` for a word that the model cannot spot."""

    def to_bundle(self) -> Bundle: ...


def pruning_with(model: Model, tolerances: Mapping[str, float | None]) -> Pruning | None:
    """A `Vocabulary.pruning` that changes some of r1, r2 and r3, and leaves the rest to the model."""
    if not tolerances:
        return None
    return replace(model.pruning, **tolerances)
