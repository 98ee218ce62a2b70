"""From the words of one hypothesis to its intents: which were really said, and what may be left over."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ...spotting.stages import DIGITS, UNKNOWN, Detection, logit_of_score, score_of_logit
from .book.contact import Contact
from .intents import PLACES, QUIT, SERVICES, Intent, NewName
from .lexicon import Lexicon
from .numerals import in_english
from .parsing import KEY, LEFT_OVER, NAME, NEW, POLITE, STRANGER, Clause
from .second_thoughts import REFUSALS, settled
from .state import BYSTANDER, Sentence


class Limits(NamedTuple):
    """Where doubt begins. A needless read-back costs little beside a wrong number."""

    least_phrase: float
    least_word: float
    """A template was not said if its own words score less taken together, or if any one of them does."""
    sure: float
    sure_digit: float
    """A word that scores less is in doubt."""
    sure_noun: float
    """After "call the emergency", a word that scores less is some other, as "number" is for "plumber"."""
    close: float
    close_name: float
    """A sentence is in doubt if an alternative that means something else is within this margin."""
    tie: float
    """If another contact's name is within this margin, the user is asked which one was meant."""


FIRST_PASS = Limits(0.7, 0.1, sure=0.6, sure_digit=0.975, sure_noun=0.9, close=10.0, close_name=6.0, tie=2.0)
SECOND_PASS = Limits(0.4, 0.02, sure=0.6, sure_digit=0.6, sure_noun=0.4, close=3.0, close_name=3.0, tie=1.0)
"""Its margins are log odds. Its confidence in the whole sentence does the work of `sure_digit`."""
_SURE_YES, _YES_LETTERS = 0.9, 7
"""The first pass finds "sure" and "okay" in other talk, so by itself it needs a longer and clearer phrase."""
_MOST_LOGIT = 4.0
"""A word that is surer than this makes up for no other."""
_OF_NUMBERS = ("number", "call_number", "dial", "finished", "delete", "no", "correction", "memory")
_LEAST_KEYS = 3
"""Fewer number words amid other speech are a part of it, as in "no one" and "for two"."""
_LEAST_IN_NUMBER = 0.015
_TOUCHING_S = 0.3
"""Speech that follows a name this closely is more of that name."""
_NOUN_S = 1.0
"""After "call the emergency", speech up to this long names somebody else. More of it is part of a plea."""
_BRIEF_S = 0.3
"""Unknown sound that is shorter than this is a cough or a knock."""


class Context(NamedTuple):
    """What the dialogue's state says about the next sentence."""

    expected: Collection[str]
    """The intents that the state acts on."""
    is_asked: bool = False
    """Whether it has put a question."""
    choices: Sequence[Contact] = ()
    is_on_line: bool = False
    is_naming: bool = False
    """Whether it has asked for a name that is not in the book."""
    takes_keys: bool = False
    """Whether a number may be begun or continued."""
    n_keys: int = 0
    """How many keys of it have been said."""
    talk_at: float = -math.inf
    """The end of the last speech that was not understood."""
    is_wary: bool = False
    """Whether such speech has come in place of the answer to a read-back."""


