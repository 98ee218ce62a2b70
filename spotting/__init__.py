"""Keyword spotting. The names exported here are the public Python API."""

from ..dsp import VoxdialError
from .loading import load_model, save_model
from .spotter import Spotter
from .stages import Detection, Pruning, Vocabulary

__all__ = ["Detection", "Pruning", "Spotter", "Vocabulary", "VoxdialError", "load_model", "save_model"]
