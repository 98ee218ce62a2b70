"""Speech through the real daemon, its workers and the default model, to devices on pseudo-terminals."""

import itertools
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
from audio_forms import need
from baresip import Baresip
from calling import with_pauses
from flite_voice import phrase
from pulse import Loopback
from running import VOXDIAL, Daemon, is_alive, wait_until
from telephony import multimon, spoken
from voxdial.daemon.telephone.book.contact import Phone
from voxdial.daemon.telephone.book.store import Contact, Store
from voxdial.dsp.dtmf import decode
from voxdial.hw.audio import read_audio
from voxdial.hw.emulators import LcdEmulator, RelayEmulator

SIMPLE = ("--wake-word", "none", "--no-confirm")
QUICK = "[line]\ndial_pause_s = 0.0\ntone_ms = 65\npause_ms = 65\n"
SLOW = '[rules]\noutside_line_prefix = "9,,,,,,,,,,,"\n'


class Bench:
    def __init__(self, folder, lcd, relay):
        self.folder, self.lcd, self.relay = folder, lcd, relay

    @contextmanager
    def daemon(self, *args, config=QUICK, **options):
        (self.folder / "settings.toml").write_text(config)
        args += ("--config", self.folder / "settings.toml", "--state-dir", self.folder, "--workers", 2)
        args += ("--lcd", self.lcd.port, "--relay", self.relay.port, "--dtmf-out", self.folder / "dtmf.wav")
        with Daemon(*args, **options) as daemon:
            yield daemon

    def play(self, audio, *args, config=QUICK):
        """Return each call's number and the reason it ended."""
        soundfile.write(self.folder / "in.wav", audio, 8000)
        with self.daemon("--input", self.folder / "in.wav", "--fast", *args, config=config) as daemon:
            assert daemon.finish() == 0, daemon.output
            print(daemon.words())
            self.relay.wait_for(lambda: not self.relay.closed)
            return [(event["number"], event["reason"]) for event in daemon.received("call.ended")]

    @property
    def tones(self):
        return multimon(self.folder / "dtmf.wav")


@pytest.fixture
def bench(tmp_path):
    with LcdEmulator() as lcd, RelayEmulator() as relay:
        yield Bench(tmp_path, lcd, relay)
    assert (relay.closed, lcd.faults, relay.faults) == (False, [], [])


def test_the_whole_grammar_at_default_settings(bench):
    with Store(bench.folder) as store:
        store.add_contacts([Contact("Alice Cooper", "0207"), Contact("Jonathan", "0208")])
    script = """
        123 go yes
        wake 46 cancel
        wake 5 oh 7 delete 8 no 3 dial no 2 dial yes  stop hang_up 4 go  wake 1 star pound dial  wake hang_up
        wake dial yes  wake stop
        wake 69 memory 4  memory 4 go yes  wake hang_up
        wake 77 +25 dial yes
        wake call alice_cooper yes  wake hang_up
        +1 [81#] yes
    """
    calls = bench.play(spoken(script))
    assert [number for number, _ in calls] == ["5032", "5032", "69", "0207", "81"]
    assert [reason for _, reason in calls] == ["hung_up"] * 4 + ["end_of_input"]
    assert bench.tones == "5032" + "1*#" + "5032" + "69" + "0207" + "81"
    assert bench.relay.history.count(True) == 5
    assert {("Dial? yes/no", "5032"), ("Alice Cooper?", "0207"), ("Timed out", "")} <= set(bench.lcd.history)


def test_words_said_in_one_breath(bench):
    with Store(bench.folder) as store:
        store.add_contacts([Contact("Jonathan", "0208"), Contact("Margaret", "0209")])
    assert bench.play(
        spoken("okay_telephone_seven_six_five dial yes +1 okay_telephone_hang_up wake call_jonathan yes")
    ) == [("765", "hung_up"), ("0208", "end_of_input")]


