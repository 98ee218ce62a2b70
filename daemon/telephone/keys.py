"""Editing a number, key by key or word by word."""

from dataclasses import replace

from ...spotting.stages import Detection
from .reading import DIGIT_KEYS, Part, digits_of, is_number, number_word
from .state import State

MAX_KEYS = 32
"""All that the display can show."""
_SYMBOLS = {"star": "*", "pound": "#"}
KEYS = DIGIT_KEYS | {"number", *_SYMBOLS}
ERASE = frozenset({"delete", "no"})

_Tail = tuple[Detection, ...]


def typed(keys: str, tail: _Tail, part: Part) -> tuple[str, _Tail]:
    """`tail` is the words that made the last keys. They are read again, since "two" changes "forty"."""
    if is_number(part) and part.word.word:
        stem, tail = keys[: len(keys) - len(digits_of(tail))], (*tail, number_word(part))
        return stem + digits_of(tail), tail
    return keys[:-1] if part.meaning in ERASE else keys + _SYMBOLS.get(part.meaning, part.meaning), ()


def cleared(state: State) -> State:
    """Without its number, and all that is known of that."""
    return replace(
        state, number="", tail=(), name="", contact=None, place="", purpose="", recalled=False, asked=False
    )
