"""What a sentence means, and how far it can be trusted."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ...spotting.numbers import PAUSE, REPEATS, TENS, NumberReader
from ...spotting.stages import DIGITS, UNKNOWN, Detection
from .book.contact import Contact
from .lexicon import Lexicon
from .state import Sentence

DIGIT_KEYS = frozenset("0123456789")
QUIT = frozenset({"cancel", "hang_up"})
VERBS = frozenset({"call", "dial"})

_SURE, _SURE_DIGIT = 0.6, 0.975
"""A word that scores less is in doubt. A needless read-back costs little beside a wrong number."""
_CLOSE, _CLOSE_NAME = 10.0, 6.0
"""So is a sentence whose runner-up is within this margin, and means something else."""
_TIE = 2.0
"""Within this, two people fit."""

_TOUCHING_S = 0.15
_PAUSE_S = 0.3
"""Parts "twenty, three" from "twenty-three"."""


class Part(NamedTuple):
    meaning: str
    """As in `Lexicon.commands`; or `name`, or `stranger` for one that is not in the book."""
    word: Detection
    contacts: tuple[Contact, ...] = ()


class Reading(NamedTuple):
    parts: list[Part]
    """From the last wake word on, without what is unknown or says nothing."""
    is_doubtful: bool
    is_contested: bool
    """A close runner-up says no."""


def read(lexicon: Lexicon, sentence: Sentence, *, expects_name: bool, choices: Sequence[Contact]) -> Reading:
    """`choices` are those whom the user was asked to choose from."""

    def parts_of(words: Sequence[Detection]) -> list[Part]:
        return _parts(lexicon, words, expects_name, choices)

    heard = parts_of(sentence.words)
    parts = _meant(heard)
    is_weak = bool(lexicon.orders) and any(map(_is_weak, parts))
    is_amid = len(heard) == 3 and heard[0].meaning == heard[2].meaning == "unknown"
    if is_amid and is_weak:
        return Reading([], True, False)
    reach = _CLOSE_NAME + lexicon.name_leeway if any(part.contacts for part in parts) else _CLOSE
    close = [(margin, _meant(parts_of(words))) for margin, words in sentence.rivals if margin < reach]
    close = [(margin, rival) for margin, rival in close if _gist(rival) != _gist(parts)]
    tied = [each for margin, rival in close if margin < _TIE for part in rival for each in part.contacts]
    return Reading(
        [_with_others(part, tied) if part.contacts else part for part in parts],
        is_weak or bool(close) or any(part.meaning == "unknown" for part in heard),
        any(part.meaning in ("no", *QUIT) for _, rival in close for part in rival),
    )


def _parts(
    lexicon: Lexicon, words: Sequence[Detection], expects_name: bool, choices: Sequence[Contact]
) -> list[Part]:
    parts: list[Part] = []
    for word in words:
        meaning = lexicon.commands.get(word.word, "unknown")
        if meaning == "wake":
            parts, choices = [], ()
        named = lexicon.names.get(word.word, ())
        if choices:
            named = (
                tuple(each for each in (*named, *lexicon.surnames.get(word.word, ())) if each in choices)
                or named
            )
        last = parts[-1] if parts else None
        if expects_name and named and meaning not in (*QUIT, "wake"):
            parts.append(Part("name", word, tuple(dict.fromkeys(named))))
        elif last and last.meaning == "name" and word.word == UNKNOWN and _runs_on(last.word, word):
            parts[-1] = Part("stranger", last.word)
        elif expects_name and meaning == "unknown" and (last or all(each.word == UNKNOWN for each in words)):
            parts.append(Part("stranger", word))
        else:
            parts.append(Part(meaning, word))
        is_preamble = parts[-1].meaning in ("unknown", "filler", "please")
        expects_name = parts[-1].meaning in VERBS or (expects_name and is_preamble)
    return parts


def _is_weak(part: Part) -> bool:
    least = (
        _SURE_DIGIT if part.meaning in DIGIT_KEYS else 0 if part.meaning in ("wake", "stranger") else _SURE
    )
    return part.word.score < least


def _runs_on(name: Detection, after: Detection) -> bool:
    """A short name with more straight after it is the start of another, as "Pete" is of "Peter Morgan"."""
    return " " not in name.word and after.start < name.end + _TOUCHING_S


def _meant(parts: Sequence[Part]) -> list[Part]:
    return [part for part in parts if part.meaning not in ("unknown", "filler", "please")]


def _with_others(part: Part, others: Sequence[Contact]) -> Part:
    contacts = {each.number: each for each in reversed((*part.contacts, *others))}
    return part._replace(
        contacts=tuple(dict.fromkeys(contacts[each.number] for each in (*part.contacts, *others)))
    )


def _gist(parts: Sequence[Part]) -> tuple[str, list[object]]:
    """Equal for sentences that would do the same."""
    spoken = [number_word(part) for part in parts if is_number(part)]
    others = [part for part in parts if not is_number(part) and part.meaning != "wake"]
    verb_leads = len(parts) > 1 and others and others[0].meaning in VERBS and others[0] is not parts[-1]
    return digits_of(spoken), [
        bool(verb_leads),
        *(part.contacts or part.meaning for part in others[bool(verb_leads) :]),
    ]


def is_number(part: Part) -> bool:
    return part.meaning == "number" or part.meaning in DIGIT_KEYS


def number_word(part: Part) -> Detection:
    """In English, whatever the language of the digits."""
    word = part.word
    return word if part.meaning == "number" else Detection(DIGITS[int(part.meaning)], word.start, word.end, 1)


def digits_of(words: Sequence[Detection]) -> str:
    reader, digits = NumberReader(), []
    for before, word in zip((None, *words), words, strict=False):
        if before and word.start - before.end > _PAUSE_S:
            digits += reader.read(Detection(PAUSE, before.end, before.end, 1))
        digits += reader.read(word)
    return "".join(str(DIGITS.index(each.word)) for each in (*digits, *reader.flush()))


def is_unclear(words: Sequence[Detection]) -> bool:
    """A "double" has no digit after it, or a slow speaker may have meant "twenty, three" as 23."""
    names = [word.word for word in words]
    if any(word in REPEATS and after not in DIGITS for word, after in pairwise([*names, ""])):
        return True
    return any(
        before.word in TENS and word.word in DIGITS[1:] and word.start - before.end > _PAUSE_S
        for before, word in pairwise(words)
    )
