"""Changes a model file and its kept takes so that neither a failure nor a second writer loses a word."""

import fcntl
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ....dsp import VoxdialError
from ....dsp.arrays import Samples
from ....spotting import load_model, save_model
from ....spotting.kept import Kept, Lesson, read_kept, write_kept
from ....spotting.loading import BUNDLED, BUNDLED_NAMES
from ....spotting.stages import Model, normal_word


class Taught(NamedTuple):
    model: Model
    kept: Kept

    def with_takes(self, lesson: Lesson, takes: Sequence[Samples]) -> Kept:
        """The kept takes, with these in place of the lesson's old ones. With none, the lesson is gone."""
        others = {each: old for each, old in self.kept.items() if each != lesson}
        return others | ({lesson: takes} if takes else {})


def load_taught(name: str | Path) -> Taught:
    return Taught(load_model(name), {} if name in BUNDLED_NAMES else read_kept(Path(name)))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The lock is on the folder, because saving replaces the file, and a lock file would be litter."""
    try:
        folder = os.open(path.resolve().parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield
        finally:
            os.close(folder)
    except OSError as error:
        raise VoxdialError(f"cannot lock the folder of {path}: {error.strerror}") from None


def _save(taught: Taught, path: Path) -> None:
    """The takes go first, and come back if the model cannot follow: no word may stand without them."""
    old = read_kept(path)
    write_kept(path, taught.kept)
    try:
        save_model(taught.model, path)
    except BaseException:
        with suppress(VoxdialError):
            write_kept(path, old)
        raise


def save_trained(model: Model, takes: Mapping[str, Sequence[Samples]], path: Path) -> None:
    """Replace whatever words and takes the file had."""
    kept: dict[Lesson, list[Samples]] = {}
    for word, own in takes.items():
        kept.setdefault(Lesson(normal_word(word), "trained"), []).extend(own)
    with _locked(path):
        _save(Taught(model, kept), path)


class ModelFile:
    """A missing file starts from the model `base`, if there is one, and from its takes."""

    def __init__(self, path: Path, base: str | None) -> None:
        """Fails now, rather than after the user has spoken, if the file cannot be read or written."""
        self._path, self._base, folder = path, base, path.resolve().parent
        if str(path) in BUNDLED_NAMES or folder == BUNDLED.resolve():
            raise VoxdialError(
                f"a bundled model cannot be changed: name a file, as in --model mine.vxm --base {path.stem}"
            )
        if not (folder.is_dir() and os.access(folder, os.R_OK | os.W_OK)):
            raise VoxdialError(f"cannot write the model {path}: its folder is missing or not writable")
        self._load()
        read_kept(path)

    def _load(self) -> Taught:
        return load_taught(self._path if self._base is None or os.path.lexists(self._path) else self._base)

    def change(self, edit: Callable[[Taught], Taught]) -> None:
        with _locked(self._path):
            _save(edit(self._load()), self._path)
