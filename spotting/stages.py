"""The three streaming stages that every recogniser is made of, and what passes between them.

    samples -> FrontEnd -> blocks of frames -> Search -> candidates -> Picker -> detections
               (master)                        (workers)               (master)

The search of a grammar gives reports instead of candidates, and they become N-best lists of hypotheses.
Each stage owns bounded state, and its output does not depend on how its input was cut up.
`decoder.Decoder` drives them.
"""

import math
import os
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..dsp import VoxdialError
from ..dsp.arrays import Floats, Mask, Samples
from .bundle import Bundle
from .grammar.graph import Grammar, read_grammar
from .grammar.numerals import DIGITS as DIGITS
from .grammar.values import Slots

GRAMMARS = ("digits", "number")
"""These grammars are built in, and are searched by the digit loop. Any other is a JSGF file."""

NO_SENTENCES = "a grammar file needs the default model, with or without enrolled words"

UNKNOWN = "<UNK>"
"""The word in a hypothesis for speech that is none of the grammar's words. Real words are in lower case."""

NEAR = 2.5
"""A word that is within this many logits below its threshold is a near miss."""

REPLAY_FRAMES = 384
"""Frames to replay to a search that takes over words: the longest word, and time for its paths to settle."""

CANDIDATE = np.dtype([("frame", "<i8"), ("start", "<i8"), ("end", "<i8"), ("word", "<i4"), ("logit", "<f4")])
"""A possible word: `frame` is the frame that produced it, `start` and `end` its first and last frames,
`word` an index into `Plan.targets`, and `logit` its score before the sigmoid, comparable across words."""

Candidates = NDArray[Any]
NO_CANDIDATES: Candidates = np.empty(0, CANDIDATE)

_SATURATED = 20.0
"""A logit beyond this gives a score that rounds to 0 or 1."""

_Index = Annotated[int, msgspec.Meta(ge=0, le=1 << 60)]


def joined(parts: Sequence[Candidates]) -> Candidates:
    """Concatenate candidates, more quickly than numpy for the usual none or one part."""
    found = [part for part in parts if len(part)]
    return np.concatenate(found) if len(found) > 1 else found[0] if found else NO_CANDIDATES


def normal_word(word: str) -> str:
    """The one spelling under which a word is stored, looked up and reported."""
    return " ".join(unicodedata.normalize("NFC", word).lower().split())


def score_of_logit(logit: float) -> float:
    return round(1 / (1 + math.exp(-max(logit, -_SATURATED))), 4)


def logit_of_score(score: float) -> float:
    return min(max(-least_logit(score), -_SATURATED), _SATURATED)


def least_logit(sensitivity: float) -> float:
    if sensitivity in (0, 1):
        return math.inf if sensitivity == 0 else -math.inf
    return math.log((1 - sensitivity) / sensitivity)


def is_grammar_file(grammar: str | os.PathLike[str]) -> bool:
    """Whether a grammar is a file's path. A bare name is far likelier a slip for a built-in grammar."""
    return not isinstance(grammar, str) or "." in grammar or "/" in grammar


@dataclass(frozen=True)
class Detection:
    """A spoken word, with times in seconds of audio and a score from 0 to 1."""

    word: str
    start: float
    end: float
    score: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


@dataclass(frozen=True)
class Phrase(Detection):
    """A whole sentence of a grammar file. It follows the detections of its words."""

    rule: str
    tags: tuple[str, ...]
    tagged: tuple[str, ...]
    """For each tag, the words that it stands on."""
    slots: Slots = field(default_factory=dict, hash=False)
    """The value of each named slot, such as `{"room": "kitchen", "minutes": 25}`."""

    @property
    def text(self) -> str:
        return self.word


