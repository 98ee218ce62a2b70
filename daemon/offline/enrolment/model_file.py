"""Changes a model file and its kept takes so that neither a failure nor a second writer loses a word."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ....dsp import VoxdialError
from ....dsp.arrays import Samples
from ....spotting import load_model
from ....spotting.atomic import finish_writes, locked, write_together
from ....spotting.kept import Kept, Lesson, packed_takes, read_kept, takes_path
from ....spotting.loading import BUNDLED, is_bundled
from ....spotting.stages import Model, normal_word


class CustomModel(NamedTuple):
    """A model with a user's own words, and the takes that were kept of them."""

    model: Model
    kept: Kept

    def with_takes(self, lesson: Lesson, takes: Sequence[Samples]) -> Kept:
        """The kept takes, with these in place of the lesson's old ones. With none, the lesson is gone."""
        others = {each: old for each, old in self.kept.items() if each != lesson}
        return others | ({lesson: takes} if takes else {})


def load_custom(name: str | Path) -> CustomModel:
    return CustomModel(load_model(name), {} if is_bundled(name) else read_kept(Path(name)))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Lock the model's folder, and finish any change in it that was interrupted."""
    try:
        with locked(folder := path.resolve().parent):
            finish_writes(folder)
            yield
    except OSError as error:
        raise VoxdialError(f"cannot lock the folder of {path}: {error.strerror}") from None


def _save(custom: CustomModel, path: Path, also: tuple[Path, bytes] | None = None) -> None:
    """Save the model, its takes and `also`, all or none. Takes that cannot be read are not written over."""
    read_kept(path)
    takes, model = takes_path(path), custom.model.to_bundle().to_bytes()
    others = {takes.name: packed_takes(custom.kept)}
    try:
        if also:
            write_together(*also, takes.parent, others | {path.resolve().name: model})
        else:
            write_together(path, model, takes.parent, others)
    except OSError as error:
        raise VoxdialError(f"cannot write the model {path} and its takes: {error.strerror}") from None


def save_trained(model: Model, takes: Mapping[str, Sequence[Samples]], path: Path) -> None:
    """Replace whatever words and takes the file had."""
    kept: dict[Lesson, list[Samples]] = {}
    for word, own in takes.items():
        kept.setdefault(Lesson(normal_word(word), "trained"), []).extend(own)
    with _locked(path):
        _save(CustomModel(model, kept), path)


class ModelFile:
    """A model file to be changed. A missing one starts from the model `base`, if any, and its takes."""

    def __init__(self, path: Path, base: str | None) -> None:
        """Fails now, rather than after the user has spoken, if the file cannot be read or written."""
        self._path, self._base, folder = path, base, path.resolve().parent
        if is_bundled(str(path)) or folder == BUNDLED.resolve():
            raise VoxdialError(
                f"a bundled model cannot be changed: name a file, as in --model mine.vxm --base {path.stem}"
            )
        if not (folder.is_dir() and os.access(folder, os.R_OK | os.W_OK)):
            raise VoxdialError(f"cannot write the model {path}: its folder is missing or not writable")
        read_kept(path)
        self._load()

    def _load(self) -> CustomModel:
        if self._base is None or os.path.lexists(self._path):
            return load_custom(self._path)
        base = load_custom(self._base)
        # The takes of a model that was lost are all that is left of its words.
        return CustomModel(base.model, {**read_kept(self._path), **base.kept})

    def change(
        self, edit: Callable[[CustomModel], CustomModel], also: tuple[Path, bytes] | None = None
    ) -> None:
        """`also` is another file and its new content, which is written with the model or not at all."""
        with _locked(self._path):
            _save(edit(self._load()), self._path, also)
