"""Feeds the dialogue with what is heard, and carries out its effects on the devices.

Everything here runs on the event loop, and waits for no device.
"""

import asyncio
import atexit
import logging
import math
import re
from collections.abc import Callable, Coroutine
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from ...hw.devices.lcd import COLUMNS, Screen
from ...hw.devices.serial_device import RETRY_S
from ...hw.lines.line import Call, Stage
from ...spotting.stages import INNER, UNKNOWN, Detection, Model, Utterance
from ..aside import aside
from ..sockets import events
from . import presentation
from .book.keeper import Keeper
from .book.store import PhoneBook
from .calls import Calls
from .devices import Callbacks, Devices, Outputs, device_settings, has_speaker
from .dialogue import Dialogue
from .keys import KEYS, MAX_KEYS
from .lexicon import Listening, build_lexicon
from .mailbox import Mailbox
from .own_sounds import OwnSounds
from .practice import Practice
from .settings import TelephoneSettings
from .sip_account import tap_path
from .speech import Speech
from .state import (
    ON_LINE,
    Announce,
    Answer,
    Connected,
    Dial,
    Effect,
    End,
    Gap,
    Hook,
    Incoming,
    Input,
    Key,
    Phase,
    Prompted,
    Release,
    Remember,
    SendKeys,
    Sentence,
    Tick,
)
from .timeline import Timeline
from .voice import Voice

_AFTER_PROMPT_S = 1.5
"""A number that is under way this soon after a spoken prompt may have lost a digit to it."""
_TONES_IN_FLIGHT_S = 1.0
"""After an abort, our own DTMF may still be on its way to the microphone."""
_RECORDING_PATIENCE_S = 4
_MODEM_REFUSALS = ("line_in_use", "delayed", "blacklisted")

log = logging.getLogger(__name__)


def _memories(book: PhoneBook) -> tuple[str, ...]:
    return tuple(book.memories.get(slot, "") for slot in range(10))


