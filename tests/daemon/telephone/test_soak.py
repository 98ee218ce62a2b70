"""A thousand calls under seeded faults, on real threads and pseudo-terminals. Each has to end on hook.

Forty telephones run side by side, since a call mostly waits.
"""

import asyncio
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from telephony import WordList, eventually, telephone_settings
from voxdial.daemon.telephone import devices
from voxdial.daemon.telephone.book.store import Store
from voxdial.daemon.telephone.telephone import Telephone
from voxdial.dsp import VoxdialError
from voxdial.hw.devices import serial_device
from voxdial.hw.emulators import ModemEmulator, RelayEmulator
from voxdial.hw.lines import line, modem

TELEPHONES, CALLS_EACH = 40, 25
ENDINGS = ("hangup", "hook", "let go", "limit", "close")
FAULTS = ("loop stalls", "disk stalls", "disk fails", "unplugged")
OWN_FAULTS = {
    "relay": ("sound stalls", "sound fails", "sound raises", "sound stutters"),
    "modem": ("busy", "dead", "slow", "refuses"),
}


class Bench:
    """One telephone, whose loop runs only when the test turns it. It is also its own sound output."""

    def __init__(self, folder, kind):
        folder.mkdir()
        self.folder, self.kind, self.port = folder, kind, folder / "port"
        self.faults, self.events, self.underflows = set(), [], 0
        self.recovered = threading.Event()
        self.loop = asyncio.new_event_loop()
        self.loop.set_exception_handler(lambda _, context: self.events.append(("crash", context)))
        self.plug(off_hook=False)

    def plug(self, off_hook):
        """A board keeps its state while it is cut off."""
        self.device = RelayEmulator() if self.kind == "relay" else ModemEmulator()
        self.device.closed = self.device.off_hook = off_hook
        self.port.symlink_to(self.device.port)

    def replug(self):
        self.port.unlink()
        self.device.close()
        self.plug(self.off_hook)

    @property
    def off_hook(self):
        return self.device.closed if self.kind == "relay" else self.device.off_hook

    @property
    def is_held(self):
        return self.phone.status().relay or self.off_hook

    def settings(self, limit_s):
        analogue = {"dtmf_out": str(self.folder), "dial_pause_s": 0.05, "tone_ms": 65, "pause_ms": 65}
        return telephone_settings(
            dialler={"state_dir": str(self.folder), "wake_word": "none", "confirm": False},
            rules={"longest_call_s": limit_s},
            relay={"port": str(self.port)} if self.kind == "relay" else {},
            line=analogue if self.kind == "relay" else {"kind": "modem", "modem_port": str(self.port)},
            lcd={"terminal": False},
            prompts={"output": "none"},
        )

    def start(self):
        def publish(event):
            self.events.append((event.topic, event.fields()))

        self.phone = self.do(lambda: Telephone(self.settings(3600), WordList(), live=True, publish=publish))

    def do(self, function, *arguments):
        async def on_loop():
            return function(*arguments)

        return self.loop.run_until_complete(on_loop())

    def count(self, topic):
        return sum(name == topic for name, _ in self.events)

    def wait(self, condition):
        eventually(lambda: ("loop stalls" not in self.faults and self.do(int)) or condition(), 120)

    def play(self, samples, cancel):
        self.underflows += "sound stutters" in self.faults
        self.trip("sound")
        if "sound raises" in self.faults:
            raise ZeroDivisionError

    def trip(self, part):
        if f"{part} stalls" in self.faults:
            self.recovered.wait()
        if f"{part} fails" in self.faults:
            raise VoxdialError(f"the {part} has failed")

    def close(self):
        pass

    def call(self, chance):
        """Return how the call ended, and whether it was seen off hook first."""
        ending = chance.choice(ENDINGS)
        faults = {fault for fault in (*FAULTS, *OWN_FAULTS[self.kind]) if chance.random() < 0.12}
        delay = chance.choice([0, 0.003, 0.03, 0.1, 0.3])
        self.wait(lambda: not self.phone.status().faults.keys() & {"relay", "modem"})
        self.loop.run_until_complete(
            self.phone.reload(self.settings(1 if ending == "limit" else 3600), WordList())
        )
        self.recovered, self.faults = threading.Event(), faults
        self.device.line = min(faults & {"busy", "dead", "slow"}, default="free")
        self.device.refusal = "LINE IN USE" * ("refuses" in faults)
        n_ended = self.count("call.ended")
        self.do(self.phone.set_hook, True)
        self.do(self.phone.press, "5#")
        time.sleep(delay)
        was_off_hook = self.off_hook
        if "unplugged" in faults:
            self.replug()

        done, the_line = threading.Event(), self.phone._calls.line
        if ending == "limit":
            time.sleep(1)
        elif ending == "let go" or "loop stalls" in faults:
            self.phone.let_go("hung_up")
        elif ending == "hook":
            self.do(self.phone.set_hook, False)
        elif ending == "hangup":
            self.do(self.phone.hang_up)
        else:
            self.phone.let_go("shutdown")
        # Every fault is still in force. The line has to be through with the call, and the device on hook.
        the_line.after_orders(done.set)
        self.wait(lambda: done.is_set() and the_line._call is None and not self.is_held)

        self.faults = set()
        self.recovered.set()
        self.wait(lambda: self.count("call.ended") > n_ended)
        if ending == "close":
            self.do(self.phone.close)
            self.start()
        assert self.count("call.ended") == n_ended + 1 and not self.count("crash")
        assert self.phone.status().state == "entry"
        return [fields["reason"] for name, fields in self.events if name == "call.ended"][-1], was_off_hook

    def run(self, seed):
        chance = random.Random(seed)
        self.start()
        try:
            return [self.call(chance) for _ in range(CALLS_EACH)]
        finally:
            self.recovered.set()
            self.do(self.phone.close)
            self.device.close()
            self.loop.close()
            assert not self.off_hook


def test_a_thousand_calls_under_random_faults_all_end_on_hook(tmp_path, monkeypatch):
    benches = [Bench(tmp_path / str(at), "relay" if at % 4 else "modem") for at in range(TELEPHONES)]
    by_folder = {str(bench.folder): bench for bench in benches}
    begin_call = Store.begin_call

    def faulty_begin_call(store, *arguments, **options):
        by_folder[str(store.path.parent)].trip("disk")
        return begin_call(store, *arguments, **options)

    monkeypatch.setattr(Store, "begin_call", faulty_begin_call)
    monkeypatch.setattr(devices, "open_output", lambda name, *_, **__: by_folder[name])
    monkeypatch.setattr(line, "_ON_HOOK_S", 0)
    for module in (serial_device, modem):
        monkeypatch.setattr(module, "RETRY_S", 0.2)
    with ThreadPoolExecutor(TELEPHONES) as pool:
        calls = [call for lane in pool.map(Bench.run, benches, range(TELEPHONES)) for call in lane]
    reasons = Counter(reason for reason, _ in calls)
    print(reasons, sum(was_off_hook for _, was_off_hook in calls), "seen off hook")
    assert len(calls) == 1000 and sum(was_off_hook for _, was_off_hook in calls) > 100
    assert reasons.keys() >= {"hung_up", "hook", "time_limit", "shutdown", "failed", "busy", "line_in_use"}
