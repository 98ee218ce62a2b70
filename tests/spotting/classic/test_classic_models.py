from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from voxdial.spotting import Spotter, Vocabulary, VoxdialError, load_model, save_model
from voxdial.spotting.classic import recipe
from voxdial.spotting.classic.training import train
from voxdial.spotting.search import model_from_bundle
from voxdial.spotting.stages import DIGITS
from word_takes import VOICES, WORDS, recordings, spaced, takes, tight


def heard(model, samples, **vocabulary):
    spotter = Spotter(model, Vocabulary(**vocabulary))
    return [each.word for each in spotter.process(samples) + spotter.flush()]


@pytest.fixture(scope="module")
def classic():
    return load_model("classic")


def test_the_bundled_model_has_its_words_and_credits(classic):
    assert classic.words == (*DIGITS, "go", "stop", "yes", "no")
    assert "Speech Commands" in classic.credits
    assert {len(chain.states) for chain in classic.chains if chain.word} == {11}
    assert {stream.n_units for stream in classic.quantiser.streams} == {256}


@pytest.mark.parametrize("grammar", [None, "digits"])
@pytest.mark.parametrize("gain", [1, 10 ** (-24 / 20)])
def test_it_hears_digits_at_any_level(classic, grammar, gain):
    said = ["one", "four", "four", "seven", "two"]
    assert (
        heard(classic, gain * spaced([tight(word, "kal") for word in said], noise=3e-3), grammar=grammar)
        == said
    )


def test_it_hears_nothing_in_silence_or_noise(classic):
    noise = np.random.default_rng(0).normal(0, 0.05, 24000)
    assert heard(classic, np.concatenate([np.zeros(8000), noise, np.full(800, np.nan), np.zeros(8000)])) == []


@settings(max_examples=10)
@given(st.lists(st.integers(1, 12000), max_size=12))
def test_rows_are_identical_for_any_blocks(classic, cuts):
    def rows(pieces):
        front_end = classic.front_end()
        return np.concatenate([block.rows for piece in pieces for block in front_end.process(piece)])

    samples = spaced([tight("nine")])
    np.testing.assert_array_equal(rows(np.split(samples, sorted(cuts))), rows([samples]))


def test_it_meets_its_target_on_some_test_speakers(classic, speech):
    rows = [line.split("\t") for line in (speech / "test/words-phone.tsv").read_text().splitlines()[1:]]
    scenes = []
    for name in sorted({row[0] for row in rows})[::4]:
        said = [
            recipe.Spoken(word, float(start), float(end)) for file, start, end, word in rows if file == name
        ]
        scenes.append((soundfile.read(speech / "test" / name, dtype="float32")[0], said))
    tally = recipe.score(classic, scenes)
    assert tally.detected_percent >= 80
    assert tally.false_alarm_percent <= 20


@pytest.mark.parametrize("hop", [96, 128])
def test_a_few_dozen_takes_make_a_model_that_survives_its_file(hop, tmp_path):
    stages = []
    model = train(recordings(), hop=hop, progress=lambda *step: stages.append(step))
    save_model(model, tmp_path / "own.vxm")
    model = load_model(tmp_path / "own.vxm")
    assert (model.words, model.hop) == (WORDS, hop)
    assert stages[0] == ("Analysing", 1, 3)
    assert stages[-1][1] == stages[-1][2]
    for voice in VOICES:
        assert heard(model, spaced(tight(word, voice) for word in WORDS)) == list(WORDS)
    others = [tight(word, voice) for word in ("chocolate", "purple") for voice in VOICES]
    assert len(heard(model, spaced(others))) <= len(others) // 4


def test_one_word_in_two_takes_is_enough():
    model = train({"Banana": takes("banana", "rms")[::2]}, n_states=6, n_codes=32)
    assert heard(model, spaced([tight("banana")] * 2, noise=0)) == ["banana"] * 2


@pytest.mark.parametrize(
    ("words", "options", "reason"),
    [
        ({}, {}, "at least one word"),
        ({" ": []}, {}, "needs a name"),
        ({"hush": [np.zeros(8000, "f4")]}, {}, "no speech .* 'hush'"),
        (None, {"n_states": 120}, "'seven' are too short for 120 states"),
        (None, {"n_states": 0}, "states"),
        (None, {"n_codes": 0}, "codebook"),
        (None, {"hop": 100}, "96 or 128"),
    ],
)
def test_training_says_what_is_wrong(words, options, reason):
    with pytest.raises(VoxdialError, match=reason):
        train({"seven": takes("seven", "rms")} if words is None else words, **options)


def test_a_damaged_quantiser_is_refused(classic):
    bundle = classic.to_bundle()
    for name in (name for name in bundle.arrays if name.startswith("quantiser.")):
        with pytest.raises(VoxdialError):
            model_from_bundle(replace(bundle, arrays=bundle.arrays | {name: bundle.arrays[name][:-1]}))
