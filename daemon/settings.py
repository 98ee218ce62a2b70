"""The settings file. docs/settings.md is generated from the structs here and the telephone's."""

import contextlib
import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, inspect
from msgspec.structs import replace

from ..dsp import VoxdialError
from ..spotting.loading import is_bundled
from ..spotting.stages import GRAMMARS, is_grammar_file
from ..spotting.text import read_text
from .telephone.language.folder import BUNDLED as BUNDLED_LANGUAGES
from .telephone.settings import Section, TelephoneSettings

VERSION = 1
MAX_WORKERS = 64
FIXED_KEYS = (
    "audio.input",
    "audio.rate",
    "audio.batch",
    "dialler.enabled",
    "prompts.cancel_echo",
    "workers.count",
    "workers.listen",
    "workers.realtime",
    "sockets.events",
    "sockets.control",
    "sockets.keys",
    "sockets.require_keys",
)

_Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*\Z")]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Tolerance = Annotated[float, Meta(gt=0)] | Literal["off"] | None


def is_file(name: str) -> bool:
    """Whether `--input` names a file or a pipe, even a missing one, and not a sound device."""
    path = Path(name)
    with contextlib.suppress(OSError):
        if name == "-" or (path.exists() and not path.is_dir()):
            return True
    return ": " not in name and bool(re.search(r"/|\.[A-Za-z][A-Za-z0-9]{1,4}\Z", name))


class AudioSettings(Section, frozen=True):
    input: _Text = "default"
    """A sound device (`default`, a number or part of a name), a file, or `-` for standard input."""
    rate: Annotated[int, Meta(ge=1000, le=768_000)] = 8000
    """Of raw 16-bit samples on a pipe. Devices, files and WAV streams state their own."""
    batch: bool = False
    """Save power: while no keyword is near, take sound every 96 ms, though most frames are then late."""


class SpottingSettings(Section, frozen=True):
    model: _Text = "default"
    """`default`, `small`, `classic` or a model file. A file is loaded again whenever it changes."""
    words: tuple[_Text, ...] = ()
    """Keywords that are spotted and published whatever state the dialler is in."""
    grammar: _Text | None = None
    """`digits` or `number` makes the ten digits keywords too, heard as fluent strings. Or a JSGF file."""
    wake_word: _Text | None = None
    """A keyword that has to come before each sentence of a grammar file. The dialler has its own."""
    wake_timeout_s: Annotated[float, Meta(ge=1, le=600)] = 6.0
    """The time after `wake_word` in which a sentence has to begin."""
    sensitivity: _Share = 0.5
    """Higher misses less and raises more false alarms."""
    word_sensitivity: dict[_Text, _Share] = {}  # noqa: RUF012 (msgspec copies it)
    """The sensitivity of single words."""
    second_pass: bool = True
    """A larger recogniser checks doubtful keywords, sentences and numbers, in a process of its own."""
    sentry: bool = True
    """While only the dialler's wake phrase is awaited, a small network listens for it and wakes the usual."""
    r1: _Tolerance = None
    """Pruning by state duration, in standard deviations. Unset, the model decides."""
    r2: _Tolerance = None
    """Pruning by word duration."""
    r3: _Tolerance = None
    """Pruning by likelihood."""

    def __post_init__(self) -> None:
        if self.grammar and not is_grammar_file(self.grammar):
            if (name := self.grammar.strip().lower()) not in GRAMMARS:
                raise ValueError(f"`grammar` is digits, number or FILE.jsgf, not {self.grammar[:40]!r}")
            msgspec.structs.force_setattr(self, "grammar", name)

    @property
    def tolerances(self) -> dict[str, float | None]:
        """Those of r1, r2 and r3 that are set; `None` is "off"."""
        given = {"r1": self.r1, "r2": self.r2, "r3": self.r3}
        return {name: None if value == "off" else value for name, value in given.items() if value is not None}


class WorkerSettings(Section, frozen=True):
    count: Annotated[int, Meta(ge=0, le=MAX_WORKERS)] = 2
    """Worker processes to start. With none, the master searches."""
    listen: _Text | None = None
    """The endpoint at which `voxdial worker` may join."""
    timeout_s: Annotated[float, Meta(ge=0.1, le=600)] = 1.0
    """A worker that owes a reply for this long is dropped."""
    max_delay_s: Annotated[float, Meta(ge=0.1, le=600)] = 3.0
    """Results that are later than this are given up. Keep it above `timeout_s`."""
    realtime: bool = True
    """With a live input, take real-time priority where it is allowed."""


class SocketSettings(Section, frozen=True):
    events: _Text | None = None
    """The event endpoint, or `none`. Unset, it is in the runtime folder."""
    control: _Text | None = None
    """The control endpoint, likewise."""
    keys: _Text | None = None
    """A folder made by `voxdial keys`. Any endpoint beyond loopback needs it."""
    require_keys: bool = False
    """TCP endpoints on loopback need a key too. Otherwise every user of this machine can reach them."""
    status_interval_s: Annotated[float, Meta(ge=1, le=86400)] = 5.0
    """The time between `status` events."""


