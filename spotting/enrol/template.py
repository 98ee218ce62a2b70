"""Fits a chain to a few takes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.framing import WINDOW
from ..classic.channel import ANY, degraded
from ..classic.estimation import even_occupancy, log_outputs
from ..search.chains import Chain, Outputs, Packed, plain_chain
from ..search.forward_backward import align
from ..search.front_end import Quantiser, encode
from ..search.memberships import dense
from ..search.viterbi import decode
from .profiles import Profile
from .takes import PAUSE, Take

_N_COPIES = 3
_FRAMES_PER_STATE = 2.5
_MAX_STATES = 64
_GOOD_RATIO = 1.3
"""What a good take scores with a density: a likelihood ratio, which needs no scale from the takes."""
_WAITING = -0.6
"""The most that a state may score in a pause; otherwise a path would gain by waiting there."""
_SETTLING_FRAMES = 8


class Example(NamedTuple):
    """A take as rows of memberships, with its word from frame `first` up to `end`."""

    copies: list[tuple[Floats, float]]
    """As it was said, and then through other lines and noises; each with its stretch in time."""
    pause: Floats
    first: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.first

    @property
    def words(self) -> list[Floats]:
        return [
            rows[round(self.first * stretch) : round(self.end * stretch)] for rows, stretch in self.copies
        ]


def example(quantiser: Quantiser, take: Take, seed: int) -> Example:
    random, power = np.random.default_rng(seed), float(take.word.var())
    audio = [(take.samples, 1.0), *(degraded(take.samples, power, ANY, random) for _ in range(_N_COPIES))]
    copies = [(encode(quantiser, samples), stretch) for samples, stretch in audio]
    first, end = (round((at - WINDOW / 2) / quantiser.hop) for at in (PAUSE, len(take.samples) - PAUSE))
    rows = copies[0][0]
    pause = np.concatenate([rows[: first - _SETTLING_FRAMES], rows[end + _SETTLING_FRAMES :]])
    return Example(copies, pause, first, end)


class Match(NamedTuple):
    shortfall: float
    """0 is as good as the template's own takes, and 1 no better than chance."""
    first: int
    end: int


class Template(NamedTuple):
    chain: Chain
    profile: Profile
    own: float
    """Its raw score on the takes that taught it."""
    spread: float
    """How much lower its states score on the word's other frames: the scale that thresholds are set in."""
    length: int
    idle: float
    """About the most that it scores on a pause."""

    def find(self, take: Example) -> Match:
        """The best match in a take as it was said, at a likely tempo."""
        streams = self.profile.streams
        ends = decode(Packed.of([self.chain], streams), streams, take.copies[0][0])
        lengths = ends.durations.sum(axis=1)
        scores = np.where((0.5 * self.length < lengths) & (lengths < 2 * self.length), ends.scores, -np.inf)
        last = int(scores.argmax())
        return Match(
            min((self.own - float(scores[last])) / self.spread, 1), last + 1 - int(lengths[last]), last + 1
        )


def _outputs(counts: Floats, profile: Profile) -> Outputs:
    parts = np.split(counts, np.cumsum([stream.n_units for stream in profile.streams])[:-1], axis=1)
    # The root lifts units that were heard only now and then.
    tables = [
        np.sqrt(part + np.float32(1e-12)) @ like for part, like in zip(parts, profile.likeness, strict=True)
    ]
    size = np.sum if profile.is_density else np.max
    probabilities = np.hstack([table / size(table, axis=1, keepdims=True) for table in tables])
    return Outputs(probabilities, np.tile(np.array(profile.weights, np.float32), (len(counts), 1)))


def raised(outputs: Outputs, offsets: Floats, profile: Profile) -> Outputs:
    """Add to each state's score."""
    probabilities = outputs.probabilities.copy()
    probabilities[:, : profile.streams[0].n_units] *= np.exp(offsets / profile.weights[0])[:, None]
    return Outputs(probabilities, outputs.stream_weights)


def typical(examples: Sequence[Example]) -> Example:
    """The take of middle length."""
    return sorted(examples, key=lambda each: each.length)[(len(examples) - 1) // 2]


def fit(word: str, examples: Sequence[Example], profile: Profile) -> Template:
    """Start from the typical take, and align the others to it by forward-backward."""
    start, streams = typical(examples), profile.streams
    words = [*start.words, *(rows for each in examples if each is not start for rows in each.words)]
    lengths = [len(rows) for rows in words]
    n_states = min(round(start.length / _FRAMES_PER_STATE), *lengths, _MAX_STATES)
    rows, borders = np.concatenate(words), np.cumsum(lengths)[:-1]
    memberships = dense(rows, streams)
    occupancy = np.concatenate([even_occupancy(length, n_states) for length in lengths[: len(start.copies)]])
    outputs = _outputs(occupancy.T @ memberships[: len(occupancy)], profile)
    stay = np.full(n_states, 0.5, np.float32)
    for _ in range(2 if len(examples) > 1 else 0):
        occupancy = align(log_outputs(outputs, streams, rows), stay, borders)
        outputs = _outputs(occupancy.T @ memberships, profile)

    scores, frames = log_outputs(outputs, streams, rows), occupancy.sum(axis=0)
    own = (occupancy * scores).sum(axis=0) / frames
    # Half way to the usual spread, so that the scores of rival words stay comparable.
    spread = math.sqrt(max(float(own.mean() - scores.mean()), 0.5) * profile.usual_spread)
    waiting = np.median(
        log_outputs(outputs, streams, np.concatenate([each.pause for each in examples])), axis=0
    )
    offsets = np.minimum(0 if profile.is_density else -own, _WAITING - waiting)
    chain = replace(plain_chain(word, raised(outputs, offsets, profile)), limits=profile.scoring)
    chain.durations[:, 1] = frames / frames.sum()
    chain.durations[:, 3] = 2 + frames / len(words)
    paused, balance = waiting + offsets, profile.scoring.balance
    idle = float(balance * paused.mean() + (1 - balance) * paused.max())
    if profile.is_density:
        return Template(
            chain, profile, _GOOD_RATIO, profile.usual_spread, start.length, _WAITING - profile.usual_spread
        )
    return Template(chain, profile, float((own + offsets).mean()), spread, start.length, idle)
