"""The work whose cost `boards.py` estimates. It prints the CPU seconds of each case, as JSON.

Its arguments are a recording of talk, one of a number, and the cases. Each case runs twice to warm up, and
then between two marks for `count_blocks.c`.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import soundfile
from voxdial.dsp.arrays import Samples
from voxdial.spotting import Vocabulary, load_model
from voxdial.spotting.decoder import Decoder, LocalSearch
from voxdial.spotting.learned.quantiser import NetworkFrontEnd
from voxdial.spotting.learned.sentry import Sentry
from voxdial.spotting.rescoring import Request
from voxdial.spotting.second_pass.rescorer import Engine
from voxdial.spotting.stages import Detection, Hypothesis

_MARK = 0x766F78
_LIVE_PIECE = 192
_WAKE_PHRASE = "okay telephone"
_DIGITS = Vocabulary(grammar="digits")

Work = Callable[[], object]


def _in_pieces(process: Callable[[Samples], object], samples: Samples, size: int) -> Work:
    pieces = np.split(samples, range(size, len(samples), size))
    return lambda: [process(each) for each in pieces]


def _sentry(talk: Samples) -> Work:
    front_end = load_model().front_end()
    assert isinstance(front_end, NetworkFrontEnd)
    Sentry(_WAKE_PHRASE, [_WAKE_PHRASE]).guard(front_end)
    front_end.process(np.tile(talk, 2))  # A sentry lets its first seconds through.
    return _in_pieces(front_end.process, talk, _LIVE_PIECE)


def _first_pass(name: str, is_live: bool, talk: Samples) -> Work:
    model = load_model(name)
    decoder = Decoder(model, LocalSearch(model.plan(_DIGITS)))
    return _in_pieces(decoder.process, talk, _LIVE_PIECE if is_live else len(talk))


def _second_pass(number: Samples) -> Work:
    heard = Hypothesis((Detection("zero", 0.1, 0.4, 0.5),), 0.0, 0.5)
    request = Request(0, "number", number, 0.0, (heard,), _DIGITS, None, frozenset(_DIGITS.digits))
    return partial(Engine().rescore, request)


CASES: dict[str, Callable[[Samples], Work]] = {
    "sentry": _sentry,
    "small-live": partial(_first_pass, "small", True),
    "small-file": partial(_first_pass, "small", False),
    "default-live": partial(_first_pass, "default", True),
    "default-file": partial(_first_pass, "default", False),
    "second-pass": _second_pass,
}


def mark() -> None:
    with suppress(OSError):
        os.fsync(_MARK)


def main() -> None:
    talk, number = (soundfile.read(path, dtype="float32")[0] for path in sys.argv[1:3])
    work = {name: CASES[name](number if name == "second-pass" else talk) for name in sys.argv[3:]}
    for run in work.values():
        run()
    seconds = {}
    mark()
    for name, run in work.items():
        run()
        mark()
        began = time.process_time()
        run()
        seconds[name] = time.process_time() - began
        mark()
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
