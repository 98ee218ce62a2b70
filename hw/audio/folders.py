"""Finding recordings in folders."""

import unicodedata
from pathlib import Path

from ...dsp import VoxdialError
from .files import Source

# What file managers and audio editors leave beside recordings. Anything else is taken for audio,
# so that a recording under an odd name is read, or reported, and never passed over in silence.
_COMPANIONS = frozenset(
    ".txt .md .tsv .csv .json .lab .textgrid .ini .db .toml .vxm .png .jpg .pdf .aup3 .reapeaks .pkf".split()  # noqa: SIM905
)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    except OSError as error:
        raise VoxdialError(f"cannot read the folder {folder}: {error.strerror}") from None


def _walk(folder: Path) -> list[Path]:
    found = []
    for path in _entries(folder):
        if path.is_dir():
            if not folder.resolve().is_relative_to(path.resolve()):  # A link may lead back up.
                found += _walk(path)
        elif path.suffix.lower() not in _COMPANIONS:
            found.append(path)
    return found


def find_audio(folder: Source) -> list[Path]:
    """The recordings in a folder and below it, in name order. A folder without any is an error."""
    found = _walk(Path(folder))
    if not found:
        raise VoxdialError(f"the folder {folder} holds no recordings")
    return found


def find_recordings(folder: Source) -> dict[str, list[Path]]:
    """Map each word of `folder/WORD/*` to its recordings. Words are spelt as the spotter reports them."""
    words: dict[str, list[Path]] = {}
    for path in _entries(Path(folder)):
        if path.is_dir():
            word = " ".join(unicodedata.normalize("NFC", path.name).lower().split())
            if not word or not word.isprintable():
                raise VoxdialError(f"the name of the folder {str(path)!r} cannot be a word")
            words.setdefault(word, []).extend(find_audio(path))
    if not words:
        raise VoxdialError(f"{folder} has no word folders; recordings go in {Path(folder, 'WORD')}/")
    return words
