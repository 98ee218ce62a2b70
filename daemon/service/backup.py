"""One file that holds the settings, the contacts, the memories and the enrolled words.

It is a bundle of the kind `backup`, whose settings have their own `version`. The arrays `model` and `takes`
are those two files, byte for byte. The SIP password, the keys and the call log are left out.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from ...dsp import VoxdialError
from ...spotting.atomic import write_atomically
from ...spotting.bundle import Bundle
from ...spotting.grammar.graph import read_grammar
from ...spotting.kept import read_kept, takes_path
from ...spotting.loading import load_model
from ...spotting.stages import is_grammar_file
from ...spotting.text import read_text, write_text
from ..settings import Settings, is_file, load_settings
from ..settings_editing import changed_text
from ..telephone.book.contact import NUMBER, Contact
from ..telephone.book.store import FILE_NAME, PhoneBook, Store
from ..telephone.sip_account import password_path
from . import unit

VERSION = 1
MAX_BYTES = 256 << 20
OWN_MODEL = "words.vxm"
"""In the state folder."""

_KIND = "backup"
_OWN_GRAMMAR = "grammar.jsgf"
_UNDO = "before-restore.voxdial"
_OF_THIS_MACHINE = (
    *("dialler.state_dir", "sip.password_file", "workers.listen"),
    *("sockets.events", "sockets.control", "sockets.keys", "sockets.require_keys"),
)


@dataclass(frozen=True)
class _Contents:
    version: int
    settings: str
    contacts: tuple[Contact, ...]
    memories: dict[Annotated[int, msgspec.Meta(ge=0, le=9)], str]
    last_number: str
    grammar: str | None


def make_backup(config: Path) -> bytes:
    settings, book, files = load_settings(config), PhoneBook(), {}
    if (settings.dialler.state_path / FILE_NAME).exists():
        with Store(settings.dialler.state_path) as store:
            book = store.phone_book()
    if model := settings.model_file:
        files = {"model": model} | ({"takes": takes_path(model)} if takes_path(model).exists() else {})
    try:
        arrays = {name: np.fromfile(path, np.uint8) for name, path in files.items()}
    except OSError as error:
        raise VoxdialError(f"cannot read {error.filename}: {error.strerror}") from None
    grammar = settings.spotting.grammar
    sentences = read_text(grammar) if grammar and is_grammar_file(grammar) else None
    contents = _Contents(
        VERSION, read_text(config), book.contacts, dict(book.memories), book.last_number, sentences
    )
    packed = Bundle(_KIND, msgspec.to_builtins(contents, str_keys=True), arrays).to_bytes()
    if len(packed) > MAX_BYTES:
        raise VoxdialError(f"a backup holds at most {MAX_BYTES >> 20} MB; the kept takes are too many")
    return packed


def write_private(path: Path, data: bytes) -> None:
    try:
        write_atomically(path, data, private=True)
    except OSError as error:
        raise VoxdialError(f"cannot write {path}: {error.strerror}") from None


def _unpacked(path: Path) -> tuple[_Contents, Bundle]:
    try:
        is_small = path.is_file() and path.stat().st_size <= MAX_BYTES
        packed = path.read_bytes() if is_small or not path.exists() else None
    except OSError as error:
        raise VoxdialError(str(error.strerror)) from None
    if packed is None:
        raise VoxdialError(f"it is not a file of at most {MAX_BYTES >> 20} MB")
    try:
        bundle = Bundle.from_bytes(packed)
    except VoxdialError:
        raise VoxdialError("it is damaged, or is no backup of voxdial") from None
    if bundle.kind != _KIND:
        raise VoxdialError("it is no backup of voxdial")
    if (version := bundle.settings(int, "version")) > VERSION:
        raise VoxdialError(f"its format version is {version}, and this release reads up to {VERSION}")
    try:
        contents = msgspec.convert(bundle.meta, _Contents, str_keys=True)
    except msgspec.ValidationError as error:
        raise VoxdialError(f"it is damaged: {error}") from None
    if not all(map(NUMBER.fullmatch, [*contents.memories.values(), contents.last_number or "0"])):
        raise VoxdialError("a memory in it is no telephone number")
    return contents, bundle


def _checked_files(contents: _Contents, bundle: Bundle, folder: Path) -> tuple[Settings, dict[str, bytes]]:
    """The backup's settings, and its files by their names in the state folder. Each is tried in `folder`."""
    names = {"model": OWN_MODEL, "takes": takes_path(folder / OWN_MODEL).name}
    files = {
        names[each]: bundle.array(each, np.uint8, None).tobytes() for each in names if each in bundle.arrays
    }
    files |= {} if contents.grammar is None else {_OWN_GRAMMAR: contents.grammar.encode()}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    if OWN_MODEL in files:
        load_model(folder / OWN_MODEL)
        read_kept(folder / OWN_MODEL)
    if _OWN_GRAMMAR in files:
        read_grammar(folder / _OWN_GRAMMAR)
    write_text(folder / "settings.toml", contents.settings)
    return load_settings(folder / "settings.toml"), files


def _adapted(
    theirs: Settings, ours: Settings, files: dict[str, bytes], notes: list[str]
) -> dict[str, object]:
    """The changes that make another installation's settings work in this one."""
    changes: dict[str, object] = {}
    for key in _OF_THIS_MACHINE:
        section, _, name = key.partition(".")
        changes[key] = getattr(getattr(ours, section), name) or None
    for key, name in (("spotting.model", OWN_MODEL), ("spotting.grammar", _OWN_GRAMMAR)):
        changes |= {key: str(ours.dialler.state_path.absolute() / name)} if name in files else {}
    sounds = {"audio.input": theirs.audio.input, "prompts.output": theirs.prompts.output}
    for key, target in (sounds | {"line.dtmf_out": theirs.line.dtmf_out}).items():
        # A backup must not be a way to read or write any file.
        if target and (is_file(target) or target.lower().endswith(".wav")):
            changes[key] = None
            notes.append(f"`{key}` named a file, and was left out")
    if theirs.has_account and not password_path(ours).exists():
        changes["line.kind"] = None
        notes.append("a backup has no SIP password, so there is no line until you enter it again")
    return changes


def restore(path: Path, config: Path) -> list[str]:
    """Replace what `config` and its state folder hold, and say what was done. A bad file changes nothing."""
    ours = load_settings(config if config.exists() else None)
    notes: list[str] = []
    folder = ours.dialler.state_path
    with tempfile.TemporaryDirectory(prefix="voxdial-") as scratch:
        try:
            contents, bundle = _unpacked(path)
            theirs, files = _checked_files(contents, bundle, Path(scratch))
        except VoxdialError as error:
            raise VoxdialError(f"cannot restore {path}: {str(error).replace(f'{scratch}/', '')}") from None
        text = changed_text(Path(scratch, "settings.toml"), _adapted(theirs, ours, files, notes))
    with Store(folder) as store:
        if config.exists():
            write_private(folder / _UNDO, make_backup(config))
            notes.append(f"what was here before is in {folder / _UNDO}")
        store.replace_book(PhoneBook(contents.contacts, contents.memories, contents.last_number))
    if OWN_MODEL in files:
        takes_path(folder / OWN_MODEL).unlink(missing_ok=True)
    for name, data in reversed(files.items()):
        write_private(folder / name, data)
    if folder == unit.STATE_PATH:
        unit.give_to_service([folder, *folder.iterdir()])
    write_text(config, text)
    return [
        f"restored the settings, {len(contents.contacts)} contacts and {len(contents.memories)} memories",
        *notes,
    ]
