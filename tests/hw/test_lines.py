import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from baresip import Baresip
from registrar import Registrar
from telephony import Reports, eventually, free_port, multimon
from voxdial.dsp import VoxdialError
from voxdial.dsp.dtmf import encode
from voxdial.hw.audio.playback import open_output
from voxdial.hw.devices.health import Health
from voxdial.hw.devices.relay import Relay
from voxdial.hw.emulators import ModemEmulator, RelayEmulator
from voxdial.hw.lines import ctrl_tcp
from voxdial.hw.lines import sip as sip_module
from voxdial.hw.lines.analogue import AnalogueDriver
from voxdial.hw.lines.baresip import Baresip as Child
from voxdial.hw.lines.baresip import _reserved_address
from voxdial.hw.lines.baresip_config import Account
from voxdial.hw.lines.line import Call, Line
from voxdial.hw.lines.modem import ModemDriver
from voxdial.hw.lines.sip import SipDriver


class Progress(Reports):
    def stages(self, call):
        return [stage for each, stage in self if each is call]

    def reach(self, call, stage):
        eventually(lambda: stage in self.stages(call))


@contextmanager
def running(driver):
    progress = Progress()
    with closing(Line(driver, progress)) as line:
        line.start()
        yield line, progress


def dial(line, keys):
    line.dial(call := Call(keys, keys))
    return call


@contextmanager
def analogue(output, wait_s=0.0, require=False):
    with RelayEmulator() as board, closing(Relay(board.port, "lcus", 1, None, Reports(), Reports())) as relay:
        relay.start()
        driver = AnalogueDriver(relay, output, Health("dtmf", Reports()), encode, wait_s, require)
        with running(driver) as (line, progress):
            yield board, line, progress


def test_orders_are_finished_before_a_patient_hang_up(tmp_path):
    with closing(open_output(str(tmp_path / "out.wav"))) as out, analogue(out) as (board, line, progress):
        call = dial(line, "55*#")
        line.send(call, "1")
        line.hang_up(call, "hung_up", at_once=False)
        progress.reach(call, "ended")
        board.wait_for(lambda: board.history == [False, True, False])
    assert progress.stages(call) == ["dialing", "connected", "ended"]
    assert multimon(tmp_path / "out.wav") == "55*#1"


def test_an_abort_cuts_the_number_short(tmp_path):
    with closing(open_output(str(tmp_path / "out.wav"))) as out, analogue(out) as (board, line, progress):
        call = dial(line, "1" + "," * 40 + "2")
        eventually(lambda: (tmp_path / "out.wav").stat().st_size > 1000)
        line.hang_up(call, "hung_up", at_once=True)
        progress.reach(call, "ended")
        board.wait_for(lambda: board.history == [False, True, False])
    assert (progress.stages(call), multimon(tmp_path / "out.wav")) == (["dialing", "ended"], "1")


def test_dialling_waits_for_dial_tone():
    with analogue(None, 600, require=True) as (board, line, progress):
        call = dial(line, "1")
        board.wait_for(lambda: board.closed)
        assert progress.stages(call) == ["dialing"]
        call.dial_tone.set()
        progress.reach(call, "connected")
    with analogue(None, 0.1, require=True) as (board, line, progress):
        progress.reach(call := dial(line, "1"), "ended")
        assert call.reason == "no_dial_tone"


@pytest.mark.parametrize("fault", [VoxdialError("unplugged"), ZeroDivisionError(), None])
def test_a_failing_or_stuttering_output_frees_the_line(fault):
    class Output:
        underflows = 0

        def play(self, samples, cancel):
            self.underflows += 1
            if fault:
                raise fault

    with analogue(Output()) as (board, line, progress):
        progress.reach(call := dial(line, "555"), "ended")
        board.wait_for(lambda: board.history == [False, True, False])
    assert call.reason == "failed"


