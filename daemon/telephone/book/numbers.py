"""Telephone numbers as people write them. Whatever could dial the wrong number is refused, not guessed."""

import re
import unicodedata

from ....dsp import VoxdialError

_MAX_DIGITS = 18
"""The 15 of E.164, after an international prefix."""
_FULL_NUMBER_DIGITS = 7
_EXTENSION = re.compile(r"(?:[,;]+\s*)?(?:ext(?:ension)?[.=: ]*|x|[,;pw]+)\s*[0-9*#,]+$")
_ROUNDED = re.compile(r"[-+]?\d+([.,]\d+)?e[-+]?\d+")
_GROUPED = re.compile(r"\d{1,3}(,\d{2,3})*,\d{3}")


def _n_digits(text: str) -> int:
    return sum(map(str.isdecimal, text))


def _plain(written: str) -> str:
    """ASCII digits, dashes and spaces, without the direction marks that phones wrap numbers in."""
    letters = []
    for letter in unicodedata.normalize("NFKC", written).lower():
        if letter.isdecimal():
            letters.append(str(int(letter)))
        elif letter in "−ー" or unicodedata.category(letter) == "Pd":
            letters.append("-")
        elif unicodedata.category(letter) != "Cf":
            letters.append(letter)
    return " ".join("".join(letters).split())


def clean_number(written: str) -> tuple[str, str]:
    """Return the number to store, and the extension or pause that was left off it, if any.

    >>> clean_number("+1 (555) 010-0199 x12")
    ('+15550100199', 'x12')
    """

    def refuse(reason: str) -> VoxdialError:
        return VoxdialError(f"{written.strip()[:40]!r} {reason}")

    # Spreadsheets keep a number as text with ="..." or a leading apostrophe.
    text = re.sub(r"""^="(.*)"$|^'""", r"\1", _plain(written[:200]))
    text = re.sub(r"^tel:\s*", "", text)
    if _ROUNDED.fullmatch(text) or _GROUPED.fullmatch(text) or text.startswith("-"):
        raise refuse("was changed by a spreadsheet; format the column as text and enter it again")
    text = re.sub(r"^([1-9]\d{2,})\.0$|^([1-9]\d{6,})\.00$", r"\1\2", text)
    extension = ""
    if (found := _EXTENSION.search(text)) and _n_digits(text[: found.start()]) >= _FULL_NUMBER_DIGITS:
        text, extension = text[: found.start()], found[0]
    if sum(_n_digits(part) >= _FULL_NUMBER_DIGITS for part in text.split("/")) > 1:
        raise refuse("holds more than one number")
    # In +44 (0)20... the zero is dialled only from inside the country.
    text = re.sub(r"^(\(?(?:\+|00)\s*\d{1,3}\)?[ -]*)\(0\)", r"\1", text)
    number = re.sub(r"[ ()./-]", "", text)
    if not re.fullmatch(r"\+[0-9]+|[0-9*#]*[0-9][0-9*#]*", number):
        raise refuse("is not a telephone number")
    if _n_digits(number) > (15 if number.startswith("+") else _MAX_DIGITS):
        raise refuse("is too long for one telephone number")
    return number, extension
