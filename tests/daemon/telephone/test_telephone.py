"""The telephone with real devices on pseudo-terminals; the tests supply the detections."""

import asyncio
import inspect
import threading
import time

import numpy as np
import pytest
import soundfile
from baresip import Baresip
from telephony import ControlLines, WordList, eventually, multimon, script_words, telephone_settings
from voxdial.daemon.telephone import devices
from voxdial.daemon.telephone.book.store import Contact, Store
from voxdial.daemon.telephone.devices import check_devices, release_line
from voxdial.daemon.telephone.telephone import Telephone
from voxdial.dsp import RATE, VoxdialError
from voxdial.dsp.dtmf import decode, encode
from voxdial.dsp.tones import silence, tone
from voxdial.hw.emulators import LcdEmulator, ModemEmulator, RelayEmulator
from voxdial.spotting import Spotter, Vocabulary
from voxdial.spotting.stages import Detection

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
SIMPLE = {"wake_word": "none", "confirm": False}


class Rig:
    def __init__(self, folder):
        self.folder = folder
        self.lcd, self.relay = LcdEmulator(), RelayEmulator()
        self.events = []
        self.telephone = None
        self.clock = 0
        self.loop = asyncio.new_event_loop()
        self.loop.set_exception_handler(lambda _, context: self.events.append(("crash", context)))

    def settings(self, **tables):
        base = {
            "dialler": {"state_dir": str(self.folder)},
            "lcd": {"port": self.lcd.port},
            "relay": {"port": self.relay.port},
            "line": {"dtmf_out": str(self.folder / "dtmf.wav"), "dial_pause_s": 0.0},
            "prompts": {"output": "none"},
        }
        return telephone_settings(
            **{name: base.get(name, {}) | tables.get(name, {}) for name in base | tables}
        )

    def start(self, live=True, **tables):
        def publish(event):
            self.events.append((event.topic, event.fields()))

        settings = self.settings(**tables)
        self.telephone = self.do(lambda: Telephone(settings, WordList(), live=live, publish=publish))
        self.clock = 0

    def do(self, function, *arguments):
        async def on_loop():
            result = function(*arguments)
            return await result if inspect.isawaitable(result) else result

        return self.loop.run_until_complete(on_loop())

    def until(self, condition):
        eventually(lambda: self.do(asyncio.sleep, 0) or condition())

    def hear(self, samples):
        self.do(lambda: [self.telephone.hear(samples[at : at + 192]) for at in range(0, len(samples), 192)])
        self.clock += len(samples) / RATE

    def say(self, script, pause=0.6):
        """Each word is a burst of noise, and its detection."""
        for word in script_words(script):
            start = self.clock
            self.hear(np.random.default_rng(0).normal(0, 0.1, 3200).astype(np.float32))
            self.do(self.telephone.keyword, Detection(word, start, self.clock, 0.9))
            self.hear(silence(pause))

    @property
    def state(self):
        return self.telephone.status().state

    @property
    def calls(self):
        return [
            fields.get("reason", fields["state"])
            for topic, fields in self.events
            if topic.startswith("call.")
        ]

    def finish(self):
        """Return the keys that went out."""
        self.do(self.telephone.finish)
        self.do(self.telephone.close)
        self.relay.wait_for(lambda: not self.relay.closed)
        return multimon(self.folder / "dtmf.wav")


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    with rig.lcd, rig.relay:
        yield rig
        if rig.telephone:
            rig.do(rig.telephone.close)
    rig.loop.close()
    assert (rig.relay.closed, rig.lcd.faults, rig.relay.faults) == (False, [], [])
    assert "crash" not in dict(rig.events)


def test_a_fast_recording_sends_every_number_whole(rig, caplog):
    caplog.set_level("INFO")
    rig.start(live=False, dialler=SIMPLE, rules={"outside_line_prefix": "9"})
    rig.say("5557 no go stop 12 go")
    assert rig.finish() == "9555912"
    assert rig.calls == ["dialing", "connected", "hung_up", "dialing", "connected", "end_of_input"]
    rig.relay.wait_for(lambda: rig.relay.history == [False, True, False, True, False, False])
    assert ("Number?", "5557") in rig.lcd.history
    assert "call dialing" in caplog.text
    assert "555" not in caplog.text
    with Store(rig.folder) as store:
        assert [(call.number, call.outcome) for call in store.calls()] == [
            ("12", "end_of_input"),
            ("555", "hung_up"),
        ]


