from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from voxdial.dsp import VoxdialError
from voxdial.spotting import Spotter, Vocabulary, load_model, save_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.isolated import model_from_bundle
from voxdial.spotting.isolated.options import FEATURES, Options
from voxdial.spotting.isolated.training import train, update
from voxdial.spotting.loading import open_search
from voxdial.spotting.stages import CANDIDATE, Block
from word_takes import METHODS, WORDS, model, recordings, spaced, takes, tight

SAID = ["window", "banana", "banana", "seven"]


def stream():
    return spaced([tight(word) for word in SAID])


def spot(trained, samples, block=10**6, **vocabulary):
    spotter = Spotter(trained, Vocabulary(**vocabulary))
    found = [d for at in range(0, len(samples), block) for d in spotter.process(samples[at : at + block])]
    return found + spotter.flush()


def words(*args, **vocabulary):
    return [found.word for found in spot(*args, **vocabulary)]


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_model_hears_a_stream_in_any_blocks(method, tmp_path):
    save_model(model(method), tmp_path / "model.vxm")
    found = spot(model(method), stream())
    assert [detection.word for detection in found] == SAID
    assert found[0].start == pytest.approx(0.5, abs=0.08)
    assert all(0.5 <= detection.score <= 1 for detection in found)
    for block in (37, 4001):
        assert spot(load_model(tmp_path / "model.vxm"), stream(), block) == found


@pytest.mark.parametrize("method", METHODS)
def test_a_tightly_cut_word_is_heard_and_a_hiss_is_not(method):
    assert [words(model(method), tight(word)) for word in WORDS] == [[word] for word in WORDS]
    hiss = spaced([np.random.default_rng(0).normal(0, 0.1, 4000)])
    assert words(model(method), hiss, sensitivity=1) == []


@pytest.mark.parametrize("method", METHODS)
def test_shares_give_the_same_detections_however_late_or_often_they_answer(method):
    plan = model(method).plan(Vocabulary())
    (block,) = model(method).front_end().process(stream())
    shares = [Bundle.from_bytes(plan.share(jobs).to_bytes()) for jobs in ([2], [], [1, 0])]
    late, _, early = (open_search(share).process(block) for share in shares)
    picker = plan.picker()
    assert picker.process(early, 0).detections == []
    assert picker.process(late[::-1], 0).detections == spot(model(method), stream())
    assert picker.process(np.concatenate([early, late]), 0).detections == []


@pytest.mark.parametrize(
    ("method", "features", "settings"),
    [("chmm", features, []) for features in FEATURES]
    + [
        ("hmm", "wcep", ["codebook=kohonen", "codebook-size=36"]),
        ("2dhmm", "spectrogram", ["states=20", "pitch_states=2"]),
        ("mlp", "spectrogram", ["hidden=32,16"]),
        ("inbc", None, ["slices=1"]),
        ("dtw", "filterbank", ["templates=6"]),
        ("chmm", None, ["mixtures=3", "states=5"]),
    ],
)
def test_features_and_options(method, features, settings):
    assert words(model(method, features, Options.parse(settings)), stream(), sensitivity=0.9) == SAID


def test_a_word_that_is_not_wanted_is_not_taken_for_one_that_is():
    assert words(model("chmm"), stream(), words=["Seven"], sensitivity=1) == ["seven"]
    plan = model("chmm").plan(Vocabulary(sensitivity=1))
    search = open_search(plan.share(range(3)))
    search.restart(np.array([False, False, True]))
    (block,) = model("chmm").front_end().process(stream())
    assert [found.word for found in plan.picker().process(search.process(block), 0).detections] == ["window"]


def test_sensitivity_sets_the_least_score():
    scores = {found.word: found.score for found in spot(model("chmm"), stream())}
    strict = {"seven": (1 - scores["seven"]) / 2}
    assert words(model("chmm"), stream(), word_sensitivity=strict) == SAID[:3]