def without_echoes(
    detections: Sequence[Detection], is_echo: Callable[[float, float], bool]
) -> list[Detection]:
    """Drop the detections that were our own sound. A phrase stands or falls with its words."""
    phrases = [each for each in detections if isinstance(each, Phrase)]
    echoes = [each for each in detections if each not in phrases and is_echo(each.start, each.end)]
    for phrase in phrases:
        own = [each for each in detections if phrase.start <= each.start and each.end <= phrase.end]
        if any(each in echoes for each in own):
            echoes += own
    return [each for each in detections if each not in echoes]


class Slot(NamedTuple):
    """A tag of a grammar, with the words of a hypothesis that it stands on."""

    tag: str
    text: str


@dataclass(frozen=True)
class Hypothesis:
    """One guess at what was said."""

    words: tuple[Detection, ...]
    score: float = 0.0
    """The total log likelihood, relative to the best hypothesis of its list: 0 for that one, else less."""
    confidence: float = 1.0
    """From 0 to 1, how well the audio bears out the words. A sensitivity applies to this for a phrase."""
    rule: str | None = None
    """The public rule that the words match, if they are a whole sentence of a grammar."""
    slots: tuple[Slot, ...] = ()
    free_words: tuple[Detection, ...] = ()
    """What a rescorer heard in its unknown speech."""


@dataclass(frozen=True)
class NBest:
    """The hypotheses for one stretch of speech, best first. There are none if it came to nothing."""

    hypotheses: tuple[Hypothesis, ...]
    is_final: bool = True
    """A result that is not final is partial, and the next one from its grammar replaces it."""
    is_rescored: bool = False
    """Whether a rescorer gave the hypotheses, and not the first pass."""
    is_unchecked: bool = False
    """Whether a rescorer's answer was late or missing, which leaves the first pass's result in doubt."""


class Arc(NamedTuple):
    """A word on a path through a grammar, with its first and last frames."""

    word: _Index | None
    """An index into `Grammar.words`, or None for other speech that runs into the sentence or on from it."""
    start: _Index
    end: _Index
    logit: float


class Path(NamedTuple):
    """A hypothesis as a worker knows it, in frames and word numbers."""

    arcs: list[Arc]
    score: float


class Endpoint(NamedTuple):
    """A sentence ended at frame `end`, and is final if no later report has come before frame `due`."""

    end: _Index
    due: _Index


class Report(NamedTuple):
    """The N best paths through one of `Vocabulary.grammars` at a frame. It replaces the report before it."""

    grammar: _Index
    frame: _Index
    paths: list[Path]
    """There are none if no sentence is under way any more."""
    endpoint: Endpoint | None = None


class Rule(NamedTuple):
    """A public rule of a grammar, which can be switched on and off as a keyword can."""

    grammar: str
    name: str


@dataclass(frozen=True)
class NBestGrammar:
    """A grammar whose sentences are handed over as N-best lists, partial and final, and not as phrases."""

    grammar: Grammar
    sensitivity: float
    """Its words get this sensitivity, unless the vocabulary's is higher."""
    urgent: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Missing one of these costs more than mishearing it. From this score on, a close loss keeps it."""
    unjudged: frozenset[str] = frozenset()
    """These words have no threshold, since the reader judges them by the phrase that they are in."""
    is_english: bool = True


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
    n_best: NBestGrammar | None = None
    """A second grammar, for a caller of `Decoder` that reads the hypotheses itself. It is not public."""
    orders: None = None
    """It has no effect, and is accepted because a release had it."""
    is_rescored: bool = field(default=False, kw_only=True, repr=False)
    """Whether a second pass checks what is found. Whoever adds that pass sets it, and it is not public."""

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
        """The grammars of whole sentences, in the order by which reports number them."""
        both = self.grammar, self.n_best and self.n_best.grammar
        return [each for each in both if isinstance(each, Grammar)]

    def gives_phrases(self, grammar: Grammar | None) -> bool:
        """Whether it is the user's own grammar, and not the one whose N-best lists are handed over."""
        return grammar is not None and grammar is self.grammar


