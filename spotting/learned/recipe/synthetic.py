"""Synthetic speech for what the corpus lacks: fluent numbers, "oh", commands and rare words said alone."""

import io
import subprocess
from collections.abc import Iterator

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from ....dsp import RATE
from ....dsp.arrays import Samples
from ...corpus import Utterance
from ...stages import DIGITS
from ..lexicon import entries

_COMMANDS = ["dial", "call", "delete", "memory", "cancel", "hang up", "star", "pound", "answer"]
_FLITE_VOICES = ("slt", "rms", "awb", "kal16")
_ESPEAK_VOICES = ("m1", "m2", "m3", "m4", "m7", "f1", "f2", "f3", "f4", "klatt", "klatt2", "klatt3")


def _say(text: str, random: Generator) -> Samples:
    if random.random() < 0.8:
        stretch = f"duration_stretch={random.uniform(0.85, 1.35):.2f}"
        pitch = f"f0_shift={random.uniform(0.8, 1.4):.2f}"
        voice = random.choice(_FLITE_VOICES)
        command = [
            "flite",
            "-voice",
            voice,
            "--setf",
            stretch,
            "--setf",
            pitch,
            "-t",
            text,
            "-o",
            "/dev/stdout",
        ]
    else:
        voice = f"en-us+{random.choice(_ESPEAK_VOICES)}"
        speed, height = map(str, random.integers((125, 30), (190, 70)))
        command = ["espeak-ng", "-v", voice, "-s", speed, "-p", height, "--stdout", text]
    wav = subprocess.run(command, capture_output=True, check=True).stdout
    samples, rate = soundfile.read(io.BytesIO(wav), dtype="float32")
    return soxr.resample(samples * (0.7 / np.abs(samples).max()), rate, RATE)


def synthesise(n_clips: int, random: Generator) -> Iterator[tuple[Utterance, Samples]]:
    """Clips of a few phrases each. Their phones have no times until they are aligned."""
    dictionary = dict(entries())
    rare = [word for word, ways in dictionary.items() if word.isalpha() and len(ways) == 1 and len(word) > 3]

    def phrase(kind: float) -> str:
        if kind < 0.3:
            digits = random.choice((*DIGITS, "oh", "oh"), random.integers(2, 6))
            return " ".join(digits.repeat(1 + (random.random(len(digits)) < 0.15)))
        if kind < 0.42:
            return str(random.choice((*_COMMANDS, "go", "stop", "yes", "no", *DIGITS, "oh", "oh")))
        return " ".join(rare[i] for i in random.integers(len(rare), size=random.integers(1, 3)))

    for _ in range(n_clips):
        kind = random.random()
        text = ", ".join(phrase(kind) for _ in range(2 if kind < 0.3 else 4))
        words = [
            (word, [(phone.rstrip("012"), 0.0, 0.0) for phone in dictionary[word][0]])
            for word in text.replace(",", "").split()
        ]
        yield Utterance("", 0, 0, "synthetic", "corpus", words), _say(text, random)
