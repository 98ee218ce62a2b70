"""A peer that is given a recording piece by piece, in real time. Prints the share of a core that it uses.

It needs only numpy, soundfile, soxr and the peer, so it also runs in the peers' own environment. The sound is
brought to 16 kHz beforehand, which spares the peer that cost.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

import soundfile
import soxr

RATE = 16_000
Listener = tuple[int, Callable[[Any], object]]
"""The samples in a piece, and what takes one."""


def pocketsphinx(words: Sequence[str]) -> Listener:
    from pocketsphinx import Decoder

    with tempfile.NamedTemporaryFile("w") as listed:
        listed.write("".join(f"{word} /{'1e-20' if ' ' in word else '1e-5'}/\n" for word in words))
        listed.flush()
        decoder = Decoder(lm=None, kws=listed.name, loglevel="FATAL")
    decoder.start_utt()

    def take(piece: Any) -> None:
        decoder.process_raw(piece.tobytes())
        if decoder.hyp():
            decoder.end_utt()
            decoder.start_utt()

    return RATE * 24 // 1000, take


def porcupine(words: Sequence[str]) -> Listener:
    """It takes only pieces of 32 ms, and only its own words."""
    import pvporcupine

    engine = pvporcupine.create(keywords=list(words))
    return engine.frame_length, lambda piece: engine.process(piece.tolist())


def main() -> None:
    peers = {"pocketsphinx": pocketsphinx, "porcupine": porcupine}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=peers)
    parser.add_argument("recording")
    parser.add_argument("seconds", type=float)
    parser.add_argument("words", nargs="+")
    args = parser.parse_args()
    size, take = peers[args.peer](args.words)
    samples = soxr.resample(*soundfile.read(args.recording, dtype="int16"), RATE)[
        : round(args.seconds * RATE)
    ]
    began, used = time.monotonic(), time.process_time()
    for end in range(size, len(samples), size):
        time.sleep(max(0, began + end / RATE - time.monotonic()))
        take(samples[end - size : end])
    print((time.process_time() - used) / (time.monotonic() - began))


if __name__ == "__main__":
    main()