class Thresholds:
    """The lowest accepted logit of each keyword of a vocabulary, or of each word of one of its grammars."""

    def __init__(self, vocabulary: Vocabulary, grammar: Grammar | None = None) -> None:
        n_best, own = vocabulary.n_best, vocabulary.word_sensitivity
        n_best = n_best if n_best and grammar is n_best.grammar else None
        self.usual = least_logit(max(vocabulary.sensitivity, n_best.sensitivity if n_best else 0))
        self._own = dict.fromkeys(n_best.unjudged if n_best else (), -math.inf)
        self._own |= {normal_word(word): least_logit(sensitivity) for word, sensitivity in own.items()}

    def of(self, word: str) -> float:
        return self._own.get(word, self.usual)

    def accept(self, word: Detection) -> bool:
        return logit_of_score(word.score) >= self.of(word.word)

    def is_near_miss(self, word: Detection) -> bool:
        return 0 < self.of(word.word) - logit_of_score(word.score) < NEAR


class Block(NamedTuple):
    """Consecutive frames, one row of `FrontEnd.width` numbers each, from frame number `first`."""

    first: int
    rows: Floats


class Cadence(NamedTuple):
    """A front end can have new frames only after the `first` samples, and then after each `stride` more."""

    first: int
    stride: int


class Arrival(NamedTuple):
    """The time at which some frames could first have been searched, from which their deadline runs."""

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
    sentences: Sequence[NBest] = ()
    """The results of `Vocabulary.n_best`. A best hypothesis has `UNKNOWN` for a word below its threshold."""
    numbers: Sequence[NBest] = ()
    """Finished strings of the digits grammars. Only a decoder with a rescorer gives them."""

    @property
    def final_words(self) -> list[Detection]:
        """The detections, and the best words of each finished sentence."""
        finished = (best for each in self.sentences if each.is_final for best in each.hypotheses[:1])
        return [*self.detections, *(word for best in finished for word in best.words)]

    def joined(self, later: "Picked") -> "Picked":
        return Picked(
            self.detections + later.detections,
            self.near_misses + later.near_misses,
            [*self.sentences, *later.sentences],
            [*self.numbers, *later.numbers],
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
        """Return the arrival of the frames that were just returned, given the time of the last sample."""

    def flush(self) -> list[Block]:
        """End the stream, with enough frames of padding for a search to finish the last word."""


class Search(Protocol):
    """One worker's share of the words."""

    def restart(self, active: Mask | None = None) -> None:
        """Forget all paths, and from now on search only what `active` flags among `Plan.targets`."""

    def process(self, block: Block) -> Candidates:
        """Advance. No word spans frames that are missing, though a sentence may."""

    @property
    def reports(self) -> Sequence[Report]:
        """What its grammars made of the last block."""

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

    def follow(self, block: Block) -> None:
        """The search is being sent these frames."""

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

    vocabulary: Vocabulary
    words: tuple[str, ...]
    """The words that can be reported."""
    costs: Floats
    """Relative work per frame of each job."""

    @property
    def targets(self) -> tuple[str | Rule | None, ...]:
        """What a mask of active flags switches: keywords, then rules. None is a flag that has no effect."""

    def share(self, jobs: Sequence[int]) -> Bundle:
        """All that `loading.open_search` needs to search these jobs."""

    def picker(self, floor: float = 1.0) -> Picker:
        """Make the picker of the keywords. It also gives near misses for any peak that scores `floor`."""

    def watch(self, jobs: Sequence[int], active: Mask) -> Watch | None:
        """Make a watch for these jobs, or return None if their search needs every frame."""


class Model(Protocol):
    """A trained recogniser."""

    @property
    def words(self) -> tuple[str, ...]: ...

    @property
    def hop(self) -> int:
        """Samples from one frame to the next."""

    @property
    def pruning(self) -> Pruning:
        """The pruning that a vocabulary without its own gets."""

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
