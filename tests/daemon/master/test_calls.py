"""Speech in; keyword events, serial bytes and tones out."""

import gzip
import itertools
import json
import os
import subprocess
from collections import defaultdict

import numpy as np
import pytest
import soundfile
from calling import UNGUARDED, saved, spoken, with_pauses
from pulse import Loopback
from running import VOXDIAL, Daemon, is_alive
from telephony import multimon
from voxdial.daemon.offline.demo.show import NUMBER, RECORDING, WAKE_WORD
from voxdial.hw.emulators import LcdEmulator, RelayEmulator
from voxdial.spotting import Spotter, Vocabulary
from voxdial.spotting.stages import DIGITS

ON, OFF = bytes.fromhex("A0 01 01 A2"), bytes.fromhex("A0 01 00 A1")


@pytest.fixture(scope="module")
def person(speech):
    """A person's four digits and "go". These tests are of plumbing, so the model must follow the voice."""
    takes = defaultdict(dict)
    with gzip.open(speech / "train" / "utterances.jsonl.gz") as index:
        for take in (json.loads(line) for line in index if b"commands-" in line):
            takes[take["speaker"]][take["text"]] = take

    def clip(take):
        first, end = round(8000 * take["start"]), round(8000 * take["end"])
        return soundfile.read(speech / "train" / take["audio"], start=first, stop=end, dtype="float32")[0]

    spotter = Spotter(vocabulary=Vocabulary(words=["go"], grammar="digits", sensitivity=0.2))
    for said in takes.values():
        digits = [word for word in DIGITS if word in said][-4:]
        if len(digits) == 4 and "go" in said:
            words = [*digits, "go"]
            samples = with_pauses(clip(said[word]) for word in words)
            if [one.word for one in spotter.process(samples) + spotter.flush()] == words:
                return samples, words, "".join(str(DIGITS.index(word)) for word in digits)
    pytest.fail("no speaker was heard correctly")


@pytest.fixture
def hardware(tmp_path):
    with LcdEmulator() as lcd, RelayEmulator() as relay:
        tones = tmp_path / "line.wav"
        yield lcd, relay, tones, ("--lcd", lcd.port, "--relay", relay.port, "--dtmf-out", tones)


def assert_dialled(hardware, number):
    lcd, relay, tones, _ = hardware
    lcd.close()
    relay.close()
    assert relay.received.startswith(OFF) and relay.received.endswith(OFF)
    assert relay.received.replace(OFF, b"") == ON
    assert any(number in "".join(screen) for screen in lcd.history) and not lcd.faults
    assert multimon(tones) == number


