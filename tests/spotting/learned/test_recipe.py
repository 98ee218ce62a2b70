import gzip
import json
import re
import subprocess
import sys
from itertools import count

import numpy as np
import pytest
import soundfile
from audio_forms import need
from flite_voice import say
from voxdial.spotting import Spotter, Vocabulary, load_model
from voxdial.spotting.bundle import Bundle
from voxdial.spotting.corpus import is_set_aside
from voxdial.spotting.learned.recipe.align import align, aligner
from voxdial.spotting.learned.recipe.clips import gather
from voxdial.spotting.learned.recipe.labels import make_labels
from voxdial.spotting.learned.spelling import Guesser
from voxdial.spotting.learned.units import OTHER_SPEECH, PHONES, SILENCE, WORD_UNITS
from voxdial.spotting.search.front_end import encode
from voxdial.spotting.search.memberships import dense

TEXTS = {
    "commands": ["one", "two", "four", "six", "nine", "happy", "stop"],
    "librispeech": ["the telephone stood beside the window", "nobody remembered her wonderful garden"],
    "an4": ["four one nine", "sixty two fifteen"],
}


def write_corpus(folder, clips):
    """`clips` are speakers, texts and samples."""
    folder.mkdir(parents=True)
    ends = np.cumsum([len(samples) for *_, samples in clips]) / 8000
    rows = [
        {
            "audio": "all.flac",
            "start": start,
            "end": end,
            "speaker": speaker,
            "text": text,
            "transcript": "corpus",
        }
        for (speaker, text, _), start, end in zip(clips, [0, *ends], ends, strict=False)
    ]
    soundfile.write(folder / "all.flac", np.concatenate([samples for *_, samples in clips]), 8000)
    (folder / "utterances.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))


@pytest.fixture
def small_speech(tmp_path):
    def speaker(source, aside):
        names = (f"{source}-{number}" for number in count())
        return next(name for name in names if is_set_aside(name) == aside)

    clips = [
        (speaker(source, aside), text, say(text, voice=voice, pause=0.1))
        for source, texts in TEXTS.items()
        for aside, voice in ((False, "rms"), (True, "slt"))
        for text in texts
    ]
    write_corpus(tmp_path / "speech/train", clips)
    random = np.random.default_rng(0)
    sounds = {f"responses/loudspeaker-{n}": 0.5 ** np.arange(20 + n) for n in range(2)}
    sounds |= {"responses/room-0": random.normal(0, 0.2, 800) * 0.99 ** np.arange(800)}
    sounds |= {"noise/hiss": random.normal(0, 0.1, 48000)}
    sounds |= {f"music/tone-{n}": 0.5 * np.sin(np.arange(16000) * (0.3 + n)) for n in range(2)}
    for name, samples in sounds.items():
        (tmp_path / "speech" / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / "speech" / f"{name}.flac", samples, 8000)
    return tmp_path / "speech"


def run(module, *args):
    command = [sys.executable, "-P", "-m", f"voxdial.spotting.learned.{module}", *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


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
    assert model.words == load_model().words and model.quantiser.second_look
    assert "garden" in Spotter(model, Vocabulary(words=["garden"], grammar="number")).words
    # So little training tells speech from silence, but words only by luck, which varies with the processor.
    rows = encode(model.quantiser, say(TEXTS["librispeech"][1]))
    silence = dense(rows, model.quantiser.streams)[:, SILENCE]
    assert silence[:20].mean() > 1.5 * silence[40:-40].mean()
    assert Guesser(Bundle.from_bytes((work / "spelling.vxm").read_bytes())).guess("banana")

    assert "step" not in run("recipe", *arguments)
    assert (work / "default.vxm").read_bytes() == stored


def test_the_tuning_sets_hold_only_the_speakers_set_aside(small_speech, tmp_path):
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
