"""Recordings to tune on, built from the speakers who are set aside from training.

`python -m voxdial.spotting.learned.recipe.tuning SPEECH OUT` writes sets that `voxdial evaluate` reads.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator

from ....dsp import RATE
from ....dsp.arrays import Samples
from ...corpus import Utterance, read_index, with_audio
from ...stages import DIGITS

Take = tuple[Utterance, Samples]
Recording = tuple[Samples, list[tuple[float, float, str]]]


def _said(utterance: Utterance, offset: float = 0.0) -> list[tuple[float, float, str]]:
    return [(offset + phones[0][1], offset + phones[-1][2], word) for word, phones in utterance.words]


def _spliced(takes: Sequence[Take], longest_pause: float, random: Generator) -> Recording:
    parts, words = [np.zeros(RATE // 2, np.float32)], []
    for utterance, samples in takes:
        words += _said(utterance, sum(map(len, parts)) / RATE)
        parts += [samples * 0.4, np.zeros(int(RATE * random.uniform(0.1, longest_pause)), np.float32)]
    return np.concatenate([*parts, parts[0]]), words


def _over_a_line(recording: Recording, noise: Samples, snr: float, random: Generator) -> Recording:
    samples, words = recording
    hertz = np.fft.rfftfreq(len(samples), 1 / RATE) + 1
    band = (1 + (300 / hertz) ** 8) ** -0.5 * (1 + (hertz / 3400) ** 40) ** -0.5
    noise = np.resize(np.roll(noise, random.integers(len(noise))), len(samples))
    speech, hum = (np.fft.irfft(np.fft.rfft(each) * band, len(each)) for each in (samples, noise))
    power = np.mean(np.concatenate([speech[int(a * RATE) : int(b * RATE)] for a, b, _ in words]) ** 2)
    return speech + hum * np.sqrt(power / np.mean(hum**2)) * 10 ** (-snr / 20), words


def _write(out: Path, name: str, recordings: Iterable[Recording], subtype: str) -> None:
    (out / name).mkdir(parents=True, exist_ok=True)
    rows = ["file\tstart\tend\tword"]
    for number, (samples, words) in enumerate(recordings):
        file = f"{name}/{number:03}.wav"
        soundfile.write(out / file, np.clip(samples, -1, 1), RATE, subtype)
        rows += [f"{file}\t{a:.2f}\t{b:.2f}\t{'zero' if word == 'oh' else word}" for a, b, word in words]
    (out / f"{name}.tsv").write_text("\n".join(rows) + "\n")


def write_sets(speech: Path, out: Path) -> None:
    random = np.random.default_rng(0)
    takes = list(
        with_audio(speech / "train", (each for each in read_index(speech / "train") if each.set_aside))
    )
    noises = [soundfile.read(path, dtype="float32")[0] for path in sorted((speech / "noise").iterdir())]
    speakers: dict[str, list[Take]] = defaultdict(list)
    for take in takes:
        if take[0].source == "commands":
            speakers[take[0].speaker].append(take)

    def noisy(chosen: Sequence[Take], longest_pause: float, snr: float) -> Recording:
        noise = noises[random.integers(len(noises))]
        return _over_a_line(_spliced(chosen, longest_pause, random), noise, snr, random)

    shuffled = [[own[i] for i in random.permutation(len(own))] for own in speakers.values() for _ in range(2)]
    _write(out, "words-phone", (noisy(own, 0.6, random.uniform(10, 20)) for own in shuffled), "ULAW")
    digits = [[take for take in own if take[0].words[0][0] in DIGITS] for own in shuffled]
    _write(out, "numbers", (noisy((own * 2)[:10], 0.3, 20) for own in digits if len(own) >= 5), "ULAW")
    fluent = [
        (samples, _said(utterance))
        for utterance, samples in takes
        if len(utterance.words) > 1 and all(word in (*DIGITS, "oh") for word, _ in utterance.words)
    ]
    _write(out, "connected", fluent, "PCM_16")
    talk = [take for take in takes if take[0].source in ("librispeech", "speechocean")]
    _write(
        out, "chatter", (_spliced(talk[i : i + 20], 0.3, random) for i in range(0, len(talk), 20)), "PCM_16"
    )


if __name__ == "__main__":
    write_sets(*map(Path, sys.argv[1:]))
