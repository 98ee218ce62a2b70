"""Takes a reading that has lost narrowly, where it has what a caller would be expected to say."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from ...spotting.stages import Detection, logit_of_score
from .book.contact import Contact
from .intents import Intent
from .lexicon import Lexicon
from .numerals import keys_of
from .reading import Context
from .state import Sentence

_EXPECTED_MARGIN, _LEAST_EXPECTED = 1.5, 0.5
"""A contact's name, or a number's next key, is taken if it loses by less than this to words that mean
nothing, and scores this much. The second pass was fitted with far more of those than a caller says."""
_WHOLE_NAME, _MOST_LEEWAY = 2.0, 2.5
"""Both limits give way by these log odds for a name of two words, and by those of a small book, since neither
matches a stranger's often. On the voices of `benchmarks/names.py --tune`, that offers no more strangers."""
WIDEST_MARGIN = _EXPECTED_MARGIN + _MOST_LEEWAY

_Rival = tuple[float, Sequence[Detection], list[Intent]]
"""An alternative's margin, its words and its intents."""


def expected(
    intents: list[Intent],
    alternatives: Sequence[_Rival],
    sentence: Sentence,
    lexicon: Lexicon,
    context: Context,
) -> list[Intent]:
    """The second pass's `intents`, or in their place those of an alternative, which are in doubt."""
    others = (
        _with_known_name(intents, alternatives, sentence, lexicon)
        or _with_next_keys(intents, alternatives, context)
        or _with_whole_number(intents, alternatives, context)
    )
    return [replace(each, is_doubtful=True) for each in others] if others else intents


def _with_known_name(
    intents: list[Intent], alternatives: Sequence[_Rival], sentence: Sentence, lexicon: Lexicon
) -> list[Intent] | None:
    """A close alternative that has a contact where the best reading has a name that is not in the book."""
    names = [each.name for each in intents]
    if names in (["no"], ["correction"]) and not intents[0].is_whole:  # As in "no, Susan".
        names = ["call_name"]
    if any(each.contacts for each in intents) or {"name", "call_name"}.isdisjoint(names):
        return None
    n_free = sum(1 + each.word.count("'") for each in sentence.free_words)
    for margin, words, others in alternatives:
        said = [each for each in words if each.word in lexicon.names]
        if len(said) != 1 or [each.name for each in others] != names or not named(others):
            continue
        n_words = len(said[0].word.split())
        leeway = min(lexicon.name_odds + _WHOLE_NAME * (n_words > 1), _MOST_LEEWAY)
        is_likely = logit_of_score(said[0].score) + leeway >= logit_of_score(_LEAST_EXPECTED)
        # "Rita's neighbour" has more words than the name that it is like.
        if is_likely and margin < _EXPECTED_MARGIN + leeway and n_free <= n_words:
            return others
    return None


def _with_next_keys(
    intents: list[Intent], alternatives: Sequence[_Rival], context: Context
) -> list[Intent] | None:
    """A close alternative that goes on with the number, where the best reading has "so" for "two"."""
    if not context.n_keys or any(each.name != "not_understood" or each.is_aside for each in intents):
        return None
    for _, _, (first, *rest) in (each for each in alternatives if each[2] and each[0] < _EXPECTED_MARGIN):
        if not rest and first.name == "number" and first.is_whole and first.confidence >= _LEAST_EXPECTED:
            return [first]
    return None


def _with_whole_number(
    intents: list[Intent], alternatives: Sequence[_Rival], context: Context
) -> list[Intent] | None:
    """The best reading itself, if all that it lost to the thresholds lies within a number or is its "dial".

    A weak word at a number's edge is often a breath, but one between two keys was most likely a key.
    """
    if not alternatives or alternatives[0][0] > 0 or any(each.is_aside for each in intents):
        return None
    whole, kept = alternatives[0][2], [each for each in intents if each.name != "not_understood"]
    said, sure = ([key.start for each in some for key in each.keys] for some in (whole, kept))
    names, kept_names = ([name for name, _ in groupby(each.name for each in some)] for some in (whole, kept))
    is_same = names in (kept_names, [*kept_names, "dial"]) and said[:1] + said[-1:] == sure[:1] + sure[-1:]
    is_number = (sure or context.n_keys) and all(each.is_whole for each in whole)
    return whole if is_number and is_same and effect(whole) != effect(kept) else None


def named(intents: Sequence[Intent]) -> list[Contact]:
    return [contact for each in intents for contact in each.contacts]


def effect(intents: Sequence[Intent]) -> list[object]:
    """Return a value that is equal for sentences that would do the same."""
    return [
        (each.name, each.contacts, each.place, keys_of(each.keys)) for each in intents if each.name != "wake"
    ]
