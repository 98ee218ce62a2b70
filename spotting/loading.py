"""Model files, and the code behind each kind of bundle."""

import os
from importlib import import_module
from pathlib import Path

from ..dsp import VoxdialError
from .atomic import Stamp, file_stamp, write_atomically
from .bundle import MAX_BYTES, Bundle
from .stages import Model, Search

BUNDLED = Path(__file__).parent / "models"
BUNDLED_NAMES = ("default", "classic", "small")

# Each module has `model_from_bundle` and `search_from_bundle`. They are imported on demand,
# so that a recogniser costs nothing until it is used.
_KINDS = {
    "hmm": ".search",
    "isolated": ".isolated",
}
_SHARE_KINDS = {**_KINDS, "sentences": ".sentences.released_shares", "sentences-2": ".sentences.shares"}


def is_bundled(name: str | os.PathLike[str], folder: Path = Path()) -> bool:
    """A file called `small` in `folder` goes before that model, since earlier releases would open it."""
    return name in BUNDLED_NAMES and not (name == "small" and (folder / name).is_file())


def load_model(name: str | os.PathLike[str] = "default") -> Model:
    """Open a bundled model (`default`, `small` or `classic`) or a model file."""
    path = BUNDLED / f"{name}.vxm" if is_bundled(name) else Path(name)
    try:
        if not path.is_file():
            raise VoxdialError(
                "there is no such file, and the bundled models are 'default', 'small' and 'classic'"
            )
        if path.stat().st_size > MAX_BYTES:
            raise VoxdialError(f"it is larger than the limit of {MAX_BYTES >> 20} MB")
        bundle = Bundle.from_bytes(path.read_bytes())
        if bundle.kind not in _KINDS:
            raise VoxdialError(f"its kind, {bundle.kind!r}, is unknown to this release")
        return import_module(_KINDS[bundle.kind], __package__).model_from_bundle(bundle)
    except OSError as error:
        raise VoxdialError(f"cannot load the model {name}: {error.strerror}") from None
    except VoxdialError as error:
        raise VoxdialError(f"cannot load the model {name}: {error}") from None


def model_stamp(name: str) -> Stamp:
    """Changes when a model file is written or replaced. A bundled or missing model has none."""
    return None if is_bundled(name) else file_stamp(Path(name))


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model file. A failure at any point leaves the old file whole."""
    try:
        write_atomically(path, model.to_bundle().to_bytes())
    except OSError as error:
        raise VoxdialError(f"cannot write the model {path}: {error.strerror}") from None


def open_search(share: Bundle) -> Search:
    """Build the search for a `Plan.share`, with all of its words active."""
    if share.kind not in _SHARE_KINDS:
        raise VoxdialError(f"a share of kind {share.kind!r} needs a worker of the master's own release")
    return import_module(_SHARE_KINDS[share.kind], __package__).search_from_bundle(share)
