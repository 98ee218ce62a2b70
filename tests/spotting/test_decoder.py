"""Each call of the decoder is complete in itself."""

import numpy as np
from toy_speech import say, toy_model
from voxdial.dsp import RATE
from voxdial.spotting import Vocabulary
from voxdial.spotting.decoder import Decoder, LocalSearch

MODEL = toy_model()
AUDIO = say(MODEL, ["w0", "w1", "w2"])


def new_decoder():
    return Decoder(MODEL, LocalSearch(MODEL.plan(Vocabulary())))


def heard(decoder):
    return decoder.process(AUDIO).detections + decoder.flush().detections


def test_the_end_of_a_stream_starts_the_next():
    decoder = new_decoder()
    decoder.feed(AUDIO, 0)
    decoder.end()
    first = decoder.collect().detections
    assert [one.word for one in first] == ["w0", "w1", "w2"]
    assert not any(decoder.collect())
    assert heard(decoder) == first


def test_a_reset_keeps_the_active_words():
    decoder = new_decoder()
    decoder.listen(np.arange(12) == 1)
    decoder.reset()
    assert [one.word for one in heard(decoder)] == ["w1"]


def test_another_model_counts_time_from_the_change():
    decoder, other = new_decoder(), toy_model(3)
    expected = heard(decoder)[2]
    decoder.process(AUDIO)
    now = len(AUDIO) / RATE
    decoder.change(other, other.plan(Vocabulary(words=["w2"])), np.ones(1, bool), since=now, now=now)
    (found,) = heard(decoder)
    assert (found.word, found.end) == ("w2", round(expected.end + now, 3))
