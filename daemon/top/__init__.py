"""Spots spoken keywords in telephone audio, and dials hands-free. The Python API is `voxdial.spotting`.

This folder is installed as the package `voxdial` itself, above `dsp`, `spotting`, `hw` and `daemon`.
"""

__version__ = "0.2.0"