def test_sentences_as_people_say_them(bench):
    with Store(bench.folder) as store:
        store.add_contacts(
            [
                Contact("Pete", "0201"),
                Contact("Peter Morgan", "0202", others=(Phone("0203", "work"),)),
                Contact("Susan Fisher", "0204"),
                Contact("Susan Roberts", "0205"),
            ]
        )
    script = """
        okay_telephone_dial_seven_hundred +2 double_five_twenty_three +6 yes  okay_telephone_hang_up
        okay_telephone_call_peter_morgan_at_work +1 yes  okay_telephone_hang_up
        wake call_susan +1 roberts +1 yes  okay_telephone_hang_up
        wake call_margaret_thompson +2 yes
        wake call_an_ambulance +1 yes
    """
    calls = bench.play(spoken(script), config=QUICK + '[rules]\nregion = "GB"')
    assert [number for number, _ in calls] == ["7005523", "0203", "0205", "999"]
    shown = {("1 Susan Fisher", "2 Susan Roberts"), ("Name not known", ""), ("Emergency?", "999")}
    assert shown <= set(bench.lcd.history)


def test_digits_reach_the_display_before_their_sentence_ends(bench):
    audio = spoken("wake seven_two_five_three_nine_one_four")
    with bench.daemon("--input", "-") as daemon:
        daemon.wait_ready()
        daemon.feed(audio[: np.flatnonzero(np.abs(audio) > 0.02)[-1] - 2000])
        daemon.wait_for("dialler", number="7253")
        assert daemon.words() == ["okay telephone"]
        daemon.request("keys", keys="0")
        assert daemon.request("status")["telephone"]["number"].startswith("7253")


def test_a_grammar_file_is_heard_beside_the_dialler_and_never_dials(bench):
    (grammar := bench.folder / "codes.jsgf").write_text("public <code> = unlock (one | two | three)+ {code};")
    soundfile.write(bench.folder / "in.wav", spoken("unlock_two_three +2 wake 45 dial yes"), 8000)
    with bench.daemon("--input", bench.folder / "in.wav", "--fast", "--grammar", grammar) as daemon:
        assert daemon.finish() == 0
        (phrase,) = daemon.received("phrase.code")
        assert (phrase["text"], phrase["tags"], phrase["tagged"]) == (
            "unlock two three",
            ["code"],
            ["two three"],
        )
        assert daemon.words()[:4] == ["unlock", "two", "three", "okay telephone"]
        assert [event["number"] for event in daemon.received("call.dialing")] == ["45"]


def test_in_a_call_without_a_wake_word_talk_does_nothing(bench):
    script = "42 go please_do_not_stop_there_or_hang_up_on_me +1 go +0.5 3 go +1 stop +1"
    assert bench.play(spoken(script), *SIMPLE) == [("42", "hung_up")]
    assert bench.tones == "423"


def test_an_enrolled_name_is_called(bench):
    takes = [bench.folder / f"{speed}.wav" for speed in (135, 150, 165, 145)]
    for take in takes:
        subprocess.run(
            [need("espeak-ng"), "-v", "nl", "-s", take.stem, "-w", take, "grootmoeder"], check=True
        )
        soundfile.write(take, np.pad(read_audio(take), 4000), 8000)
    model = bench.folder / "mine.vxm"
    subprocess.run([*VOXDIAL, "enroll", "gran", *takes[:3], "--model", model], check=True)
    with Store(bench.folder) as store:
        store.add_contacts([Contact("Mrs de Vries", "0301", "gran"), Contact("Jonathan", "0208")])
    audio = np.concatenate([spoken("wake call"), read_audio(takes[3]), spoken("yes")])
    assert bench.play(audio, "--model", model) == [("0301", "end_of_input")]

    # It is read back with one of the takes.
    prompts = bench.folder / "prompts.wav"
    with bench.daemon("--input", "-", "--model", model, config=f'prompts.output = "{prompts}"') as daemon:
        daemon.wait_ready()
        daemon.feed(np.concatenate([spoken("wake call"), read_audio(takes[3]), np.zeros(12000)]))
        wait_until(lambda: prompts.stat().st_size > 48000)
    own = np.trim_zeros(read_audio(takes[0]))[:4000]
    played = read_audio(prompts)
    at = np.correlate(played, own).argmax()
    assert np.corrcoef(played[at : at + len(own)], own)[0, 1] > 0.99


