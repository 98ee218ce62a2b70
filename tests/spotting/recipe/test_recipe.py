import re

import numpy as np
import pytest
import soundfile
from audio_forms import need
from flite_voice import say
from toy_corpus import TEXTS, run, write_corpus, write_speech
from voxdial.spotting import Spotter, Vocabulary, load_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.learned.g2p import G2p
from voxdial.spotting.learned.units import OTHER_SPEECH, PHONES, SILENCE, WORD_UNITS
from voxdial.spotting.recipe.data.align import align, aligner
from voxdial.spotting.recipe.data.clips import gather
from voxdial.spotting.recipe.data.labels import make_labels
from voxdial.spotting.recipe.first_pass.teacher import distillation_targets
from voxdial.spotting.search.front_end import encode
from voxdial.spotting.search.memberships import dense
from voxdial.spotting.second_pass import rescorer


@pytest.fixture
def small_speech(tmp_path):
    return write_speech(tmp_path / "speech")


@pytest.mark.timeout(1800)  # Without bfloat16 instructions, training takes several times as long.
def test_a_small_run_makes_every_file_that_ships_and_a_second_run_resumes(small_speech, tmp_path):
    pytest.importorskip("torch", reason="needs the train extra")
    need("espeak-ng")
    work = tmp_path / "work"
    arguments = (small_speech, work, "--music", small_speech / "music", "--steps", 150, "--trial")
    first, *_, last = map(float, re.findall(r"losses ([\d.]+)", run("recipe", *arguments)))
    assert last < 0.7 * first
    stored = (work / "default.vxm").read_bytes()
    assert Bundle.from_bytes(stored).version == 2
    model = load_model(work / "default.vxm")
    assert model.words == load_model().words and model.quantiser.verifier
    assert "garden" in Spotter(model, Vocabulary(words=["garden"], grammar="number")).words
    # So little training tells speech from silence, but words only by luck, which varies with the processor.
    rows = encode(model.quantiser, say(TEXTS["librispeech"][1]))
    silence = dense(rows, model.quantiser.streams)[:, SILENCE]
    assert silence[:20].mean() > 1.5 * silence[40:-40].mean()
    assert G2p(Bundle.from_bytes((work / "spelling.vxm").read_bytes())).guess("banana")

    assert "step" not in run("recipe", *arguments)
    assert (work / "default.vxm").read_bytes() == stored

    log = run("recipe", *arguments, "--stage", "small", "--steps", 200)
    assert -8 <= float(re.search(r"LEAST_MATCH .* should be (\S+)", log)[1]) < 0
    small, bundled = load_model(work / "small.vxm"), load_model("small")
    assert small.words == model.words and small.quantiser.settings.shape == bundled.quantiser.settings.shape
    assert small.credits == bundled.credits


def test_the_tuning_sets_hold_only_the_speakers_held_out(small_speech, tmp_path):
    run("recipe.tuning", small_speech, tmp_path / "sets")
    rows = [line.split("\t") for line in (tmp_path / "sets/connected.tsv").read_text().splitlines()[1:]]
    assert [row[3] for row in rows] == ["four", "one", "nine"]
    spotter = Spotter(vocabulary=Vocabulary(grammar="digits"))
    found = (
        spotter.process(soundfile.read(tmp_path / "sets" / rows[0][0], dtype="float32")[0]) + spotter.flush()
    )
    assert all(
        float(row[1]) < (each.start + each.end) / 2 < float(row[2])
        for row, each in zip(rows, found, strict=True)
    )


def test_labels_follow_the_sound_and_distrust_a_wrong_transcript(tmp_path):
    clips = [
        ("an4-a", "sixty nine", say("sixty", "nine", pause=0.6)),
        ("an4-a", "mississippi fishes", say("warm yellow marrow")),
        ("an4-a", "an unconscionably protracted transcription", say("no", pause=0)[:2000]),
    ]
    write_corpus(tmp_path / "train", clips)
    data = gather([tmp_path / "train"], tmp_path / "clips")
    labels = make_labels(data, align(data, aligner("default")))
    (sixty, nine), (right, wrong, _) = labels.spans[0], data.clips
    assert 50 <= sixty[0] < 75 and nine[0] - sixty[1] >= 50
    assert list(dict.fromkeys(labels.word_units[slice(*sixty)])) == [*WORD_UNITS["six"], OTHER_SPEECH]
    contexts = dict.fromkeys(" ".join(PHONES[p] for p in row[:3]) for row in labels.contexts[slice(*nine)])
    assert list(contexts) == ["SIL N AY", "N AY N", "AY N SIL"]
    assert labels.trusted[right.slots].all() and not labels.trusted[wrong.slots].all()
    assert not len(labels.spans[2])


def test_the_second_pass_teaches_each_step_of_a_sentence_at_its_own_time(tmp_path):
    """The long clip takes two windows, and has the short one's words in the second."""
    talk, text = say("the warm yellow marrow lay by the garden wall", pause=0.48), "the"
    late = np.concatenate([np.resize(say("she sells sea shells by the shore"), 400 * 192), talk])
    write_corpus(
        tmp_path / "train", [("an4-a", text, talk), ("an4-a", text, late), ("commands-a", text, talk)]
    )
    data = gather([tmp_path / "train"], tmp_path / "clips")
    targets = distillation_targets(data, rescorer.BUNDLED).astype(float)
    short, long, lone = (targets[clip.first // 2 :][: clip.n_slots // 2] for clip in data.clips)
    likeness = [(short[20:-20] * long[at + 20 :][: len(short) - 40]).sum() for at in range(390, 411)]
    assert 390 + np.argmax(likeness) == 400 and long.any(axis=1).all() and not lone.any()
