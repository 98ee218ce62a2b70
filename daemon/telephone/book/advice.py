"""Warnings about contacts that cannot be called by voice, or may be taken for one another."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from functools import cache
from itertools import islice, product

from ....dsp import VoxdialError
from ....spotting.entries import parse_entry
from ....spotting.learned.lexicon import Pronunciation, parse_phones, pronounce
from ....spotting.learned.typed import MAX_PHONES
from ....spotting.stages import Model, Vocabulary
from .contact import Contact
from .names import ways

_MOST_VARIANTS = 4
_MOST_NAMED = 3
_REMEDY = "give it a nickname or a --spoken word, or record it in the console or with `voxdial enroll`"


class _Voice:
    """How entries sound to a model. Planning each would take far longer."""

    def __init__(self, model: Model) -> None:
        self.enrolled = frozenset(model.words)
        self._variants = cache(pronounce)
        try:
            model.plan(Vocabulary(words=("any typed word",)))
            self.takes_typed = True
        except VoxdialError:
            self.takes_typed = False

    def sounds(self, entry: str) -> list[Pronunciation]:
        """Raises `VoxdialError` if the model cannot spot it."""
        word, phones = parse_entry(entry)
        if phones is None and word in self.enrolled:
            return [(word,)]
        if not self.takes_typed:
            raise VoxdialError("this model takes no typed words")
        if phones is None:
            variants = [each for part in word.split() for each in self._variants(part)]
        else:
            variants = [[parse_phones(phones)]]
        sounds = [sum(way, ()) for way in islice(product(*variants), _MOST_VARIANTS)]
        if max(map(len, sounds)) > MAX_PHONES:
            raise VoxdialError(f"it is longer than the limit of {MAX_PHONES} sounds")
        return sounds


def _blurred(sound: Pronunciation) -> Iterator[str]:
    """Two sounds share one of these if one phone is changed, added or dropped between them."""
    if len(sound) > 1:
        for at in range(len(sound) + 1):
            head = " ".join(sound[:at])
            yield from (f"{head}?{' '.join(sound[at + n :])}" for n in (0, 1))


def name_warnings(
    contacts: Sequence[Contact], model: Model, about: Container[str] | None = None
) -> list[str]:
    """Lines that name each contact that cannot be said or sounds like another; `about` picks some by key.

    A shared first name is no fault, unless it is all that one of the two is called.
    """
    voice = _Voice(model)
    warnings = []
    offered: dict[str, dict[str, Contact]] = defaultdict(dict)
    """For each mark of a sound, one contact for each number that has it."""
    sought: dict[str, list[str]] = defaultdict(list)
    for contact in contacts:
        problem = "only its spelling is known, not its sound"
        for way in ways(contact, voice.enrolled):
            try:
                sounds = voice.sounds(way.entry)
            except VoxdialError as error:
                problem = str(error)
                continue
            for sound in sounds:
                whole, part = f"whole {sound}", f"part {sound}"
                near = [] if way.is_partial else [whole, *_blurred(sound)]
                for mark in near or [part]:
                    offered[mark].setdefault(contact.number, contact)
                sought[contact.key] += [*near, part] if near else [whole]
        if contact.key not in sought and (about is None or contact.key in about):
            warnings.append(f"{contact.name} cannot be said: {problem}; {_REMEDY}")

    named: set[str] = set()
    for contact in contacts:
        if contact.key in named or (about is not None and contact.key not in about):
            continue
        rivals = {
            rival.key: rival.name
            for mark in sought.get(contact.key, ())
            if mark in offered
            for rival in islice(offered[mark].values(), _MOST_NAMED + 2)
            if rival.number != contact.number
        }
        if rivals:
            shown = list(rivals)[:_MOST_NAMED]
            named.update(shown)
            more = " and others" if len(rivals) > _MOST_NAMED else ""
            warnings.append(f"{contact.name} sounds like {', '.join(map(rivals.__getitem__, shown))}{more}")
    return warnings
