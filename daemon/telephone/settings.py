"""The telephone's sections of the settings file."""

import os
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from ...spotting.entries import reported_word
from ...spotting.stages import DIGITS
from .numbering import REGIONS

DEFAULT_WAKE_WORD = "okay telephone"
"""Chosen with benchmarks/wake_phrases.py."""

OPTIONAL_COMMANDS = (
    *("redial", "help", "emergency", "ambulance", "police", "fire"),
    *("home", "work", "mobile", "please"),
)
"""Their words give way to any other command's and to the wake word, and a model may lack them."""

_Word = Annotated[str, Meta(pattern=r"^\s*[^\s=]", max_length=200)]
_Words = tuple[_Word, ...]
_Name = Annotated[str, Meta(min_length=1)]
_Prefix = Annotated[str, Meta(pattern=r"^(\+[0-9]*|[0-9*#]+)\Z")]
_Keys = Annotated[str, Meta(pattern=r"^[0-9*#]{0,12}\Z")]
_Timeout = Annotated[float, Meta(ge=1, le=3600)]
_Host = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9.-]*(:[0-9]{1,5})?\Z", max_length=128)]
_Login = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.+*~!@=-]+\Z", max_length=128)]
_Baud = Annotated[int, Meta(ge=300, le=1_000_000)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of the settings file."""


class DiallerSettings(Section, frozen=True):
    wake_word: _Word = DEFAULT_WAKE_WORD
    """`none` listens all the time, or only while the hook switch is lifted if there is one."""
    confirm: bool = True
    """Read the number back and wait for "yes"."""
    command_sensitivity: Annotated[float, Meta(ge=0, le=1)] = 0.8
    """For typed commands and names, when a wake word or hook switch keeps ordinary talk away from them."""
    keypad: bool = True
    """Take DTMF in the input as key presses."""
    helper: Annotated[str, Meta(min_length=1, max_length=100)] | None = None
    """A contact's name, or a number, that "help" offers in place of the emergency number."""
    number_pause_s: _Timeout = 4.0
    """The silence that ends "dial NUMBER", or makes "dial" a redial. Raise it for a slow speaker."""
    entry_timeout_s: _Timeout = 20.0
    """A number is dropped after this long without a word."""
    confirm_timeout_s: _Timeout = 15.0
    """The time to say "yes", from the end of the read-back."""
    call_command_timeout_s: _Timeout = 6.0
    """In a call, the time for a command after the wake word."""
    state_dir: _Name | None = None
    """The folder of the phone book, the memories and the call log."""
    log_numbers: bool = False
    """Put dialled numbers in the log."""

    @property
    def state_path(self) -> Path:
        """The folder of the store: the setting, else the service's state folder, else the user's."""
        if self.state_dir:
            return Path(self.state_dir).expanduser()
        if service := os.environ.get("STATE_DIRECTORY"):
            return Path(service.split(":")[0])
        return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser() / "voxdial"


class CommandWords(Section, frozen=True):
    """The words for each command: words of the model, typed words, or `word=PHONES`."""

    digits: Annotated[_Words, Meta(min_length=10, max_length=10)] = DIGITS
    """Zero to nine. The English ones are found in fluent speech, and include "oh"."""
    dial: _Words = ("dial",)
    """Besides these, "go" always dials."""
    call: _Words = ("call",)
    memory: _Words = ("memory",)
    delete: _Words = ("delete",)
    cancel: _Words = ("cancel",)
    hang_up: _Words = ("hang up", "stop")
    yes: _Words = ("yes",)
    no: _Words = ("no",)
    star: _Words = ("star", "asterisk")
    pound: _Words = ("pound",)
    answer: _Words = ("answer",)
    redial: _Words = ("redial",)
    """From here on, a word gives way to any command above, and to the wake word."""
    help: _Words = ("help", "help me", "get help", "for help", "i need help")
    emergency: _Words = ("emergency", "the emergency services", "emergency services")
    ambulance: _Words = (
        "ambulance",
        "an ambulance",
        "the ambulance",
        "get an ambulance",
        "i need an ambulance",
    )
    police: _Words = ("the police", "police", "get the police")
    fire: _Words = ("fire brigade", "the fire brigade", "fire department", "the fire department")
    home: _Words = ("at home", "home")
    work: _Words = ("at work", "work", "at the office")
    mobile: _Words = (
        "on the mobile",
        "on her mobile",
        "on his mobile",
        "on mobile",
        "mobile",
        "on the cell phone",
    )
    please: _Words = ("please",)
    """May stand before or after an order."""

    @property
    def essential(self) -> dict[str, tuple[str, ...]]:
        """The words of each command that is not optional."""
        commands = msgspec.structs.asdict(self)
        return {command: words for command, words in commands.items() if command not in OPTIONAL_COMMANDS}

    def __post_init__(self) -> None:
        owners = {"go": "dial"}
        for command, words in self.essential.items():
            for word in map(reported_word, words):
                if owners.setdefault(word, command) != command:
                    raise ValueError(f"{word!r} cannot mean both `{owners[word]}` and `{command}`")
        if len(set(map(reported_word, self.digits))) != len(self.digits):
            raise ValueError("`digits` must be ten different words, from zero to nine")


class DialRules(Section, frozen=True):
    region: _Name | None = None
    """The country of the line, such as `US` or `GB`. The other rules win over it."""
    block_premium_rate: bool = True
    """With a region, refuse premium-rate numbers."""
    longest_number: Annotated[int, Meta(ge=3, le=32)] = 20
    """In keys, without the outside-line prefix."""
    blocked_prefixes: tuple[_Prefix, ...] = ()
    """Numbers that start with one of these are refused."""
    emergency_numbers: tuple[_Keys, ...] | None = None
    """Never blocked or cut off, like the region's. With neither: 000, 110, 111, 112, 119, 120, 911, 999."""
    outside_line_prefix: Annotated[str, Meta(pattern=r"^[0-9*#,]{0,12}\Z")] = ""
    """Sent before every number; a comma waits two seconds."""
    plus_prefixes: dict[Annotated[str, Meta(pattern=r"^\+[0-9]*\Z")], _Keys] = {}
    """What to dial in place of the start of a number such as +44; the longest match wins."""
    longest_call_s: Annotated[float, Meta(ge=1, le=7 * 86400)] = 7200.0
    """The line is released after this long."""

    def __post_init__(self) -> None:
        if self.region is not None:
            region = self.region.strip().upper()
            if region not in REGIONS:
                advice = "the United Kingdom is GB" if region == "UK" else "such as US or GB"
                raise ValueError(
                    f"`region` is a country's two-letter code, not {self.region[:40]!r}: {advice}"
                )
            msgspec.structs.force_setattr(self, "region", region)


class LcdSettings(Section, frozen=True):
    port: _Name | None = None
    """A serial device or a pyserial URL."""
    kind: Literal["matrix-orbital", "adafruit", "serlcd", "openlcd", "parallax"] = "matrix-orbital"
    baud: _Baud | None = None
    """By default, the usual speed for its kind."""
    terminal: bool = True
    """With no port, show the display on standard output (never in the journal)."""


class RelaySettings(Section, frozen=True):
    port: _Name | None = None
    """A serial device or a pyserial URL."""
    kind: Literal["lcus", "kmtronic", "numato", "dtr", "rts"] = "lcus"
    channel: Annotated[int, Meta(ge=1, le=8)] = 1
    """Counted from 1 on every board."""
    baud: _Baud | None = None
    """By default, the usual speed for its kind."""


class LineSettings(Section, frozen=True):
    kind: Literal["relay", "modem", "sip"] = "relay"
    dtmf_out: _Name | None = None
    """A sound device (`default`, a number or part of a name), or a file whose name ends in .wav."""
    tone_ms: Annotated[int, Meta(ge=65, le=1000)] = 100
    """The length of each DTMF tone."""
    pause_ms: Annotated[int, Meta(ge=65, le=1000)] = 100
    """The pause after each DTMF tone."""
    tone_level_db: Annotated[float, Meta(ge=-40, le=-8)] = -14.0
    """The lower tone's level, relative to a full-scale sine."""
    dial_pause_s: Annotated[float, Meta(ge=0, le=10)] = 1.5
    """The wait between seizing the line and dialling, unless dial tone is heard sooner."""
    in_input: bool = False
    """The input carries the line's audio, so listen in it for the dial and busy tones of `rules.region`."""
    require_dial_tone: bool = False
    """Give up if no dial tone comes, unless it is an emergency number. It implies `in_input`."""
    dial_tone_timeout_s: Annotated[float, Meta(ge=1, le=60)] = 6.0
    modem_port: _Name | None = None
    modem_baud: _Baud = 9600
    modem_pulse: bool = False
    """Dial by pulses; digits for a menu are still tones."""
    sip_control: Annotated[str, Meta(pattern=r"^\S+:[0-9]{1,5}\Z")] = "127.0.0.1:4444"
    """With no account in [sip]: where the ctrl_tcp module of your own baresip listens."""
    sip_domain: Annotated[str, Meta(pattern=r"^[A-Za-z0-9.:\[\]-]+\Z")] | None = None
    """With none, baresip uses the domain of its account."""

    @property
    def is_heard(self) -> bool:
        """Whether tones in the input are the exchange's, and not something beeping in the room."""
        return self.kind != "sip" and (self.in_input or self.require_dial_tone)

    def __post_init__(self) -> None:
        if self.kind == "modem" and not self.modem_port:
            raise ValueError("a modem line needs `modem_port`")
        if not 0 < int(self.sip_control.rpartition(":")[2]) < 65536:
            raise ValueError("the port in `sip_control` must be between 1 and 65535")


class SipSettings(Section, frozen=True):
    """An account, for `line.kind = "sip"`. The daemon then runs baresip. `voxdial sip` writes these."""

    server: _Host | None = None
    """The provider's domain, as HOST or HOST:PORT."""
    user: _Login | None = None
    password_file: _Name | None = None
    """One line, that only its owner may read. Unset, it is `sip-password` in the state folder."""
    login: _Login | None = None
    """The name that goes with the password, if it is not `user`."""
    proxy: _Host | None = None
    """An outbound proxy."""
    transport: Literal["udp", "tcp"] = "udp"
    register_interval_s: Annotated[int, Meta(ge=10, le=86400)] = 60
    """A short one keeps a router open for incoming calls, and notices a lost server soon."""

    def __post_init__(self) -> None:
        if bool(self.server) != bool(self.user):
            raise ValueError("an account needs both `server` and `user`")
        for host in filter(None, (self.server, self.proxy)):
            if not 0 < int(host.partition(":")[2] or 5060) < 65536:
                raise ValueError(f"the port in {host!r} must be between 1 and 65535")


class HookSettings(Section, frozen=True):
    port: _Name | None = None
    """May be the relay's or the LCD's port."""
    signal: Literal["cts", "dsr", "cd", "ri"] = "cts"
    invert: bool = False
    """By default an asserted signal means that the handset is lifted."""


class PromptSettings(Section, frozen=True):
    output: _Name = "auto"
    """A sound device, a .wav file or `none`. `auto` is the default device if the input is live, else none."""
    speech: bool = True
    """Speak every state and notice; otherwise they are beeped."""
    voice: Annotated[str, Meta(pattern=r"^[A-Za-z][A-Za-z0-9_+-]*\Z")] = "en"
    """An espeak-ng voice, such as `nl`. Another voice or speed also replaces the recorded voice."""
    words_per_minute: Annotated[int, Meta(ge=80, le=400)] = 160
    cancel_echo: bool = True
    """Take prompts and a SIP call's sound out of the input with SpeexDSP; otherwise prompts are masked."""


class Texts(Section, frozen=True):
    """What the telephone shows and says. The display holds 16 characters."""

    asleep: str = "Say"
    off: str = "Not listening"
    starting: str = "Starting"
    no_microphone: str = "No microphone"
    lift: str = "Lift the handset"
    ready: str = "Number?"
    memory: str = "Which memory?"
    name: str = "Call whom?"
    which: str = "Which one?"
    ending: str = "ending in"
    """Said before the last digits of each choice."""
    whole_name: str = "Whole name?"
    unknown_name: str = "Name not known"
    confirm: str = "Dial? yes/no"
    confirm_spoken: str = "Is that right?"
    replace: str = "Replace? yes/no"
    replace_spoken: str = "Replace memory"
    """Said before the memory's digit."""
    store: str = "Store? yes/no"
    store_spoken: str = "Store in memory"
    redial: str = "Redial"
    emergency: str = "Emergency"
    helper: str = "Helper"
    no_region: str = "No region set"
    no_place: str = "No such number"
    home: str = "at home"
    work: str = "at work"
    mobile: str = "on the mobile"
    listening: str = "Listening"
    sleeping: str = "Asleep"
    dialing: str = "Dialing"
    in_call: str = "In call"
    call_command: str = "Keys or hang up?"
    incoming: str = "Incoming call"
    ended: str = "Call ended"
    busy: str = "Busy"
    no_dial_tone: str = "No dial tone"
    line_in_use: str = "Line in use"
    delayed: str = "Try again later"
    blacklisted: str = "Modem bars it"
    acted_out: str = "No line: pretend"
    practice: str = "Only a practice"
    practice_over: str = "Practice is over"
    failed: str = "Call failed"
    time_limit: str = "Time limit"
    cancelled: str = "Cancelled"
    timed_out: str = "Timed out"
    stored: str = "Stored"
    not_stored: str = "Could not save"
    no_number: str = "No number"
    too_long: str = "Number too long"
    blocked: str = "Number blocked"
    no_prefix: str = "Prefix not set"
    star: str = "star"
    pound: str = "pound"


class TelephoneSettings(Section, frozen=True):
    """One field for each table of the settings file that the telephone reads."""

    dialler: DiallerSettings = DiallerSettings()
    commands: CommandWords = CommandWords()
    rules: DialRules = DialRules()
    lcd: LcdSettings = LcdSettings()
    relay: RelaySettings = RelaySettings()
    line: LineSettings = LineSettings()
    sip: SipSettings = SipSettings()
    hook: HookSettings = HookSettings()
    prompts: PromptSettings = PromptSettings()
    texts: Texts = Texts()

    @property
    def line_kind(self) -> str:
        """`line.kind`, or `none` if there is neither a relay nor a DTMF output, so calls are acted out."""
        is_set_up = self.line.kind != "relay" or self.relay.port or self.line.dtmf_out
        return self.line.kind if is_set_up else "none"

    @property
    def model_file(self) -> Path | None:
        """The takes of enrolled names lie beside it."""
        return None

    @property
    def has_account(self) -> bool:
        """Whether the daemon runs baresip, and shares the sound card with it."""
        return self.line.kind == "sip" and self.sip.server is not None

    def __post_init__(self) -> None:
        wake_word = reported_word(self.dialler.wake_word)
        commands = (word for words in self.commands.essential.values() for word in words)
        if wake_word in ("go", *map(reported_word, commands)):
            raise ValueError(f"`dialler.wake_word` cannot be {wake_word!r}, which is a command")
