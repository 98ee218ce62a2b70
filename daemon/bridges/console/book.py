"""The phone book, as the page sees it. These calls wait on the disk, so run them off the loop."""

from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec

from ....dsp import VoxdialError
from ....spotting.entries import reported_word
from ....spotting.loading import load_model
from ....spotting.stages import normal_word
from ...settings import Settings
from ...telephone.book.contact import MAX_NUMBERS, Contact, Kind, NumberTaken, Phone, merged
from ...telephone.book.importing import clean_name, read_contacts, store_contacts
from ...telephone.book.numbers import clean_number
from ...telephone.book.store import FILE_NAME, Store
from ...telephone.warnings import contact_warnings

N_TAKES = 3

_RECENT_CALLS = 8
_MOST_REMARKS = 200

_Text = Annotated[str, msgspec.Meta(max_length=200)]


class Addition(msgspec.Struct, forbid_unknown_fields=True):
    name: _Text
    number: _Text
    replace: bool = False
    kind: Kind | None = None
    """With one, the number goes beside the contact's others."""


class Named(msgspec.Struct, forbid_unknown_fields=True):
    name: _Text


class Take(Named):
    number: Annotated[int, msgspec.Meta(ge=1, le=N_TAKES)]


class _Phone(msgspec.Struct, forbid_unknown_fields=True):
    number: _Text
    kind: Kind


class Edit(Named):
    old_name: _Text
    nickname: _Text
    phones: Annotated[list[_Phone], msgspec.Meta(min_length=1, max_length=MAX_NUMBERS)]
    """The default first."""


class NameTaken(VoxdialError):
    pass


def exists(folder: Path) -> bool:
    try:
        return (folder / FILE_NAME).exists()
    except OSError as error:
        raise VoxdialError(f"cannot open the phone book in {folder}: {error.strerror}") from None


def read(folder: Path, recorded: Container[str]) -> dict[str, Any]:
    """Looking creates nothing."""
    if not exists(folder):
        return {"contacts": [], "memories": {}, "calls": []}
    with Store(folder) as store:
        book, calls = store.phone_book(), store.calls()[:_RECENT_CALLS]
    contacts = [
        {
            "name": each.name,
            "number": each.number,
            "phones": [phone._asdict() for phone in each.phones],
            "nickname": each.nickname,
            "recorded": reported_word(each.word) in recorded,
        }
        for each in book.contacts
    ]
    return {"contacts": contacts, "memories": book.memories, "calls": [call._asdict() for call in calls]}


def _number(written: str) -> str:
    number, extension = clean_number(written)
    if extension:
        raise VoxdialError(f"the extension {extension!r} cannot be stored; leave it off")
    return number


def _by_name(store: Store, name: str) -> Contact | None:
    return next((each for each in store.contacts() if each.key == normal_word(name)), None)


def find(folder: Path, name: str) -> Contact:
    with Store(folder) as store:
        if not (contact := _by_name(store, name)):
            raise VoxdialError(f"{name!r} is not in the phone book")
    return contact


def edit(folder: Path, change: Edit, recorded: Container[str]) -> Contact:
    old, name = find(folder, change.old_name), clean_name(change.name)
    new = replace(old, name=name, nickname=clean_name(change.nickname))
    if new.key != old.key:  # The parts of the old name go with it, but not its recording.
        spoken = old.word if reported_word(old.word) in recorded else old.spoken
        new = replace(new, spoken=spoken, title="", given="", family="", phonetic="")
    new = new.with_phones([Phone(_number(each.number), each.kind) for each in change.phones])
    with Store(folder) as store:
        if new.key != old.key and _by_name(store, name):
            raise VoxdialError(f"there is already a contact named {name}")
        store.change_contact(old.name, new)
    return new


def take_in(folder: Path, path: Path, name: str, encoding: str | None, replacing: bool) -> dict[str, Any]:
    """Import the file at `path`, which the user knows by this name."""
    try:
        found = read_contacts(path, encoding)
    except VoxdialError as error:
        advice = "name its encoding, as in --encoding cp1252,"
        raise VoxdialError(
            str(error).replace(advice, "choose its alphabet under “Import options”,")
        ) from None
    with Store(folder) as store:
        stored = store_contacts(found, store, path, replacing=replacing, cure="“Replace stored numbers”")
    remarks = [line.replace(str(path), name) for line in (found.problems + found.notes)[:_MOST_REMARKS]]
    return {"imported": len(stored), "refused": len(found.problems), "remarks": remarks}


def warnings(folder: Path, settings: Settings) -> list[str]:
    if not exists(folder):
        return []
    with Store(folder) as store:
        contacts = store.contacts()
    return contact_warnings(contacts, settings, load_model(settings.spotting.model))[:_MOST_REMARKS]


def add(folder: Path, addition: Addition) -> None:
    new = Contact(clean_name(addition.name), _number(addition.number), kind=addition.kind or "other")
    with Store(folder) as store:
        old = _by_name(store, new.name)
        try:
            contact = merged(old, new, replacing=addition.replace, beside=addition.kind is not None)
        except NumberTaken as error:
            raise NameTaken(str(error)) from None
        store.add_contacts([contact])


def remove(folder: Path, name: str) -> None:
    with Store(folder) as store:
        store.remove_contact(name)


def copy(source: Path, target: Path) -> None:
    """Give the simulator the same contacts and memories."""
    if not exists(source):
        return
    with Store(source) as real, Store(target) as private:
        book = real.phone_book()
        if book.contacts != private.phone_book().contacts:
            for stale in set(private.contacts()).difference(book.contacts):
                private.remove_contact(stale.name)
            private.add_contacts(book.contacts)
        for slot, number in book.memories.items():
            private.set_memory(slot, number)
