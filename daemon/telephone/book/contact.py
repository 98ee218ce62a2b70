"""A contact, and how a new entry for it joins the stored one."""

import re
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, NamedTuple

from ....dsp import VoxdialError
from ....spotting.entries import reported_word
from ....spotting.stages import normal_word

Kind = Literal["home", "work", "mobile", "other"]
KINDS: tuple[Kind, ...] = ("home", "work", "mobile", "other")
NAME_PARTS = ("title", "given", "family", "nickname", "phonetic")
MAX_NAME_LENGTH = 100
MAX_NUMBERS = 20
NUMBER = re.compile(r"\+[0-9]{1,31}|[0-9*#]{1,32}")
"""The form of a stored number."""


class Phone(NamedTuple):
    number: str
    kind: Kind = "other"


@dataclass(frozen=True)
class Contact:
    name: str
    number: str
    """The default."""
    spoken: str | None = None
    """What to listen for in place of the name: a typed or enrolled word, or `word=PHONES`."""
    _: KW_ONLY
    kind: Kind = "other"
    """Of the default number."""
    others: tuple[Phone, ...] = ()
    title: str = ""
    given: str = ""
    family: str = ""
    nickname: str = ""
    """Commas separate several."""
    phonetic: str = ""
    """The name as it sounds, given name first."""

    def __post_init__(self) -> None:
        for text in (self.name, self.word, *(getattr(self, part) for part in NAME_PARTS)):
            if len(text) > MAX_NAME_LENGTH or not text.isprintable():
                raise VoxdialError(
                    f"a name must be one line of at most {MAX_NAME_LENGTH} printable characters"
                )
        if not reported_word(self.word):
            raise VoxdialError(f"the name {self.spoken or self.name!r} has nothing in it to say")
        if len(self.phones) > MAX_NUMBERS:
            raise VoxdialError(f"{self.name} has more than {MAX_NUMBERS} numbers")
        for number, kind in self.phones:
            if not NUMBER.fullmatch(number):
                raise VoxdialError(
                    f"the number of {self.name} must be 1 to 32 of 0-9, * and #, or + and digits, "
                    f"not {number[:40]!r}"
                )
            if kind not in KINDS:
                raise VoxdialError(f"a number's kind is one of {', '.join(KINDS)}, not {kind!r}")

    @property
    def key(self) -> str:
        """What tells contacts apart."""
        return normal_word(self.name)

    @property
    def word(self) -> str:
        """`spoken`, else the name as written, as a vocabulary entry. `names.ways` gives the rest."""
        return self.spoken or normal_word(re.sub(r'[=,;()"]', " ", self.name))

    @property
    def phones(self) -> tuple[Phone, ...]:
        """Every number, the default first."""
        return (Phone(self.number, self.kind), *self.others)

    def number_at(self, kind: Kind) -> str | None:
        return next((phone.number for phone in self.phones if phone.kind == kind), None)

    def with_phones(self, phones: list[Phone]) -> "Contact":
        """The first is the default. A number of no kind gives way to the same number with one."""
        kinds = {phone.number: phone.kind for phone in reversed(phones) if phone.kind != "other"}
        known = (
            Phone(number, kinds.get(number, kind) if kind == "other" else kind) for number, kind in phones
        )
        default, *others = dict.fromkeys(known)
        return replace(self, number=default.number, kind=default.kind, others=tuple(others))


class NumberTaken(VoxdialError):
    """A change would lose a stored number."""

    def __init__(self, contact: Contact, phone: Phone) -> None:
        kind = "" if phone.kind == "other" else f"{phone.kind} "
        super().__init__(f"{contact.name} already has the {kind}number {phone.number}")
        self.number = phone.number


def merged(old: Contact | None, new: Contact, *, replacing: bool, beside: bool = False) -> Contact:
    """`new`, with whatever only `old` knows. Unless `replacing`, no stored number or default changes.

    `new` brings the default number, unless its numbers are to go `beside` those of other kinds.
    """
    if old is None:
        return new
    numbers, default = {phone.number for phone in new.phones}, old.phones[0]
    kinds = {phone.kind for phone in new.phones} - {"other"}
    lost = [phone for phone in old.phones if phone.kind in kinds and phone.number not in numbers]
    # With no number in common, it may be someone else of the same name.
    if not beside and numbers.isdisjoint(phone.number for phone in old.phones):
        if not replacing:
            raise NumberTaken(old, default)
        if "other" in (old.kind, new.kind):
            lost.append(default)
    if lost and not replacing:
        raise NumberTaken(old, lost[0])
    kept = [phone for phone in old.phones if phone not in lost]
    new_leads = default in lost or (replacing and not beside)
    phones = [*new.phones, *kept] if new_leads else [*kept, *new.phones]
    parts = {part: getattr(new, part) or getattr(old, part) for part in ("spoken", *NAME_PARTS)}
    return replace(new, **parts).with_phones(phones)
