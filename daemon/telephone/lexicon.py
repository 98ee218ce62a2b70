"""Which words mean what to the dialogue, given the words that a model can spot."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import msgspec

from ...dsp import VoxdialError
from ...spotting.stages import DIGITS, Model, Vocabulary
from .settings import DEFAULT_WAKE_WORD, TelephoneSettings, reported_word
from .store import Contact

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
    """From a detected word to a digit, `wake`, or a field of `CommandWords`."""
    contacts: Mapping[str, Contact] = field(default_factory=dict)
    words: tuple[str, ...] = ()
    grammar: Literal["digits"] | None = None
    lacks_wake_word: bool = False
    """One is set, but the model cannot spot it."""
    phrases: Mapping[str, Contact] = field(default_factory=dict)
    """Each "call NAME" as one word, since a word scores low when other speech touches it."""
    sensitivity: Mapping[str, float] = field(default_factory=dict)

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

    problems = _problems(model, list(dict.fromkeys([*meanings, *(contact.word for contact in contacts)])))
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
    names = _names([contact for contact in contacts if contact.word not in problems])
    if len(names) < len(contacts):
        log.warning(
            "%d of %d contacts cannot be called by voice: the model cannot spot the name, or two share it",
            len(contacts) - len(names),
            len(contacts),
        )
    words |= {word: contact.word for word, contact in names.items() if word not in commands}
    phrases = {
        phrase: contact for phrase, contact in _phrases(model, words, commands, names) if phrase not in words
    }
    words |= {phrase: phrase for phrase in phrases}

    # "answer" is left out: it acts on its own, amid whatever is being said.
    is_guarded = "wake" in commands.values() or settings.hook.port is not None
    typed = words.keys() - set(model.words)
    eager = sorted(word for word in typed if commands.get(word) not in ("wake", "answer"))
    sensitivity = dict.fromkeys(eager if is_guarded else (), settings.dialler.command_sensitivity)
    grammar: Literal["digits"] | None = "digits" if has_grammar else None
    return Lexicon(commands, names, tuple(words.values()), grammar, lacks_wake_word, phrases, sensitivity)


def _phrases(
    model: Model, entries: Mapping[str, str], commands: Mapping[str, str], names: Mapping[str, Contact]
) -> list[tuple[str, Contact]]:
    """Only words that the model reads from their spelling can be joined."""
    typed = {word for word, entry in entries.items() if "=" not in entry} - set(model.words)
    verbs = [word for word, meaning in commands.items() if meaning == "call" and word in typed]
    joined = {f"{verb} {name}": contact for verb in verbs for name, contact in names.items() if name in typed}
    problems = _problems(model, list(joined)) if joined else {}
    return [(phrase, contact) for phrase, contact in joined.items() if phrase not in problems]


def _explain_wake_word(settings: TelephoneSettings, problem: str) -> None:
    if settings.dialler.wake_word != DEFAULT_WAKE_WORD:
        raise VoxdialError(f"cannot use the wake word {settings.dialler.wake_word!r}: {problem}")
    log.warning(
        "this model cannot spot the wake word %r, so the dialler %s; set another with --wake-word, or 'none'",
        DEFAULT_WAKE_WORD,
        "waits for the hook switch" if settings.hook.port else "always listens, and confirms every number",
    )


def _names(contacts: Sequence[Contact]) -> dict[str, Contact]:
    """Contacts by detected word. A word that could mean two numbers calls neither."""
    sharing: dict[str, list[Contact]] = {}
    for contact in contacts:
        sharing.setdefault(reported_word(contact.word), []).append(contact)
    return {word: group[0] for word, group in sharing.items() if len({each.number for each in group}) == 1}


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