@pytest.mark.parametrize("how", ["stop", "cancel", "control", "hook", "close"])
def test_live_dialling_can_be_aborted(rig, how):
    rig.start(dialler=SIMPLE, rules={"outside_line_prefix": "9,,,,,,,,,,,"})
    rig.do(rig.telephone.set_hook, True)
    rig.say("555 go")
    rig.until(lambda: rig.telephone.status().relay)
    phone = rig.telephone
    actions = {"control": phone.hang_up, "hook": lambda: phone.set_hook(False), "close": phone.close}
    rig.do(actions[how]) if how in actions else rig.say(how)
    rig.until(lambda: len(rig.calls) == 2)
    rig.relay.wait_for(lambda: rig.relay.history[:3] == [False, True, False])
    assert multimon(rig.folder / "dtmf.wav") in ("", "9")


def test_in_a_call_only_an_isolated_stop_hangs_up(rig):
    rig.start(live=False, dialler=SIMPLE)
    rig.say("1 go")
    for talk in ("stop that", "bus stop", "never stop talking"):
        rig.say(talk, pause=0.1)
        rig.hear(silence(1))
    assert rig.state in ("dialing", "call")
    rig.say("stop")
    assert rig.state == "entry"


def test_the_longest_call_holds_when_the_audio_stops(rig):
    rig.start(dialler=SIMPLE, rules={"longest_call_s": 1})
    rig.say("1 go")
    rig.until(lambda: "time_limit" in rig.calls)
    rig.lcd.wait_for(lambda: rig.lcd.lines == ("Time limit", ""))


def test_time_outs_and_gaps_follow_the_audio(rig):
    rig.start(live=False, dialler=SIMPLE)
    rig.say("12")
    rig.hear(silence(25))
    assert rig.telephone.status().number == ""
    rig.say("3")
    rig.do(rig.telephone.gap)
    rig.say("4 go")
    assert (rig.state, rig.telephone.listening.since) == ("confirm", pytest.approx(rig.clock - 0.6))
    rig.say("yes")
    assert rig.finish() == "34"


def test_dial_tone_starts_the_dialling_and_busy_ends_the_call(rig):
    rig.start(dialler=SIMPLE, line={"require_dial_tone": True, "dial_tone_timeout_s": 60})
    rig.say("1 go")
    rig.hear(tone((350, 440), (-25, -25), 1.2))
    rig.until(lambda: rig.state == "call")
    rig.hear(np.tile(np.concatenate([silence(0.5), tone((480, 620), (-25, -25), 0.5)]), 5))
    rig.until(lambda: "busy" in rig.calls)
    assert rig.finish() == "1"


BUSY = np.tile(np.concatenate([tone((425,), (-25,), 0.5), silence(0.5)]), 6)


@pytest.mark.parametrize(
    ("number", "line", "region", "ends"),
    [
        ("0201234567", {}, "NL", False),
        ("0201234567", {"in_input": True}, "NL", True),
        ("2025550123", {"in_input": True}, "US", False),
        ("112", {"in_input": True}, "NL", False),
        ("112", {"require_dial_tone": True, "dial_tone_timeout_s": 1}, "NL", False),
    ],
)
def test_tones_end_a_call_only_from_the_line_and_never_in_an_emergency(rig, number, line, region, ends):
    rig.start(dialler=SIMPLE, line=line, rules={"region": region})
    rig.say(f"{number} go")
    rig.until(lambda: rig.state == "call")
    rig.hear(BUSY)
    assert rig.state == ("entry" if ends else "call")