def test_the_classic_model_dials_with_its_own_words(bench):
    audio = spoken("423 no go +1 stop +1")
    assert bench.play(audio, "--model", "classic", *SIMPLE) == [("42", "hung_up")]


def test_the_dutch_example_needs_only_a_model(bench):
    config = (Path(__file__).parents[3] / "docs" / "examples" / "dutch.toml").read_text()
    tables = tomllib.loads(config)
    rng = np.random.default_rng(0)

    def say(word, path, speed, pitch):
        path.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            [need("espeak-ng"), "-v", "nl", "-s", str(speed), "-p", str(pitch), "-w", path, word], check=True
        )
        audio = np.pad(read_audio(path), 2400)
        return audio + rng.normal(0, 0.001, len(audio))

    for word in [tables["dialler"]["wake_word"], *itertools.chain(*tables["commands"].values())]:
        for speed, pitch in [(125, 40), (135, 60), (145, 45), (155, 55), (165, 35), (175, 50)]:
            path = bench.folder / "recordings" / word / f"{speed}.wav"
            soundfile.write(path, say(word, path, speed, pitch), 8000)
    model = bench.folder / "dutch.vxm"
    subprocess.run([*VOXDIAL, "train", bench.folder / "recordings", "--out", model], check=True)
    words = [
        "hallo telefoon",
        "nul",
        "zes",
        "acht",
        "opnieuw",
        "vijf",
        "bel",
        "ja",
        "hallo telefoon",
        "ophangen",
    ]
    audio = np.concatenate([say(word, bench.folder / "word.wav", 150, 50) for word in words])
    assert bench.play(audio, "--model", model, config=config) == [("065", "hung_up")]
    assert ("Bellen? ja/fout", "065") in bench.lcd.history


def test_live_prompts_and_tones_come_back_through_the_microphone_and_do_nothing(tmp_path):
    soundfile.write(tmp_path / "yes.wav", spoken("yes"), 8000)
    config = tmp_path / "settings.toml"
    # A prompt that would confirm itself, if it were heard.
    config.write_text(
        QUICK + '[texts]\nconfirm_spoken = "Yes. Yes. Yes."\n[dialler]\nconfirm_timeout_s = 600\n'
    )
    record = ["parec", "--rate=8000", "--channels=1", "--file-format=wav", tmp_path / "room.wav"]
    with Loopback() as room, Daemon("--config", config, "--dtmf-out", "default", env=room.env) as daemon:
        daemon.wait_ready()
        with subprocess.Popen(record, env=room.env) as recorder:
            try:
                began = daemon.request("status")["frames"]
                daemon.request("keys", keys="4296#")
                wait_until(lambda: daemon.request("status")["frames"] > began + 800)
                assert daemon.request("status")["telephone"]["state"] == "confirm"
                wait_until(lambda: room.play(tmp_path / "yes.wav") or daemon.received("call.dialing"))
                daemon.wait_for("call.connected", number="4296")
                wait_until(lambda: decode(read_audio(tmp_path / "room.wav")) == "4296")
            finally:
                recorder.terminate()
        assert daemon.request("status")["telephone"]["faults"] == {}
    assert multimon(tmp_path / "room.wav") == "4296"


@contextmanager
def in_mid_dial(bench, **options):
    with bench.daemon("--input", "-", *SIMPLE, config=SLOW, **options) as daemon:
        workers = [worker["pid"] for worker in daemon.wait_ready()["workers"]]
        daemon.feed(spoken("42 go +1"))
        bench.relay.wait_for(lambda: bench.relay.closed)
        yield daemon
        daemon.process.wait(120)
        wait_until(lambda: not any(map(is_alive, workers)), "the workers' exit")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_in_mid_dial_opens_the_relay(bench, number):
    with in_mid_dial(bench) as daemon:
        daemon.process.send_signal(number)
    bench.relay.wait_for(lambda: not bench.relay.closed)
    assert bench.tones in ("", "9")
    with Store(bench.folder) as store:
        assert [call.outcome for call in store.calls()] == ["shutdown"]


