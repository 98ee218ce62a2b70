"""The phone book, as the page sees it. These calls wait on the disk, so run them off the loop."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from ....dsp import VoxdialError
from ...telephone.book.contact import Contact, Kind, NumberTaken, merged
from ...telephone.book.importing import clean_name
from ...telephone.book.numbers import clean_number
from ...telephone.book.store import FILE_NAME, Store

_RECENT_CALLS = 8

_Text = Annotated[str, msgspec.Meta(max_length=200)]


class Addition(msgspec.Struct, forbid_unknown_fields=True):
    name: _Text
    number: _Text
    replace: bool = False
    kind: Kind | None = None
    """With one, the number goes beside the contact's others."""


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
    contacts = [
        {"name": each.name, "number": each.number, "phones": [phone._asdict() for phone in each.phones]}
        for each in book.contacts
    ]
    return {"contacts": contacts, "memories": book.memories, "calls": [call._asdict() for call in calls]}


def add(folder: Path, addition: Addition) -> None:
    number, extension = clean_number(addition.number)
    if extension:
        raise VoxdialError(f"the extension {extension!r} cannot be stored; leave it off")
    new = Contact(clean_name(addition.name), number, kind=addition.kind or "other")
    with Store(folder) as store:
        old = next((each for each in store.contacts() if each.key == new.key), None)
        try:
            contact = merged(old, new, replacing=addition.replace, beside=addition.kind is not None)
        except NumberTaken as error:
            raise NameTaken(str(error)) from None
        store.add_contacts([contact])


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
