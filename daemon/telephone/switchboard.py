"""Feeds the dialogue with what is heard, and carries out its effects."""

import math
from collections.abc import Callable
from dataclasses import replace

from ...dsp.arrays import Samples
from ...hw.devices.lcd import COLUMNS, Screen
from ...hw.lines.line import Call, Stage
from ...spotting.stages import Detection
from . import presentation, rules
from .book.keeper import Keeper
from .calls import Calls, Publish
from .devices import Devices
from .dialogue import Dialogue
from .lexicon import Listening
from .state import (
    ON_LINE,
    Announce,
    Answer,
    Connected,
    Dial,
    Effect,
    End,
    Incoming,
    Input,
    Phase,
    Prompted,
    Release,
    Remember,
    SendKeys,
    Tick,
)
from .timeline import Hearing, Sound

_LONGEST_WORD_S = 1.2
_ECHO_S = 0.1
_TONES_IN_FLIGHT_S = 1.0
"""After an abort, our own DTMF may still be on its way to the microphone."""

Posted = Callable[[Callable[..., None]], Callable[..., None]]


class Switchboard:
    """`posted` wraps a handler so that a device's thread may call it."""

    def __init__(
        self,
        dialogue: Dialogue,
        keeper: Keeper,
        publish: Publish,
        listen: Callable[[Listening], None],
        posted: Posted,
    ) -> None:
        self.dialogue = dialogue
        self.calls = Calls(dialogue.settings, keeper, publish, self._time_limit)
        memories = tuple(keeper.book.memories.get(slot, "") for slot in range(10))
        self.state = dialogue.initial(memories, keeper.book.last_number)
        self.screen = Screen("", "")
        self._keeper = keeper
        self._publish = publish
        self._listen = listen
        self._posted = posted
        self._hearing = Hearing(dialogue.live)
        self._devices: Devices | None = None
        self._listening = Listening((), None, frozenset(), -math.inf)
        self._reported: tuple[Phase, str] | None = None
        self._prompts_playing = 0
        self._present(0.0)

    @property
    def now(self) -> float:
        return self._hearing.now

    def attach(self, devices: Devices | None) -> None:
        self._devices = devices
        self.calls.line = devices.line if devices else None
        if devices and devices.lcd:
            devices.lcd.show(self.screen)

    def use(self, dialogue: Dialogue) -> None:
        """Take new settings or words, keeping the call or entry that is under way."""
        self.dialogue, self.calls.settings = dialogue, dialogue.settings
        if self.state.phase in (Phase.ASLEEP, Phase.ENTRY) and self.state.began == math.inf:
            self.state = dialogue.rest(self.state, self.now)
        self._present(self.now)

    def hear(self, samples: Samples) -> None:
        self._hearing.add_samples(samples, keypad=self.dialogue.settings.dialler.keypad)
        if self._hearing.is_waiting:
            self._take_inputs()
        if self.state.phase in ON_LINE and self.calls.hears_busy(samples):
            self.dispatch(End("busy", self.now))
        settled = self.now - self._hearing.word_lag_s - _LONGEST_WORD_S
        if settled >= min(self.state.deadline, self.state.call_deadline):
            self.dispatch(Prompted(self.now) if self._is_reading_back() else Tick(settled))

    def keyword(self, detection: Detection) -> None:
        self._hearing.add_word(detection)
        self._take_inputs()

    def hang_up(self) -> None:
        """At once, even if a recording's number is still being sent."""
        self.calls.abort("hung_up")
        self.dispatch(End("hung_up", self.now))

    def shut_down(self) -> None:
        """A display keeps its last screen, which must not invite anyone to speak."""
        self.calls.abort("shutdown")
        self._show(
            Screen(self.dialogue.settings.texts.off[:COLUMNS], self.state.number[-COLUMNS:], lit=False)
        )
        self.state = self.dialogue.rest(self.state, self.now)
        self.attach(None)

    def finish(self) -> None:
        self._take_inputs(last=True)
        if self.calls.current:
            self.calls.release(self.calls.current, "end_of_input", at_once=False)
            self.dispatch(End("end_of_input", self.now))

    def progress(self, call: Call, stage: Stage) -> None:
        self.calls.note(call, stage)
        if stage == "incoming":
            self._ring(call)
        elif call is self.calls.current and stage == "connected":
            self.dispatch(Connected(self.now))
        elif call is self.calls.current and stage == "ended":
            self.calls.current = None
            self.dispatch(End(call.reason or "failed", self.now))

    def dispatch(self, event: Input) -> None:
        try:
            was = self.state.phase
            self.state, effects = self.dialogue.step(self.state, event)
            if (
                was is Phase.CONFIRM
                and self.state.phase is not was
                and self._devices
                and self._devices.speaker
            ):
                self._devices.speaker.hush()
            self._present(event.at)
            for effect in effects:
                self._carry_out(effect)
        except BaseException:  # The dialogue may no longer know that the line is seized.
            self.calls.abort("failed")
            raise

    def _take_inputs(self, *, last: bool = False) -> None:
        while event := self._hearing.next_input(
            self._listening.active,
            entering=self.state.phase is Phase.ENTRY,
            isolating=self.dialogue.needs_isolation(self.state),
            last=last,
        ):
            self.dispatch(event)

    def _carry_out(self, effect: Effect) -> None:
        match effect:
            case Dial(number):
                if not self.calls.dial(number):
                    self.dispatch(End("failed", self.now))
            case Answer():
                self.calls.answer()
            case SendKeys(keys):
                self.calls.send(keys)
            case Release(reason):
                self.calls.release(self.calls.current, reason, at_once=self.dialogue.live)
                if self.dialogue.live:
                    self._hearing.deaf_to_keys_until = self.now + _TONES_IN_FLIGHT_S
            case Remember(slot, number):
                self._keeper.remember(slot, number, self._posted(self._not_stored))
            case Announce(what):
                self._announce(what)

    def _present(self, since: float) -> None:
        """Tell the recogniser, the display and the subscribers whatever has changed for them."""
        state, lexicon = self.state, self.dialogue.lexicon
        listening = Listening(
            lexicon.words, lexicon.grammar, self.dialogue.wanted(state), since, lexicon.sensitivity
        )
        if listening != replace(self._listening, since=since):
            self._listening = listening
            self._listen(listening)
        if (state.phase, state.number) != self._reported:
            self._reported = state.phase, state.number
            self._publish("dialler", {"state": state.phase.value, "number": state.number})
        self._show(presentation.screen(self.dialogue, state))

    def _show(self, screen: Screen) -> None:
        if screen != self.screen:
            self.screen = screen
            self._publish("lcd", {"lines": [screen.top, screen.bottom]})
            if self._devices and self._devices.lcd:
                self._devices.lcd.show(screen)

    def _announce(self, what: str) -> None:
        if self._devices and self._devices.speaker:
            prompt = presentation.prompt(what, self.state, self.dialogue.settings.texts)
            sound = self._hearing.begin_sound(is_speech=bool(prompt.text)) if self.dialogue.live else None
            self._prompts_playing += self.dialogue.live
            self._devices.speaker.play(prompt, self._posted(lambda: self._prompt_ended(sound)))

    def _is_reading_back(self) -> bool:
        return self._prompts_playing > 0 and self.state.phase is Phase.CONFIRM

    def _prompt_ended(self, sound: Sound | None) -> None:
        if sound:
            sound.end = self.now + _ECHO_S
            self._prompts_playing -= 1
            self.dispatch(Prompted(self.now))

    def _not_stored(self) -> None:
        if self.state.notice == "stored":
            self.state = replace(self.state, notice="not_stored")
            self._present(self.now)
        self._announce("not_stored")

    def _ring(self, call: Call) -> None:
        settings = self.dialogue.settings
        number = rules.localised(call.number, settings)
        contacts = self.dialogue.lexicon.contacts.values()
        name = next((each.name for each in contacts if rules.localised(each.number, settings) == number), "")
        if self.calls.current is None:
            self.dispatch(Incoming(call.number, name, self.now))
            if self.state.phase is Phase.INCOMING:
                self.calls.current = call
                return
        self.calls.release(call, "declined", at_once=True)

    def _time_limit(self, call: Call) -> None:
        was_current = call is self.calls.current
        self.calls.release(call, "time_limit", at_once=True)
        if was_current:
            self.dispatch(End("time_limit", self.now))
