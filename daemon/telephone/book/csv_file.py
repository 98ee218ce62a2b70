"""Contacts in CSV: the exports of Google, Outlook and Thunderbird, and people's own sheets."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

from ....dsp import VoxdialError
from ...spreadsheets import Row, readings
from .entry import Entry

_TITLE_ROWS = 10

# Headings, in lower case with everything but letters and digits removed.
_WHOLE = "(full|display|contact)?name|contact|person|nom(bre|e)?|naam|anzeigename|姓名|名前"
_GIVEN = "(first|given|fore)(name)?|vorname|prenom|voornaam"
_MIDDLE = "(middle|additional)name"
_FAMILY = "(last|family|sur)(name)?|nachname|nomdefamille|apellidos?|cognome|achternaam"
_COMPANY = r"nickname|company|organi[sz]ation\d*(name)?|firma"
_MOBILE = "mobil|cell|handy|portable|movil|手机|携帯"
_NUMBER = rf"phone(?!tic)|^tel(?!ex|eg)|^number$|^(contact|home|work)(number|no)$|电话|電話|{_MOBILE}"
_VAGUE_NUMBER = "nummer|numero|home|work|office|landline"
_NOT_NUMBER = "fax|pager|type|label|assistant|ext(ension)?$|code$|prefix$"
_PART_OF_NUMBER = "(area|dial+ing|country|std)code|vorwahl"


@dataclass
class _Columns:
    names: list[list[int]]
    """Ways to make a name, each a list of columns to join; the first that gives one is used."""
    numbers: list[int]
    labels: dict[int, int] = field(default_factory=dict)
    """Google says in a second column what kind each number is."""
    spoken: int | None = None


def _columns(cells: list[str]) -> _Columns | None:
    headings = ["".join(filter(str.isalnum, unicodedata.normalize("NFKD", cell))).lower() for cell in cells]

    def named(pattern: str) -> list[int]:
        return [at for at, heading in enumerate(headings) if re.fullmatch(pattern, heading)]

    whole, given, family = named(_WHOLE)[:1], named(_GIVEN)[:1], named(_FAMILY)[:1]
    if given and not family:  # "Vorname; Name" and "Prénom; Nom"
        whole, family = [], whole
    elif family and not given:  # "Name; Surname"
        whole, given = [], whole
    names = [whole, given + named(_MIDDLE)[:1] + family, *([at] for at in named(_COMPANY))]
    numbers = [at for at in named(f".*({_NUMBER}).*") if not re.search(_NOT_NUMBER, headings[at])]
    # Beside a "Phone" column, "Number" only counts the rows.
    numbers = [at for at in numbers if headings[at] != "number"] or numbers or named(_VAGUE_NUMBER)
    if not any(names) or not numbers:
        return None
    if split := named(_PART_OF_NUMBER):
        raise VoxdialError(
            f"the column {cells[split[0]]!r} holds part of a number; put each number in one cell"
        )
    labels = {
        at: label
        for at in numbers
        for label in named(re.escape(headings[at].removesuffix("value")) + "(type|label)")
    }
    numbers.sort(key=lambda at: ("primary" not in headings[at], not re.search(_MOBILE, headings[at])))
    return _Columns(names, numbers, labels, next(iter(named("spoken|say")), None))


def _is_number(cell: str) -> bool:
    return sum(map(str.isdecimal, cell)) >= max(3, sum(map(str.isalpha, cell)))


def _entries(rows: list[Row], columns: _Columns, width: int) -> Iterator[Entry]:
    for line, cells in rows:
        cells = cells + [""] * (width - len(cells))
        names = (" ".join(cells[at] for at in way).strip() for way in columns.names)
        kinds = {
            at: cells[columns.labels[at]].lower() if at in columns.labels else "" for at in columns.numbers
        }
        best = sorted(kinds, key=lambda at: (not kinds[at].startswith("*"), "mobile" not in kinds[at]))
        numbers = [
            number
            for at in best
            if not re.search("fax|pager", kinds[at])
            for number in re.split(":::|\n", cells[at])
            if number.strip()
        ]
        spoken = None if columns.spoken is None else cells[columns.spoken] or None
        problem = (
            "it has more cells than the header; quote the separator in it" if any(cells[width:]) else None
        )
        yield Entry(line, next(filter(None, names), ""), numbers, spoken, problem)


def read_table(text: str) -> Iterator[Entry]:
    tables = list(readings(text))
    for rows in tables:
        for at, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
            if any(map(_is_number, cells)) and len(cells) == 2:
                break
            if columns := _columns(cells):
                return _entries([row for row in rows[at + 1 :] if row[1] != cells], columns, len(cells))
    # With no header that we know, only a name beside a number is beyond doubt.
    for rows in tables:
        if rows and all(len(cells) > 1 and not any(cells[2:]) for _, cells in rows):
            counts = [sum(_is_number(cells[side]) for _, cells in rows) for side in (0, 1)]
            side = counts.index(max(counts))
            if 2 * counts[side] >= len(rows) and counts[side] > 2 * counts[1 - side]:
                body = rows if _is_number(rows[0][1][side]) else rows[1:]
                return _entries(body, _Columns([[1 - side]], [side]), 2)
    raise VoxdialError("it is neither a vCard file nor a table with the columns Name and Phone")