def test_a_modems_refusal_is_shown_by_name(rig):
    with ModemEmulator() as modem:
        modem.refusal = "LINE IN USE"
        rig.start(dialler=SIMPLE, line={"kind": "modem", "modem_port": modem.port})
        rig.say("1 go")
        rig.until(lambda: rig.lcd.lines[0] == "Line in use")


def test_with_no_line_it_says_that_calls_are_acted_out(rig, caplog):
    caplog.set_level("INFO")
    rig.start(dialler=SIMPLE, relay={"port": None}, line={"dtmf_out": None})
    rig.say("1 go")
    rig.until(lambda: rig.state == "call")
    status = rig.telephone.status()
    assert (status.line, status.lcd[0]) == ("none", "No line: pretend") and "only acted out" in caplog.text


def test_when_neither_new_nor_old_devices_open_the_fault_stays_and_they_are_tried_again(rig, monkeypatch):
    def busy(_):
        raise VoxdialError("it is busy")

    rig.start(dialler=SIMPLE)
    with monkeypatch.context() as patch:
        patch.setattr(devices.Relay, "start", busy)
        with pytest.raises(VoxdialError, match="busy"):
            rig.do(rig.telephone.reload, rig.settings(dialler=SIMPLE, relay={"baud": 300}), WordList())
        rig.do(asyncio.sleep, 1.2)
        assert rig.telephone.status().faults == {"line": "there is no line: it is busy"}
    rig.until(lambda: not rig.telephone.status().faults)
    rig.say("1 go")
    assert rig.finish() == "1"


def test_a_hook_switch_hangs_up_while_the_loop_is_stalled(rig):
    with ControlLines() as adapter:
        adapter.wires.cts = True
        rig.start(dialler=SIMPLE, hook={"port": adapter.port})
        rig.until(lambda: rig.state == "entry")
        rig.say("1 go")
        rig.relay.wait_for(lambda: rig.relay.closed)
        adapter.wires.cts = False
        rig.relay.wait_for(lambda: not rig.relay.closed)


def test_a_hook_switch_on_cts_of_a_usb_modem_port_is_refused(rig):
    (port := rig.folder / "by-id").symlink_to(rig.folder / "ttyACM0")
    assert "no CTS" in check_devices(rig.settings(hook={"port": str(port)}))["hook"]
    with pytest.raises(VoxdialError, match="no CTS"):
        rig.start(hook={"port": str(port)})
    rig.start(hook={"port": str(port), "signal": "dsr"})


def test_the_keypad_keeps_its_place_among_words_that_arrive_late(rig):
    rig.start(live=False)
    rig.hear(np.concatenate([encode("1"), silence(1), encode("3A")]))
    rig.do(rig.telephone.keyword, Detection("two", 0.6, 1.0, 0.9))
    rig.do(rig.telephone.keyword, Detection("six", 1.2, 1.35, 0.9))  # The tone of the 3, misheard.
    rig.hear(encode("##"))
    assert rig.finish() == "123"
    with pytest.raises(VoxdialError, match="keys must be"):
        rig.telephone.press("5;")


def test_the_time_to_confirm_runs_from_the_end_of_the_read_back(rig, monkeypatch):
    class Loudspeaker:
        sounding, may_end, played = threading.Event(), threading.Event(), []

        def play(self, samples, cancel, speech):
            self.played.append(samples)
            self.sounding.set()
            self.may_end.wait(60)

        def close(self):
            pass

    speaker, open_file = Loudspeaker(), devices.open_output
    monkeypatch.setattr(
        devices, "open_output", lambda name, *_, **__: speaker if name == "default" else open_file(name)
    )
    rig.start(dialler={"wake_word": "none"}, prompts={"output": "auto"})
    rig.say("555 go")
    assert speaker.sounding.wait(60)
    rig.hear(silence(30))
    assert rig.state == "confirm"
    speaker.may_end.set()
    rig.say("yes")
    assert rig.finish() == "555"
    assert len(speaker.played[0]) > RATE
    assert decode(speaker.played[0]) == ""


