"""Dial rules: what a number becomes on the line, and whether it may be dialled."""

import re

from .settings import TelephoneSettings

_INTERNATIONAL_PREFIX = "00"
_SERVICE_CODES = re.compile(r"\A(?:[*#]+[0-9]{2}[*#]?)+")
"""Such as *67 or #31#, which leave the destination as it is."""


def localised(number: str, settings: TelephoneSettings) -> str:
    """Replace the start of a number such as +44... with what has to be dialled from here."""
    # Only SIP can carry a plus.
    prefixes = {"+": "+" if settings.line.kind == "sip" else _INTERNATIONAL_PREFIX}
    prefixes |= settings.rules.plus_prefixes
    start = max(filter(number.startswith, prefixes), key=len, default="")
    return prefixes.get(start, "") + number[len(start) :]


def is_emergency(number: str, settings: TelephoneSettings) -> bool:
    return number in settings.rules.emergency_numbers


def objection(number: str, settings: TelephoneSettings) -> str | None:
    """Why this number may not be dialled, as the name of a text; None if it may."""
    local = localised(number, settings)
    if not local:
        return "no_number"
    if is_emergency(local, settings):
        return None
    if len(local) > settings.rules.longest_number:
        return "too_long"
    forms = (number, local, _SERVICE_CODES.sub("", local))
    for prefix in settings.rules.blocked_prefixes:
        starts = (prefix, localised(prefix, settings) or prefix)
        if any(form.startswith(starts) for form in forms):
            return "blocked"
    return None
