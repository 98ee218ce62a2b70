"""Tries each take against the others, to find an odd one and to set the word's threshold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..hmm.chains import Chain
from ..hmm.model import HmmModel
from .profiles import profiles
from .takes import BadTakeError, Take
from .template import Template, example, fit

_MAX_LENGTH_RATIO = 2.3
_ODD = 0.7
_USUAL = 0.2
_MARGIN = 0.25
_SLOPE = 12.0


def _check_lengths(takes: Sequence[Take]) -> None:
    lengths = np.array([len(take.word) for take in takes])
    ratios = lengths / np.sort(lengths)[(len(takes) - 1) // 2]
    index = int(np.abs(np.log(ratios)).argmax())
    if max(ratios[index], 1 / ratios[index]) > _MAX_LENGTH_RATIO:
        raise BadTakeError(index, f"is odd: it is {ratios[index]:.1f} times as long as the others")


def with_limits(
    template: Template, shortfalls: Sequence[float], lengths: Sequence[int], entry: float
) -> Chain:
    centre = template.own - template.spread * (_MARGIN + float(np.mean([_USUAL, *shortfalls])))
    limits = template.chain.limits._replace(
        shortest=0.6 * min(lengths),
        longest=1.3 * max(lengths),
        length_dev=0.05 * float(np.mean(lengths)),
        least_likelihood=centre,
        likelihood_dev=0.1 * template.spread,
        centre=centre,
        slope=_SLOPE / template.spread,
        entry=entry,
    )
    return replace(template.chain, limits=limits)


def learn(model: HmmModel, word: str, takes: Sequence[Take]) -> Chain:
    """The chain for `word`, or `BadTakeError` for the take that is unlike the others."""
    _check_lengths(takes)
    streams, profile = model.quantiser.streams, profiles(model.quantiser)
    examples = [example(model.quantiser, take, seed) for seed, take in enumerate(takes)]
    shortfalls = []
    for left_out in examples if len(examples) > 1 else ():
        rest = [each for each in examples if each is not left_out]
        shortfalls.append(fit(word, rest, streams, profile).shortfall(streams, left_out.whole))
    if max(shortfalls, default=0) > _ODD:
        raise BadTakeError(int(np.argmax(shortfalls)), "is odd: it does not sound like the other takes")
    lengths = [len(each.versions[0]) for each in examples]
    entry = next((chain.limits.entry for chain in model.chains if chain.word == word), 0.0)
    return with_limits(fit(word, examples, streams, profile), shortfalls, lengths, entry)
