"""A contact as a file has it, before anything is checked."""

from typing import NamedTuple


class Entry(NamedTuple):
    line: int
    name: str
    numbers: list[str]
    """As written, the best first: preferred, then mobile, then the rest."""
    spoken: str | None = None
    problem: str | None = None
    """Why the file's structure makes this entry unsafe to use."""