class Reader:
    def __init__(self, lexicon: Lexicon, context: Context, sentence: Sentence, limits: Limits) -> None:
        self._lexicon, self._context, self._sentence, self._limits = lexicon, context, sentence, limits

    def read(self, heard: Sequence[Detection]) -> list[Intent]:
        commands, heard = self._lexicon.commands, self._with_keys_judged(heard)
        words = [word for word in heard if word.word != BYSTANDER and commands.get(word.word) != "please"]
        wakes = [at for at, word in enumerate(words) if commands.get(word.word) == "wake"]
        if wakes:  # All that came before the wake word is void, and so is the question that was open.
            wake, context = words[wakes[-1]], self._context
            after = Context(set(context.expected) - {"name"}, is_on_line=context.is_on_line)
            rest = Reader(self._lexicon, after, self._sentence, self._limits).read(words[wakes[-1] + 1 :])
            return [Intent("wake", wake.start, wake.end, wake.score), *rest]
        if not words:
            has_talk = any(word.word == BYSTANDER for word in heard)
            return [replace(self._not_understood(heard), is_aside=True)] if has_talk else []
        if _calls_a_service_by_name(self._spelt_out(words), self._lexicon, self._limits):
            return [Intent("call_name", words[0].start, words[-1].end)]
        clauses = [self._judged(each) for each in self._lexicon.parser.parse(words, self._context.expected)]
        clauses = _with_longer_names(
            self._without_asides([each for each in clauses if each.intent != POLITE])
        )
        intents = [self._intent(each) for each in clauses if each.intent != LEFT_OVER]
        if self._context.is_naming and not any(each.name in (*QUIT, *SERVICES) for each in intents):
            return [Intent("save", words[0].start, words[-1].end, new_name=self._new_name(words))]
        is_whole, intents = len(intents) == len(clauses), _with_gravest_plea(intents)
        if not is_whole:
            intents = [replace(each, is_whole=False) for each in self._despite_left_over(intents, clauses)]
        if not intents:
            is_stranger = clauses and "name" in self._context.expected and not self._context.choices
            if is_stranger and all(each.intent == LEFT_OVER for each in clauses):
                return [replace(self._not_understood(words), name="name")]
            return [self._not_understood(words)]
        return settled(_with_places(intents), is_asked=self._context.is_asked)

    def is_weak(self, intent: Intent) -> bool:
        digits = [key.score for key in intent.keys if key.word in DIGITS]
        is_weak = intent.confidence < self._limits.sure or min(digits, default=1) < self._limits.sure_digit
        return is_weak and intent.name != "wake"

    def _with_keys_judged(self, words: Sequence[Detection]) -> list[Detection]:
        """A recorded digit's threshold is for spotting it in talk. In a number, the others vouch for it."""
        n_best = self._lexicon.n_best
        if not n_best:
            return list(words)
        keys = [word for word in words if word.word in self._lexicon.keys and word.word in n_best.unjudged]
        is_number = sum(key.score >= self._limits.sure for key in keys) >= _LEAST_KEYS
        least = _LEAST_IN_NUMBER if is_number else min(1 - n_best.sensitivity, 0.5)
        return [
            replace(word, word=UNKNOWN) if word in keys and word.score < least else word for word in words
        ]

    def _spelt_out(self, words: Sequence[Detection]) -> list[Detection]:
        """With the dialler's words that the second pass heard in unknown speech. They have no scores."""
        found: list[Detection] = []
        for word in words:
            free = [each for each in self._sentence.free_words if word.start <= each.middle <= word.end]
            spelt = [each if self._lexicon.has(each.word) else replace(each, word=UNKNOWN) for each in free]
            found += spelt if spelt and word.word == UNKNOWN else [word]
        return found

    def _judged(self, clause: Clause) -> Clause:
        """The recogniser has judged each command, but a template's small words only count together."""
        n_best = self._lexicon.n_best
        if not n_best or n_best.unjudged.isdisjoint(word.word for word in clause.carrier):
            return clause
        if clause.intent in SERVICES and any(self._is_plea(word) for word in clause.carrier):
            return clause  # That word would count even if the rest were left over.
        worst, limits = min(word.score for word in clause.carrier), self._limits
        is_said = worst >= limits.least_word and _score(clause.carrier) >= limits.least_phrase
        if is_said and clause.intent == "yes" and n_best.is_english and limits is FIRST_PASS:
            is_clear = worst >= _SURE_YES and sum(len(word.word) for word in clause.words) >= _YES_LETTERS
            return clause if is_clear else clause._replace(intent=POLITE)
        return clause if is_said else clause._replace(intent=LEFT_OVER)

    def _is_plea(self, word: Detection) -> bool:
        return self._lexicon.commands.get(word.word) in SERVICES

    def _without_asides(self, clauses: list[Clause]) -> list[Clause]:
        """A clause that is faint throughout is a bystander's. Second thoughts and pleas may be muttered,
        and a number's faint digits have been judged already."""
        kept: list[Clause] = []
        for clause in clauses:
            is_own = clause.intent in SERVICES or (
                kept and clause.intent in (*REFUSALS, *_OF_NUMBERS, "name", *PLACES)
            )
            is_own = is_own or (clause.intent in _OF_NUMBERS and not self._context.is_asked)
            if is_own or not self._sentence.faint_words.issuperset(clause.words):
                kept.append(clause)
        return kept

    def _intent(self, clause: Clause) -> Intent:
        lexicon, choices = self._lexicon, self._context.choices
        contacts: tuple[Contact, ...] = ()
        for word in clause.filling(NAME):
            contacts = lexicon.names.get(word.word, ())
            chosen = [each for each in (*contacts, *lexicon.surnames.get(word.word, ())) if each in choices]
            contacts = tuple(dict.fromkeys(chosen)) or contacts
        is_phrase = len(clause.carrier) > 1
        own = [_score(clause.carrier)] if is_phrase else [word.score for word in clause.carrier]
        scores = [*own, *(word.score for word in clause.filling(NAME, KEY))]
        return Intent(
            clause.intent,
            clause.words[0].start,
            clause.words[-1].end,
            min(scores, default=1.0),
            contacts=contacts,
            keys=in_english(clause.filling(KEY), lexicon.keys, lexicon.units_first),
            new_name=self._new_name(clause.filling(NEW)),
            is_doubtful=any(word.word in lexicon.familiar for word in clause.filling(NAME)),
            is_half=clause.is_half,
        )

    def _new_name(self, words: Sequence[Detection]) -> NewName | None:
        if not words or (end := words[-1].end) - (start := words[0].start) < _BRIEF_S / 2:
            return None
        free = [each for each in self._sentence.free_words if start <= each.middle <= end]
        known = [word for word in words if word.word != UNKNOWN]
        text = " ".join(word.word for word in sorted([*free, *known], key=lambda word: word.start))
        return NewName(text if self._sentence.confidence is not None else "", start, end)

    def _not_understood(self, words: Sequence[Detection]) -> Intent:
        start, end = words[0].start, words[-1].end
        is_noise = end - start < _BRIEF_S and all(word.word == UNKNOWN for word in words)
        return Intent("not_understood", start, end, 0.0, is_aside=is_noise)

    def _despite_left_over(self, intents: list[Intent], clauses: Sequence[Clause]) -> list[Intent]:
        """Words that are left over could change any meaning, so little counts beside them.

        A plea or a refusal does, since missing it costs more than mishearing it. So does a number, which is
        read back. On the line there is no read-back, and "hang up" may have had a "don't" before it.
        """
        if pleas := [each for each in intents if each.name in SERVICES]:
            return pleas
        if self._context.is_on_line:
            return intents[:1] if clauses[0].intent in QUIT else []
        n_keys = sum(len(each.keys) for each in intents)
        left_s = sum(each.words[-1].end - each.words[0].start for each in clauses if each.intent == LEFT_OVER)
        if n_keys and left_s < _BRIEF_S:  # A breath beside a slow speaker's next digit.
            n_keys += self._context.n_keys
        is_number = n_keys >= _LEAST_KEYS or any(each.name == "call_number" for each in intents)
        if is_number and not any(each.name in (*QUIT, "negated") for each in intents):
            return [each for each in intents if each.name in _OF_NUMBERS]
        return [each for each in intents if each.name in (REFUSALS if self._context.is_asked else QUIT)]


