"""Reads a language's folder, and checks it."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta

from ....dsp import VoxdialError
from ....spotting.grammar import jsgf
from ....spotting.grammar.graph import MAX_LETTERS
from ....spotting.text import read_text

VERSION = 1
BUNDLED = ("en", "nl")
FILES = ("language.toml", "sentences.jsgf", "texts.toml")
PLACEHOLDER = re.compile(r"\{(\w+)\}")

Word = Annotated[str, Meta(pattern=r"^\s*[^\s=]", max_length=200)]
Words = tuple[Word, ...]
EspeakVoice = Annotated[str, Meta(pattern=r"^[A-Za-z][A-Za-z0-9_+-]*\Z")]
_Table = TypeVar("_Table")


class _Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class NumberWords(_Section, frozen=True):
    other_zeros: Words = ()
    other_pounds: Words = ()
    teens: Annotated[Words, Meta(max_length=10)] = ()
    """From ten."""
    tens: Annotated[Words, Meta(max_length=8)] = ()
    """From twenty."""
    hundred: Words = ()
    thousand: Words = ()
    joiner: Words = msgspec.field(default=(), name="and")
    double: Words = ()
    triple: Words = ()
    units_first: bool = False
    """Whether 23 is "three and twenty"."""


class Vocabulary(_Section, frozen=True):
    """language.toml."""

    version: int
    voice: EspeakVoice
    wake_word: Word
    commands: dict[str, Words]
    typed: bool = False
    """Whether the model's English dictionary pronounces the words. Otherwise they have to be recorded."""
    hesitations: Words = ()
    cries: Words = ()
    """The pleas that `help.without_wake_word` listens for."""
    alike_names: tuple[Words, ...] = ()
    familiar_names: tuple[Words, ...] = ()
    numbers: NumberWords = NumberWords()
    pronunciations: dict[Word, Words] = {}


class Page(_Section, frozen=True):
    headings: tuple[str, str] = ("You say", "It does")
    rows: tuple[tuple[str, tuple[str, ...], str], ...] = ()
    """An intent, examples of it, and what it does."""


class Wording(_Section, frozen=True):
    """texts.toml."""

    shown: dict[str, str] = {}
    spoken: dict[str, str] = {}
    card: dict[str, str] = {}
    page: Page = Page()


@dataclass(frozen=True)
class Language:
    folder: Path
    vocabulary: Vocabulary
    wording: Wording

    @cached_property
    def rules(self) -> Mapping[str, jsgf.Rule]:
        """sentences.jsgf. A command that only needs the settings does not wait for it."""
        path = self.folder / FILES[1]
        try:
            return jsgf.parse_rules(_text(path))
        except jsgf.GrammarError as error:
            raise VoxdialError(f"{path}: {error}") from None

    @property
    def untranslated(self) -> list[str]:
        """The texts for which the English ones stand in, as when a release has added some."""
        own, usual = self.wording, english().wording
        said = {*own.shown, *own.spoken}
        lacking = [key for key in usual.shown if key not in own.shown]
        lacking += [key for key in usual.spoken if key not in said and key not in usual.shown]
        return lacking + [f"card.{key}" for key in usual.card if key not in own.card]


def english() -> Language:
    return _bundled("en")


def load_language(name: str) -> Language:
    """`name` is that of a bundled language, or a folder. Raises `VoxdialError`."""
    if name in BUNDLED:
        return _bundled(name)
    if not Path(name).is_dir():
        raise VoxdialError(f"the language is {', '.join(BUNDLED)} or a folder, and {name} is none")
    language = _read(Path(name))
    _check(language)
    return language


@cache
def _bundled(name: str) -> Language:
    return _read(Path(__file__).with_name(name))


def _read(folder: Path) -> Language:
    return Language(folder, _toml(folder / FILES[0], Vocabulary), _toml(folder / FILES[2], Wording))


def _text(path: Path) -> str:
    if len(text := read_text(path)) > MAX_LETTERS:
        raise VoxdialError(f"{path} is longer than the limit of {MAX_LETTERS:,} characters")
    return text


def _toml(path: Path, schema: type[_Table]) -> _Table:
    try:
        tables = tomllib.loads(_text(path))
        if isinstance(version := tables.get("version"), int) and version > VERSION:
            raise VoxdialError(f"{path} has version {version}, and this release reads up to {VERSION}")
        return msgspec.convert(tables, schema)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, RecursionError) as error:
        raise VoxdialError(f"{path}: {error}") from None


def _check(language: Language) -> None:
    """English has every command and text, so any other name is a slip."""
    usual, commands, wording = english(), language.vocabulary.commands, language.wording
    texts = [*wording.shown.values(), *wording.spoken.values()]
    named = {name for text in texts for name in PLACEHOLDER.findall(text)}
    for file, kind, own, known in (
        (FILES[0], "command", commands, usual.vocabulary.commands),
        (FILES[2], "command", named, usual.vocabulary.commands),
        (FILES[2], "text to show", wording.shown, usual.wording.shown),
        (FILES[2], "text to speak", wording.spoken, usual.wording.shown | usual.wording.spoken),
        (FILES[2], "text of the card", wording.card, usual.wording.card),
    ):
        if unknown := set(own) - set(known):
            raise VoxdialError(f"{language.folder / file}: {min(unknown)!r} is no {kind}")
    if len(set(commands.get("digits", ()))) != 10 or len(commands["digits"]) != 10:
        raise VoxdialError(f"{language.folder / FILES[0]}: `digits` must be ten different words")
