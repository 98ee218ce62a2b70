"""All that the dialogue can hear and say with one model, one set of settings and one phone book."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ...spotting.entries import reported_word
from ...spotting.grammar.jsgf import Word
from ...spotting.stages import DIGITS, Model, NBestGrammar
from . import rules
from .book.common_names import FAMILY, GIVEN
from .book.contact import Contact
from .book.helper import helper_contact
from .book.names import Way, fitting, surname, ways
from .callers import Callers
from .grammar import dialler_grammar
from .intents import QUIT, SERVICES
from .parsing import Parser
from .screening import Screening
from .settings import OPTIONAL_COMMANDS, TelephoneSettings
from .texts import Texts
from .words import Words, problem_with

_URGENT = dict.fromkeys(("no", *QUIT), 0.7) | dict.fromkeys((*SERVICES, "call"), 0.9)
"""As `NBestGrammar.urgent`. A false plea costs more than a false refusal. A false "call" only asks whom."""
_HEARD_AMID_TALK = ("wake", "answer")
_SMALL_BOOK, _LARGE_BOOK = 3, 500
"""Between these sizes a decoy's weight grows with the book, since each name is asked for less often."""

_Said = list[tuple[Way, Contact]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lexicon:
    commands: Mapping[str, str]
    """From a detected word to the intent that it has by itself, or to `please` for one that says nothing."""
    keys: Mapping[str, str]
    """From each word of a number to its English name, or to its symbol."""
    entries: tuple[str, ...]
    """The commands that every telephone needs, as a vocabulary has them."""
    contacts: tuple[Contact, ...]
    names: Mapping[str, tuple[Contact, ...]]
    """Whom each name fits."""
    familiar: frozenset[str]
    """Those names that are only a guess at a contact, as "Bob" is for Robert."""
    surnames: Mapping[str, tuple[Contact, ...]]
    """Whom each surname fits. A surname alone only answers "Which one?"."""
    words: tuple[str, ...]
    """The words to be spotted one by one: with `n_best` only the wake word, and otherwise all."""
    grammar: Literal["digits"] | None
    sensitivity: Mapping[str, float]
    n_best: NBestGrammar | None
    """The dialler's grammar, or None for a model that takes none."""
    parser: Parser
    units_first: bool
    name_odds: float
    """How much likelier each contact is beside a stranger than in a large book, in log odds."""
    lacks_wake_word: bool
    """Whether a wake word is set that the model cannot spot."""
    missing: tuple[str, ...]
    """The language's words that the model cannot hear."""
    suggestions: Mapping[str, str]
    """The word to suggest for each command that works."""
    texts: Texts
    callers: Callers
    helpers: tuple[Contact, ...]
    """Those of the settings' helpers who can be called, in their order."""
    cries: frozenset[str]
    """The pleas that are spotted while it is asleep."""
    screening: Screening

    @property
    def wake_word(self) -> str | None:
        return self.suggestions.get("wake")

    def has(self, word: str) -> bool:
        """Whether the word means something to the dialler, be it only within a template."""
        is_in_template = self.n_best is not None and word in self.n_best.unjudged
        return word in self.commands or word in self.names or word in self.cries or is_in_template


def build_lexicon(settings: TelephoneSettings, model: Model, contacts: Sequence[Contact]) -> Lexicon:
    """Words that the model cannot spot are left out with a warning, unless the user chose them to wake it."""
    own = Words(settings, model)
    commands = dict.fromkeys(map(reported_word, own.hesitations), "please")
    for name, entries in own.commands.items():
        commands |= dict.fromkeys(map(reported_word, entries), "dial" if name == "go" else name)
    commands |= dict.fromkeys(own.keys, "number")

    said = _ways_to_say(contacts, settings, model, own.in_sentences)
    familiar = _familiar_ways(said, settings, model) if own.in_sentences else []
    names = fitting(said := said + familiar)
    sharing = {each.name: each for group in names.values() if len(group) > 1 for each in group}
    last = [(Way(surname(each), True), each) for each in sharing.values() if own.in_sentences]
    surnames = fitting(
        [(way, each) for way, each in last if way.entry and not problem_with(model, way.entry)]
    )
    name_entries = list(dict.fromkeys(way.entry for way, _ in said))

    def as_names(entries: Sequence[str]) -> list[Word]:
        """A name that is also a command stays one word, so that the two do not compete."""
        return [Word(entry, kind="word" if entry in commands else "name") for entry in entries]

    is_guarded = bool(own.commands["wake"]) or settings.hook.port is not None
    eagerness = settings.dialler.command_sensitivity if is_guarded else 0.0
    rarity = math.sqrt(_LARGE_BOOK / min(max(len(contacts), _SMALL_BOOK), _LARGE_BOOK))
    looped = DIGITS if own.has_digit_loop else ()
    if own.in_sentences:
        lists = {"name": as_names(name_entries), "surname": as_names(list(surnames)), **_decoys(said, model)}
        heard = (word for word, is_heard in own.templates.words.items() if is_heard)
        unjudged = frozenset(word for word in heard if word not in commands and word not in names)
        unjudged |= frozenset(() if own.has_digit_loop else own.keys) & frozenset(model.words)
        urgent = {word: _URGENT[meaning] for word, meaning in commands.items() if meaning in _URGENT}
        grammar = dialler_grammar(own, lists, rarity)
        n_best = NBestGrammar(grammar, eagerness, urgent, unjudged, own.is_english)
        words = own.commands["wake"]
    else:
        n_best = None
        words = [entry for entries in own.commands.values() for entry in entries if entry not in looped]
        words += [entry for entry in name_entries if reported_word(entry) not in commands]
    typed = set(map(reported_word, words)) - set(model.words)
    eager = [word for word in typed if eagerness and commands.get(word) not in _HEARD_AMID_TALK]
    cries = frozenset(map(reported_word, own.cries))
    helpers, callers = _helpers(settings, contacts), Callers(contacts, settings)
    suggestions = _suggestions(own, settings, bool(helpers))
    essential = (entries for name, entries in own.commands.items() if name not in OPTIONAL_COMMANDS)
    return Lexicon(
        commands=commands,
        keys=own.keys,
        entries=tuple(entry for entries in essential for entry in entries if entry not in looped),
        contacts=tuple(contacts),
        names=names,
        familiar=frozenset(way.entry for way, _ in familiar),
        surnames=surnames,
        words=tuple(dict.fromkeys((*words, *own.cries))),
        grammar="digits" if looped and not n_best else None,
        sensitivity={word: eagerness for word in eager if word not in cries},
        n_best=n_best,
        parser=Parser(own, {*names, *surnames}),
        units_first=settings.language.vocabulary.numbers.units_first,
        name_odds=math.log(rarity),
        lacks_wake_word=own.lacks_wake_word,
        missing=tuple(own.missing),
        suggestions=suggestions,
        texts=Texts(settings, suggestions),
        callers=callers,
        helpers=helpers,
        cries=cries,
        screening=Screening(settings, contacts, callers, helpers),
    )


def _ways_to_say(
    contacts: Sequence[Contact], settings: TelephoneSettings, model: Model, in_sentences: bool
) -> _Said:
    """Without sentences, each way to say a name would be a keyword, so a contact has only its fullest."""
    enrolled, most = frozenset(model.words), None if in_sentences else 1
    said = [(way, each) for each in contacts for way in ways(each, enrolled)[:most]]
    if in_sentences:
        alike = {word: group for group in settings.language.vocabulary.alike_names for word in group}
        taken = {way.entry for way, _ in said}
        others = ((word, each) for way, each in said for word in alike.get(way.entry, ()))
        said += [(Way(word, True), each) for word, each in others if word not in taken]
    said = [(way, each) for way, each in said if not problem_with(model, way.entry)]
    if n_lost := len(contacts) - len({contact.name for _, contact in said}):
        log.warning(
            "%d of %d contacts cannot be called by voice; `voxdial contacts list` names them",
            n_lost,
            len(contacts),
        )
    return said


def _familiar_ways(said: _Said, settings: TelephoneSettings, model: Model) -> _Said:
    """The other forms of each first name, alone and before a surname, that are nobody's in the book."""
    forms = {name: group for group in settings.language.vocabulary.familiar_names for name in group}
    taken = {reported_word(way.entry) for way, _ in said}
    parts = ((way.entry.split(), each) for way, each in said if "=" not in way.entry)
    others = (
        (" ".join([form, *rest]), each)
        for (first, *rest), each in parts
        for form in forms.get(first, ())
        if len(rest) < 2
    )
    return [
        (Way(name, True), each)
        for name, each in others
        if name not in taken and not problem_with(model, name)
    ]


def _decoys(said: _Said, model: Model) -> dict[str, list[Word]]:
    """List common names and the parts of the book's, for somebody else who shares one with a contact."""
    if not said:
        return {"given": [], "family": []}
    wholes = [words for way, _ in said if "=" not in way.entry and len(words := way.entry.split()) == 2]
    parts = {
        "given": [*GIVEN, *(first for first, _ in wholes)],
        "family": [*FAMILY, *(last for _, last in wholes)],
    }
    return {
        rule: [Word(name, kind="decoy") for name in dict.fromkeys(names) if not problem_with(model, name)]
        for rule, names in parts.items()
    }


def _suggestions(own: Words, settings: TelephoneSettings, has_helpers: bool) -> dict[str, str]:
    words = {name: reported_word(entries[0]) for name, entries in own.commands.items() if entries}
    stand_ins = [("call", "dial"), ("dial", "go"), ("cancel", "hang_up"), ("answer", "yes")]
    for name, other in stand_ins:
        if name not in words and other in words:
            words[name] = words[other]
    reaches_somebody = has_helpers or rules.emergency_number(settings)
    return {name: word for name, word in words.items() if reaches_somebody or name not in SERVICES}


def _helpers(settings: TelephoneSettings, contacts: Sequence[Contact]) -> tuple[Contact, ...]:
    if not settings.helpers:
        return ()
    unnamed = Texts(settings, {}).shown["helper"] or "Helper"
    found = [helper_contact(each, contacts, unnamed) for each in settings.helpers]
    usable = [each for each in found if each and not rules.objection(each.number, settings)]
    if n_lost := len(found) - len(usable):
        log.warning("%d of %d helpers cannot be called; `voxdial doctor` says why", n_lost, len(found))
    return tuple(dict.fromkeys(usable))
