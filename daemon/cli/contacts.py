"""`voxdial contacts`: the phone book. A running daemon notices changes by itself."""

import functools
import json
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from ...dsp import VoxdialError
from ...spotting.stages import normal_word
from ..offline.reports.tables import print_table
from ..settings import load_settings
from ..telephone.book.importing import clean_name, read_contacts
from ..telephone.book.numbers import clean_number
from ..telephone.book.store import Contact, Store
from .options import Command, complain, config_option


def _with_store(action: Command) -> Command:
    """Adds the flags that locate the phone book; `action` gets a function that opens it."""

    @config_option
    @click.option("--state-dir", metavar="DIR", help="The daemon's state folder.")
    @functools.wraps(action)
    def locate(config: Path | None, state_dir: str | None, **arguments: Any) -> None:
        folder = load_settings(config, {"dialler.state_dir": state_dir}).dialler.state_path
        action(functools.partial(Store, folder), **arguments)

    return locate


def _by_name(store: Store) -> dict[str, Contact]:
    return {normal_word(contact.name): contact for contact in store.contacts()}


def _updated(old: Contact | None, new: Contact) -> Contact:
    """A new number does not undo a pronunciation that was set before."""
    return replace(new, spoken=new.spoken or old.spoken) if old else new


_replace_option = click.option(
    "--replace", "replacing", is_flag=True, help="Change numbers that are already stored."
)


@click.group("contacts")
def command() -> None:
    """Keep the phone book that "call NAME" uses."""


@command.command("add")
@click.argument("name")
@click.argument("number", nargs=-1, required=True, metavar="NUMBER")
@click.option("--spoken", metavar="WORD", help="What is said, if not the name: a typed or enrolled word.")
@_replace_option
@_with_store
def add(
    open_store: Callable[[], Store], name: str, number: tuple[str, ...], spoken: str | None, replacing: bool
) -> None:
    """Add a contact. Quote a NAME of several words."""
    digits, extension = clean_number(" ".join(number))
    contact = Contact(clean_name(name), digits, spoken)
    with open_store() as store:
        old = _by_name(store).get(normal_word(contact.name))
        if old and old.number != contact.number and not replacing:
            raise VoxdialError(f"{old.name} already has the number {old.number}; --replace changes it")
        store.add_contacts([_updated(old, contact)])
    if extension:
        complain(f"the extension {extension!r} is not stored; say its digits during the call")
    click.echo(f"{contact.name}: {contact.number}")


@command.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
@_with_store
def list_(open_store: Callable[[], Store], as_json: bool) -> None:
    """Show the contacts."""
    with open_store() as store:
        contacts = store.contacts()
    if as_json:
        for contact in contacts:
            click.echo(json.dumps(asdict(contact), ensure_ascii=False))
    elif contacts:
        print_table(("Name", "Number", "Say"), [(c.name, c.number, c.word) for c in contacts], n_text=3)
    else:
        click.echo(f"There are no contacts in {store.path}", err=True)


@command.command("remove")
@click.argument("name", nargs=-1, required=True, metavar="NAME")
@_with_store
def remove(open_store: Callable[[], Store], name: tuple[str, ...]) -> None:
    """Remove a contact."""
    whole = clean_name(" ".join(name))
    with open_store() as store:
        if not store.remove_contact(whole):
            raise VoxdialError(f"there is no contact named {whole!r} in {store.path}")
    click.echo(f"Removed {whole}")


@command.command("import")
@click.argument("files", metavar="FILE...", type=Path, nargs=-1, required=True)
@click.option(
    "--encoding", metavar="NAME", help="For a file that is not Unicode, such as cp1252 or shift_jis."
)
@_replace_option
@_with_store
def import_(
    open_store: Callable[[], Store], files: tuple[Path, ...], encoding: str | None, replacing: bool
) -> None:
    """Import vCard or CSV files. Refused entries are listed, and the rest are stored."""
    failed = False
    for path in files:
        try:
            found = read_contacts(path, encoding)
        except VoxdialError as error:
            complain(str(error))
            failed = True
            continue
        with open_store() as store:
            stored, accepted = _by_name(store), []
            for key, contact in found.contacts.items():
                if key in stored and stored[key].number != contact.number and not replacing:
                    found.problems.append(
                        f"{path}: {contact.name} keeps {stored[key].number}; --replace changes it"
                    )
                else:
                    accepted.append(_updated(stored.get(key), contact))
            store.add_contacts(accepted)
        for message in found.notes + found.problems:
            complain(message)
        click.echo(f"{path}: {len(accepted)} imported, {len(found.problems)} refused")
        failed |= bool(found.problems)
    if failed:
        sys.exit(1)


@command.command("calls")
@_with_store
def calls(open_store: Callable[[], Store]) -> None:
    """Show the call log, newest first."""
    with open_store() as store:
        names = {contact.number: contact.name for contact in store.contacts()}
        rows = [
            (
                time.strftime("%Y-%m-%d %H:%M", time.localtime(call.started)),
                "in" if call.incoming else "out",
                "".join(filter(str.isprintable, call.number)),
                names.get(call.number),
                call.outcome,
                call.ended and round(call.ended - call.started),
            )
            for call in store.calls()
        ]
    print_table(("Time", "Way", "Number", "Name", "Outcome", "Seconds"), rows, n_text=5)
