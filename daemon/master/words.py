"""What the daemon listens for: the user's keywords always, and the dialler's words as it needs them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Mask
from ...spotting import Pruning, Vocabulary, load_model
from ...spotting.entries import reported_word
from ...spotting.stages import DIGITS, Model, Plan
from ..settings import SpottingSettings
from ..sockets import control
from ..telephone.lexicon import Listening
from ..telephone.settings import DEFAULT_WAKE_WORD

Stamp = tuple[int, int, int] | None


def model_stamp(name: str) -> Stamp:
    """Changes when a model file is written or replaced."""
    if name in ("default", "classic"):
        return None
    try:
        status = Path(name).stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class LoadedModel:
    name: str
    stamp: Stamp
    model: Model

    @classmethod
    def of(cls, name: str) -> "LoadedModel":
        return cls(name, model_stamp(name), load_model(name))

    def renewed(self, name: str) -> "LoadedModel":
        """This one, unless the name or the file has changed."""
        return self if (name, model_stamp(name)) == (self.name, self.stamp) else self.of(name)


def keyword_names(spotting: SpottingSettings) -> list[str]:
    names = [*map(reported_word, spotting.words), *(DIGITS if spotting.grammar else ())]
    return list(dict.fromkeys(names))


def check_keywords(model: Model, spotting: SpottingSettings) -> None:
    """Refuse a word that the model cannot spot, before the telephone has opened anything."""
    if spotting.words or spotting.grammar:
        model.plan(Vocabulary(words=spotting.words, grammar=spotting.grammar))


def advice(model: Model, spotting: SpottingSettings, wake_word: str) -> list[str]:
    """Warnings about the words that the user chose."""
    chosen = list(spotting.words)
    if wake_word != DEFAULT_WAKE_WORD and reported_word(wake_word) != "none":
        chosen.append(wake_word)
    if not chosen:
        return []
    from ...spotting.learned.advice import keyword_warnings

    return keyword_warnings(model, Vocabulary(words=chosen, grammar=spotting.grammar))


def edited(words: tuple[str, ...], request: control.Vocabulary) -> tuple[str, ...]:
    """The keywords after a `vocabulary` request."""
    kept = words if request.words is None else tuple(request.words)
    removed = set(map(reported_word, request.remove))
    if unknown := removed - set(map(reported_word, kept)):
        raise VoxdialError(f"{min(unknown)!r} is not among the keywords")
    return tuple(dict.fromkeys(word for word in (*kept, *request.add) if reported_word(word) not in removed))


def vocabulary(model: Model, spotting: SpottingSettings, dialler: Listening) -> Vocabulary:
    """All that may be needed in any state, so that a change of state only flags words on and off."""
    given = {name: getattr(spotting, name) for name in ("r1", "r2", "r3")}
    tolerances = {
        name: None if value == "off" else value for name, value in given.items() if value is not None
    }
    own = getattr(model, "pruning", Pruning())
    keywords = set(keyword_names(spotting))
    eager = {
        word: max(least, spotting.sensitivity)
        for word, least in dialler.sensitivity.items()
        if word not in keywords
    }
    return Vocabulary(
        words=tuple(dict.fromkeys((*dialler.words, *spotting.words))),
        grammar=spotting.grammar or dialler.grammar,
        sensitivity=spotting.sensitivity,
        word_sensitivity=eager
        | {reported_word(word): value for word, value in spotting.word_sensitivity.items()},
        pruning=replace(own, **tolerances) if tolerances else None,
    )


def active_mask(plan: Plan, spotting: SpottingSettings, dialler: Listening) -> Mask:
    wanted = dialler.active.union(keyword_names(spotting))
    return np.array([word in wanted for word in plan.words], bool)