def _score(words: Sequence[Detection]) -> float:
    """The mean of the words' log odds, by their letters, since little words are often slurred."""
    n_letters = sum(len(word.word) for word in words)
    total = sum(len(word.word) * min(logit_of_score(word.score), _MOST_LOGIT) for word in words)
    return score_of_logit(total / n_letters) if words else 1.0


def _with_gravest_plea(intents: list[Intent]) -> list[Intent]:
    """Danger outranks "help". A plea counts beside a refusal, but "no ambulance" confirms nothing."""
    has_danger = any(each.name in SERVICES and each.name != "help" for each in intents)
    has_refusal = any(each.name in REFUSALS for each in intents)
    return [
        replace(each, is_contested=has_refusal) if each.name in (*SERVICES, "hurry") else each
        for each in intents
        if not (has_danger and each.name == "help")
    ]


def _with_longer_names(clauses: Sequence[Clause]) -> list[Clause]:
    """A name with more straight after it is another, as in "Peter's wife"."""
    found: list[Clause] = []
    for clause in clauses:
        last = found[-1] if found else None
        is_more = last and clause.intent == LEFT_OVER and _touch(last.words[-1], clause.words[0])
        if last and is_more and last.labels[-1] in (NAME, STRANGER):
            words = (*last.words, *clause.words)
            found[-1] = Clause(last.intent, words, (STRANGER,) * len(words))
        else:
            found.append(clause)
    return found


def _touch(before: Detection, after: Detection) -> bool:
    return after.start < before.end + _TOUCHING_S


def _calls_a_service_by_name(words: Sequence[Detection], lexicon: Lexicon, limits: Limits) -> bool:
    """Whether "help" or "emergency" only describes whom to call, as in "call the help desk"."""
    meanings = [lexicon.commands.get(word.word) if " " not in word.word else None for word in words]
    at = next((at for at, meaning in enumerate(meanings[:-1]) if meaning in ("help", "emergency")), 0)
    if not 0 < at <= 2 or lexicon.parser.parse(words[:at], ())[0].intent not in ("call", "dial", "call_name"):
        return False
    noun = words[at + 1]
    is_misfit = noun.score < limits.sure_noun or lexicon.parser.parse(words, ())[-1].intent == LEFT_OVER
    is_other = noun.word == UNKNOWN or (is_misfit and noun.word not in lexicon.commands)
    return is_other and _touch(words[at], noun) and words[-1].end - noun.start < _NOUN_S


def _with_places(intents: list[Intent]) -> list[Intent]:
    found = intents[:1]
    for before, each in pairwise(intents):
        if each.name in PLACES and before.name in ("name", "call_name", "ask_number"):
            found[-1] = replace(before, place=each.name, end=each.end)
        else:
            found.append(each)
    return found
