"""Signal processing: arrays in, arrays out."""

from .errors import VoxdialError

__all__ = ["RATE", "VoxdialError"]

RATE = 8000
"""Samples per second everywhere inside voxdial."""