@pytest.mark.parametrize(("pause", "state"), [(0.5, "confirm"), (3, "dialing")])
def test_a_number_begun_on_the_heels_of_a_prompt_is_read_back(rig, pause, state):
    rig.start(dialler={"wake_word": "none", "confirm": False})
    own = rig.telephone.own_sounds
    own.on_play(silence(1), True)()
    own.remove(silence(0), time.monotonic())
    rig.hear(silence(pause))
    rig.say("555 go")
    assert rig.state in ((state, "call") if state == "dialing" else (state,))


def test_the_recorded_voice_reads_any_number_so_that_it_is_heard_again(rig, monkeypatch):
    monkeypatch.setenv("PATH", "")  # It needs no synthesiser.
    path = rig.folder / "prompts.wav"
    rig.start(live=False, dialler={"wake_word": "none"}, prompts={"output": str(path)})
    rig.say("1234567890 go")
    rig.until(lambda: path.stat().st_size > 1000)
    rig.do(rig.telephone.close)
    spotter = Spotter(vocabulary=Vocabulary(grammar="digits"))
    heard = spotter.process(soundfile.read(path)[0]) + spotter.flush()
    assert [each.word for each in heard][:10] == list(script_words("1234567890"))


@pytest.mark.parametrize("prompts", [{"speech": False}, {"voice": "nonesuch"}])
def test_without_a_voice_the_number_is_beeped(rig, prompts):
    path = rig.folder / "prompts.wav"
    rig.start(live=False, dialler={"wake_word": "none"}, prompts={"output": str(path), **prompts})
    rig.say("270 go")
    rig.until(lambda: path.stat().st_size > 1000)
    rig.do(rig.telephone.close)
    loud = np.abs(soundfile.read(path)[0]) > 0.1
    bursts = np.split(np.flatnonzero(loud), np.flatnonzero(np.diff(np.flatnonzero(loud)) > 200) + 1)
    assert "".join("-" if burst[-1] - burst[0] > 1500 else "." for burst in bursts) == ".." + "-.." + "--"


def test_memories_and_the_last_number_outlive_a_restart(rig):
    rig.start(live=False, dialler=SIMPLE)
    rig.say("12 memory 0 34 go")
    rig.finish()
    rig.start(live=False, dialler=SIMPLE)
    rig.say("dial")
    rig.hear(silence(9))
    rig.say("stop memory 0 dial")
    assert rig.finish() == "3412"


def test_a_store_that_fails_is_reported_and_calls_go_on(rig, monkeypatch):
    def full(*_, **__):
        raise VoxdialError("the disk is full")

    rig.start(live=False, dialler=SIMPLE)
    monkeypatch.setattr(Store, "_transaction", full)
    rig.say("12 memory 0", pause=0)
    rig.until(lambda: rig.lcd.lines[0] == "Could not save" and rig.telephone.status().faults)
    rig.say("3 go")
    assert rig.finish() == "3"


def test_a_contact_added_by_another_program_can_be_called(rig):
    rig.start(live=False, dialler=SIMPLE)
    with Store(rig.folder) as store:
        store.add_contacts([Contact("Alice", "0123")])
    rig.until(lambda: "alice" in rig.telephone.listening.words)
    assert "alice" not in rig.telephone.listening.active
    rig.say("call alice")
    assert rig.finish() == "0123"


def test_calls_go_on_without_the_display(rig):
    rig.start(live=False, dialler=SIMPLE)
    rig.lcd.close()
    rig.until(lambda: "lcd" in rig.telephone.status().faults)
    rig.say("1 go")
    assert rig.finish() == "1"
    assert dict(rig.events)["device"]["ok"] is False


def test_reloading(rig):
    def reload(**tables):
        rig.do(rig.telephone.reload, rig.settings(**tables), WordList())

    rig.start()
    reload(dialler=SIMPLE)
    rig.say("1 go")
    rig.until(lambda: rig.state == "call")
    with LcdEmulator() as other:
        with pytest.raises(VoxdialError, match="during a call"):
            reload(dialler=SIMPLE, lcd={"port": other.port})
        rig.say("stop")
        rig.until(lambda: "hung_up" in rig.calls)
        with pytest.raises(VoxdialError, match="busy"):
            reload(dialler=SIMPLE, lcd={"port": rig.relay.port})
        reload(dialler=SIMPLE, lcd={"port": other.port})
        rig.say("2 go")
        other.wait_for(lambda: ("Number?", "2") in other.history)
        assert rig.finish() == "12"