def test_an_output_that_never_returns_ends_its_call_and_seizes_no_other(monkeypatch):
    class Output:
        underflows, free = 0, threading.Event()

        def play(self, samples, cancel):
            self.free.wait()

    monkeypatch.setattr("voxdial.hw.lines.analogue._STALL_S", 0.5)
    with analogue(Output()) as (board, line, progress):
        for _ in range(2):
            progress.reach(call := dial(line, "5"), "ended")
            assert call.reason == "failed"
        board.wait_for(lambda: board.history == [False, True, False])
        monkeypatch.undo()
        Output.free.set()
        eventually(lambda: all(thread.name != "DTMF output" for thread in threading.enumerate()))
        progress.reach(dial(line, "5"), "connected")


def test_unplugging_the_relay_ends_the_call():
    with analogue(None) as (board, line, progress):
        progress.reach(call := dial(line, "5"), "connected")
        board.close()
        progress.reach(call, "ended")
    assert call.reason == "failed"


@pytest.fixture
def modem():
    with ModemEmulator() as modem:
        modem.off_hook = True
        with running(ModemDriver(modem.port, 9600, False, Reports())) as (line, progress):
            assert not modem.off_hook
            yield modem, line, progress
        assert (modem.off_hook, modem.faults) == (False, [])


def test_a_modem_dials_a_long_number_and_menu_keys(modem):
    modem, line, progress = modem
    call = dial(line, "9," + "0123456789" * 4)
    line.send(call, "*1#")
    modem.wait_for(lambda: modem.dialled == ["9," + "0123456789" * 4 + "*1#"])
    assert modem.off_hook
    assert progress.stages(call) == ["dialing", "connected"]


@pytest.mark.parametrize(("state", "reason"), [("busy", "busy"), ("dead", "no_dial_tone")])
def test_a_modem_says_why_a_call_failed(modem, state, reason):
    modem, line, progress = modem
    modem.line = state
    progress.reach(call := dial(line, "555"), "ended")
    assert call.reason == reason


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ("LINE IN USE", "line_in_use"),
        ("DELAYED", "delayed"),
        ("DELAYED 00:59:02", "delayed"),
        ("BLACKLISTED", "blacklisted"),
        ("DIALING DISABLED", "blacklisted"),
    ],
)
def test_a_modems_refusals_are_named(modem, reply, reason):
    modem, line, progress = modem
    modem.refusal = reply
    progress.reach(call := dial(line, "555"), "ended")
    assert call.reason == reason


@pytest.mark.parametrize("state", ["busy", "dead"])
def test_a_modem_heeds_no_tone_in_an_emergency(modem, state):
    modem, line, progress = modem
    modem.line = state
    line.dial(call := Call("112", "112", emergency=True))
    progress.reach(call, "connected")
    assert modem.off_hook


def test_a_modem_is_interrupted_in_mid_dial(modem):
    modem, line, progress = modem
    modem.line = "slow"
    call = dial(line, "555")
    modem.wait_for(lambda: modem.off_hook)
    line.hang_up(call, "hung_up", at_once=True)
    progress.reach(call, "ended")
    assert not modem.off_hook


@pytest.mark.parametrize("keys", ["5;Z", "5\rATZ", "+++", "+44", "5\n", "", "５"])
def test_no_number_becomes_a_modem_command(modem, keys):
    modem, line, progress = modem
    progress.reach(call := dial(line, keys), "ended")
    assert (call.reason, modem.dialled) == ("failed", [])


def test_a_line_thread_that_dies_hangs_up_first(modem, monkeypatch):
    modem, line, progress = modem
    monkeypatch.setattr(threading, "excepthook", deaths := Reports())
    progress.reach(call := dial(line, "555"), "connected")
    line.after_orders(sys.exit)
    eventually(lambda: deaths)
    assert (modem.off_hook, call.reason, progress.stages(call)[-1]) == (False, "failed", "ended")


def test_a_modem_announces_and_answers_a_call(modem):
    modem, line, progress = modem
    modem.ring()
    modem.ring()
    eventually(lambda: progress)
    line.answer(call := progress[0][0])
    progress.reach(call, "connected")
    assert modem.off_hook
    assert [stage for _, stage in progress] == ["incoming", "connected"]


