"""What `voxdial doctor` says of the words that a user enrolled or trained."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from ....dsp import VoxdialError
from ....spotting import load_model
from ....spotting.kept import read_kept
from ....spotting.loading import is_bundled
from ....spotting.stages import Model
from .model_file import CustomModel
from .upgrade import lessons, remedy, same_network, without_takes


def own_words_advice(name: str, model: Model) -> Iterator[tuple[Literal["ok", "note"], str]]:
    """Whether the words of the model file `name` would be better off on the present default model."""
    if is_bundled(name):
        return
    try:
        custom = CustomModel(model, read_kept(Path(name)))
    except VoxdialError as error:
        yield "note", str(error)
        custom = CustomModel(model, {})
    n_words, lost = len({each.word for each in lessons(custom)}), without_takes(custom)
    if not n_words:
        return
    if same_network(model, load_model()):
        takes = f"takes were not kept of {len(lost)}" if lost else "the takes are kept"
        yield "ok", f"{n_words} on the default model's network; {takes}"
        return
    command = f"`voxdial relearn {shlex.quote(name)}`"
    advice = f"run {command}"
    if lost:
        # Training again starts from the default model by itself; enrolling again stays on the file's.
        advice = remedy(lost) + f", then run {command}" * all(each.how == "enrolled" for each in lost)
    yield "note", f"they work, but the present default model should hear them better; {advice}"