def test_a_hook_switch_on_a_status_line(rig):
    with ControlLines() as adapter:
        rig.start(dialler=SIMPLE, hook={"port": adapter.port})
        assert (rig.state, rig.telephone.listening.active) == ("asleep", set())
        adapter.wires.cts = True
        rig.until(lambda: rig.state == "entry")
        rig.say("1 go")
        rig.until(lambda: rig.state == "call")
        adapter.wires.cts = False
        rig.until(lambda: "hook" in rig.calls)
        assert rig.finish() == "1"


def test_a_failed_start_has_still_opened_the_relay(rig):
    rig.relay.closed = True
    with pytest.raises(VoxdialError, match="cannot write"):
        rig.start(line={"dtmf_out": str(rig.folder / "absent" / "x.wav")})
    rig.relay.wait_for(lambda: not rig.relay.closed)


def test_an_incoming_call_is_declined_in_mid_number(rig):
    with ModemEmulator() as modem:
        rig.start(dialler=SIMPLE, line={"kind": "modem", "modem_port": modem.port})
        rig.say("11")
        modem.ring()
        rig.until(lambda: "declined" in rig.calls)
        rig.say("2 go")
        modem.wait_for(lambda: modem.dialled == ["112"])
        rig.do(rig.telephone.close)
        assert not modem.off_hook


def test_checks_and_the_stop_hook(rig):
    with ModemEmulator() as modem:
        modem.off_hook = rig.relay.closed = True
        config = rig.settings(
            lcd={"port": str(rig.folder / "x")}, line={"kind": "modem", "modem_port": modem.port}
        )
        assert {name: bool(problem) for name, problem in check_devices(config).items()} == {
            "lcd": True,
            "relay": False,
            "modem": False,
        }
        assert modem.received == rig.relay.received == b""
        release_line(config)
        assert not modem.off_hook
    with pytest.raises(VoxdialError, match="modem port"):
        release_line(rig.settings(line={"kind": "modem", "modem_port": str(rig.folder / "x")}))


def test_the_stop_hook_ends_a_sip_call(tmp_path):
    with Baresip(tmp_path / "ours", "100") as ours, Baresip(tmp_path / "theirs", "555") as theirs:
        theirs.watch().command("dial", f"sip:100@{ours.domain}")
        theirs.wait_for("CALL_RINGING")
        release_line(telephone_settings(line={"kind": "sip", "sip_control": ours.control}))
        theirs.wait_for("CALL_CLOSED")


def test_a_practice_dials_nothing_and_leaves_no_trace(rig):
    rig.start(live=False, dialler=SIMPLE, rules={"region": "GB"})
    rig.say("02079460000 go stop")
    rig.until(lambda: "hung_up" in rig.calls)
    calls = rig.calls
    rig.do(lambda: rig.telephone.practise(on=True))
    rig.say("02079460018 go stop help yes stop 0207")
    assert [fields.get("number") for topic, fields in rig.events if topic == "practice"][1:] == [
        "02079460018",
        "999",
    ]
    assert rig.calls == calls
    rig.do(lambda: rig.telephone.practise(on=False))
    rig.say("redial yes")
    assert rig.finish() == "02079460000" * 2


def test_a_practice_ends_by_itself_and_cannot_begin_in_a_call(rig, monkeypatch):
    monkeypatch.setattr("voxdial.daemon.telephone.practice.LONGEST_S", 0.01)
    rig.start(dialler=SIMPLE)
    rig.do(lambda: rig.telephone.practise(on=True))
    rig.until(lambda: not rig.telephone.status().practice)
    rig.say("555 go")
    with pytest.raises(VoxdialError, match="a call is under way"):
        rig.do(lambda: rig.telephone.practise(on=True))
