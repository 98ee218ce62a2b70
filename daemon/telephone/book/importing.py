"""From an exported file to contacts, with an account of whatever was left out."""

import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from ....dsp import VoxdialError
from ....spotting.stages import normal_word
from ...text import read_text
from .csv_file import read_table
from .entry import Entry
from .numbers import clean_number
from .store import MAX_CONTACTS, Contact
from .vcard import is_vcard, read_vcards


@dataclass
class Imported:
    contacts: dict[str, Contact] = field(default_factory=dict)
    """By name, in the form that the phone book compares."""
    notes: list[str] = field(default_factory=list)
    """Choices that were made, and entries with no number to dial."""
    problems: list[str] = field(default_factory=list)
    """Entries that were refused."""


def clean_name(name: str) -> str:
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _take(entry: Entry, place: str, found: Imported) -> None:
    name = clean_name(entry.name)
    if entry.problem:
        raise VoxdialError(entry.problem)
    if not entry.numbers:
        found.notes.append(f"{place}: {name[:40]!r} has no number")
        return
    if not name:
        raise VoxdialError(f"the number {entry.numbers[0][:40]!r} has no name")
    number, extension = clean_number(entry.numbers[0])
    contact = Contact(name, number, entry.spoken)
    if found.contacts.setdefault(normal_word(name), contact).number != number:
        raise VoxdialError(f"{name} came earlier with another number; give one of the two another name")
    if extension:
        found.notes.append(f"{place}: {name} is stored without the extension {extension!r}")
    if len(set(entry.numbers)) > 1:
        found.notes.append(f"{place}: {name} has {len(set(entry.numbers))} numbers; {number} is used")


def read_contacts(path: Path, encoding: str | None = None) -> Imported:
    """Read vCard or CSV, whichever the file holds. Raises `VoxdialError` if it is neither."""
    text = read_text(path, encoding, advice="name its encoding, as in --encoding cp1252, or save it as UTF-8")
    found = Imported()
    try:
        for entry in read_vcards(text, encoding) if is_vcard(text) else read_table(text):
            place = f"{path} line {entry.line}"
            try:
                _take(entry, place, found)
            except VoxdialError as error:
                found.problems.append(f"{place}: {error}")
            if len(found.contacts) > MAX_CONTACTS:
                raise VoxdialError(f"the phone book holds at most {MAX_CONTACTS} contacts")
        if not (found.contacts or found.problems):
            raise VoxdialError("it holds no contact with a number")
    except VoxdialError as error:
        raise VoxdialError(f"cannot import {path}: {error}") from None
    return found
