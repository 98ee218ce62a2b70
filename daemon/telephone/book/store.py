"""The phone book, memories, last number and call log, in one SQLite file.

Every change is one transaction, so a kill or a full disk leaves the state before it or the state after it.
Several processes may have the file open. A file of version 1 is read as it is, even on a full disk, and
becomes version 2 in the transaction that first adds a contact.
"""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ....dsp import VoxdialError
from ....spotting.stages import normal_word
from .contact import NAME_PARTS, NUMBER, Contact, Phone

FILE_NAME = "telephone.sqlite"
FORMAT_VERSION = 2
MAX_CONTACTS = 5000
MAX_LOGGED_CALLS = 1000

_LAST_NUMBER_SLOT = -1
_STEPS = {
    1: (
        "CREATE TABLE contacts (key TEXT PRIMARY KEY, name TEXT NOT NULL, number TEXT NOT NULL, spoken TEXT)",
        "CREATE TABLE memories (slot INTEGER PRIMARY KEY, number TEXT NOT NULL)",
        "CREATE TABLE calls (id INTEGER PRIMARY KEY, started REAL NOT NULL, number TEXT NOT NULL,"
        " incoming INTEGER NOT NULL, ended REAL, outcome TEXT)",
    ),
    2: (
        "ALTER TABLE contacts ADD kind TEXT NOT NULL DEFAULT 'other'",
        "ALTER TABLE contacts ADD others TEXT NOT NULL DEFAULT '[]'",  # JSON pairs of number and kind.
        *(
            f"ALTER TABLE contacts ADD {part} TEXT NOT NULL DEFAULT ''"
            for part in ("title", "given", "family", "nickname", "phonetic")
        ),
    ),
}
"""What brings a file to each version from the one before."""
_COLUMNS = ("key", "name", "number", "spoken", "kind", *NAME_PARTS, "others")


@dataclass(frozen=True)
class PhoneBook:
    """All that the dialogue can recall, read at one instant."""

    contacts: tuple[Contact, ...] = ()
    memories: Mapping[int, str] = field(default_factory=dict)
    last_number: str = ""


class LoggedCall(NamedTuple):
    """Times are seconds since the epoch. `ended` and `outcome` are None during a call, or after a kill."""

    started: float
    number: str
    incoming: bool
    ended: float | None
    outcome: str | None


def _contact(row: dict[str, Any]) -> Contact:
    del row["key"]
    others = tuple(Phone(*pair) for pair in json.loads(row.pop("others", "[]")))
    return Contact(**row, others=others)


