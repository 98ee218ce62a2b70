"""The phone book, memories, last number and call log, in one SQLite file.

Every change is one transaction, so a kill or a full disk leaves the state before it or the state after it.
Several processes may have the file open.
"""

import re
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ....dsp import VoxdialError
from ....spotting.entries import reported_word
from ....spotting.stages import normal_word

FILE_NAME = "telephone.sqlite"
FORMAT_VERSION = 1
MAX_CONTACTS = 5000
MAX_NAME_LENGTH = 100
MAX_LOGGED_CALLS = 1000
NUMBER = re.compile(r"\+[0-9]{1,31}|[0-9*#]{1,32}")
"""The form of a stored number."""

_LAST_NUMBER_SLOT = -1
_SCHEMA = (
    "CREATE TABLE contacts (key TEXT PRIMARY KEY, name TEXT NOT NULL, number TEXT NOT NULL, spoken TEXT)",
    "CREATE TABLE memories (slot INTEGER PRIMARY KEY, number TEXT NOT NULL)",
    "CREATE TABLE calls (id INTEGER PRIMARY KEY, started REAL NOT NULL, number TEXT NOT NULL,"
    " incoming INTEGER NOT NULL, ended REAL, outcome TEXT)",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


@dataclass(frozen=True)
class Contact:
    """`spoken` is what to listen for in place of the name: a typed or enrolled word, or `word=PHONES`."""

    name: str
    number: str
    spoken: str | None = None

    def __post_init__(self) -> None:
        for text in (self.name, self.word):
            if len(text) > MAX_NAME_LENGTH or not text.isprintable():
                raise VoxdialError(f"a name must be one line of at most {MAX_NAME_LENGTH} characters")
        if not reported_word(self.word):
            raise VoxdialError(f"the name {self.spoken or self.name!r} has nothing in it to say")
        if not NUMBER.fullmatch(self.number):
            raise VoxdialError(
                f"the number of {self.name} must be 1 to 32 of 0-9, * and #, or + and digits, "
                f"not {self.number[:40]!r}"
            )

    @property
    def word(self) -> str:
        """The vocabulary entry for this contact."""
        return self.spoken or normal_word(re.sub(r'[=,;()"]', " ", self.name))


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
            rows = self._db.execute("SELECT name, number, spoken FROM contacts ORDER BY key").fetchall()
        return [Contact(*row) for row in rows]

    def add_contacts(self, contacts: Iterable[Contact]) -> None:
        """Add all or none. A contact replaces one whose name differs only in case or spacing."""
        rows = [(normal_word(each.name), each.name, each.number, each.spoken) for each in contacts]
        with self._transaction():
            self._db.executemany("INSERT OR REPLACE INTO contacts VALUES (?, ?, ?, ?)", rows)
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
                if self._version() == 0:  # Another process may have got here first.
                    for statement in _SCHEMA:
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