@pytest.mark.parametrize("is_incoming", [False, True])
def test_a_ring_during_a_call_does_not_end_it(modem, is_incoming, monkeypatch):
    modem, line, progress = modem
    if is_incoming:
        modem.ring()
        eventually(lambda: progress)
        line.answer(call := progress[0][0])
    else:
        call = dial(line, "911")
    progress.reach(call, "connected")
    monkeypatch.setattr("voxdial.hw.lines.modem._RING_GAP_S", 0)
    modem.ring()
    time.sleep(4 * ModemDriver.poll_s)
    assert modem.off_hook and call.reason is None


def test_a_modem_that_is_plugged_in_later_dials_by_pulses(tmp_path):
    reports = Reports()
    with (
        ModemEmulator() as modem,
        running(ModemDriver(str(tmp_path / "m"), 9600, True, reports)) as (line, _),
    ):
        (tmp_path / "m").symlink_to(modem.port)
        eventually(lambda: len(reports) == 2)
        dial(line, "12")
        modem.wait_for(lambda: b"DP12;" in modem.received)


@pytest.fixture
def sip(tmp_path):
    with Baresip(tmp_path / "ours", "100") as ours, Baresip(tmp_path / "theirs", "555", calls=1) as theirs:
        reports = Reports()
        with running(SipDriver(ours.control, theirs.domain, reports)) as (line, progress):
            yield ours, theirs.watch(), line, progress, reports


def test_a_sip_call_rings_connects_sends_keys_and_hangs_up(sip):
    _, theirs, line, progress, _ = sip
    call = dial(line, "555")
    line.send(call, "11*#")
    progress.reach(call, "ringing")
    theirs.command("accept")
    eventually(lambda: theirs.keys() == "11*#")
    progress.reach(call, "connected")
    line.hang_up(call, "hung_up", at_once=True)
    theirs.wait_for("CALL_CLOSED")
    progress.reach(call, "ended")
    assert progress.stages(call) == ["dialing", "ringing", "connected", "ended"]


def test_sip_calls_that_are_refused_say_why(sip):
    _, theirs, line, progress, _ = sip
    progress.reach(unknown := dial(line, "*21#"), "ended")
    progress.reach(refused := dial(line, "555"), "ringing")
    theirs.command("hangup")
    progress.reach(refused, "ended")
    assert (unknown.reason, refused.reason) == ("failed", "busy")


def test_an_incoming_sip_call_is_answered_and_ended_by_the_caller(sip):
    ours, theirs, line, progress, _ = sip
    theirs.command("dial", f"sip:100@{ours.domain}")
    eventually(lambda: progress)
    line.answer(call := progress[0][0])
    progress.reach(call, "connected")
    theirs.command("hangup")
    progress.reach(call, "ended")
    assert (call.number, call.reason) == ("555", "remote")
    assert progress.stages(call) == ["incoming", "connected", "ended"]


def test_a_call_that_baresip_cannot_carry_is_never_connected(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sip_module, "_ANSWER_S", 0.5)
    deaf = "module_path /usr/lib/baresip/modules\nmodule alsa.so\naudio_source alsa,absent\n"
    with (
        Baresip(tmp_path / "ours", "100", first_lines=deaf) as ours,
        Baresip(tmp_path / "theirs", "555") as theirs,
        running(SipDriver(ours.control, None, Reports())) as (line, progress),
    ):
        theirs.watch().command("dial", f"sip:100@{ours.domain}")
        eventually(lambda: progress)
        line.answer(call := progress[0][0])
        theirs.wait_for("CALL_CLOSED")
        progress.reach(call, "ended")
    assert (progress.stages(call), call.reason) == (["incoming", "ended"], "failed")
    assert "microphone" in caplog.text


def test_a_refusal_is_quoted_without_the_number(sip, monkeypatch, caplog):
    """This is the reply of baresip 4 when it is not registered."""
    _, _, line, progress, _ = sip
    refusal = ctrl_tcp.Message(response=True, data="could not find UA for 5550199\n")
    monkeypatch.setattr(ctrl_tcp.Connection, "command", lambda *_: refusal)
    progress.reach(dial(line, "5550199"), "ended")
    assert "could not find UA for NUMBER" in caplog.text and "module" not in caplog.text


