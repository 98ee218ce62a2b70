"""From an N-best list to the intents to act on, and how far to trust them."""

from collections.abc import Sequence
from dataclasses import replace

from ...spotting.sentences.settings import GRAMMAR_WEIGHT
from ...spotting.stages import UNKNOWN, Detection
from .book.contact import Contact
from .expectations import WIDEST_MARGIN, effect, expected, named
from .intents import SERVICES, Intent
from .lexicon import Lexicon
from .reading import FIRST_PASS, SECOND_PASS, Context, Reader
from .second_thoughts import REFUSALS
from .state import BYSTANDER, Sentence

_SURE_SENTENCE = 0.98
"""The second pass's least confidence in a number or a name that is dialled without a read-back. On held-out
speakers, 5 of 770 numbers above it were wrong, and 16 of 1,000 above 0.9."""

_CLEAR_YES = 0.7
"""If the second pass scores any word of a "yes" lower, or a lone one as a sentence, the question is put
again. On held-out speakers, scraps of talk reached 0.63, and 9 of 428 lone words fell short."""
_AGREEING = ("yes", "hurry", *SERVICES)
"""A plea agrees to the question that an earlier one has brought."""
_RUNS_ON_S = 0.5
"""What follows unknown speech sooner than this is more of the same utterance."""
_SAME_TALK_S = 2.0
"""A "yes" this soon after other talk may be a part of that talk, so the question is put again."""


def interpret(lexicon: Lexicon, sentence: Sentence, context: Context) -> list[Intent]:
    """The intents to act on, in order. What was not understood is an intent too."""
    sentence, is_rescored = _with_talk_before(sentence, lexicon, context), sentence.confidence is not None
    limits = SECOND_PASS if is_rescored else FIRST_PASS
    reader = Reader(lexicon, context, sentence, limits)
    intents = reader.read(sentence.words)
    close_name = limits.close_name + (0 if is_rescored else GRAMMAR_WEIGHT * lexicon.name_odds)
    widest = max(limits.close, close_name, WIDEST_MARGIN)
    alternatives = [
        (-each.score, each.words, reader.read(each.words))
        for each in sentence.alternatives
        if -each.score < widest
    ]
    if is_rescored:
        intents = expected(intents, alternatives, sentence, lexicon, context)
    has_name = any(each.contacts for each in intents)
    is_weak = bool(lexicon.n_best) and any(reader.is_weak(each) for each in intents)
    has_keys = any(each.keys for each in intents)
    if sentence.confidence is not None and (has_name or has_keys):
        is_weak = is_weak or sentence.confidence < _SURE_SENTENCE
    reach = close_name if has_name else limits.close
    close = [(margin, others) for margin, _, others in alternatives if margin < reach]
    close = [(margin, others) for margin, others in close if effect(others) != effect(intents)]
    if is_rescored:  # Its words' scores already say whether anything was said at all.
        close = [(margin, others) for margin, others in close if _is_understood(others)]
    tied = [contact for margin, others in close if margin < limits.tie for contact in named(others)]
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


def _with_others(contacts: Sequence[Contact], others: Sequence[Contact]) -> tuple[Contact, ...]:
    by_number = {each.number: each for each in reversed((*contacts, *others))}
    return tuple(dict.fromkeys(by_number[each.number] for each in (*contacts, *others)))
