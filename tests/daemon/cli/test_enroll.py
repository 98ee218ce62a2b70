import subprocess
import sys

import numpy as np
import pytest
import soundfile
from commands import voxdial
from pulse import Loopback
from running import VOXDIAL
from voxdial.spotting import load_model
from voxdial.spotting.enrol import enrolled_words
from word_takes import spaced, takes, tight


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("said.wav", spaced([tight("window"), tight("banana")]), 8000)


def files(word):
    names = [f"{word} {number}.wav" for number in range(3)]
    for name, take in zip(names, takes(word, "rms"), strict=True):
        soundfile.write(name, take, 8000)
    return names


def spotted(words):
    return voxdial("spot", "--json", "--model", "own.vxm", "--words", words, "said.wav").words


@pytest.mark.parametrize("base", ["default", "classic"])
def test_files_make_a_model_and_a_word_can_be_removed(base):
    done = voxdial("enroll", "奶奶", *files("banana"), "--model", "own.vxm", "--base", base)
    assert (done.status, done.err) == (0, "")
    assert done.out.startswith("Enrolled '奶奶' from 3 takes in own.vxm\nThe takes are kept in ")
    assert spotted("奶奶") == ["奶奶"]
    assert voxdial("enroll", "奶奶", "--remove", "--model", "own.vxm").status == 0
    assert load_model("own.vxm").words == load_model(base).words


def test_one_recording_is_split_into_its_takes():
    soundfile.write("all.flac", np.concatenate(takes("banana", "rms")), 8000)
    assert (
        "but 3 were found" in voxdial("enroll", "x", "all.flac", "--takes", 4, "--model", "own.vxm").refusal()
    )
    assert "from 3 takes" in voxdial("enroll", "x", "all.flac", "--model", "own.vxm").out
    assert spotted("x") == ["x"]


def test_a_failed_run_says_why_and_changes_nothing(tmp_path):
    good = files("banana")
    voxdial("enroll", "x", *good, "--model", "own.vxm")
    soundfile.write("mute.wav", np.zeros(8000), 8000)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, reason in (
        (["x", good[0], "mute.wav", good[1], "--model", "own.vxm"], "mute.wav is silent"),
        (["x", "mute.wav", "--model", "new.vxm"], "mute.wav is silent"),
        (["x", "absent.wav", "--model", "own.vxm"], "absent.wav"),
        (["x", *good, "--model", "mute.wav"], "not a voxdial model"),
        (["x", *good, "--model", "classic"], "--base classic"),
        (["x", *good, "--model", "absent/own.vxm"], "folder is missing"),
        (["y", "--remove", "--model", "own.vxm"], "'y' is not enrolled"),
        (["x", "--remove", "--model", "new.vxm"], "no such file"),
    ):
        assert reason in voxdial("enroll", *arguments).refusal()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_runs_at_the_same_time_keep_both_words_and_need_no_pytorch():
    program = "import sys; sys.modules['torch'] = None; from voxdial.daemon.cli import main; main()"
    runs = [
        subprocess.Popen([sys.executable, "-c", program, "enroll", word, *files(word), "--model", "own.vxm"])
        for word in ("banana", "window")
    ]
    assert [run.wait() for run in runs] == [0, 0]
    assert sorted(enrolled_words(load_model("own.vxm"))) == ["banana", "window"]


def test_the_microphone_is_prompted_and_a_bad_take_is_asked_for_again():
    soundfile.write("loud.wav", np.clip(30 * spaced([tight("banana")], noise=0), -1, 1), 8000)
    soundfile.write("good.wav", spaced([tight("banana")], noise=0), 8000)
    command, lines = [*VOXDIAL, "enroll", "x", "--model", "own.vxm"], []
    with (
        Loopback() as room,
        subprocess.Popen(command, env=room.env, stderr=subprocess.PIPE, text=True) as run,
    ):
        for line in run.stderr:
            lines.append(line)
            if line.startswith("Say"):
                room.play("good.wav" if any("clipped" in each for each in lines) else "loud.wav")
    assert run.returncode == 0, lines
    assert any(line.startswith("Take 1 is clipped") for line in lines)
    assert spotted("x") == ["x"]