class Telephone:
    """Opens its devices, the relay first, or raises `VoxdialError` and leaves none open.

    `live` is false for a recording, which neither waits for our sounds nor contains them.
    While `starting`, the display invites no speech, until `set_hearing` is called.
    """

    def __init__(
        self,
        settings: TelephoneSettings,
        model: Model,
        *,
        live: bool,
        publish: events.Publish,
        starting: bool = False,
    ) -> None:
        self.listening = Listening((), None, frozenset(), -math.inf)
        """What it asks of the recogniser. A change replaces the object."""
        self.on_word: Callable[[Detection], None] = lambda word: None
        """Told of each word of a sentence that the dialogue takes."""
        self._wanted: Listening | None = None
        self._model, self._live, self._publish = model, live, publish
        self.own_sounds = OwnSounds(cancel=live and settings.prompts.cancel_echo)
        """The frame loop takes these out of the input, before the recogniser or `hear` gets it."""
        self._timeline = Timeline(live, self.own_sounds.made)
        self._deaf = "starting" if starting else ""
        """The field of `Texts` that says why nothing can be heard."""
        self._greeted = False
        self._practice = Practice(publish, partial(self.practise, on=False))
        self._mail = Mailbox()
        self._outputs = Outputs(self.own_sounds.on_play if live else None)
        self._screen = Screen("", "")
        self._reported: tuple[Phase, str] | None = None
        self._prompts_playing = 0
        self._faults: dict[str, str] = {}
        self._registered: bool | None = None
        self._reloading = asyncio.Lock()
        self._background: set[asyncio.Task[None]] = set()
        self._devices: Devices | None = None
        with ExitStack() as undo:
            undo.callback(self._outputs.close)
            devices = self._open_devices(settings)
            undo.callback(devices.close)
            folder, post = settings.dialler.state_path, self._mail.posting
            self._keeper = Keeper(folder, post(self._fault), post(self._book_changed))
            undo.callback(self._keeper.close)
            book = self._keeper.book
            self._contacts = book.contacts
            self._dialogue, self._speech = self._new_dialogue(settings, model)
            self._state = self._dialogue.initial(_memories(book), book.last_number)
            self._calls = Calls(settings, self._keeper, publish)
            self._present(0.0)
            self._attach(devices)
            self.own_sounds.follow_calls(tap_path(settings))
            undo.pop_all()
        self._mail.is_open = True
        atexit.register(self.close)

    # What the frame loop calls.

    def hear(self, samples: Samples) -> None:
        """Take every sample once, in order, and at most a second ahead of the keywords."""
        self._timeline.add_samples(samples, keypad=self._dialogue.settings.dialler.keypad)
        if self._timeline.is_waiting:
            self._take_inputs()
        if self._state.phase in ON_LINE and self._calls.hears_busy(samples):
            self._dispatch(End("busy", self._now))
        due = min(self._state.due, self._state.deadline, self._state.call_deadline)
        if due < math.inf and (settled := self._timeline.settled(in_sentences=self._hears_sentences)) >= due:
            self._dispatch(Prompted(self._now) if self._is_reading_back() else Tick(settled))

    def keyword(self, detection: Detection) -> None:
        lexicon, word = self._dialogue.lexicon, detection.word
        is_ours = word in lexicon.commands or word in lexicon.names
        if not (is_ours or all(part in lexicon.commands or part in lexicon.names for part in word.split())):
            self._timeline.add_keyword(detection)
        self._timeline.add_word(detection)
        self._take_inputs()

    def utterance(self, utterance: Utterance) -> None:
        if self._hears_sentences:
            self._timeline.add_utterance(utterance)
            self._take_inputs()
            self._present(self._now)

    def gap(self) -> None:
        """Audio or frames were lost."""
        self._dispatch(Gap(self._now))

    def set_hearing(self, hearing: bool) -> None:
        """The microphone has come to work, or has failed."""
        self._deaf = "" if hearing else "no_microphone"
        self._present(self._now)
        if hearing != self._greeted and self._state.phase not in ON_LINE:
            self._greeted = hearing
            self._announce("listening" if hearing else "no_microphone")

    # What the control socket calls.

    def set_hook(self, lifted: bool) -> None:
        if lifted != self._state.lifted:
            self._publish(events.HookChanged(lifted))
            if not lifted:
                self._calls.abort("hook")
            self._dispatch(Hook(lifted, self._now))

    def hang_up(self) -> None:
        """At once, even if a recording's number is still being sent."""
        self._calls.abort("hung_up")
        self._dispatch(End("hung_up", self._now))

    def let_go(self, reason: str) -> None:
        """Hang up from any thread, even while the loop is stalled. The dialogue hears of it from the line."""
        if line := self._calls.line:
            line.let_go(reason)

    @property
    def is_lifted(self) -> bool:
        return self._state.lifted

    def press(self, keys: str) -> None:
        if not re.fullmatch(f"[0-9*#]{{1,{2 * MAX_KEYS}}}", keys):
            raise VoxdialError(f"keys must be 1 to {2 * MAX_KEYS} of 0-9, * and #, not {keys[:40]!r}")
        if shown := self._dialogue.shown_words(self._state, self._timeline.so_far):
            self._timeline.end_with(shown)  # They are on the display, so the keys must come after them.
            self._take_inputs()
        for key in keys:
            self._dispatch(Key(key, self._now))

    def require_idle(self) -> None:
        if self._calls.open:
            raise VoxdialError("a call is under way; try again after it")

    def practise(self, *, on: bool) -> None:
        """What was begun before a practice, or in it, is dropped: one must not be taken for the other."""
        was_on = self._practice.is_on
        if on:
            self.require_idle()
            self._practice.begin(self._state.last_number)
        else:
            self._practice.end()
        if on != was_on:
            self._state = replace(self._state, last_number=self._practice.last_number)
            if not self._calls.open:  # Somebody may have rung meanwhile.
                self._timeline.close_sentence()
                self._timeline.deaf_to_words_until = self._now
                self._state = self._dialogue.rest(self._state, self._now)
                self._present(self._now)
                self._announce("practice" if on else "practice_over")

    def greet(self) -> None:
        self.require_idle()
        if not (self._devices and self._devices.speaker):
            raise VoxdialError("the telephone has no loudspeaker; see `prompts.output`")
        self._announce("listening")

    async def record(self, seconds: float) -> Samples:
        """A beep, and what the microphone hears from then on."""
        self.require_idle()
        self._announce("awake")
        first, count = round(self._now * RATE), round(seconds * RATE)
        try:
            async with asyncio.timeout(seconds + _RECORDING_PATIENCE_S):
                while self._now * RATE < first + count:
                    await asyncio.sleep(0.05)
        except TimeoutError:
            raise VoxdialError("no sound comes from the input") from None
        self.require_idle()
        return self._timeline.samples(first, count)

    def status(self) -> events.TelephoneStatus:
        return events.TelephoneStatus(
            state=self._state.phase.value,
            number=self._state.number,
            lcd=[self._screen.top, self._screen.bottom],
            relay=bool(self._devices and self._devices.relay and self._devices.relay.closed),
            hook=self._state.lifted,
            wake_word=self._dialogue.lexicon.wake_word,
            faults=dict(self._faults),
            line=self._dialogue.settings.line_kind,
            registered=self._registered,
            practice=self._practice.is_on,
        )

    # The dialogue's inputs and effects.

    @property
    def _now(self) -> float:
        return self._timeline.now

    @property
    def _hears_sentences(self) -> bool:
        return (
            any(word.startswith(INNER) for word in self.listening.active) if self.listening.orders else False
        )

    @property
    def _is_pretending(self) -> bool:
        return self._practice.is_on and not self._calls.open

    def _take_inputs(self, *, last: bool = False) -> None:
        while event := self._timeline.next_input(
            self.listening.active,
            entering=self._state.phase in (Phase.ENTRY, Phase.NAME),
            isolating=self._dialogue.needs_isolation(self._state),
            last=last,
        ):
            if isinstance(event, Sentence):
                self._dispatch(Prompted(self._now) if self._is_reading_back() else Tick(event.start))
                if self._may_have_masked(event):
                    self.gap()
            self._dispatch(event)

    def _may_have_masked(self, sentence: Sentence) -> bool:
        """Whether a spoken prompt may have hidden the first digits of a number."""
        is_number = self._dialogue.lexicon.commands.get(sentence.words[0].word, "") in KEYS
        is_soon = sentence.start < self.own_sounds.spoke_until + _AFTER_PROMPT_S
        return is_number and is_soon and self._state.phase in (Phase.ENTRY, Phase.NAME, Phase.CONFIRM)

    def _dispatch(self, event: Input) -> None:
        try:
            before, was = self._state, self._state.phase
            self._state, effects = self._dialogue.step(before, event)
            has_changed = bool(effects) or replace(self._state, gap_at=before.gap_at) != before
            is_taken = isinstance(event, Sentence) and has_changed
            if is_taken and isinstance(event, Sentence) and not event.is_spotted:
                for word in event.words:
                    if word.word != UNKNOWN:
                        self.on_word(word)
            speaker = self._devices and self._devices.speaker
            has_moved = self._state.phase is not was and not isinstance(event, Connected)
            if speaker and ((self._live and (is_taken or has_moved)) or (was is Phase.CONFIRM and has_moved)):
                speaker.hush()
            self._present(event.at)
            for effect in effects:
                self._carry_out(effect)
        except BaseException:  # The dialogue may no longer know that the line is seized.
            self._calls.abort("failed")
            raise

    def _carry_out(self, effect: Effect) -> None:
        match effect:
            case Dial(number) if self._practice.is_on:
                self._practice.dial(number)
                self._dispatch(Connected(self._now))
                self._announce("practice")
            case Announce("dialing" | "in_call") if self._is_pretending:
                pass
            case Dial(number):
                if not self._calls.dial(number):
                    self._dispatch(End("failed", self._now))
            case Answer():
                self._calls.answer()
            case SendKeys(keys):
                self._calls.send(keys)
            case Release(reason):
                self._calls.release(self._calls.current, reason, at_once=self._live)
                if self._live:
                    self._timeline.deaf_to_keys_until = self._now + _TONES_IN_FLIGHT_S
            case Remember(slot, number):
                self._keeper.remember(slot, number, self._mail.posting(self._not_stored))
            case Announce(what):
                self._announce(what)

    def _present(self, since: float) -> None:
        """Bring the recogniser's words, the display and the subscribers up to date."""
        if (wanted := self._dialogue.listening(self._state)) is not self._wanted:
            heard_sentences = self._hears_sentences
            self._wanted, self.listening = wanted, replace(wanted, since=since)
            if self._hears_sentences != heard_sentences:
                self._timeline.close_sentence()
                self._timeline.deaf_to_words_until = since
        state = self._dialogue.preview(self._state, self._timeline.so_far)
        if (state.phase, state.number) != self._reported:
            self._reported = state.phase, state.number
            self._publish(events.DiallerChanged(state.phase.value, state.number))
        if self._deaf and state.phase in (Phase.ASLEEP, Phase.ENTRY) and not (state.number or state.notice):
            self._show(Screen(getattr(self._dialogue.settings.texts, self._deaf)[:COLUMNS], ""))
        else:
            self._show(presentation.screen(self._dialogue, state, is_practice=self._is_pretending))

    def _show(self, screen: Screen) -> None:
        if screen != self._screen:
            self._screen = screen
            self._publish(events.LcdChanged((screen.top, screen.bottom)))
            if self._devices and self._devices.lcd:
                self._devices.lcd.show(screen)

    def _announce(self, what: str) -> None:
        if self._devices and self._devices.speaker:
            prompt = self._speech.prompt(what, self._state)
            self._prompts_playing += self._live
            self._devices.speaker.play(prompt, self._mail.posting(self._prompt_ended))

    def _is_reading_back(self) -> bool:
        return self._prompts_playing > 0 and self._state.phase in (Phase.CONFIRM, Phase.CHOICE)

    def _prompt_ended(self) -> None:
        if self._live:
            self._prompts_playing -= 1
            self._dispatch(Prompted(self._now))

    def _not_stored(self) -> None:
        if self._state.notice == "stored":
            self._state = replace(self._state, notice="not_stored")
            self._present(self._now)
        self._announce("not_stored")

    # What the devices report.

    def _progress(self, call: Call, stage: Stage) -> None:
        self._calls.note(call, stage)
        if stage == "incoming":
            self._ring(call)
        elif call is self._calls.current and stage == "connected":
            self._dispatch(Connected(self._now))
        elif call is self._calls.current and stage == "ended":
            self._calls.current = None
            self._dispatch(End(call.reason or "failed", self._now))
            if call.reason in _MODEM_REFUSALS:
                self._state = replace(self._state, notice=call.reason)
                self._present(self._now)
                self._announce(call.reason)

    def _ring(self, call: Call) -> None:
        if self._calls.current is None:
            self._dispatch(Incoming(call.number, self._now))
            if self._state.phase is Phase.INCOMING:
                self._calls.current = call
                return
        self._calls.release(call, "declined", at_once=True)

    def _fault(self, device: str, problem: str | None) -> None:
        if problem:
            self._faults[device] = problem
            log.warning("%s", problem)
        else:
            log.info("%s: working%s", device, " again" if self._faults.pop(device, None) else "")
        if device == "registration" or (device == "sip" and problem and self._registered):
            self._registered = problem is None
        self._publish(events.DeviceChanged(device, problem is None, problem or ""))

    # New settings, words and devices, and the end.

    async def reload(self, settings: TelephoneSettings, model: Model) -> None:
        """Take new settings and a new model, or raise `VoxdialError` and keep the old ones."""
        async with self._reloading:
            old = self._dialogue.settings
            if settings.dialler.state_path != old.dialler.state_path:
                raise VoxdialError("`dialler.state_dir` cannot change without a restart")
            dialogue = await aside(partial(self._new_dialogue, settings, model))
            if device_settings(settings) != device_settings(old):
                await self._replace_devices(old, settings)
            self.own_sounds.follow_calls(tap_path(settings))
            self._model = model
            self._use(*dialogue)

    def _book_changed(self, old: PhoneBook, new: PhoneBook) -> None:
        """Only the differences count, since a change of ours may not have been written yet."""
        slots = zip(self._state.memories, _memories(old), _memories(new), strict=True)
        self._state = replace(self._state, memories=tuple(ours if a == b else b for ours, a, b in slots))
        if new.last_number != old.last_number:
            self._state = replace(self._state, last_number=new.last_number)
        self._contacts = new.contacts
        if self._mail.is_open and new.contacts != old.contacts:
            self._in_background(self._refresh_words())

    def _in_background(self, work: Coroutine[None, None, None]) -> None:
        self._background.add(task := asyncio.create_task(work))
        task.add_done_callback(self._background.discard)

    async def _refresh_words(self) -> None:
        async with self._reloading:
            dialogue = await aside(partial(self._new_dialogue, self._dialogue.settings, self._model))
            if self._mail.is_open:
                self._use(*dialogue)

    def _new_dialogue(self, settings: TelephoneSettings, model: Model) -> tuple[Dialogue, Speech]:
        lexicon = build_lexicon(settings, model, self._contacts)
        voice = Voice(settings, model, lexicon, is_heard=has_speaker(settings, self._live))
        return Dialogue(settings, lexicon, self._live), Speech(settings, voice)

    def _use(self, dialogue: Dialogue, speech: Speech) -> None:
        """Take new settings or words, keeping the call or entry that is under way."""
        self._dialogue, self._speech, self._calls.settings = dialogue, speech, dialogue.settings
        if self._state.phase in (Phase.ASLEEP, Phase.ENTRY) and self._state.began == math.inf:
            self._state = dialogue.rest(self._state, self._now)
        self._present(self._now)

    def _open_devices(self, settings: TelephoneSettings) -> Devices:
        post = self._mail.posting
        switched = post(lambda closed: self._publish(events.RelayChanged(closed)))

        def hook_moved(lifted: bool) -> None:
            post(self.set_hook)(lifted)
            if not lifted:
                self.let_go("hook")

        callbacks = Callbacks(post(self._fault), switched, hook_moved, post(self._progress))
        return Devices(settings, self._live, self._outputs, callbacks)

    def _attach(self, devices: Devices | None) -> None:
        self._devices = devices
        self._calls.line = devices.line if devices else None
        if devices and devices.lcd:
            devices.lcd.show(self._screen)

    async def _replace_devices(self, old: TelephoneSettings, new: TelephoneSettings) -> None:
        if self._calls.open:
            raise VoxdialError("the settings of devices cannot change during a call; reload after it")
        devices = self._devices
        self._attach(None)
        if devices:
            await asyncio.to_thread(devices.close)
        self._mail.drain()
        for device in list(self._faults):
            self._fault(device, None)
        self._registered = None
        if old.hook.port:  # A new switch reports only if it is lifted.
            self.set_hook(False)
        try:
            self._attach(await asyncio.to_thread(self._open_devices, new))
        except VoxdialError:
            if not await self._reopen(old):
                self._in_background(self._keep_reopening())
            raise

    async def _reopen(self, settings: TelephoneSettings) -> bool:
        try:
            devices = await asyncio.to_thread(self._open_devices, settings)
        except VoxdialError as error:
            if self._faults.get("line") != (problem := f"there is no line: {error}"):
                self._fault("line", problem)
            return False
        if not self._mail.is_open:
            devices.close()
            return True
        self._attach(devices)
        if "line" in self._faults:
            self._fault("line", None)
        return True

    async def _keep_reopening(self) -> None:
        while self._mail.is_open and self._devices is None:
            await asyncio.sleep(RETRY_S)
            async with self._reloading:
                if self._mail.is_open and self._devices is None:
                    await self._reopen(self._dialogue.settings)

    async def finish(self) -> None:
        """At the end of a recording: finish dialling, then hang up."""
        self._take_inputs(last=True)
        while self._state.due < math.inf:  # Its end is as good as a silence.
            self._dispatch(Tick(self._state.due))
        if self._calls.current:
            self._calls.release(self._calls.current, "end_of_input", at_once=False)
            self._dispatch(End("end_of_input", self._now))
        if self._devices:
            done = asyncio.Event()
            self._devices.line.after_orders(self._mail.posting(done.set))
            await done.wait()

    def close(self) -> None:
        """Hang up and close everything. It may be called at any time, and more than once."""
        if not self._mail.is_open:
            return
        self._mail.is_open = False
        atexit.unregister(self.close)
        devices = self._devices
        try:
            self._calls.abort("shutdown")
            # A display keeps its last screen, which must not invite anyone to speak.
            off = self._dialogue.settings.texts.off
            self._show(Screen(off[:COLUMNS], self._state.number[-COLUMNS:], lit=False))
            self._state = self._dialogue.rest(self._state, self._now)
        finally:
            self._attach(None)
            if devices:
                devices.close()
        self._mail.drain()
        self._keeper.close()
        self._outputs.close()
