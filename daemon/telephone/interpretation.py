"""From an N-best list to the intents to act on, and how far to trust them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from ...spotting.sentences.settings import GRAMMAR_WEIGHT
from ...spotting.stages import UNKNOWN, Detection, logit_of_score
from .book.contact import Contact
from .intents import SERVICES, Intent
from .lexicon import Lexicon
from .numerals import keys_of
from .reading import FIRST_PASS, SECOND_PASS, Context, Reader
from .second_thoughts import REFUSALS
from .state import BYSTANDER, Sentence

_SURE_SENTENCE = 0.98
"""The second pass's least confidence in a number or a name that is dialled without a read-back. On held-out
speakers, 5 of 770 numbers above it were wrong, and 16 of 1,000 above 0.9."""

_EXPECTED_MARGIN, _LEAST_EXPECTED = 1.5, 0.5
"""A contact's name, or a number's next key, is taken if it loses by less than this to words that mean
nothing, and scores this much. The second pass was fitted with far more of those than a caller says."""
_WHOLE_NAME, _MOST_LEEWAY = 2.0, 2.5
"""Both limits give way by these log odds for a name of two words, and by those of a small book, since neither
matches a stranger's often. On the voices of `benchmarks/names.py --tune`, that offers no more strangers."""
_CLEAR_YES = 0.7
"""If the second pass scores any word of a "yes" lower, or a lone one as a sentence, the question is put
again. On held-out speakers, scraps of talk reached 0.63, and 9 of 428 lone words fell short."""
_AGREEING = ("yes", "hurry", *SERVICES)
"""A plea agrees to the question that an earlier one has brought."""
_RUNS_ON_S = 0.5
"""What follows unknown speech sooner than this is more of the same utterance."""
_SAME_TALK_S = 2.0
"""A "yes" this soon after other talk may be a part of that talk, so the question is put again."""

_Rival = tuple[float, Sequence[Detection], list[Intent]]
"""An alternative's margin, its words and its intents."""


def interpret(lexicon: Lexicon, sentence: Sentence, context: Context) -> list[Intent]:
    """The intents to act on, in order. What was not understood is an intent too."""
    sentence, is_rescored = _with_talk_before(sentence, lexicon, context), sentence.confidence is not None
    limits = SECOND_PASS if is_rescored else FIRST_PASS
    reader = Reader(lexicon, context, sentence, limits)
    intents = reader.read(sentence.words)
    close_name = limits.close_name + (0 if is_rescored else GRAMMAR_WEIGHT * lexicon.name_odds)
    widest = max(limits.close, close_name, _EXPECTED_MARGIN + _MOST_LEEWAY)
    alternatives = [
        (-each.score, each.words, reader.read(each.words))
        for each in sentence.alternatives
        if -each.score < widest
    ]
    if is_rescored:
        expected = (
            _with_known_name(intents, alternatives, sentence, lexicon)
            or _with_next_keys(intents, alternatives, context)
            or _with_whole_number(intents, alternatives, context)
        )
        intents = [replace(each, is_doubtful=True) for each in expected] if expected else intents
    has_name = any(each.contacts for each in intents)
    is_weak = bool(lexicon.n_best) and any(reader.is_weak(each) for each in intents)
    has_keys = any(each.keys for each in intents)
    if sentence.confidence is not None and (has_name or has_keys):
        is_weak = is_weak or sentence.confidence < _SURE_SENTENCE
    reach = close_name if has_name else limits.close
    close = [(margin, others) for margin, _, others in alternatives if margin < reach]
    close = [(margin, others) for margin, others in close if _effect(others) != _effect(intents)]
    if is_rescored:  # Its words' scores already say whether anything was said at all.
        close = [(margin, others) for margin, others in close if _is_understood(others)]
    tied = [contact for margin, others in close if margin < limits.tie for contact in _named(others)]
    rivals = {each.name for _, others in close for each in others}
    has_talk = any(
        word.word in (UNKNOWN, BYSTANDER) or not any(each.start <= word.start < each.end for each in intents)
        for word in sentence.words
        if word in sentence.faint_words or not lexicon.has(word.word)
    )
    may_lack_key = sentence.is_heard_again or (sentence.follows_sound and (has_keys or context.n_keys > 0))
    is_doubtful = is_weak or sentence.is_unchecked or bool(close) or has_talk or may_lack_key
    # A longer "yes" has variants that mean the same, and they lower its confidence as a sentence.
    alone = sentence.confidence if len(sentence.words) == 1 else None
    is_unclear = (
        is_rescored
        and min(1 if alone is None else alone, *(word.score for word in sentence.words)) < _CLEAR_YES
    )
    is_unclear = is_unclear or (context.is_wary and sentence.start < context.talk_at + _SAME_TALK_S)
    return [
        replace(
            each,
            confidence=each.confidence if sentence.confidence is None else sentence.confidence,
            contacts=_with_others(each.contacts, tied) if each.contacts else (),
            is_doubtful=each.is_doubtful or is_doubtful or not each.is_whole,
            is_contested=each.is_contested
            or (each.name == "yes" and is_unclear)
            or not rivals.isdisjoint(REFUSALS if each.name in _AGREEING else ("answer",)),
            is_aside=each.is_aside or sentence.is_faint,
        )
        for each in intents
    ]


def _with_talk_before(sentence: Sentence, lexicon: Lexicon, context: Context) -> Sentence:
    """The recogniser may cut talk just where a command seems to begin, as in "she always / hangs up".

    A slow speaker's digits come one by one, and a cough among them must not cost the rest.
    """
    is_number = context.takes_keys and sentence.words[0].word in lexicon.keys
    if is_number or sentence.stands_out or sentence.start >= context.talk_at + _RUNS_ON_S:
        return sentence
    talk = Detection(UNKNOWN, min(context.talk_at, sentence.start), sentence.start, 1.0)
    alternatives = tuple(replace(each, words=(talk, *each.words)) for each in sentence.alternatives)
    return replace(sentence, words=(talk, *sentence.words), alternatives=alternatives)


def _is_understood(intents: Sequence[Intent]) -> bool:
    return any(each.name not in ("wake", "not_understood") for each in intents)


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
        if len(said) != 1 or [each.name for each in others] != names or not _named(others):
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
    return whole if is_number and is_same and _effect(whole) != _effect(kept) else None


def _named(intents: Sequence[Intent]) -> list[Contact]:
    return [contact for each in intents for contact in each.contacts]


def _with_others(contacts: Sequence[Contact], others: Sequence[Contact]) -> tuple[Contact, ...]:
    by_number = {each.number: each for each in reversed((*contacts, *others))}
    return tuple(dict.fromkeys(by_number[each.number] for each in (*contacts, *others)))


def _effect(intents: Sequence[Intent]) -> list[object]:
    """Return a value that is equal for sentences that would do the same."""
    return [
        (each.name, each.contacts, each.place, keys_of(each.keys)) for each in intents if each.name != "wake"
    ]
