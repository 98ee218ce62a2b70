"""Keyword spotting. The names exported here are the public Python API."""

from typing import TYPE_CHECKING, Any

from ..dsp import VoxdialError
from .loading import load_model, save_model
from .spotter import Spotter
from .stages import Detection, Phrase, Pruning, Vocabulary

if TYPE_CHECKING:
    from .enrol import enroll

__all__ = [
    "Detection",
    "Phrase",
    "Pruning",
    "Spotter",
    "Vocabulary",
    "VoxdialError",
    "enroll",
    "load_model",
    "save_model",
]


def __getattr__(name: str) -> Any:
    # Enrolment brings the trainer with it, which a worker or a plain spotter should not pay for.
    if name == "enroll":
        from .enrol import enroll

        return enroll
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
