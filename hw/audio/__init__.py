"""Audio in and out. Whatever comes in leaves this package as 8 kHz mono float32.

Live devices are in `capture` and `playback`; only they need PortAudio.
"""

from .convert import Converter, PcmConverter
from .files import STDIN, read_audio, read_blocks
from .folders import find_audio, find_recordings

__all__ = [
    "STDIN",
    "Converter",
    "PcmConverter",
    "find_audio",
    "find_recordings",
    "read_audio",
    "read_blocks",
]
