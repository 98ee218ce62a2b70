"""The sentry rests the first pass through talk, and loses no frame that the wake phrase or an order needs."""

import numpy as np
import pytest
from calling import saved, spoken
from flite_voice import say
from hypothesis import given, settings
from hypothesis import strategies as st
from running import Daemon
from voxdial.daemon.master.guarding import post, sentry_for
from voxdial.dsp import RATE
from voxdial.spotting import Vocabulary, enroll, load_model
from voxdial.spotting.decoder import Decoder, LocalSearch
from voxdial.spotting.learned import sentry

MODEL, WAKE = load_model(), "okay telephone"
TALK = "it was a bright cold day in march and the garden was full of birds singing in the branches"


@pytest.fixture(scope="module")
def scene():
    """The wake phrase comes amid talk, and again after a silence."""
    parts = [say(TALK, TALK, WAKE, TALK, TALK, pause=0.2), say(WAKE, pause=3), say(TALK, TALK, pause=0.2)]
    return np.concatenate(parts)


def guarded(words=(WAKE,)):
    vocabulary = Vocabulary(words=words)
    decoder = Decoder(MODEL, LocalSearch(MODEL.plan(vocabulary)))
    decoder.blocks, decoder.sentry = [], sentry_for(MODEL, vocabulary, WAKE)
    decoder.on_block = decoder.blocks.append
    post(decoder.sentry, decoder, [WAKE])
    return decoder


def decode(decoder, pieces):
    return [word for piece in pieces for word in decoder.process(piece).detections]


def frames_of(decoder):
    return {block.first + at: row.tobytes() for block in decoder.blocks for at, row in enumerate(block.rows)}


def test_it_finds_what_the_first_pass_finds_and_spares_it_most_of_the_talk(scene):
    plain = decode(Decoder(MODEL, LocalSearch(MODEL.plan(Vocabulary(words=[WAKE])))), [scene])
    found = decode(decoder := guarded(), [scene])
    assert len(plain) == 2
    times = [[(each.start, each.end) for each in words] for words in (found, plain)]
    assert np.allclose(*times, atol=0.05)
    assert len(frames_of(decoder)) < len(scene) / MODEL.hop / 2


@settings(max_examples=5)
@given(
    st.lists(st.integers(1, 4 * RATE), min_size=1, max_size=9).filter(
        lambda sizes: sum(sizes) > 900 * len(sizes)
    )
)
def test_the_frames_do_not_depend_on_the_blocks(scene, sizes):
    cuts = np.cumsum(np.resize(sizes, len(scene) // 100))
    whole, cut = guarded(), guarded()
    assert decode(whole, [scene]) == decode(cut, np.split(scene, cuts[cuts < len(scene)]))
    assert frames_of(whole) == frames_of(cut)


@pytest.mark.parametrize(("size", "n_together"), [(192, 8), (700, 3), (4 * RATE, 2)])
def test_pieces_that_were_screened_can_be_fed_later_as_one(scene, size, n_together):
    whole, later, waiting, found, n_kept = guarded(), guarded(), [], [], 0
    for first in range(0, len(scene), size):
        waiting.append(scene[first : first + size])
        n_frames, _, has_admitted = later.front_end.screen(waiting[-1])
        n_kept += n_frames
        if has_admitted or len(waiting) == n_together or first + size >= len(scene):
            found, waiting = found + decode(later, [np.concatenate(waiting)]), []
    assert found == decode(whole, [scene]) and frames_of(later) == frames_of(whole)
    assert len(scene) / MODEL.hop / 3 < n_kept < len(scene) / MODEL.hop


def test_no_frame_comes_once_the_front_end_has_passed_it(scene):
    decoder = guarded()
    for piece in np.array_split(scene, 400):
        passed, decoder.blocks[:] = decoder.front_end.passed, []
        decoder.process(piece)
        assert all(block.first >= passed for block in decoder.blocks)


def test_a_word_that_had_begun_when_it_stood_down_is_found():
    decoder, samples = guarded((WAKE, "banana")), say(TALK, TALK, "banana", pause=0.2)
    before, after = np.split(np.pad(samples, (0, RATE)), [len(samples) - RATE // 2])
    assert decode(decoder, [before]) == [] and max(frames_of(decoder)) < len(before) / MODEL.hop - 100
    post(decoder.sentry, decoder, [WAKE, "banana"])
    assert [each.word for each in decode(decoder, [after])] == ["banana"]
    assert decoder.front_end.sentry is None


@pytest.mark.parametrize(
    ("entry", "options", "has_one"),
    [
        (WAKE, {}, True),
        ("telefoon=T EY L AH F OW N", {}, True),
        ("phone", {}, False),
        (WAKE, {"sensitivity": 0.7}, False),
        (WAKE, {"word_sensitivity": {WAKE: 0.7}}, False),
    ],
)
def test_only_a_long_phrase_at_the_usual_sensitivity_has_a_sentry(entry, options, has_one):
    assert bool(sentry_for(MODEL, Vocabulary(words=[entry], **options), entry.partition("=")[0])) == has_one


def test_an_enrolled_phrase_has_none_and_nor_has_the_classic_model():
    enrolled, vocabulary = enroll(MODEL, WAKE, [say(WAKE)]), Vocabulary(words=[WAKE])
    assert not sentry_for(enrolled, vocabulary, WAKE)
    assert not sentry_for(load_model("classic"), vocabulary, WAKE)


def test_without_its_file_there_is_none(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(sentry, "_bundled", lambda: load_model(tmp_path / "absent.vxm"))
    assert sentry_for(MODEL, Vocabulary(words=[WAKE]), WAKE) is None and "absent.vxm" in caplog.text


def test_the_daemon_takes_an_order_in_the_same_breath_and_another_after_more_talk(tmp_path):
    talk = say(TALK, TALK, pause=0.2)
    first, second = (spoken(f"{WAKE} five five five {last} dial, yes") for last in ("one", "two"))
    audio = np.concatenate([talk, first, spoken(f"{WAKE}, hang up"), talk, second])
    with Daemon("--input", saved(audio, tmp_path / "a.wav"), "--fast", "--workers", 1) as daemon:
        assert daemon.finish() == 0
        assert [each["number"] for each in daemon.received("call.dialing")] == ["5551", "5552"]
        status = daemon.received("status")[-1]
    assert status["replayed_frames"] > 2 * 200
    assert status["searched_frames"] - status["replayed_frames"] > 2 * len(talk) / MODEL.hop
