"""The ways in which a contact may be called."""

import re
import unicodedata
from collections.abc import Container, Iterator
from typing import NamedTuple

from ....spotting.entries import reported_word
from ....spotting.stages import normal_word
from .contact import Contact
from .sayable import sayable

_TITLES = re.compile(
    "mister|mrs|ms|miss|mx|doctor|professor|reverend|sir|dame|lady|lord|father|sister|rabbi|imam|pastor|nurse|"
    "captain|aunt|auntie|aunty|uncle|cousin|herr|frau|mme|mlle|madame|monsieur|dhr|mevr|mw|sra|señor|señora|dott"
)
_SHORT_TITLES = {"mr": "mister", "dr": "doctor", "prof": "professor", "rev": "reverend", "capt": "captain"}
_SUFFIX = re.compile("jr|sr|junior|senior|ii|iii|iv|phd|md|esq|dds|obe|mbe")
_PARTICLE = re.compile("van|von|de|der|den|del|della|di|da|dos|du|la|le|el|al|bin|ter|ten|st")
_NO_FIRST_NAME = re.compile(r"the|my|our|an|st|saint|new|old|big|little|van|von|de|la|le|el|.|.*'s")
_EAST_ASIAN = ("CJK", "HIRAGANA", "KATAKANA", "HANGUL")


class Way(NamedTuple):
    entry: str
    """For a vocabulary: words to be typed, an enrolled word, or `word=PHONES`."""
    is_partial: bool
    """A first or last name alone, which may as well belong to someone who is not in the book."""


def ways(contact: Contact, enrolled: Container[str] = ()) -> list[Way]:
    """The fullest first; none if nothing of the name can be typed and no form of it is among `enrolled`.

    >>> [way.entry for way in ways(Contact("Dr. Ann B. Lee", "1", nickname="Mum"))]
    ['doctor ann b lee', 'ann b lee', 'doctor ann lee', 'ann lee', 'doctor lee', 'ann', 'mum']
    """
    found: dict[str, Way] = {}
    for way in _ways(contact, enrolled):
        word = reported_word(way.entry)
        if word and (word not in found or (found[word].is_partial and not way.is_partial)):
            found[word] = way
    return list(found.values())


def surname(contact: Contact) -> str:
    """Empty if it has none that can be typed."""
    known = [way.entry.split() for way in _shortened(contact.name, "", contact.given, contact.family)]
    first = known[-1] if len(known) > 1 else []
    whole = next((words for words in reversed(known[:-1]) if words[: len(first)] == first), first)
    return " ".join(whole[len(first) :])


def is_title(text: str) -> bool:
    words = _words(text)
    return bool(words) and all(map(_TITLES.fullmatch, words))


def whole_name(given: str, family: str) -> str:
    """In the order of the name's own script."""
    is_east_asian = all(
        unicodedata.name(part[0], "").startswith(_EAST_ASIAN) for part in (given, family) if part
    )
    return (f"{family} {given}" if is_east_asian else f"{given} {family}").strip()


def _words(text: str) -> list[str]:
    return [_SHORT_TITLES.get(word, word) for word in sayable(text).split()]


def _ways(contact: Contact, enrolled: Container[str]) -> Iterator[Way]:
    def whole(text: str) -> Way:
        is_fixed = "=" in text or normal_word(text) in enrolled
        return Way(text if is_fixed else " ".join(_words(text)), False)

    if contact.spoken:
        yield whole(contact.spoken)
    else:
        yield whole(contact.word)
        yield from _shortened(contact.name, contact.title, contact.given, contact.family)
        yield whole(normal_word(contact.phonetic.replace("=", " ")))
        yield from _shortened(contact.phonetic, contact.title)
        if not sayable(contact.name):  # Where names are written so, the family name is said first.
            yield Way(" ".join(reversed(_words(contact.phonetic))), False)
        if normal_word(contact.given) in enrolled:
            yield Way(normal_word(contact.given), True)
    for nickname in contact.nickname.replace("=", " ").split(","):
        yield whole(normal_word(nickname))


def _shortened(name: str, title: str = "", given: str = "", family: str = "") -> Iterator[Way]:
    """Without titles and middle names. Parts that were not stored are read from the name."""
    # "Bob (plumber)", "Ann Lee, PhD" and "Lee, Ann"
    bare = re.sub(r"\(.*?\)", " ", name)
    pieces = [piece for piece in bare.split(",") if not _SUFFIX.fullmatch("".join(_words(piece)))]
    units = " ".join(reversed(pieces) if len(pieces) == 2 else pieces).split()
    words = list(filter(None, (" ".join(_words(unit)) for unit in units)))  # "Mary-Jane" stays one.
    titles = []
    while len(words) > 1 and _TITLES.fullmatch(words[0]):
        titles.append(words.pop(0))
    while len(words) > 1 and _SUFFIX.fullmatch(words[-1]):
        words.pop()
    first, last = " ".join(_words(given)), " ".join(_words(family))
    # Telephones put whatever was typed into the given name, so it counts only beside a family name.
    if not (first and last):
        first, last = _first_and_last(words, bare)
    title = " ".join(titles or _words(title))
    rest = " ".join(words)
    yield Way(rest, len(words) == 1 and rest != " ".join(_words(name)))
    if first and last:
        yield Way(f"{title} {first} {last}".strip(), False)
        yield Way(f"{first} {last}", False)
    if title and (last or rest):
        yield Way(f"{title} {last or rest}", bool(first))
    if first:
        yield Way(first, True)


def _first_and_last(words: list[str], name: str) -> tuple[str, str]:
    if len(words) < 2 or _NO_FIRST_NAME.fullmatch(words[0]):
        return "", ""
    if re.search(r"\d|&|\band\b", name):  # A flat, a firm or a couple.
        return "", ""
    start = len(words) - 1
    while start > 1 and _PARTICLE.fullmatch(words[start - 1]):
        start -= 1
    return words[0], " ".join(words[start:])
