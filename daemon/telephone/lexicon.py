"""Which words mean what to the dialogue, given the words that a model can spot."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import msgspec

from ...dsp import VoxdialError
from ...spotting.entries import parse_entry, reported_word
from ...spotting.stages import DIGITS, Model, Vocabulary
from .book.contact import Contact
from .book.names import Way, ways
from .callers import Callers
from .settings import DEFAULT_WAKE_WORD, TelephoneSettings

_HEARD_AMID_TALK = ("wake", "wake_and_hang_up", "answer")
_SMALL_BOOK = 100
"""Each way to say a name is a keyword of its own, so in a larger book a contact has only its fullest."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Listening:
    """What the telephone asks of the recogniser."""

    words: tuple[str, ...]
    """With `grammar`, the vocabulary: all that any state may need."""
    grammar: Literal["digits"] | None
    active: frozenset[str]
    """The detected words that the present state wants."""
    since: float
    """Seconds of audio from which `active` applies."""
    sensitivity: Mapping[str, float] = field(default_factory=dict)
    """The least sensitivity for some of `words`; part of the vocabulary."""


@dataclass(frozen=True)
class Lexicon:
    commands: Mapping[str, str]
    """From a detected word to a digit, `wake`, `wake_and_hang_up`, or a field of `CommandWords`."""
    contacts: Mapping[str, Contact] = field(default_factory=dict)
    words: tuple[str, ...] = ()
    grammar: Literal["digits"] | None = None
    lacks_wake_word: bool = False
    """One is set, but the model cannot spot it."""
    phrases: Mapping[str, Contact] = field(default_factory=dict)
    """Each "call NAME" as one word."""
    sensitivity: Mapping[str, float] = field(default_factory=dict)
    partial: frozenset[str] = frozenset()
    """Those of `contacts` and `phrases` that hold only a part of a name."""
    callers: Callers | None = None

    @property
    def wake_word(self) -> str | None:
        return next((word for word, meaning in self.commands.items() if meaning == "wake"), None)


def build_lexicon(settings: TelephoneSettings, model: Model, contacts: Sequence[Contact]) -> Lexicon:
    """Words that the model cannot spot are left out with a warning, unless the user chose them to wake it."""
    digits = settings.commands.digits
    has_grammar = digits == DIGITS and not _problem(model, Vocabulary(grammar="digits"))
    meanings = {} if has_grammar else {word: str(digit) for digit, word in enumerate(digits)}
    meanings["go"] = "dial"
    for command, entries in msgspec.structs.asdict(settings.commands).items():
        if command != "digits":
            meanings |= dict.fromkeys(entries, command)
    wake_word = settings.dialler.wake_word
    if reported_word(wake_word) != "none":
        meanings[wake_word] = "wake"

    most = None if len(contacts) <= _SMALL_BOOK else 1
    said = [(way, contact) for contact in contacts for way in ways(contact, model.words)[:most]]
    problems = _problems(model, list(dict.fromkeys([*meanings, *(way.entry for way, _ in said)])))
    lacks_wake_word = wake_word in problems and meanings.get(wake_word) == "wake"
    if lacks_wake_word:
        _explain_wake_word(settings, problems[wake_word])
    if missing := [entry for entry in meanings if entry in problems and entry != wake_word]:
        log.warning("this model cannot spot %s; the dialler does without", ", ".join(map(repr, missing)))

    # One entry for each detected word; a name that is also a command shares its entry.
    words = {reported_word(entry): entry for entry in meanings if entry not in problems}
    commands = {word: meanings[entry] for word, entry in words.items()}
    if has_grammar:
        commands |= {word: str(digit) for digit, word in enumerate(DIGITS)}
    names = _names([(way, contact) for way, contact in said if way.entry not in problems])
    if n_lost := len(contacts) - len({contact.key for _, contact in names.values()}):
        log.warning(
            "%d of %d contacts cannot be called by voice; `voxdial contacts list` names them",
            n_lost,
            len(contacts),
        )
    words |= {word: way.entry for word, (way, _) in names.items() if word not in commands}
    lexicon = Lexicon(
        commands,
        {word: contact for word, (_, contact) in names.items()},
        tuple(words.values()),
        "digits" if has_grammar else None,
        lacks_wake_word,
        partial=frozenset(word for word, (way, _) in names.items() if way.is_partial),
        callers=Callers(contacts, settings),
    )
    lexicon = _with_phrases(lexicon, model)
    if lexicon.wake_word is None and settings.hook.port is None:
        return lexicon
    typed = set(map(reported_word, lexicon.words)) - set(model.words)
    eager = [word for word in typed if lexicon.commands.get(word) not in _HEARD_AMID_TALK]
    return replace(lexicon, sensitivity=dict.fromkeys(eager, settings.dialler.command_sensitivity))


