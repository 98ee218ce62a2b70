"""The real daemon in a call, with one part stalled at a time. Each way of ending the call still works."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from calling import UNGUARDED
from running import PATIENCE, Daemon, wait_until
from sound_card import SoundCard, alsa_env
from voxdial.hw.emulators import RelayEmulator

# A read from a FIFO that nobody opens is a wait in the kernel, as a dead disk or device gives.
_PROGRAM = """if True:
    import os
    from voxdial.daemon.cli import main
    from voxdial.daemon.master import daemon, frames, lifetime
    from voxdial.daemon.telephone.book.store import Store
    from voxdial.hw.audio.playback import WavOutput

    def stalling(owner, name):
        works = getattr(owner, name)
        def stall(*arguments, **options):
            if os.path.exists({folder!r} + "/stall"):
                open({folder!r} + "/stalled", "w").close()
                open({folder!r} + "/fifo")
            return works(*arguments, **options)
        setattr(owner, name, stall)

    lifetime._STOP_S = 3
    {patches}
    main()"""
_PATCHES = {
    "frame loop": "stalling(frames.FrameLoop, '_hear')",
    "disk": "stalling(Store, '_transaction'); stalling(WavOutput, 'play'); stalling(daemon, 'model_stamp')",
    "log": "pass",
    "sound device": "pass",
}


def fill(fifo):
    descriptor = os.open(fifo, os.O_WRONLY | os.O_NONBLOCK)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(descriptor, b".")
    os.close(descriptor)


@pytest.mark.parametrize("ending", ["hangup", "time limit", "SIGTERM"])
@pytest.mark.parametrize("part", _PATCHES)
def test_the_line_is_let_go(part, ending, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    (config := tmp_path / "a.toml").write_text(f"""
        workers = {{ count = 0, realtime = false }}
        rules.longest_call_s = {4 if ending == "time limit" else 3600}
        line.dial_pause_s = 0
        prompts.output = "none"
        """)
    prefix = ["sh", "-c", 'exec "$@" 1<>"$0" 2>&1', tmp_path / "fifo"] if part == "log" else []
    with ExitStack() as stack:
        relay, env = stack.enter_context(RelayEmulator()), {}
        flags = ["--input", "-", "--dtmf-out", tmp_path / "dtmf.wav"]
        if part == "sound device":
            card = SoundCard(tmp_path / "card")
            flags, env = ["--dtmf-out", "default"], alsa_env(tmp_path, default=card)
        flags += ["--config", config, "--relay", relay.port, *UNGUARDED]
        program = _PROGRAM.format(folder=str(tmp_path), patches=_PATCHES[part])
        daemon = stack.enter_context(Daemon(*flags, env=env, prefix=prefix, program=program))
        daemon.request("keys", keys="01234567890123456789#")
        if daemon.request("status")["telephone"]["state"] == "confirm":  # A busy machine lost some audio.
            daemon.request("keys", keys="#")
        relay.wait_for(lambda: True in relay.history, PATIENCE)

        if part == "sound device":
            wait_until(lambda: abs(card.played()).max() > 0.05, "the first tone")
            card.hang_on_close(True)
            card.stall(True)
        elif part == "log":
            fill(tmp_path / "fifo")
            daemon.request("reload")  # Which is logged.
        else:
            (tmp_path / "stall").touch()
            daemon.feed([0] * 800)
            wait_until((tmp_path / "stalled").exists, "the stall")

        if ending == "hangup":
            assert relay.closed and daemon.request("hangup") == {"ok": True}
        elif ending == "SIGTERM":
            assert relay.closed
            daemon.process.send_signal(signal.SIGTERM)
        relay.wait_for(lambda: not relay.closed, PATIENCE)
        if ending == "SIGTERM":
            daemon.process.wait(PATIENCE)
        elif part in ("log", "sound device"):
            assert daemon.wait_for("call.ended")["reason"] == (
                "hung_up" if ending == "hangup" else "time_limit"
            )
        assert relay.history.count(True) == 1


def test_a_blocked_log_drops_its_oldest_lines_and_says_so():
    program = """if True:
        import logging, sys
        from voxdial.daemon.logs import start_logging
        start_logging()
        for number in range(20000):
            logging.warning("line %d", number)
        print(flush=True)
        sys.stdin.read()"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-P", "-c", program], text=True, **pipes) as process:
        process.stdout.readline()
        lines = []
        while not lines or lines[-1] != ["line", "19999"]:
            lines.append(process.stderr.readline().split()[1:])
    dropped = [int(words[0]) for words in lines if "dropped" in words]
    assert dropped and sum(dropped) + len(lines) - len(dropped) == 20000
