"""Fits a chain to a few takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.framing import WINDOW
from ..classic.channel import ANY, degraded
from ..classic.estimation import even_occupancy, log_outputs
from ..classic.forward_backward import forward_backward
from ..hmm.chains import Chain, Limits, Outputs, Packed, plain_chain
from ..hmm.front_end import Quantiser, encode
from ..hmm.memberships import Stream, dense
from ..hmm.viterbi import decode
from .profiles import StreamProfile
from .takes import PAUSE, Take

K = dict(fps=2.5, copies=3, pow=0.5, bal=0.6, worst=0.15, level=0.1, pause=-0.3, cw=1.0)
_MAX_STATES = 64


class Example(NamedTuple):
    """A take as rows of memberships."""

    whole: Floats
    pause: Floats
    versions: list[Floats]
    """The word alone: as it was said, and then through other lines and noises."""


def example(quantiser: Quantiser, take: Take, seed: int) -> Example:
    def cut(stretch: float) -> tuple[int, int]:
        first, end = (
            round((at * stretch - WINDOW / 2) / quantiser.hop) for at in (PAUSE, len(take.samples) - PAUSE)
        )
        return first, end

    whole = encode(quantiser, take.samples)
    first, end = cut(1.0)
    versions, random = [whole[first:end]], np.random.default_rng(seed)
    for _ in range(K["copies"]):
        samples, stretch = degraded(take.samples, float(take.word.var()), ANY, random)
        rows = encode(quantiser, samples)
        versions.append(rows[slice(*cut(stretch))])
    return Example(whole, np.concatenate([whole[: first - 8], whole[end + 8 :]]), versions)


class Template(NamedTuple):
    chain: Chain
    own: float
    """The mean score of its states on the frames that taught them."""
    spread: float
    """How much lower they score on the word's other frames: the scale that thresholds are set in."""

    def shortfall(self, streams: Sequence[Stream], rows: Floats) -> float:
        """How the best match in `rows` compares: 0 is as good as its own takes, and 1 no better than chance."""
        best = decode(Packed.of([self.chain], streams), streams, rows).scores.max()
        return min((self.own - float(best)) / self.spread, 1.0)


def _outputs(counts: Floats, profiles: Sequence[StreamProfile]) -> Outputs:
    parts = np.split(counts, np.cumsum([len(profile.likeness) for profile in profiles])[:-1], axis=1)
    tables = []
    for part, profile in zip(parts, profiles, strict=True):
        # The root lifts units that were heard only now and then.
        table = (part + np.float32(1e-12)) ** K["pow"] @ profile.likeness
        tables.append(table / table.max(axis=1, keepdims=True))
    weights = np.array([profile.weight for profile in profiles], np.float32)
    return Outputs(np.hstack(tables), np.tile(weights, (len(counts), 1)))


def fit(
    word: str, examples: Sequence[Example], streams: Sequence[Stream], profiles: Sequence[StreamProfile]
) -> Template:
    """Start from the take of middle length, and align the others to it by forward-backward."""
    ordered = sorted(examples, key=lambda each: len(each.versions[0]))
    middle = len(ordered) // 2
    versions = [rows for each in [ordered.pop(middle), *ordered] for rows in each.versions]
    n_copies, lengths = len(examples[0].versions), [len(rows) for rows in versions]
    n_states = min(round(lengths[0] / K["fps"]), min(lengths), _MAX_STATES)
    rows, borders = np.concatenate(versions), np.cumsum(lengths)[:-1]
    memberships = dense(rows, streams)
    occupancy = np.concatenate([even_occupancy(length, n_states) for length in lengths[:n_copies]])
    outputs = _outputs(occupancy.T @ memberships[: len(occupancy)], profiles)
    stay = np.full(n_states, 0.5, np.float32)
    for _ in range(2 if len(examples) > 1 else 0):
        scores = np.split(log_outputs(outputs, streams, rows), borders)
        occupancy = np.concatenate([forward_backward(part, stay)[1] for part in scores])
        outputs = _outputs(occupancy.T @ memberships, profiles)

    # All states score alike on their own frames. The level lets a new take hold its own against the built-in
    # words in the digit loop, but no state may gain by waiting in a pause.
    scores, frames = log_outputs(outputs, streams, rows), occupancy.sum(axis=0)
    own = (occupancy * scores).sum(axis=0) / frames
    spread = max(float(own.mean() - scores.mean()), 0.5)
    waiting = log_outputs(outputs, streams, np.concatenate([each.pause for each in examples])).mean(axis=0)
    offsets = np.minimum(K["level"] * spread - own, K["pause"] - waiting)
    outputs.probabilities[:, : streams[0].n_units] *= np.exp(offsets / profiles[0].weight)[:, None]
    chain = replace(plain_chain(word, outputs), limits=Limits(balance=K["bal"], worst=K["worst"]))
    chain.durations[:, 1] = frames / frames.sum()
    chain.durations[:, 3] = 2 + frames / len(versions)
    return Template(chain, float((own + offsets).mean()), spread)