def _with_phrases(lexicon: Lexicon, model: Model) -> Lexicon:
    """Add what is said in one breath as one entry: a word scores low when other speech touches it."""
    taken = set(map(reported_word, lexicon.words))
    # Only words that the model reads from their spelling can be joined.
    spelt = [word for word, phones in map(parse_entry, lexicon.words) if phones is None]
    spelt = [word for word in spelt if word not in model.words]

    def meaning(command: str) -> list[str]:
        return [word for word in spelt if lexicon.commands.get(word) == command]

    names = [word for word in spelt if word in lexicon.contacts]
    calls = {f"{verb} {name}": lexicon.contacts[name] for verb in meaning("call") for name in names}
    hang_ups = [f"{wake} {ending}" for wake in meaning("wake") for ending in meaning("hang_up")]
    joined = {*calls, *hang_ups} - taken
    if joined:
        joined -= _problems(model, sorted(joined)).keys()
    return replace(
        lexicon,
        words=(*lexicon.words, *sorted(joined)),
        commands={
            **lexicon.commands,
            **{phrase: "wake_and_hang_up" for phrase in hang_ups if phrase in joined},
        },
        phrases={phrase: contact for phrase, contact in calls.items() if phrase in joined},
        partial=lexicon.partial | {f"{verb} {name}" for verb in meaning("call") for name in lexicon.partial},
    )


def _explain_wake_word(settings: TelephoneSettings, problem: str) -> None:
    if settings.dialler.wake_word != DEFAULT_WAKE_WORD:
        raise VoxdialError(f"cannot use the wake word {settings.dialler.wake_word!r}: {problem}")
    log.warning(
        "this model cannot spot the wake word %r, so the dialler %s; set another with --wake-word, or 'none'",
        DEFAULT_WAKE_WORD,
        "waits for the hook switch" if settings.hook.port else "always listens, and confirms every number",
    )


def _names(said: Sequence[tuple[Way, Contact]]) -> dict[str, tuple[Way, Contact]]:
    """By detected word. A whole name wins over a part; a word that could mean two numbers calls neither."""
    sharing: dict[str, list[tuple[Way, Contact]]] = {}
    for way, contact in said:
        sharing.setdefault(reported_word(way.entry), []).append((way, contact))
    best = {
        word: [each for each in group if not each[0].is_partial] or group for word, group in sharing.items()
    }
    return {word: group[0] for word, group in best.items() if len({each.number for _, each in group}) == 1}


def _problems(model: Model, words: Sequence[str]) -> dict[str, str]:
    """The words that cannot be planned, with the reason. Halving finds a few among many in few plans."""
    problem = _problem(model, Vocabulary(words=words))
    if problem is None:
        return {}
    if len(words) == 1:
        return {words[0]: problem}
    half = len(words) // 2
    return _problems(model, words[:half]) | _problems(model, words[half:])


def _problem(model: Model, vocabulary: Vocabulary) -> str | None:
    try:
        model.plan(vocabulary)
    except VoxdialError as error:
        return str(error)
    return None