class Store(ExitStack):
    """Opens or creates the store in a folder. Use it from one thread at a time; it raises `VoxdialError`."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.path = folder / FILE_NAME
        with self._explained("open"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not self.path.exists():
                self.path.touch(mode=0o600)
            self._db = sqlite3.connect(self.path, timeout=10, isolation_level=None, check_same_thread=False)
        self.callback(self._db.close)
        try:
            self._prepare()
        except VoxdialError:
            self.close()
            raise

    def contacts(self) -> list[Contact]:
        """In order of name."""
        with self._explained("read"):
            cursor = self._db.execute("SELECT * FROM contacts ORDER BY key")
            columns = [column[0] for column in cursor.description]
            rows = cursor.fetchall()
        try:
            return [_contact(dict(zip(columns, row, strict=True))) for row in rows]
        except (TypeError, ValueError) as error:
            raise VoxdialError(
                f"cannot read the phone book {self.path}: a contact is damaged: {error}"
            ) from None

    def add_contacts(self, contacts: Iterable[Contact]) -> None:
        """Add all or none. A contact replaces one whose name differs only in case or spacing."""
        with self._transaction():
            self._insert(contacts)

    def change_contact(self, name: str, contact: Contact) -> None:
        """Which may give it another name."""
        with self._transaction():
            self._db.execute("DELETE FROM contacts WHERE key = ?", (normal_word(name),))
            self._insert([contact])

    def replace_book(self, book: PhoneBook) -> None:
        """The call log stays."""
        numbers = {**book.memories, **({_LAST_NUMBER_SLOT: book.last_number} if book.last_number else {})}
        with self._transaction():
            self._db.execute("DELETE FROM contacts")
            self._db.execute("DELETE FROM memories")
            self._db.executemany("INSERT INTO memories VALUES (?, ?)", numbers.items())
            self._insert(book.contacts)

    def _insert(self, contacts: Iterable[Contact]) -> None:
        rows = [
            (*(getattr(each, name) for name in _COLUMNS[:-1]), json.dumps(each.others)) for each in contacts
        ]
        columns, places = ", ".join(_COLUMNS), ", ".join("?" * len(_COLUMNS))
        self._migrate()
        self._db.executemany(f"INSERT OR REPLACE INTO contacts ({columns}) VALUES ({places})", rows)
        if self._db.execute("SELECT count(*) FROM contacts").fetchone()[0] > MAX_CONTACTS:
            raise VoxdialError(f"the phone book holds at most {MAX_CONTACTS} contacts")

    def remove_contact(self, name: str) -> bool:
        """Return whether there was such a contact."""
        with self._transaction():
            return self._db.execute("DELETE FROM contacts WHERE key = ?", (normal_word(name),)).rowcount > 0

    def phone_book(self) -> PhoneBook:
        contacts = tuple(self.contacts())
        with self._explained("read"):
            memories = dict(self._db.execute("SELECT slot, number FROM memories"))
        last_number = memories.pop(_LAST_NUMBER_SLOT, "")
        return PhoneBook(contacts, memories, last_number)

    def set_memory(self, slot: int, number: str) -> None:
        if slot not in range(10) or not NUMBER.fullmatch(number):
            raise VoxdialError(f"memories 0 to 9 hold telephone numbers; cannot put {number!r} in {slot}")
        with self._transaction():
            self._db.execute("INSERT OR REPLACE INTO memories VALUES (?, ?)", (slot, number))

    def begin_call(self, number: str, *, incoming: bool = False) -> int:
        """Log a call and return its row. An outgoing call also sets the last number."""
        with self._transaction():
            if not incoming:
                self._db.execute("INSERT OR REPLACE INTO memories VALUES (?, ?)", (_LAST_NUMBER_SLOT, number))
            row: int = self._db.execute(
                "INSERT INTO calls (started, number, incoming) VALUES (?, ?, ?)",
                (time.time(), number, incoming),
            ).lastrowid or 0  # fmt: skip
            self._db.execute("DELETE FROM calls WHERE id <= ?", (row - MAX_LOGGED_CALLS,))
        return row

    def end_call(self, row: int, outcome: str) -> None:
        with self._transaction():
            self._db.execute(
                "UPDATE calls SET ended = ?, outcome = ? WHERE id = ?", (time.time(), outcome, row)
            )

    def calls(self) -> list[LoggedCall]:
        """Newest first."""
        with self._explained("read"):
            rows = self._db.execute("SELECT * FROM calls ORDER BY id DESC").fetchall()
        return [LoggedCall(start, number, bool(incoming), *end) for _, start, number, incoming, *end in rows]

    def revision(self) -> int:
        """A number that changes when another connection writes."""
        with self._explained("read"):
            return int(self._db.execute("PRAGMA data_version").fetchone()[0])

    def _prepare(self) -> None:
        with self._explained("open"):
            # The rollback journal, unlike a write-ahead log, can be read on a full disk.
            self._db.execute("PRAGMA synchronous = EXTRA")
            version = self._version()
        if version > FORMAT_VERSION:
            raise VoxdialError(
                f"{self.path} has format version {version} and this release reads up to {FORMAT_VERSION}; "
                "upgrade voxdial"
            )
        if version == 0:
            with self._transaction():
                self._migrate()

    def _migrate(self) -> None:
        """Inside a transaction, since another process may get here first."""
        for version in range(self._version() + 1, FORMAT_VERSION + 1):
            for statement in (*_STEPS[version], f"PRAGMA user_version = {version}"):
                self._db.execute(statement)

    def _version(self) -> int:
        return int(self._db.execute("PRAGMA user_version").fetchone()[0])

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained("write"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            reason = getattr(error, "strerror", None) or error
            raise VoxdialError(f"cannot {action} the phone book {self.path}: {reason}") from None