@pytest.mark.parametrize(("host", "is_open"), [("0.0.0.0", True), ("127.0.0.1", False)])
def test_a_control_port_beyond_loopback_is_noticed(host, is_open):
    """In a network of its own, where nothing can reach the port."""
    if subprocess.run(["unshare", "-rn", "ip", "link", "set", "lo", "up"], capture_output=True).returncode:
        pytest.skip("needs network namespaces")
    program = f"""if True:
        import socket, subprocess
        from voxdial.hw.lines.ctrl_tcp import exposure
        subprocess.run(["ip", "link", "set", "lo", "up"])
        with socket.create_server(({host!r}, 4444)):
            print(exposure("127.0.0.1:4444"))"""
    said = subprocess.check_output(["unshare", "-rn", sys.executable, "-P", "-c", program], text=True)
    assert ("open to other machines" in said) == is_open


def test_an_account_registers_through_a_proxy_and_notices_its_silence_over_udp(tmp_path):
    reports = Reports()

    def report(device, problem):
        """On a busy machine, baresip may be too slow to answer and be started again."""
        if device != "sip":
            reports(device, problem)

    with Registrar(tmp_path / "registrar", "secret", expires_s=2) as registrar:
        account = Account("provider.invalid", "+15550100", "me@home", registrar.address, "udp", 60)
        with running(SipDriver(Child(account, lambda: "secret", tmp_path / "tap"), None, report)):
            eventually(lambda: reports)
            registrar.stop()
            eventually(lambda: len(reports) > 1, 120)  # SIP gives a request 32 s.
    assert reports == [
        ("registration", None),
        (
            "registration",
            "the SIP account is not registered: the server does not answer (Connection timed out)",
        ),
    ]


def test_nothing_else_gets_the_control_port_while_baresip_starts():
    with _reserved_address() as address, socket.socket() as other, pytest.raises(OSError, match="in use"):
        other.bind(("127.0.0.1", int(address.partition(":")[2])))


def test_a_waiting_call_does_not_keep_ours_from_ending(sip, tmp_path):
    ours, theirs, line, progress, _ = sip
    progress.reach(call := dial(line, "555"), "ringing")
    theirs.command("accept")
    progress.reach(call, "connected")
    with Baresip(tmp_path / "third", "777") as third:
        third.watch().command("dial", f"sip:100@{ours.domain}")
        third.wait_for("CALL_RINGING")
        line.hang_up(call, "hung_up", at_once=True)
        theirs.wait_for("CALL_CLOSED")


def test_without_a_domain_the_accounts_is_used_and_a_second_client_ends_the_call(tmp_path):
    with (
        Baresip(tmp_path / "theirs", "555") as theirs,
        Baresip(tmp_path / "ours", "100", provider=theirs.domain) as ours,
        running(SipDriver(ours.control, None, Reports())) as (line, progress),
    ):
        theirs.watch()
        progress.reach(call := dial(line, "555"), "ringing")
        with socket.create_connection(("127.0.0.1", int(ours.control.split(":")[1]))):
            progress.reach(call, "ended")
            theirs.wait_for("CALL_CLOSED")


def test_losing_baresip_ends_the_call_and_it_is_found_again(sip):
    ours, _, line, progress, reports = sip
    progress.reach(call := dial(line, "555"), "ringing")
    ours.stop()
    progress.reach(call, "ended")
    ours.start()
    eventually(lambda: reports[-1] == ("sip", None))
    assert (call.reason, len(reports)) == ("failed", 2)


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400\r\n", b"99999:", b"3:abc,", b"2:[],", b'10:{"id":123},'])
def test_something_that_is_not_baresip_is_reported(reply):
    reports = Reports()
    with socket.create_server(("127.0.0.1", port := free_port())) as server:
        driver = SipDriver(f"127.0.0.1:{port}", None, reports)
        with ThreadPoolExecutor() as pool:
            opened = pool.submit(driver.open)
            with server.accept()[0] as connection:
                connection.sendall(reply)
                opened.result()
    assert reports[0][1].startswith(f"cannot use baresip at 127.0.0.1:{port}: ")
