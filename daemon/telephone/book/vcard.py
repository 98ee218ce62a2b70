"""vCard 2.1, 3.0 (RFC 2426) and 4.0 (RFC 6350): only names and numbers are read."""

import quopri
import re
from collections.abc import Iterator
from typing import NamedTuple

from ....dsp import VoxdialError
from ...text import decode_text
from .entry import Entry

_PROPERTY = re.compile(r'(?:[\w-]+\.)?([\w-]+)\s*((?:;(?:[^:"]|"[^"]*")*+)?):(.*)', re.DOTALL)


class _Property(NamedTuple):
    name: str
    parameters: str
    value: str


def is_vcard(text: str) -> bool:
    return text.lstrip()[:11].upper() == "BEGIN:VCARD"


def _unfold(text: str) -> Iterator[tuple[int, str]]:
    parts: list[str] = []
    start, quoted = 1, False
    for number, line in enumerate([*text.strip("\ufeff").split("\n"), ""], 1):
        if quoted and parts[-1].endswith("="):
            parts[-1:] = [parts[-1][:-1], line]
        elif parts and line.startswith((" ", "\t")):
            parts.append(line[1:])
        else:
            yield start, "".join(parts).strip().lstrip("\ufeff")
            parts, start, quoted = [line], number, "QUOTED-PRINTABLE" in line.partition(":")[0].upper()


def _text(found: _Property, encoding: str | None) -> str:
    if "QUOTED-PRINTABLE" not in found.parameters:
        return found.value
    charset = re.search(r'CHARSET="?([\w-]+)', found.parameters)
    data = quopri.decodestring(found.value.encode())
    return decode_text(data, charset[1] if charset else encoding, advice="name its encoding with --encoding")


def _unescape(value: str) -> str:
    return re.sub(r"\\(.)", lambda match: " " if match[1] in "nN" else match[1], value)


def _name(card: list[_Property], encoding: str | None) -> str:
    for wanted, order in (("FN", None), ("N", (1, 2, 0)), ("NICKNAME", None), ("ORG", (0,))):
        for found in card:
            if found.name == wanted:
                value = _text(found, encoding)
                if order:
                    parts = re.split(r"(?<!\\);", value)
                    value = " ".join(parts[at] for at in order if at < len(parts))
                if value.strip():
                    return _unescape(value)
    return ""


def _rank(telephone: _Property) -> tuple[int, bool]:
    preference = re.search(r"PREF(?:=(\d{1,3}))?", telephone.parameters)
    return int(preference[1] or 1) if preference else 1000, "CELL" not in telephone.parameters


def _entry(line: int, card: list[_Property], encoding: str | None) -> Entry:
    telephones = [
        found
        for found in card
        if found.name == "TEL"
        and ("VOICE" in found.parameters or not re.search("FAX|PAGER", found.parameters))
    ]
    try:
        numbers = [_unescape(_text(found, encoding)) for found in sorted(telephones, key=_rank)]
        return Entry(line, _name(card, encoding), [number for number in numbers if number.strip()])
    except VoxdialError:
        return Entry(line, "", [], problem="the card's text is in another encoding; name it with --encoding")


def read_vcards(text: str, encoding: str | None = None) -> Iterator[Entry]:
    """`encoding` is for quoted-printable values that name no character set."""
    card: list[_Property] | None = None
    start = 0
    for number, line in _unfold(text + "\nBEGIN:VCARD"):
        if line.upper() == "BEGIN:VCARD":
            if card is not None:
                yield Entry(start, "", [], problem="the card is cut off before END:VCARD")
            card, start = [], number
        elif card is not None and line.upper() == "END:VCARD":
            yield _entry(start, card, encoding)
            card = None
        elif card is not None and (match := _PROPERTY.match(line)):
            card.append(_Property(match[1].upper(), match[2].upper(), match[3]))
