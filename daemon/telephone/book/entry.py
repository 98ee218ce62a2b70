"""A contact as a file has it, before anything is checked."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .labels import Role

UNRANKED = 1000


class Listed(NamedTuple):
    written: str
    role: Role = "other"
    rank: int = UNRANKED
    """1 is the most preferred."""


class Entry(NamedTuple):
    line: int
    name: str = ""
    numbers: Sequence[Listed] = ()
    parts: Mapping[str, str] = {}
    """`spoken`, and any of `NAME_PARTS`."""
    problem: str | None = None
    """Why the file's structure makes this entry unsafe to use."""
