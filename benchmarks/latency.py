"""Latency from the end of a spoken digit to its event at a subscriber, with the audio played in real time."""

import tempfile
import time

import measuring
import numpy as np
import soundfile
from voxdial.daemon.service.scratch_daemon import scratch_daemon
from voxdial.dsp import RATE
from voxdial.dsp.arrays import Samples
from voxdial.spotting.scoring import Spoken
from voxdial.spotting.stages import DIGITS

_STEP = RATE // 100


def audible_end(samples: Samples, word: Spoken) -> float:
    """The labels have margins, so take the last 10 ms that is within 20 dB of the word's loudest."""
    first = round(word.start * RATE)
    clip = samples[first : round(word.end * RATE)]
    energy = (clip[: len(clip) // _STEP * _STEP].reshape(-1, _STEP) ** 2).mean(axis=1)
    return (first + (np.flatnonzero(energy >= energy.max() / 100)[-1] + 1) * _STEP) / RATE


def main() -> None:
    parser = measuring.arguments(__doc__, second_pass=True)
    parser.add_argument("--seconds", type=float, default=100, help="of words-clean")
    args = parser.parse_args()
    parts, spoken, offset = [], [], 0.0
    for _, samples, words in measuring.labelled_files(args.speech, "words-clean", args.seconds):
        for word in (word for word in words if word.word in DIGITS):
            # Only the digits are kept, so that the time buys more of them.
            parts.append(samples[max(0, round((word.start - 0.2) * RATE)) : round((word.end + 0.3) * RATE)])
            shift = offset - max(0, word.start - 0.2)
            label = Spoken(word.word, word.start + shift, word.end + shift)
            spoken.append((label, audible_end(samples, word) + shift))
            offset += len(parts[-1]) / RATE

    rows = []
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        soundfile.write(file.name, np.concatenate([*parts, np.zeros(RATE)]), RATE)
        flags = "--model", args.model, "--second-pass", args.second_pass, "--grammar", "digits"
        with scratch_daemon("--input", file.name, *flags) as daemon:
            began, events = daemon.wait_for_start(), daemon.events()
            detections = [(time.time() - began, event) for event in events if event["type"] == "keyword"]
    pairs = [
        (received - word.end, received - loud_end, received - event["end"])
        for word, loud_end in spoken
        for received, event in detections
        if event["word"] == word.word and word.start < (event["start"] + event["end"]) / 2 < word.end
    ]
    ends = ("the reference label", "the loud part", "the detection")
    for name, delays in zip(ends, np.reshape(pairs, (-1, 3)).T * 1000, strict=True):
        rows.append([f"From the end of {name}", *np.percentile(delays, [50, 95, 100]).round().astype(int)])
    measuring.table(["Milliseconds", "p50", "p95", "Longest"], rows)
    print(f"{len(pairs)} detections of {len(spoken)} digits")


if __name__ == "__main__":
    main()