class LogSettings(Section, frozen=True):
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least serious message that is logged."""


class Settings(TelephoneSettings, frozen=True):
    audio: AudioSettings = AudioSettings()
    spotting: SpottingSettings = SpottingSettings()
    workers: WorkerSettings = WorkerSettings()
    sockets: SocketSettings = SocketSettings()
    log: LogSettings = LogSettings()

    @property
    def model_file(self) -> Path | None:
        return None if is_bundled(self.spotting.model) else Path(self.spotting.model)


def load_settings(
    path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Read a settings file, or take the defaults, and lay `overrides` such as {"workers.count": 2} over it.

    An override of `None` is a flag that was not given.
    """
    flags = {key: value for key, value in (overrides or {}).items() if value is not None}
    text = "" if path is None else read_text(path)
    try:
        tables = _tidy(_without_version(_parse(text)), inspect.type_info(Settings), "") if text else {}
        if path is not None:
            _anchor_paths(tables, Path(path).absolute().parent)
        for key, value in flags.items():
            section, _, name = key.partition(".")
            table = tables.setdefault(section, {})
            old = table.get(name)
            table[name] = old | value if isinstance(old, dict) and isinstance(value, dict) else value
        return _convert(tables)
    except VoxdialError as error:
        from_flag = path is None or str(error).partition(":")[0] in flags
        raise VoxdialError(str(error) if from_flag else f"{path}: {error}") from None


def keep_fixed(new: Settings, running: Settings) -> tuple[Settings, list[str]]:
    """`new` with the running values of the keys that only a restart can change, and those that differed."""
    differing = []
    if new.has_account != running.has_account:  # The microphone has to be opened in another way.
        differing.append("sip.server")
        new = replace(new, line=running.line, sip=running.sip)
    for key in FIXED_KEYS:
        section, _, name = key.partition(".")
        value = getattr(getattr(running, section), name)
        if getattr(getattr(new, section), name) != value:
            differing.append(key)
            new = replace(new, **{section: replace(getattr(new, section), **{name: value})})
    return new, differing


def differing_keys(one: Settings, other: Settings) -> list[str]:
    """The keys, such as `rules.region`, whose values are not the same in both."""
    ours, theirs = msgspec.to_builtins(one), msgspec.to_builtins(other)
    return [
        f"{section}.{name}"
        for section, table in ours.items()
        for name, value in table.items()
        if value != theirs[section][name]
    ]


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
        advice = ""
        if "value" in str(error):
            advice = "; text needs straight quotes, and true and false are lower case"
        line = re.sub(r"(?i)(password\W*=).*", r"\1", line)  # It does not belong here, nor in a log.
        raise VoxdialError(f"it is not valid TOML: {error}, in {line.strip()[:60]!r}{advice}") from None


def _without_version(tables: dict[str, Any]) -> dict[str, Any]:
    for key in [key for key in tables if key.lower() == "version"]:
        version = tables.pop(key)
        if type(version) is not int or version < 1:
            raise VoxdialError(f"version: expected {VERSION}, not {version!r}")
        if version > VERSION:
            raise VoxdialError(f"version: this release reads up to {VERSION}, not {version}; upgrade voxdial")
    return tables


def _choices(kind: inspect.Type) -> tuple[Any, ...]:
    parts = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    return tuple(value for part in parts if isinstance(part, inspect.LiteralType) for value in part.values)


def _tidy(value: Any, kind: inspect.Type, where: str) -> Any:
    """Forgive the case of keys and choices, and hyphens in keys. Name what cannot be placed."""
    if isinstance(value, str) and (choices := _choices(kind)):
        if value.strip().lower() not in choices:
            raise VoxdialError(f"{where}: {value!r} is not one of {', '.join(choices)}")
        return value.strip().lower()
    if not isinstance(kind, inspect.StructType):
        return value
    if not isinstance(value, dict):
        raise VoxdialError(f"{where}: expected a table, headed [{where}]")
    fields = {field.name: field.type for field in kind.fields}
    tidy = {}
    for written, item in value.items():
        name = written.strip().lower().replace("-", "_")
        key = f"{where}.{name}" if where else name
        if name not in fields:
            raise VoxdialError(f"unknown key {key!r}{_suggestion(key)}")
        if name in tidy:
            raise VoxdialError(f"{key}: it is given twice")
        tidy[name] = _tidy(item, fields[name], key)
    return tidy


def _suggestion(key: str) -> str:
    sections = {field.name: field.type.__struct_fields__ for field in msgspec.structs.fields(Settings)}
    keys = [f"{section}.{name}" for section, names in sections.items() for name in names]
    misplaced = [known for known in keys if known.partition(".")[2] == key.rpartition(".")[2]]
    close = misplaced or difflib.get_close_matches(key, [*sections, *keys], 1)
    return f"; did you mean {' or '.join(close)}?" if close else ""


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """Resolve relative paths against the settings file's folder, since a service starts in another."""
    for key in (
        "spotting.model",
        "spotting.grammar",
        "sockets.keys",
        "dialler.language",
        "dialler.state_dir",
        "sip.password_file",
        "sip.ca_file",
    ):
        section, _, name = key.partition(".")
        value = tables.get(section, {}).get(name)
        if isinstance(value, str) and value:
            bundled = name == "model" and is_bundled(value.lower(), folder)
            bundled |= name == "language" and value.lower() in BUNDLED_LANGUAGES
            bundled |= name == "grammar" and not is_grammar_file(value)
            tables[section][name] = value.lower() if bundled else str(folder / os.path.expanduser(value))  # noqa: PTH111


def _convert(tables: dict[str, Any]) -> Settings:
    try:
        return msgspec.convert(tables, Settings)
    except msgspec.ValidationError as error:
        reason, _, place = str(error).rpartition(" - at ")
        if not reason:
            raise VoxdialError(place) from None
        key = re.sub(r"^.*`\$\.|`$|\[\.\.\.\]", "", place)
        reason = re.sub(r"Expected `str` matching regex .*", "this text is not allowed here", reason)
        raise VoxdialError(f"{key}: {reason[0].lower()}{reason[1:]}") from None
