import shutil

import numpy as np
import pytest
import soundfile
from commands import dask_cluster, voxdial
from flite_voice import record
from voxdial.hw.audio import read_audio
from voxdial.spotting import load_model
from voxdial.spotting.isolated.options import METHODS

WORDS = {"kitchen": "kitchen", "radio an": "radio on", "窗": "window"}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for word, text in WORDS.items():
        (folder / word).mkdir()
        for voice in ("slt", "rms", "awb", "kal"):
            record(text, folder / word / f"{voice}.wav", voice)
    return folder


@pytest.fixture
def copy(recordings, tmp_path):
    return shutil.copytree(recordings, tmp_path / "copy")


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_a_model_that_spots(recordings, method, tmp_path):
    outcome = voxdial("train", recordings, "--out", tmp_path / "a.vxm", "--method", method)
    assert outcome.status == 0, outcome.err
    assert "12 takes of 3 words" in outcome.out
    assert "/" in outcome.err
    files = [recordings / word / "rms.wav" for word in WORDS]
    assert voxdial("spot", "--json", "--model", tmp_path / "a.vxm", *files).words == list(WORDS)


def test_a_model_from_few_takes_spots_every_one_of_them(recordings, tmp_path):
    assert voxdial("train", recordings, "--out", tmp_path / "a.vxm").out.startswith("Trained hybrid")
    files = sorted(recordings.glob("*/*.wav"))
    heard = voxdial("spot", "--json", "--model", tmp_path / "a.vxm", *files).words
    assert heard == [file.parent.name for file in files]


def test_states_and_frame_period(recordings, tmp_path):
    assert voxdial("train", recordings, "--out", tmp_path / "a", "--states", 7, "--frame-ms", 16).status == 0
    model = load_model(tmp_path / "a")
    assert model.hop == 128
    assert {len(chain.states) for chain in model.chains if chain.word} == {7}


def test_one_recording_of_repeated_takes_is_split(copy, tmp_path):
    takes = sorted((copy / "kitchen").iterdir())
    soundfile.write(copy / "kitchen/all.flac", np.concatenate([read_audio(take) for take in takes]), 8000)
    for take in takes:
        take.unlink()
    assert "12 takes" in voxdial("train", copy, "--out", tmp_path / "a", "--method", "dtw").out


def test_faults_are_named(copy, tmp_path):
    def train(*flags):
        return voxdial("train", copy, "--out", tmp_path / "a", *flags)

    assert "no option" in train("--method", "dtw", "--states", 5).refusal()
    assert "cannot write" in train("--out", tmp_path / "gone/a").refusal()
    (copy / "door").mkdir()
    assert "door holds no recordings" in train().refusal()
    (copy / "door/a.wav").write_text("not a sound")
    assert "door/a.wav" in train().refusal()
    soundfile.write(copy / "door/a.wav", np.zeros(8000), 8000)
    outcome = train()
    assert outcome.status == 1
    assert "door/a.wav is left out" in outcome.err
    assert "'door'" in outcome.err.splitlines()[-1]
    assert not (tmp_path / "a").exists()


def test_a_dask_cluster_gives_the_same_results(recordings, tmp_path, monkeypatch):
    with dask_cluster(tmp_path) as cluster:
        monkeypatch.chdir(recordings.parent)
        remote = ("--scheduler", cluster.scheduler_address)
        for method in ("fuzzy-vq", "hmm"):
            for name, flags in (("here", ()), ("there", remote)):
                assert (
                    voxdial("train", recordings, "--out", tmp_path / name, "--method", method, *flags).status
                    == 0
                )
            assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()
        for command in ("spot", "evaluate"):
            for listening in (("--model", tmp_path / "here"), ("--words", "kitchen,window")):
                here = voxdial(command, recordings.name, *listening)
                assert "kitchen\n" in here.out or "Detected" in here.out
                assert voxdial(command, recordings.name, *listening, *remote) == here
        assert cluster.scheduler.n_tasks > 20
