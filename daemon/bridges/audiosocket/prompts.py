"""Recordings that a subscriber can have played to a caller."""

from pathlib import Path

import numpy as np

from ....dsp import RATE, VoxdialError
from ....hw.audio import find_audio, read_audio
from .protocol import AUDIO, pack

PACKET_S = 0.02
_PACKET_SAMPLES = round(PACKET_S * RATE)
_MAX_TOTAL_S = 3600

SILENCE = pack(AUDIO, bytes(2 * _PACKET_SAMPLES))


def load_prompts(folder: Path) -> dict[str, list[bytes]]:
    """Ready-made messages for each recording, by its path in the folder without the extension.

    All are read at the start, so that no call ever waits for a disk.
    """
    prompts, total = {}, 0
    for path in find_audio(folder):
        samples = read_audio(path)
        total += len(samples)
        if total > _MAX_TOTAL_S * RATE:
            raise VoxdialError(f"the prompts in {folder} last longer than the limit of {_MAX_TOTAL_S} s")
        padded = np.pad(samples, (0, -len(samples) % _PACKET_SAMPLES))
        pcm = np.clip(np.rint(padded * 32768), -32768, 32767).astype("<i2").reshape(-1, _PACKET_SAMPLES)
        name = path.relative_to(folder).with_suffix("").as_posix()
        prompts[name] = [pack(AUDIO, packet.tobytes()) for packet in pcm]
    return prompts
