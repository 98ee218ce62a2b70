"""Streams that are decoded together come out as each would alone."""

from pathlib import Path

import numpy as np
import pytest
from released import STORED
from voxdial.hw.audio import read_audio
from voxdial.spotting import Vocabulary, load_model
from voxdial.spotting.decoder import Decoder, LocalSearch
from voxdial.spotting.learned.steps import MOST_STEPS
from voxdial.spotting.together import Together

HOME = Path(__file__).parents[2] / "docs/examples/home.jsgf"
SIZES = [0, 1, 160, 160, 160, 160, 192, 320, 2048, 24_000]
"""The last is more than one run of the gate."""


@pytest.mark.parametrize(
    ("model", "vocabulary"),
    [
        (None, Vocabulary(words=["yes", "no"], grammar="digits")),
        (None, Vocabulary(words=["four", "seven"], grammar=HOME)),
        ("enrolled.vxm", Vocabulary()),
        ("fuzzy-vq.vxm", Vocabulary()),
    ],
    ids=["digits", "sentences", "enrolled", "no network"],
)
@pytest.mark.parametrize("n_streams", [2, MOST_STEPS + 3])
def test_no_stream_hears_another(model, vocabulary, n_streams):
    model, random = load_model(STORED / model) if model else load_model(), np.random.default_rng(n_streams)
    speech, shared_plan, together = read_audio(STORED / "words.flac"), model.plan(vocabulary), Together(model)
    speech = np.concatenate([speech[:32_000], np.zeros(28_000, np.float32), speech[32_000:64_000]])
    streams = [np.roll(speech, random.integers(len(speech))) for _ in range(n_streams)]
    decoders = [Decoder(model, LocalSearch(shared_plan)) for _ in streams]
    found, left = [[] for _ in streams], streams
    while any(map(len, left)):
        pieces, left = zip(*(np.split(samples, [random.choice(SIZES)]) for samples in left), strict=True)
        results = together.process(dict(zip(decoders, pieces, strict=True)))
        for own, picked in zip(found, results, strict=True):
            own += picked.detections
    alone = Decoder(model, LocalSearch(model.plan(vocabulary)))
    for decoder, samples, own in zip(decoders, streams, found, strict=True):
        assert (
            own + decoder.flush().detections == alone.process(samples).detections + alone.flush().detections
        )
    assert any(found)
