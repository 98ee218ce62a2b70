"""The phone book, as the page sees it. These calls wait on the disk, so run them off the loop."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from ....dsp import VoxdialError
from ....spotting.stages import normal_word
from ...telephone.book.importing import clean_name
from ...telephone.book.numbers import clean_number
from ...telephone.book.store import FILE_NAME, Contact, Store

_RECENT_CALLS = 8

_Text = Annotated[str, msgspec.Meta(max_length=200)]


class Addition(msgspec.Struct, forbid_unknown_fields=True):
    name: _Text
    number: _Text
    replace: bool = False


class Removal(msgspec.Struct, forbid_unknown_fields=True):
    name: _Text


class NameTaken(VoxdialError):
    pass


def exists(folder: Path) -> bool:
    try:
        return (folder / FILE_NAME).exists()
    except OSError as error:
        raise VoxdialError(f"cannot open the phone book in {folder}: {error.strerror}") from None


def read(folder: Path) -> dict[str, Any]:
    """Looking creates nothing."""
    if not exists(folder):
        return {"contacts": [], "memories": {}, "calls": []}
    with Store(folder) as store:
        book, calls = store.phone_book(), store.calls()[:_RECENT_CALLS]
    contacts = [{"name": each.name, "number": each.number} for each in book.contacts]
    return {"contacts": contacts, "memories": book.memories, "calls": [call._asdict() for call in calls]}


def add(folder: Path, addition: Addition) -> None:
    number, extension = clean_number(addition.number)
    if extension:
        raise VoxdialError(f"the extension {extension!r} cannot be stored; leave it off")
    name = clean_name(addition.name)
    with Store(folder) as store:
        old = next((each for each in store.contacts() if normal_word(each.name) == normal_word(name)), None)
        if old and old.number != number and not addition.replace:
            raise NameTaken(f"{old.name} already has the number {old.number}")
        store.add_contacts([Contact(name, number, old.spoken if old else None)])


def remove(folder: Path, removal: Removal) -> None:
    with Store(folder) as store:
        if not store.remove_contact(removal.name):
            raise VoxdialError(f"{removal.name!r} is not in the phone book")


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
