"""What may keep a contact from being called."""

from collections.abc import Container, Sequence

from ...spotting.stages import Model
from . import rules
from .book.advice import name_warnings
from .book.contact import Contact
from .settings import TelephoneSettings

_OBJECTIONS = {
    "blocked": "is blocked by the dial rules",
    "too_long": "is longer than `rules.longest_number`",
    "no_prefix": "needs a carrier's code in `rules.plus_prefixes`",
}


def contact_warnings(
    contacts: Sequence[Contact],
    settings: TelephoneSettings,
    model: Model,
    about: Container[str] | None = None,
) -> list[str]:
    """Name the contacts that will be hard to call; `about` picks some by key."""
    warnings = name_warnings(contacts, model, about)
    for contact in contacts:
        for number, _ in contact.phones if about is None or contact.key in about else ():
            if objection := _OBJECTIONS.get(rules.objection(number, settings) or ""):
                warnings.append(f"{contact.name}: {number} {objection}")
            elif rules.is_impossible(number, settings):
                warnings.append(f"{contact.name}: {number} is no whole number in {settings.rules.region}")
    return warnings
