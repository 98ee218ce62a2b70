"""Speech synthesisers. Each picks a voice at random, and returns that speaker's name with 8 kHz samples."""

import io
import re
import string
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from ....dsp import RATE, VoxdialError
from ....dsp.arrays import Floats, Samples
from ...corpus import is_set_aside

_FLITE_VOICES = ("slt", "rms", "awb", "kal16")
_ESPEAK_VOICES = ("m1", "m2", "m3", "m4", "m7", "f1", "f2", "f3", "f4", "klatt", "klatt2", "klatt3")

TEST_VOICES = ("af_sarah", "af_bella", "am_michael", "am_fenrir", "bf_emma", "bm_george")
"""Kokoro voices that tests speak in, so training must never hear them, even in a blend."""
_KOKORO_RATE = 24_000
_KOKORO_SYMBOLS = (
    '$;:,.!?¡¿—…"«»“” '
    + string.ascii_uppercase
    + string.ascii_lowercase
    + "ɑɐɒæɓʙβɔɕçɗɖðʤəɘɚɛɜɝɞɟʄɡɠɢʛɦɧħɥʜɨɪʝɭɬɫɮʟɱɯɰŋɳɲɴøɵɸθœɶʘɹɺɾɻʀʁɽʂʃʈʧ"
    + "ʉʊʋⱱʌɣɤʍχʎʏʑʐʒʔʡʕʢǀǁǂǃˈˌːˑʼʴʰʱʲʷˠˤ˞↓↑→↗↘'̩'ᵻ"
)


def _output(command: list[str]) -> bytes:
    try:
        return subprocess.run(command, capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise VoxdialError(f"the recipe needs the program {command[0]}") from None


def open_session(model: Path) -> Any:
    """An ONNX model, run on one core."""
    import onnxruntime

    if not model.is_file():
        raise VoxdialError(f"there is no model {model}")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(str(model), options)


def say_plainly(text: str, random: Generator) -> tuple[str, Samples]:
    """flite or eSpeak NG: robotic, but they cost next to nothing."""
    if random.random() < 0.8:
        voice = random.choice(_FLITE_VOICES)
        stretch = f"duration_stretch={random.uniform(0.85, 1.35):.2f}"
        pitch = f"f0_shift={random.uniform(0.8, 1.4):.2f}"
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
        voice = random.choice(_ESPEAK_VOICES)
        speed, height = map(str, random.integers((125, 30), (190, 70)))
        command = ["espeak-ng", "-v", f"en-us+{voice}", "-s", speed, "-p", height, "--stdout", text]
    samples, rate = soundfile.read(io.BytesIO(_output(command)), dtype="float32")
    return f"robot-{voice}", soxr.resample(samples, rate, RATE)


class Kokoro:
    """Natural voices from a folder with Kokoro-82M's `float.onnx` and `voices/`."""

    def __init__(self, folder: Path) -> None:
        self._session = open_session(folder / "float.onnx")
        self._styles = {
            path.stem: np.fromfile(path, np.float32).reshape(-1, 256)
            for path in sorted((folder / "voices").glob("*.bin"))
        }
        self._tokens = {symbol: token for token, symbol in enumerate(_KOKORO_SYMBOLS)}

    def say(self, text: str, random: Generator) -> tuple[str, Samples]:
        """An English voice, blended with another of any language, which lends it an accent."""
        names = [name for name in self._styles if name not in TEST_VOICES]
        voice = random.choice([name for name in names if name[0] in "ab"])
        aside = is_set_aside(f"kokoro-{voice}")
        other = random.choice([name for name in names if is_set_aside(f"kokoro-{name}") == aside])
        language = "en-gb" if voice[0] == "b" and random.random() < 0.7 else "en-us"
        share = np.float32(random.uniform(0, 0.75))
        style = (1 - share) * self._styles[voice] + share * self._styles[other]
        return f"kokoro-{voice}", self._speak(text, language, style, random.uniform(0.9, 1.25))

    def say_as(self, text: str, voice: str, speed: float = 1.0) -> Samples:
        return self._speak(text, "en-gb" if voice[0] == "b" else "en-us", self._styles[voice], speed)

    def _speak(self, text: str, language: str, styles: Floats, speed: float) -> Samples:
        symbols = ""
        for phrase, mark in re.findall(r"([^,.!?]+)([,.!?]?)", text):
            sounds = _output(["espeak-ng", "-q", "--ipa", "-v", language, phrase]).decode().split()
            symbols += " ".join(sounds) + mark + " "
        tokens = [self._tokens[symbol] for symbol in symbols.strip() if symbol in self._tokens]
        inputs = {
            "tokens": np.array([[0, *tokens, 0]]),
            "style": styles[len(tokens)][None],
            "speed": np.array([speed], np.float32),
        }
        return soxr.resample(self._session.run(None, inputs)[0].ravel(), _KOKORO_RATE, RATE)