@pytest.mark.parametrize(
    ("logits", "sensitivity", "accepted"),
    [
        ([3, -3, -3], 0.5, True),
        ([-1, -3, -3], 0.5, False),
        ([3, 2.5, -3], 0.5, False),
        ([3, 2.5, -3], 1, True),
    ],
)
def test_absolute_and_margin_rejection(logits, sensitivity, accepted):
    picker = model("mlp").plan(Vocabulary(sensitivity=sensitivity)).picker()
    picked = picker.process(np.array([(90, 10, 60, *pair) for pair in enumerate(logits)], CANDIDATE), 91)
    assert (len(picked.detections), len(picked.near_misses)) == (accepted, not accepted)


def test_a_search_that_missed_the_start_of_a_word_says_nothing():
    (block,) = model("dtw").front_end().process(spaced([tight("seven")]))
    search = open_search(model("dtw").plan(Vocabulary()).share([0]))
    assert len(search.process(Block(0, block.rows[:60]))) == 0
    assert len(search.process(Block(61, block.rows[61:]))) == 0
    for junk in (np.nan, np.inf, -5, 1e9):
        assert len(search.process(Block(0, np.full_like(block.rows, junk)))) == 0


def test_inbc_learns_a_new_word_and_more_takes_by_counting():
    old, new = model("inbc"), recordings(["potato"])["potato"]
    at_once, in_steps = update(old, "Potato", new), update(update(old, "potato", new[:5]), "potato", new[5:])
    assert at_once.to_bundle().to_bytes() == in_steps.to_bundle().to_bytes()
    assert words(at_once, spaced([tight("potato"), tight("seven")])) == ["potato", "seven"]
    with pytest.raises(VoxdialError, match="train again"):
        update(model("dtw"), "potato", new)


def test_pitch_tells_apart_words_that_differ_only_in_tone():
    random = np.random.default_rng(0)

    def hum(octaves):
        hertz = random.uniform(110, 200) * 2 ** np.linspace(-octaves, octaves, random.integers(3000, 4000))
        phase = np.cumsum(hertz) * 2 * np.pi / 8000
        return spaced([sum(np.sin(n * phase) * np.exp(-n * hertz / 900) for n in range(1, 14)) / 8])

    tones = {"rising": 0.25, "level": 0, "falling": -0.25}
    trained = train({word: [hum(slope) for _ in range(16)] for word, slope in tones.items()}, "2dhmm")
    for word, slope in [*tones.items()] * 3:
        assert words(trained, hum(slope), sensitivity=1) == [word]


@pytest.mark.parametrize("method", METHODS)
def test_a_damaged_model_is_refused_or_harmless(method):
    whole = model(method).to_bundle()
    for name, values in whole.arrays.items():
        for damaged in (None, values[:-1], values[..., :0], values[None], np.full(values.shape, 1e30)):
            arrays = {key: a for key, a in (whole.arrays | {name: damaged}).items() if a is not None}
            with (
                pytest.raises(VoxdialError) if damaged is None or not damaged.size else suppress(VoxdialError)
            ):
                spot(model_from_bundle(Bundle(whole.kind, whole.meta, arrays)), tight("seven"))
    for change in (
        {"method": "os"},
        {"features": "x"},
        {"words": ["a", "a", "b"]},
        {"words": ["a"]},
        {"slope": 0},
    ):
        with pytest.raises(VoxdialError):
            model_from_bundle(Bundle(whole.kind, whole.meta | change, whole.arrays))


@pytest.mark.parametrize("method", METHODS)
def test_two_takes_are_enough(method):
    trained = train({word: takes(word, "rms")[::2] for word in WORDS}, method)
    assert words(trained, stream()) == SAID


def test_mistakes_are_named():
    silent = {"hush": [np.zeros(8000, "f4")] * 3}
    for action, message in [
        (partial(train, recordings() | silent, "dtw"), "too few recordings of 'hush': 0"),
        (partial(train, recordings(["seven"]), "dtw"), "only 'seven'"),
        (partial(train, {}, "dtw", None, Options(states=5)), "dtw has no option states"),
        (partial(train, {}, "fuzzy-vq", "mfcc"), "LPC"),
        (partial(Options.parse, ["states=many"]), "needs a number"),
        (partial(Options.parse, ["margin=nan"]), "between 0 and 1"),
        (partial(model("dtw").plan, Vocabulary(words=["eleven"])), "no word 'eleven'"),
    ]:
        with pytest.raises(VoxdialError, match=message):
            action()
