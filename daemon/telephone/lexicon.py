"""Which words mean what to the dialogue, given the words that a model can spot."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from string import Template
from typing import Literal

import msgspec

from ...dsp import VoxdialError
from ...spotting.entries import reported_word
from ...spotting.grammar.graph import compile_grammar
from ...spotting.numbers import HESITATIONS, REPEATS, TEENS, TENS
from ...spotting.sentences.settings import GRAMMAR_WEIGHT
from ...spotting.stages import DIGITS, STRANGER, UNKNOWN, Model, Orders, Vocabulary, normal_word
from .book.common_names import FAMILY, GIVEN
from .book.contact import NUMBER, Contact
from .book.names import Way, surname, ways
from .callers import Callers
from .settings import DEFAULT_WAKE_WORD, OPTIONAL_COMMANDS, TelephoneSettings

SERVICES = ("help", "emergency", "ambulance", "police", "fire")
PLACES = ("home", "work", "mobile")

_HEARD_AMID_TALK = ("wake", "answer")
_SOMEBODY = 0.003
_SMALL_BOOK, _LARGE_BOOK = 3, 500
"""A decoy's weight beside a name of a large book. Each name of a smaller book is asked for more often."""
_NUMBER_WORDS = {
    "teen": TEENS,
    "tens": TENS,
    "repeat": tuple(REPEATS),
    **{word: (word,) for word in ("hundred", "thousand", "and")},
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Listening:
    """What the telephone asks of the recogniser."""

    words: tuple[str, ...]
    """With `grammar`, `sensitivity` and `orders`, the vocabulary: all that any state may need."""
    grammar: Literal["digits"] | None
    active: frozenset[str]
    """The spotted words and the rules that the present state wants."""
    since: float
    """Seconds of audio from which `active` applies."""
    sensitivity: Mapping[str, float] = field(default_factory=dict)
    """The least sensitivity for some of `words`."""
    orders: Orders | None = None
    expected: tuple[str, ...] = ()
    """The words of `orders` that mean something now."""


@dataclass(frozen=True)
class Lexicon:
    commands: Mapping[str, str]
    """From a detected word to a digit, `number`, `wake`, `filler`, or a field of `CommandWords`."""
    entries: tuple[str, ...]
    """Those of the commands that settings name, as a vocabulary has them."""
    names: Mapping[str, tuple[Contact, ...]]
    """Whom each name fits."""
    surnames: Mapping[str, tuple[Contact, ...]]
    """These only answer "Which one?"."""
    words: tuple[str, ...]
    """To be spotted one by one: with `orders` only the wake word, and otherwise all."""
    grammar: Literal["digits"] | None
    sensitivity: Mapping[str, float]
    orders: Orders | None
    """None for a model that cannot hear sentences."""
    name_leeway: float
    """How much more a decoy costs than in a large book."""
    lacks_wake_word: bool
    """One is set, but the model cannot spot it."""
    callers: Callers
    helper: Contact | None

    @property
    def wake_word(self) -> str | None:
        return next((word for word, meaning in self.commands.items() if meaning == "wake"), None)


def build_lexicon(settings: TelephoneSettings, model: Model, contacts: Sequence[Contact]) -> Lexicon:
    """Words that the model cannot spot are left out with a warning, unless the user chose them to wake it."""
    has_digits = settings.commands.digits == DIGITS and _has_digit_loop(model)
    in_sentences = has_digits and model.hears_sentences
    meanings, lacks_wake_word = _meanings(settings, model, has_digits, in_sentences)
    entries = {reported_word(entry): entry for entry in meanings}
    commands = {word: meanings[entry] for word, entry in entries.items()}
    if has_digits:
        commands |= {word: str(digit) for digit, word in enumerate(DIGITS)}
    if in_sentences:
        commands = dict.fromkeys(HESITATIONS, "filler") | commands
        commands = {word: "number" for words in _NUMBER_WORDS.values() for word in words} | commands

    # Spotted one by one, each way to say a name would be a keyword, so there a contact has only its fullest.
    enrolled, most = frozenset(model.words), None if in_sentences else 1
    said = [
        (way, each) for each in contacts for way in ways(each, enrolled)[:most] if _can_spot(model, way.entry)
    ]
    if n_lost := len(contacts) - len({contact.name for _, contact in said}):
        log.warning(
            "%d of %d contacts cannot be called by voice; `voxdial contacts list` names them",
            n_lost,
            len(contacts),
        )
    names = _fitting(said)
    sharing = {each.name: each for group in names.values() if len(group) > 1 for each in group}
    last = [(Way(surname(each), True), each) for each in sharing.values() if in_sentences]
    surnames = _fitting([(way, each) for way, each in last if way.entry and _can_spot(model, way.entry)])
    name_entries = list(dict.fromkeys(way.entry for way, _ in said))

    is_guarded = "wake" in meanings.values() or settings.hook.port is not None
    eagerness = settings.dialler.command_sensitivity if is_guarded else 0.0
    rarity = math.sqrt(_LARGE_BOOK / min(max(len(contacts), _SMALL_BOOK), _LARGE_BOOK))
    if in_sentences:
        orders = _orders(meanings, name_entries, list(surnames), _decoys(said, model), rarity, eagerness)
        words = [entry for entry, meaning in meanings.items() if meaning == "wake"]
    else:
        orders = None
        words = [*entries.values(), *(each for each in name_entries if reported_word(each) not in commands)]
    typed = set(map(reported_word, words)) - enrolled
    eager = [word for word in typed if eagerness and commands.get(word) not in _HEARD_AMID_TALK]
    return Lexicon(
        commands=commands,
        entries=tuple(entry for entry in entries.values() if meanings[entry] not in OPTIONAL_COMMANDS),
        names=names,
        surnames=surnames,
        words=tuple(words),
        grammar="digits" if has_digits and not in_sentences else None,
        sensitivity=dict.fromkeys(eager, eagerness),
        orders=orders,
        name_leeway=GRAMMAR_WEIGHT * math.log(rarity),
        lacks_wake_word=lacks_wake_word,
        callers=Callers(contacts, settings),
        helper=_helper(settings, contacts, names),
    )


def _meanings(
    settings: TelephoneSettings, model: Model, has_digits: bool, in_sentences: bool
) -> tuple[dict[str, str], bool]:
    """By entry, for those that the model can spot; and whether the wake word is not among them."""
    commands, wake_word = msgspec.structs.asdict(settings.commands), settings.dialler.wake_word
    digits = commands.pop("digits")
    meanings = ({} if has_digits else {word: str(digit) for digit, word in enumerate(digits)}) | {
        "go": "dial"
    }
    for command, entries in settings.commands.essential.items():
        meanings |= dict.fromkeys(entries, command) if command != "digits" else {}
    if reported_word(wake_word) != "none":
        meanings[wake_word] = "wake"
    problems = {entry: problem for entry in meanings if (problem := _problem(model, entry))}
    lacks_wake_word = wake_word in problems and meanings[wake_word] == "wake"
    if lacks_wake_word:
        _explain_wake_word(settings, problems[wake_word])
    if missing := [entry for entry in problems if entry != wake_word]:
        log.warning("this model cannot spot %s; the dialler does without", ", ".join(map(repr, missing)))

    taken = {*map(reported_word, [*meanings, *digits])}
    for command in OPTIONAL_COMMANDS:
        free = [
            each for each in commands[command] if reported_word(each) not in taken and _can_spot(model, each)
        ]
        own = [each for each in free if in_sentences or each in model.words]
        meanings |= dict.fromkeys(own or free[:1], command)
        taken.update(map(reported_word, free))
    return {entry: meaning for entry, meaning in meanings.items() if entry not in problems}, lacks_wake_word


@cache
def _sentences() -> Template:
    return Template(Path(__file__).with_name("sentences.jsgf").read_text())


def _decoys(said: Sequence[tuple[Way, Contact]], model: Model) -> dict[str, list[str]]:
    """Common names and the parts of the book's, for somebody else who shares one with a contact."""
    if not said:
        return {"given": [], "family": []}
    wholes = [words for way, _ in said if "=" not in way.entry and len(words := way.entry.split()) == 2]
    parts = {
        "given": [*GIVEN, *(first for first, _ in wholes)],
        "family": [*FAMILY, *(last for _, last in wholes)],
    }
    return {
        rule: [f"{STRANGER} {name}" for name in dict.fromkeys(names) if _can_spot(model, name)]
        for rule, names in parts.items()
    }


def _orders(
    meanings: Mapping[str, str],
    names: list[str],
    surnames: list[str],
    decoys: Mapping[str, list[str]],
    rarity: float,
    sensitivity: float,
) -> Orders:
    def meaning(*commands: str) -> list[str]:
        return [entry for entry, own in meanings.items() if own in commands]

    taken = set(map(reported_word, meanings))
    plain = ("wake", "call", "memory", "delete", "cancel", "hang_up", "yes", "no", "star", "pound", "answer")
    lists: dict[str, Sequence[str]] = {
        **{command: meaning(command) for command in (*plain, "redial", "please")},
        **{rule: [word for word in words if word not in taken] for rule, words in _NUMBER_WORDS.items()},
        # "Go" is too like "oh" to stand before a number.
        "dial": [entry for entry in meaning("dial") if entry != "go"],
        "go": ["go"],
        "digit": [*DIGITS, "oh"],
        "filler": [*meaning("please"), *(word for word in HESITATIONS if word not in taken)],
        "service": meaning(*SERVICES),
        "place": meaning(*PLACES),
        "long_place": [entry for entry in meaning(*PLACES) if " " in reported_word(entry)],
        "name": names,
        "surname": surnames,
        "unknown": [UNKNOWN],
        "stranger": [STRANGER],
        **decoys,
    }
    grammar = compile_grammar(_sentences().substitute(somebody=_SOMEBODY / rarity), "dialler", lists)
    return Orders(grammar, {"oh": "zero"}, frozenset([*names, *surnames]) - meanings.keys(), sensitivity)


def _explain_wake_word(settings: TelephoneSettings, problem: str) -> None:
    if settings.dialler.wake_word != DEFAULT_WAKE_WORD:
        raise VoxdialError(f"cannot use the wake word {settings.dialler.wake_word!r}: {problem}")
    log.warning(
        "this model cannot spot the wake word %r, so the dialler %s; set another with --wake-word, or 'none'",
        DEFAULT_WAKE_WORD,
        "waits for the hook switch" if settings.hook.port else "always listens, and confirms every number",
    )


def _fitting(said: Sequence[tuple[Way, Contact]]) -> dict[str, tuple[Contact, ...]]:
    """By detected word, one contact for each number. A whole name wins over a part."""
    sharing: dict[str, list[tuple[bool, Contact]]] = {}
    for way, contact in said:
        sharing.setdefault(reported_word(way.entry), []).append((way.is_partial, contact))
    names = {}
    for word, group in sharing.items():
        best = [each for is_partial, each in group if not is_partial] or [each for _, each in group]
        names[word] = tuple({each.number: each for each in reversed(best)}.values())[::-1]
    return names


def _helper(
    settings: TelephoneSettings, contacts: Sequence[Contact], names: Mapping[str, tuple[Contact, ...]]
) -> Contact | None:
    if not (helper := settings.dialler.helper):
        return None
    key, number = normal_word(helper), "".join(sign for sign in helper if sign not in " -().")
    if NUMBER.fullmatch(number):
        own = (each for each in contacts if each.number == number)
        return next(own, None) or Contact(settings.texts.helper or "Helper", number)
    found = [each for each in contacts if each.key == key] or names.get(key, ())
    if len(found) != 1:
        log.warning('`dialler.helper` names no one contact, so "help" offers the emergency number')
    return found[0] if len(found) == 1 else None


def _has_digit_loop(model: Model) -> bool:
    try:
        model.plan(Vocabulary(grammar="digits"))
    except VoxdialError:
        return False
    return True


def _can_spot(model: Model, entry: str) -> bool:
    return not _problem(model, entry)


def _problem(model: Model, entry: str) -> str | None:
    try:
        model.check(entry)
    except VoxdialError as error:
        return str(error)
    return None
