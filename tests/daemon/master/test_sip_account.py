"""From an account alone to calls through a real registrar, with PortAudio and baresip on one card."""

import json
import os
import signal
from pathlib import Path

import pytest
from running import is_alive, wait_until
from servers import spoken
from sip_desk import PASSWORD, SipDesk
from voxdial.daemon.service.sip_setup import set_up_account
from voxdial.spotting import Spotter, Vocabulary


def is_audible(word, microphone, loudspeaker):
    """A loaded machine may break up a word, so it is said again if need be."""
    spotter = Spotter(vocabulary=Vocabulary(grammar="digits"))
    for _ in range(5):
        began, ends = loudspeaker.now(), microphone.say(spoken(word)) + 0.7
        wait_until(lambda ends=ends: microphone.now() > ends)
        if word in [found.word for found in spotter.process(loudspeaker.played(began)) + spotter.flush()]:
            return True
    return False


def assert_conversation(desk):
    assert is_audible("seven", desk.card, desk.their_card)
    assert is_audible("nine", desk.their_card, desk.card)


def test_it_registers_and_carries_a_call_each_way(tmp_path):
    with SipDesk(tmp_path, '[spotting]\nwords = ["seven"]') as desk:
        daemon, theirs = desk.daemon, desk.theirs
        desk.call_out()
        assert_conversation(desk)
        assert next(daemon.folder.rglob("call-sound")).stat().st_size > 48000
        daemon.wait_for("keyword.seven")  # The daemon hears the microphone that baresip is using.
        daemon.request("hangup")
        theirs.wait_for("CALL_CLOSED")
        assert daemon.wait_for("call.ended")["reason"] == "hung_up"

        theirs.command("dial", "100")
        assert daemon.wait_for("call.incoming")["number"] == "555"
        daemon.request("keys", keys="#")
        daemon.wait_for("call.connected")
        assert_conversation(desk)
        theirs.command("hangup")
        assert daemon.wait_for("call.ended")["reason"] == "remote"

        assert daemon.received("device")[0]["ok"] and not desk.telephone["faults"]
        assert "registration: working" in daemon.output and "other machines" not in daemon.output
        pid = desk.baresip_pid
        files = [Path(f"/proc/{pid}", name) for name in ("cmdline", "environ")] + [desk.config]
        files += [path for path in daemon.folder.rglob("*") if path.is_file() and not path.is_symlink()]
        assert not [path for path in files if b"s3cret" in path.read_bytes()]
        assert "s3cret" not in json.dumps(daemon.events)
        daemon.process.terminate()
        assert daemon.finish() == 0 and not is_alive(pid)


def test_a_registrar_that_goes_away_is_reported_and_found_again(tmp_path):
    with SipDesk(tmp_path, expires_s=2, transport="tcp") as desk:
        desk.wait_registered()
        desk.registrar.stop()
        lost = desk.daemon.wait_for("device", device="registration", ok=False)
        assert lost["message"].startswith("the SIP account is not registered: Connection")
        assert desk.telephone["registered"] is False
        desk.daemon.request("keys", keys="555#")
        assert desk.daemon.wait_for("call.ended")["reason"] == "failed"
        desk.registrar.start()
        desk.wait_registered()
        assert not desk.telephone["faults"]


def test_a_wrong_password_is_named_and_a_new_one_is_taken_up(tmp_path):
    with SipDesk(tmp_path, password="s3cret but wrong") as desk:
        wait_until(lambda: "401" in desk.telephone["faults"].get("registration", ""))
        set_up_account(desk.config, desk.registrar.address, "100", PASSWORD)
        desk.wait_registered()
        assert "s3cret" not in desk.daemon.output


def test_no_fault_of_the_card_or_of_either_program_keeps_a_call(tmp_path):
    with SipDesk(tmp_path) as desk:
        desk.call_out()
        desk.card.stall(True)
        desk.daemon.request("hangup")
        desk.theirs.wait_for("CALL_CLOSED")
        desk.daemon.wait_for("call.ended")
        desk.card.stall(False)

        wait_until(lambda: desk.telephone["registered"] and desk.daemon.request("status")["microphone"])
        desk.daemon.request("keys", keys="555#")
        if desk.telephone["state"] == "confirm":  # After a gap, a number is read back.
            desk.daemon.request("keys", keys="#")
        desk.daemon.wait_for("call.ringing")
        desk.daemon.process.kill()
        desk.theirs.wait_for("CALL_CLOSED", 2)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["dies", "hangs"])
def test_a_broken_baresip_is_replaced(number, tmp_path):
    with SipDesk(tmp_path) as desk:
        desk.call_out()
        os.kill(pid := desk.baresip_pid, number)
        desk.daemon.request("hangup")
        desk.daemon.wait_for("call.ended")
        desk.daemon.wait_for("device", device="sip", ok=True)
        desk.wait_registered()
        assert not is_alive(pid)
