"""The calls that the line has in hand: their limit in real time, their tones, their log and their events."""

import logging

from ...dsp.arrays import Samples
from ...dsp.tones import LineToneDetector
from ...hw.lines.line import Call, Line, Stage
from ..sockets.events import CallChanged, Publish
from . import rules
from .book.keeper import Keeper
from .settings import TelephoneSettings

log = logging.getLogger(__name__)


class Calls:
    """A recording can run ahead of the line, so several calls may be open; the dialogue is in `current`."""

    def __init__(self, settings: TelephoneSettings, keeper: Keeper, publish: Publish) -> None:
        self.settings = settings
        self._keeper = keeper
        self.line: Line | None = None
        self.current: Call | None = None
        self.open: list[Call] = []
        self._publish = publish
        self._tones = LineToneDetector()

    def dial(self, number: str) -> bool:
        """Return whether there is a line to take the order."""
        if self.line:
            prefix = "" if number.startswith("+") else self.settings.rules.outside_line_prefix
            emergency = rules.is_emergency(number, self.settings)
            # The dialogue has the same limit on the audio's clock, which stops if the audio does.
            limit_s = None if emergency else self.settings.rules.longest_call_s
            self.current = Call(number, prefix + number, emergency=emergency, limit_s=limit_s)
            self.open.append(self.current)
            self._tones = LineToneDetector(self.settings.rules.region)
            self.line.dial(self.current)
        return self.line is not None

    def answer(self) -> None:
        if self.line and self.current:
            self.current.limit_s = self.settings.rules.longest_call_s
            self._tones = LineToneDetector(self.settings.rules.region)
            self.line.answer(self.current)

    def send(self, keys: str) -> None:
        if self.line and self.current:
            self.line.send(self.current, keys)

    def release(self, call: Call | None, reason: str, *, at_once: bool) -> None:
        if self.line and call:
            self.line.hang_up(call, reason, at_once=at_once)
        if call is self.current:
            self.current = None

    def abort(self, reason: str) -> None:
        """End every open call now."""
        if self.line:
            self.line.let_go(reason)
        self.current = None

    def hears_busy(self, samples: Samples) -> bool:
        """Listen to the line, which also tells the current call of dial tone."""
        if self.current is None or not self.settings.line.is_heard:
            return False
        tones = self._tones.process(samples)
        if "dial" in tones:
            self.current.dial_tone.set()
        return "busy" in tones and not self.current.emergency

    def note(self, call: Call, stage: Stage) -> None:
        """Take the line's word of a call's progress."""
        reason = (call.reason or "") if stage == "ended" else None
        if stage == "incoming":
            self.open.append(call)
        if stage in ("dialing", "incoming"):
            self._keeper.begin_call(call)
        if stage == "ended":
            self.open.remove(call)
            self._keeper.end_call(call)
        details = [call.number if self.settings.dialler.log_numbers else "", reason]
        if stage == "dialing" and self.settings.line_kind == "none":
            details.append("(only acted out: no line is set up)")
        log.info("call %s", " ".join(filter(None, [stage, *details])))
        self._publish(CallChanged(stage, call.number, reason))
