"""The listening test of `voxdial doctor`: input level, words and near misses."""

import math
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from ...hw.audio import STDIN, read_blocks
from ...spotting import Detection, Vocabulary
from ...spotting.decoder import Decoder, LocalSearch
from ...spotting.second_pass.rescorer import local_rescorer
from ...spotting.stages import Model, Picked
from .checks import Finding

_BLOCK = 768
"""A block lasts 96 ms, as in the daemon's `level` events."""
_SILENT_DB, _QUIET_DB, _CLIPPED_DB = -85, -45, -0.1
_METER_WIDTH = 40


class Level(NamedTuple):
    """The level of one block, in dB below full scale."""

    rms: float
    peak: float


Observation = Level | Picked


def _level(samples: Samples) -> Level:
    rms, peak = float(samples.std()), float(np.abs(samples).max())
    return Level(20 * math.log10(max(rms, 1e-6)), 20 * math.log10(max(peak, 1e-6)))


def _blocks(source: str, seconds: float) -> Generator[Samples, None, None]:
    if source == STDIN or Path(source).exists():
        yield from read_blocks(source, _BLOCK)
        return
    from ...hw.audio.capture import Capture

    with Capture(source, block_ms=1000 * _BLOCK / RATE) as capture:
        print(
            f"Listening to {capture.name} ({capture.rate} Hz) for {seconds:g} s: say a few words.",
            file=sys.stderr,
        )
        while capture.connected:
            yield from (block.samples for block in capture.read(1) if len(block.samples))
        raise VoxdialError(f"the audio input {capture.name!r} opened, but delivers no sound")


def observe_input(
    model: Model, vocabulary: Vocabulary, source: str, seconds: float, *, second_pass: bool
) -> Iterator[Observation]:
    """Listen to a device or a file in this process."""
    rescorer = local_rescorer(model, judges_numbers=False) if second_pass else None
    plan = model.plan(replace(vocabulary, is_rescored=rescorer is not None))
    decoder = Decoder(model, LocalSearch(plan), rescorer)
    # A first compile must come before the device is opened, or what is said meanwhile would be lost.
    decoder.process(np.sin(np.arange(RATE, dtype=np.float32)) * np.hanning(RATE).astype(np.float32))
    decoder.flush()
    n_samples = 0
    with closing(_blocks(source, seconds)) as blocks:
        for samples in blocks:
            yield _level(samples)
            n_samples += len(samples)
            yield decoder.process(samples)
            if n_samples >= seconds * RATE:
                break
    yield decoder.flush()


def observe_daemon(endpoint: str | None, seconds: float) -> Iterator[Observation]:
    """Listen through a running daemon, which holds the microphone."""
    from ..sockets.client import Subscription

    print(f"Listening through the daemon for {seconds:g} s. It acts on what you say.", file=sys.stderr)
    with Subscription(endpoint, ("level", "keyword.", "near_miss.")) as events:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0 and (message := events.receive(left)):
            event = message[1]
            if event["type"] == "level":
                yield Level(event["rms"], event["peak"])
            else:
                found = [Detection(event["word"], event["start"], event["end"], event["score"])]
                yield Picked(found, []) if event["type"] == "keyword" else Picked([], found)


def check_input(observations: Iterator[Observation]) -> Iterator[Finding]:
    """Report words as they come, with a level meter on a terminal, and judge the level at the end."""
    levels = []
    try:
        for seen in observations:
            if isinstance(seen, Level):
                levels.append(seen)
                filled = round(_METER_WIDTH * min(max(1 + seen.rms / 70, 0), 1))
                _meter(f"[{'#' * filled:{_METER_WIDTH}}] {seen.rms:4.0f} dBFS")
                continue
            for part, words in (("heard", seen.detections), ("near miss", seen.near_misses)):
                for found in words:
                    _meter("")
                    detail = f"{found.word!r} at {found.start:.1f} s, score {found.score:.2f}"
                    yield Finding("ok" if part == "heard" else "note", part, detail)
        verdict = _check_level(levels)
    except VoxdialError as error:
        verdict = Finding("FAIL", "input", str(error))
    _meter("")
    yield verdict


def _meter(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\x1b[K{text}\r", end="", file=sys.stderr, flush=True)


def _check_level(levels: list[Level]) -> Finding:
    if not levels:
        return Finding("FAIL", "input", "no audio arrived")
    rms, peaks = np.array(levels).T
    background = np.percentile(rms, 10)
    detail = f"level: background {background:.0f}, loudest {rms.max():.0f}, peak {peaks.max():.0f} dBFS"
    if rms.max() < _SILENT_DB:
        return Finding("FAIL", "input", "only silence; it may be muted, or be the wrong device")
    if np.count_nonzero(peaks > _CLIPPED_DB) > 1:
        return Finding("note", "input", f"{detail}; it clips, so turn the gain down")
    if rms.max() < _QUIET_DB:
        return Finding("note", "input", f"{detail}; if you spoke, turn the gain up or come closer")
    return Finding("ok", "input", detail)