FAULTY = """
import runpy, sys
from voxdial.daemon.telephone.telephone import Telephone
hear = Telephone.hear
def faulty(self, samples):
    if abs(samples).max() > 0.98 and self.status().state == "dialing":
        raise ZeroDivisionError
    hear(self, samples)
Telephone.hear = faulty
sys.argv = ["voxdial", *sys.argv[sys.argv.index("run") :]]
runpy.run_module("voxdial.daemon", run_name="__main__")
"""


def test_an_exception_in_mid_dial_opens_the_relay(bench):
    with in_mid_dial(bench, prefix=[sys.executable, "-P", "-c", FAULTY]) as daemon:
        daemon.feed([0.99] * 4000)
        assert daemon.process.wait(120) != 0
        assert "ZeroDivisionError" in daemon.output
    bench.relay.wait_for(lambda: not bench.relay.closed)


@pytest.mark.parametrize("rescuer", ["next start", "stop hook"])
def test_after_a_kill_the_relay_is_opened(bench, rescuer):
    with in_mid_dial(bench) as daemon:
        daemon.process.kill()
    assert bench.relay.closed
    if rescuer == "stop hook":
        (bench.folder / "settings.toml").write_text(f'[relay]\nport = "{bench.relay.port}"\n')
        subprocess.run(
            [*VOXDIAL, "service", "release", "--config", bench.folder / "settings.toml"], check=True
        )
        bench.relay.wait_for(lambda: not bench.relay.closed)
    else:
        with bench.daemon("--input", "-") as daemon:
            daemon.wait_ready()
            bench.relay.wait_for(lambda: not bench.relay.closed)


def test_sip_calls_are_made_and_answered_by_voice(tmp_path):
    with Baresip(tmp_path / "ours", "100") as ours, Baresip(tmp_path / "theirs", "42") as theirs:
        theirs.watch()
        config = tmp_path / "settings.toml"
        config.write_text(
            f'[line]\nkind = "sip"\nsip_control = "{ours.control}"\nsip_domain = "{theirs.domain}"\n'
        )
        with Daemon("--input", "-", "--config", config) as daemon:
            daemon.wait_ready()
            daemon.feed(spoken("wake 42 dial yes"))
            daemon.wait_for("call.ringing")
            theirs.command("accept")
            daemon.wait_for("call.connected")
            daemon.feed(spoken("wake 63 dial +1"))
            wait_until(lambda: theirs.keys() == "63")
            daemon.feed(spoken("wake hang_up +1"))
            theirs.wait_for("CALL_CLOSED")
            daemon.wait_for("call.ended", reason="hung_up")

            theirs.command("dial", f"sip:100@{ours.domain}")
            daemon.wait_for("call.incoming", number="42")
            daemon.feed(spoken("answer +1"))
            theirs.wait_for("CALL_ESTABLISHED", 2)
            theirs.command("hangup")
            daemon.wait_for("call.ended", reason="remote")
            assert daemon.finish() == 0


@pytest.mark.timeout(3600)
def test_no_chatter_seizes_the_line_at_default_settings(chatter):
    with RelayEmulator() as relay, Daemon("--input", chatter, "--fast", "--relay", relay.port) as daemon:
        assert daemon.process.wait(3000) == 0, daemon.output
        relay.wait_for(lambda: len(relay.history) >= 2)
        assert True not in relay.history, daemon.received("keyword.")
        n_wakes = sum(
            event["state"] == "entry" and not event["number"] for event in daemon.received("dialler")
        )
        print("it woke", n_wakes, "times")


def test_a_keyword_adds_no_digit_to_the_number(bench):
    audio = with_pauses(
        [phrase(text) for text in ("five", "wonderful tuna", "six", "dial", "yes")], pause=1.5
    )
    assert bench.play(audio, "--wake-word", "none", "--words", "wonderful tuna") == [("56", "end_of_input")]