def test_a_recording_of_a_person_dials(person, hardware, tmp_path):
    samples, words, number = person
    recording = saved(samples, tmp_path / "call.wav")
    (settings := tmp_path / "settings.toml").write_text("workers.max_delay_s = 60")
    with Daemon(
        "--input",
        recording,
        "--config",
        settings,
        "--workers",
        2,
        "--words",
        "banana",
        *UNGUARDED,
        *hardware[3],
    ) as daemon:
        assert daemon.finish() == 0
        assert daemon.words() == words
        assert [event["seq"] for event in daemon.received()] == list(range(1, len(daemon.events) + 1))
        first = daemon.received("keyword.")[0]
        assert set(first) == {"version", "seq", "type", "time", "word", "start", "end", "score"}
        assert (first["version"], first["type"]) == (1, "keyword")
        assert 0.3 < first["start"] < first["end"] < 1.8 and 0.5 <= first["score"] <= 1
        last = daemon.received("status")[-1]
        assert (last["state"], last["frames"], last["gaps"]) == ("stopped", len(samples) // 96, 0)
        assert len(last["workers"]) == 2 and all(worker["load"] for worker in last["workers"])
        assert not any(is_alive(worker["pid"]) for worker in last["workers"])
        assert daemon.received("status")[0]["time"] + len(samples) / 8000 - 0.1 < last["time"], (
            "it was not paced"
        )
        assert number not in daemon.output and not any(f"'{word}'" in daemon.output for word in words)
    assert_dialled(hardware, number)


def test_a_real_audio_stream_dials_and_survives_unplugging(person, hardware, tmp_path):
    samples, words, number = person
    settings = tmp_path / "settings.toml"
    settings.write_text('[prompts]\noutput = "none"\n[workers]\nrealtime = false\nmax_delay_s = 60')
    with (
        Loopback() as room,
        Daemon("--config", settings, "--workers", 2, *UNGUARDED, *hardware[3], env=room.env) as daemon,
    ):
        daemon.wait_ready()
        room.play(saved(samples, tmp_path / "call.wav"))
        daemon.wait_for("keyword.go")
        assert daemon.words() == words
        if daemon.request("status")["telephone"]["state"] == "confirm":  # A busy machine lost some audio.
            assert daemon.received("gap")
            daemon.request("keys", keys="#")
        daemon.wait_for("call.connected")

        room.stop()
        daemon.wait_for("device", device="microphone", ok=False)
        daemon.wait_for("gap", cause="unplugged")
        assert not daemon.request("status")["microphone"] and hardware[1].closed
        daemon.request("hangup")
        daemon.wait_for("call.ended")
        room.start()
        daemon.wait_for("device", device="microphone", ok=True)
        room.play(saved(spoken("seven", pause=1.5), tmp_path / "seven.wav"))
        daemon.wait_for("keyword.seven")
        daemon.process.terminate()
        assert daemon.finish() == 0
    assert_dialled(hardware, number)


def test_any_number_of_workers_gives_the_same_events():
    runs = {}
    for workers in (0, 1, 2, 8):
        with Daemon("--input", RECORDING, "--fast", "--workers", workers, "--wake-word", WAKE_WORD) as daemon:
            assert daemon.finish() == 0
            assert len(daemon.received("status")[-1]["workers"]) == workers
            assert daemon.received("call.dialing")[0]["number"] == NUMBER
            heard = daemon.received(("keyword.", "near_miss.", "vocabulary"))
            runs[workers] = [event | {"seq": 0, "time": 0} for event in heard]
    assert runs[0] == runs[1] == runs[2] == runs[8]


def test_keywords_are_published_in_every_state_from_the_first_instant(tmp_path):
    samples = spoken("seven, lights on, operator, seven, two, dial, seven, lights on", pause=1.5)
    recording = saved(samples[12000:], tmp_path / "words.wav")
    flags = ("--words", "seven,lights on", "--wake-word", "operator", "--workers", 0)
    with Daemon("--input", recording, "--fast", *flags) as daemon:
        assert daemon.finish() == 0
        assert ",".join(daemon.words()) == "seven,lights on,operator,seven,two,dial,seven,lights on"
        states = [
            state for state, _ in itertools.groupby(event["state"] for event in daemon.received("dialler"))
        ]
        assert states[:3] == ["asleep", "entry", "confirm"] and not daemon.received("call.")


def test_nan_and_clipped_samples_spoil_nothing_after_them(tmp_path):
    damage = np.tile([np.nan, np.inf, -np.inf, 1e30, 0], 200)
    samples = np.concatenate([damage, np.clip(8 * spoken("four"), -1, 1), spoken("two, six", pause=1)])
    soundfile.write(tmp_path / "bad.wav", samples, 8000, "FLOAT")
    with Daemon(
        "--input", tmp_path / "bad.wav", "--fast", "--workers", 0, *UNGUARDED, topics=["", "level"]
    ) as daemon:
        assert daemon.finish() == 0
        assert daemon.words() == ["four", "two", "six"]
        assert daemon.received("status")[-1]["clipped_samples"] == np.sum(np.abs(samples) >= 32767 / 32768)
        levels = daemon.received("level")
        assert len(levels) == len(samples) // 768 and "null" not in json.dumps(levels)


def test_the_demo_dials_by_itself_with_no_other_program(tmp_path):
    demo = subprocess.run(
        [*VOXDIAL, "demo", "--fast"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PATH": ""},
    )
    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert demo.stdout.index("relay   closed") < demo.stdout.index("relay   open")
    assert "heard   delete" in demo.stdout and "LCD " in demo.stdout
    assert demo.stdout.endswith(f"{NUMBER}\n")
    assert not list(tmp_path.iterdir())
