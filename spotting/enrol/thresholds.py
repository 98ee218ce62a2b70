"""Tries each take against the others, to find an odd one and to set the word's threshold.

The constants are shortfalls (see `Match`), so they do not depend on the scale of a model's scores.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..search.chains import Chain
from ..search.model import HmmModel
from .adapting import for_digit_loop
from .profiles import Bounds, Profile, profile_of
from .takes import BadTakeError, Take
from .template import Example, examples_of, fit, typical

_MAX_LENGTH_RATIO = 2.4
"""People do say a word twice as slowly from one take to the next."""
_KNOWN = 0.25
"""A ratio is lower by about this where the background already has a model of the word."""
_SHORT_FRAMES = 55
_ABOVE_PAUSE = 0.15
SLOPE = 12.0
"""Logits for a whole shortfall."""
_HOLD = 20
"""Frames. A short name can match the first syllable of a longer one, and late is better than wrong."""


def _trimmed(examples: Sequence[Example], profile: Profile) -> list[Example]:
    """Where a take's ends disagree with the typical take's, as after a cough, search it for the word."""
    template, trimmed = fit("", [typical(examples)], profile), []
    for each in examples:
        match = template.find(each)
        misplaced = abs(match.first - each.first) + abs(match.end - each.end) > 0.4 * template.length
        found = misplaced and match.shortfall < profile.bounds.found
        trimmed.append(each._replace(first=match.first, end=match.end) if found else each)
    return trimmed


def _shortfalls(examples: Sequence[Example], profile: Profile) -> list[float]:
    """Of each take, against a template of all the others."""
    if len(examples) < 2:
        return [profile.bounds.untried]
    return [
        fit("", [x for x in examples if x is not each], profile).find(each).shortfall for each in examples
    ]


def _check_lengths(examples: Sequence[Example]) -> None:
    for index, each in enumerate(examples):
        ratio = each.length / typical(examples).length
        if not 1 / _MAX_LENGTH_RATIO < ratio < _MAX_LENGTH_RATIO:
            raise BadTakeError(index, f"is odd: it is {ratio:.1f} times as long as the rest")


def _check_likeness(shortfalls: Sequence[float], bounds: Bounds) -> None:
    if max(shortfalls) <= min(bounds.unrelated, max(bounds.odd, min(shortfalls) + bounds.odd_lead)):
        return
    if len(shortfalls) == 2:
        raise BadTakeError(1, "is odd: it does not sound like the first take")
    raise BadTakeError(int(np.argmax(shortfalls)), "is odd: it does not sound like the other takes")


def learn(model: HmmModel, word: str, takes: Sequence[Take], *, trusted: bool = False) -> list[Chain]:
    """The chains for `word`, or `BadTakeError` for the take that is unlike the others, unless `trusted`."""
    profile = profile_of(model.quantiser)
    examples, bounds = _trimmed(examples_of(model.quantiser, takes, profile), profile), profile.bounds
    if not trusted:
        _check_lengths(examples)
    shortfalls = _shortfalls(examples, profile)
    known = profile.is_density and word in model.words
    shortfalls = [each - _KNOWN * known for each in shortfalls]
    if not trusted:
        _check_likeness(shortfalls, bounds)
    template, lengths = fit(word, examples, profile), [each.length for each in examples]
    tolerance = bounds.tolerance + bounds.lenience * float(np.clip(np.median(shortfalls), 0, bounds.untried))
    tolerance += bounds.few_takes * max(0, 3 / len(takes) - 1) / 2
    centre = template.own - template.spread * (
        tolerance - bounds.short_word * max(_SHORT_FRAMES - template.length, 0)
    )
    # Takes that were mostly pause must not make a word that fires on pauses.
    centre = max(centre, template.idle + _ABOVE_PAUSE * template.spread)
    limits = template.chain.limits._replace(
        shortest=0.6 * min(lengths),
        longest=1.3 * max(lengths),
        length_dev=0.05 * template.length,
        least_likelihood=centre,
        likelihood_dev=0.1 * template.spread,
        centre=centre,
        slope=SLOPE / template.spread,
        pause_before=bounds.speech_before * template.spread,
        pause_after=bounds.speech_after * template.spread,
        connected=0,
        hold=0 if word in model.words else _HOLD,
    )
    chain = replace(template.chain, limits=limits)
    return [chain, *for_digit_loop(model, template._replace(chain=chain), examples)]
