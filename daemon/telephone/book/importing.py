"""From an exported file to contacts, with an account of whatever was left out."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ....dsp import VoxdialError
from ....spotting.text import LONGEST_LINE, MAX_BYTES, read_lines
from . import labels
from .contact import MAX_NAME_LENGTH, Contact, NumberTaken, Phone, merged
from .csv_file import read_table
from .entry import Entry, Listed
from .numbers import clean_number, split_label
from .store import MAX_CONTACTS, Store
from .vcard import read_vcards, starts_vcard

_LAST_RESORTS = ("spare", "switchboard")
_FIRST_CHOICES = ("mobile", "main")
_MOST_BLANK_LINES = 1000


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


def _listed(entry: Entry) -> list[Listed]:
    """The numbers that reach the contact. A label in the number's own cell wins over its column's."""
    numbers = []
    for listed in entry.numbers:
        role = split_label(listed.written)[1]
        if "unusable" not in (role, listed.role):
            numbers.append(listed if role == "other" else listed._replace(role=role))
    return sorted(numbers, key=lambda listed: listed.role in _LAST_RESORTS)


def _phones(name: str, numbers: list[Listed], notes: list[str]) -> list[Phone]:
    """The default first: the preferred one, else the mobile, else the first."""
    usable: list[tuple[Listed, Phone]] = []
    errors = []
    for listed in numbers:
        try:
            number, extension = clean_number(listed.written)
        except VoxdialError as error:
            errors.append(error)
            continue
        usable.append((listed, Phone(number, labels.kind(listed.role))))
        if extension:
            notes.append(f"{name} is stored without the extension {extension!r}")
    if not usable:
        raise errors[0]
    notes += [f"{name} is stored without one number: {error}" for error in errors]
    listed, default = min(usable, key=lambda each: (each[0].rank, each[0].role not in _FIRST_CHOICES))
    if (count := len({phone.number for _, phone in usable})) > 1:
        notes.append(f"{name} has {count} numbers; {default.number} is the default")
    elif listed.role == "switchboard":
        notes.append(f"{name} has only the company's number, {default.number}")
    return [default, *(phone for _, phone in usable)]


def _take(entry: Entry, found: Imported) -> list[str]:
    """Add the entry's contact, and return the notes on it."""
    name = clean_name(entry.name)
    if entry.problem:
        raise VoxdialError(entry.problem)
    if not (numbers := _listed(entry)):
        but = " but a fax, a pager or someone else's" if entry.numbers else ""
        return [f"{name[:40]!r} has no number{but}"]
    if not name:
        raise VoxdialError(f"the number {numbers[0].written[:40]!r} has no name")
    notes: list[str] = []
    phones = _phones(name, numbers, notes)
    parts: dict[str, Any] = {part: clean_name(text) for part, text in entry.parts.items()}
    spoken = parts.pop("spoken", "") or None
    for part, text in list(parts.items()):
        if len(text) > MAX_NAME_LENGTH or not text.isprintable():
            notes.append(f"{name} is stored without the field {part!r}, which is too long or not plain text")
            del parts[part]
    contact = Contact(name, phones[0].number, spoken, **parts).with_phones(phones)
    earlier = found.contacts.get(contact.key)
    try:
        found.contacts[contact.key] = replace(
            merged(earlier, contact, replacing=False), name=(earlier or contact).name
        )
    except NumberTaken:
        raise VoxdialError(
            f"{name} came earlier with another number; give one of the two another name"
        ) from None
    return notes


def _whole_text(lines: Iterator[str]) -> str:
    kept, size = [], 0
    for line in lines:
        kept.append(line)
        size += len(line) + 1
        if len(line) >= LONGEST_LINE:
            raise VoxdialError(f"line {len(kept)} is longer than the limit of {LONGEST_LINE >> 20} MB")
        if size > MAX_BYTES:
            raise VoxdialError(f"it is larger than the limit of {MAX_BYTES >> 20} MB")
    return "\n".join(kept)


def _entries(path: Path, encoding: str | None) -> Iterator[Entry]:
    lines = read_lines(
        path, encoding, advice="name its encoding, as in --encoding cp1252, or save it as UTF-8"
    )
    head = []
    for line in lines:
        head.append(line)
        if line.strip() or len(head) > _MOST_BLANK_LINES:
            break
    whole = chain(head, lines)
    return read_vcards(whole, encoding) if starts_vcard(head[-1]) else read_table(_whole_text(whole))


def read_contacts(path: Path, encoding: str | None = None) -> Imported:
    """Read vCard or CSV, whichever the file holds. Raises `VoxdialError` if it is neither."""
    found = Imported()
    try:
        for entry in _entries(path, encoding):
            place = f"{path} line {entry.line}"
            try:
                found.notes += [f"{place}: {note}" for note in _take(entry, found)]
            except VoxdialError as error:
                found.problems.append(f"{place}: {error}")
            if len(found.contacts) > MAX_CONTACTS:
                raise VoxdialError(f"the phone book holds at most {MAX_CONTACTS} contacts")
        if not (found.contacts or found.problems):
            raise VoxdialError("it holds no contact with a number")
    except VoxdialError as error:
        raise VoxdialError(f"cannot import {path}: {error}") from None
    return found


def store_contacts(
    found: Imported, store: Store, origin: object, *, replacing: bool, cure: str
) -> list[Contact]:
    """Returns those that were stored, and adds the others to its problems. `cure` is how to replace."""
    stored, accepted = {each.key: each for each in store.contacts()}, []
    for key, contact in found.contacts.items():
        try:
            accepted.append(merged(stored.get(key), contact, replacing=replacing))
        except NumberTaken as error:
            found.problems.append(f"{origin}: {contact.name} keeps {error.number}; {cure} changes it")
        except VoxdialError as error:
            found.problems.append(f"{origin}: {error}")
    store.add_contacts(accepted)
    return accepted
