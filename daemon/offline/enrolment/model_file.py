"""Changes a model file so that neither a failure nor a second writer loses a word."""

import fcntl
import os
from collections.abc import Callable
from pathlib import Path

from ....dsp import VoxdialError
from ....spotting import load_model, save_model
from ....spotting.loading import BUNDLED
from ....spotting.stages import Model


class ModelFile:
    """A missing file starts from the model `base`, if there is one."""

    def __init__(self, path: Path, base: str | None) -> None:
        """Fails now, rather than after the user has spoken, if the file cannot be read or written."""
        self._path, self._base, self._folder = path, base, path.resolve().parent
        if str(path) in ("default", "classic") or self._folder == BUNDLED.resolve():
            raise VoxdialError(
                f"a bundled model cannot be changed: name a file, as in --model mine.vxm --base {path.stem}"
            )
        if not (self._folder.is_dir() and os.access(self._folder, os.R_OK | os.W_OK)):
            raise VoxdialError(f"cannot write the model {path}: its folder is missing or not writable")
        self._load()

    def _load(self) -> Model:
        return load_model(self._path if self._base is None or os.path.lexists(self._path) else self._base)

    def change(self, edit: Callable[[Model], Model]) -> None:
        # The lock is on the folder, because saving replaces the file, and a lock file would be litter.
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            save_model(edit(self._load()), self._path)
        except OSError as error:
            raise VoxdialError(f"cannot lock the folder of {self._path}: {error.strerror}") from None
        finally:
            os.close(folder)
