"""What the telephone says, for someone who cannot see its display."""

import math
from collections.abc import Iterator, Sequence

from ...dsp.arrays import Samples
from ...dsp.tones import silence
from ...hw.devices.speaker import Prompt, beep, beeped_number
from ...spotting.stages import DIGITS
from .settings import TelephoneSettings, Texts
from .state import State
from .voice import Voice

SENTENCES = {
    "listening": "I am listening.",
    "sleeping": "Going to sleep.",
    "no_microphone": "I cannot hear. The microphone is not working.",
    "ready": "Say a number, or say call and a name.",
    "memory": "Which memory?",
    "name": "Whom shall I call?",
    "which": "Which one?",
    "ending": "ending in",
    "whole_name": "Many people have that name. Say the whole name.",
    "unknown_name": "That name is not in the phone book.",
    "confirm_spoken": "Is that right?",
    "replace_spoken": "Replace memory",
    "store_spoken": "Store it in memory",
    "redial": "Redial.",
    "emergency": "The emergency number.",
    "helper": "Your helper.",
    "no_region": (
        "I do not know the emergency number, because no region is set. Say its digits, and then dial."
    ),
    "no_place": "I have no such number. The usual one is for",
    "home": "At home.",
    "work": "At work.",
    "mobile": "On the mobile.",
    "dialing": "Calling.",
    "in_call": "You are on the line.",
    "acted_out": "There is no line, so this call is only pretend.",
    "practice": "This is only a practice. Nobody is called.",
    "practice_over": "The practice is over.",
    "call_command": "Say the keys to send, or end the call.",
    "incoming": "Incoming call.",
    "ended": "The call has ended.",
    "busy": "The line is busy.",
    "no_dial_tone": "There is no dial tone.",
    "line_in_use": "The line is in use.",
    "delayed": "Try again later.",
    "blacklisted": "The modem refuses this number.",
    "failed": "The call failed.",
    "time_limit": "The call has reached its time limit.",
    "cancelled": "Cancelled.",
    "timed_out": "I heard nothing more, so I have cleared that.",
    "stored": "Stored.",
    "not_stored": "That could not be saved.",
    "no_number": "There is no number.",
    "too_long": "That number is too long.",
    "blocked": "That number is blocked.",
    "no_prefix": "The prefix for calls abroad is not set.",
}
"""Said in place of a field of `Texts` that the user has not changed."""
KEY_NAMES = {
    **{str(digit): word for digit, word in enumerate(DIGITS)},
    "*": "star",
    "#": "pound",
    "+": "plus",
}
"""Each is recorded twice: inside a group, and with a full stop at its end."""

_BETWEEN_GROUPS_S, _BETWEEN_SENTENCES_S = 0.25, 0.3
_ENDING_KEYS = 2

_Piece = Samples | str


class Speech:
    def __init__(self, settings: TelephoneSettings, voice: Voice) -> None:
        self._settings, self._voice = settings, voice

    def prompt(self, what: str, state: State) -> Prompt:
        """The sound for an `Announce`. Its beeps are for a telephone that cannot speak."""
        if what == "awake":
            return Prompt(beep(1000))
        if what == "read_back":
            return self._prompt(beeped_number(state.number), list(self._read_back(state)))
        if what == "which":
            options = [self._option(at, each.name, each.number) for at, each in enumerate(state.choices, 1)]
            return self._prompt(beep(800, 1000, 800), [[self._text("which")], *options])
        if what == "incoming":
            caller = [self._voice.name(state.name)] if state.name else self._keys(state.groups)
            return self._prompt(beep(1000, 1300, 1000, 1300), [[self._text("incoming")], caller])
        if what == "asleep":
            return self._prompt(beep(800, 550), [[self._text(state.notice or "sleeping")]])
        if what == "in_call" and self._settings.line_kind == "none":
            what = "acted_out"
        sounds = {"listening": beep(660, 880, 1100), "stored": beep(800, 1000)}
        is_state = what in (
            "ready",
            "memory",
            "name",
            "call_command",
            "dialing",
            "in_call",
            "acted_out",
            "practice",
        )
        sound = sounds.get(what, silence(0) if is_state else beep(550, seconds=0.4))
        return self._prompt(sound, [[self._text(what)]])

    def _prompt(self, sound: Samples, sentences: Sequence[Sequence[_Piece]]) -> Prompt:
        pieces: list[_Piece] = []
        for sentence in filter(None, sentences):
            pieces += [*[silence(_BETWEEN_SENTENCES_S)] * bool(pieces), *sentence]
        return Prompt(sound, pieces if self._settings.prompts.speech else ())

    def _text(self, field: str) -> _Piece:
        text = getattr(self._settings.texts, field)
        is_usual = self._voice.is_english and text == getattr(Texts(), field)
        return self._voice.say(SENTENCES.get(field, text) if is_usual else text)

    def _read_back(self, state: State) -> Iterator[Sequence[_Piece]]:
        if state.purpose:
            yield [self._text(state.purpose)]
        if state.name:
            yield [
                self._text("helper")
                if state.name == self._settings.texts.helper
                else self._voice.name(state.name)
            ]
        if state.place:
            yield [self._text(state.place)]
        goes_ahead = state.due < math.inf
        if not (goes_ahead and state.name):
            yield self._keys(state.groups)
        if state.slot is not None:
            asks = "replace_spoken" if state.memories[state.slot] else "store_spoken"
            yield [self._text(asks), *self._keys([str(state.slot)])]
        elif not goes_ahead:
            yield [self._text("confirm_spoken")]

    def _option(self, place: int, name: str, number: str) -> list[_Piece]:
        """Names that sound the same differ in their numbers."""
        ending = self._keys([number[-_ENDING_KEYS:]])
        return [*self._keys([str(place)]), self._voice.name(name), self._text("ending"), *ending]

    def _keys(self, groups: Sequence[str]) -> list[_Piece]:
        """Key by key, or a synthesiser would read hundreds; with a breath after each group."""
        pieces: list[_Piece] = []
        for group in groups:
            said = [self._key(key, "." * (at == len(group))) for at, key in enumerate(group, 1)]
            words = [each for each in said if isinstance(each, str)]
            pieces += [" ".join(words)] if len(words) == len(said) else said
            pieces.append(silence(_BETWEEN_GROUPS_S))
        return pieces[:-1]

    def _key(self, key: str, stop: str) -> _Piece:
        own = {"*": self._settings.texts.star, "#": self._settings.texts.pound}
        recorded = self._voice.say(own.get(key, KEY_NAMES.get(key, key)) + stop)
        return own.get(key, key) if isinstance(recorded, str) else recorded
