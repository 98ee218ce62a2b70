"""The checks of `voxdial doctor`, apart from listening."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from ...dsp import VoxdialError
from ...dsp.echo import speex
from ...hw.lines.ctrl_tcp import exposure
from ...spotting.stages import Model
from ..settings import Settings
from ..sockets.endpoints import is_bound
from ..sockets.paths import SocketName, find_endpoint
from ..telephone import rules
from ..telephone.book.contact import Contact
from ..telephone.book.store import FILE_NAME, Store
from ..telephone.lexicon import Lexicon, build_lexicon

Verdict = Literal["ok", "note", "FAIL"]


class Finding(NamedTuple):
    """A `note` is a lack that voxdial works without."""

    verdict: Verdict
    part: str
    detail: str


def check_phone_book(settings: Settings) -> tuple[Finding, list[Contact]]:
    """Creates nothing: under sudo that would leave files that the daemon cannot write."""
    folder = settings.dialler.state_path.absolute()
    nearest = next(path for path in (folder / FILE_NAME, folder, *folder.parents) if os.path.lexists(path))
    if not os.access(nearest, os.W_OK) or (nearest.name != FILE_NAME and not nearest.is_dir()):
        return Finding("FAIL", "phone book", f"cannot write to {nearest}"), []
    if nearest.name != FILE_NAME:
        return Finding("ok", "phone book", f"none yet; it will be kept in {folder}"), []
    try:
        with Store(folder) as store:
            contacts = store.contacts()
    except VoxdialError as error:
        return Finding("FAIL", "phone book", str(error)), []
    return Finding("ok", "phone book", f"{len(contacts)} contacts in {store.path}"), contacts


def check_region(settings: Settings) -> Finding:
    region, number = settings.rules.region, rules.emergency_number(settings)
    if region is None:
        lacks = (
            "premium-rate and impossible numbers"
            if number
            else "the emergency number, or premium-rate numbers"
        )
        return Finding(
            "note", "region", f'none is set, so it cannot know {lacks}; set `rules.region`, such as "US"'
        )
    if number is None:
        return Finding(
            "note", "region", f"no emergency number is known for {region}; set `rules.emergency_numbers`"
        )
    if rules.objection("+80012345678", settings) == "no_prefix":
        return Finding(
            "note", "region", f"in {region}, + stands for a carrier's code; set `rules.plus_prefixes`"
        )
    return Finding("ok", "region", f"{region}, where the emergency number is {number}")


def check_dialler(
    settings: Settings, model: Model, contacts: list[Contact]
) -> tuple[Finding, Lexicon | None]:
    try:
        lexicon = build_lexicon(settings, model, contacts)
    except VoxdialError as error:
        return Finding("FAIL", "dialler", str(error)), None
    known = set(lexicon.commands.values())
    lacking = [
        name.replace("_", " ") for name in settings.commands.essential if name not in known | {"digits"}
    ]
    lacking += ["some digits"] * (not known >= set("0123456789")) + [
        "the wake word"
    ] * lexicon.lacks_wake_word
    numbers = {each.number for group in lexicon.names.values() for each in group}
    lacking += [each.name for each in contacts if each.number not in numbers]
    if settings.dialler.helper and not lexicon.helper:
        return Finding(
            "FAIL", "dialler", f"`dialler.helper` names no one contact: {settings.dialler.helper!r}"
        ), lexicon
    if lacking:
        return Finding("note", "dialler", f"this model cannot spot: {', '.join(lacking[:20])}"), lexicon
    return Finding(
        "ok", "dialler", f"wakes on {lexicon.wake_word!r}" if lexicon.wake_word else "no wake word"
    ), lexicon


def check_hardware(settings: Settings) -> Iterator[Finding]:
    """For when no daemon holds the devices."""
    from ..telephone.devices import check_devices

    problems = check_devices(settings)
    found = {"sip": "the account is complete" if settings.has_account else "not tried: that would end a call"}
    for device, problem in problems.items():
        yield Finding("FAIL" if problem else "ok", device, problem or found.get(device, "can be opened"))
    if settings.line.kind == "relay":
        for device, flag in (("relay", "--relay"), ("dtmf", "--dtmf-out")):
            if device not in problems:
                yield Finding("note", device, f"none is set, so no real call is made; see {flag}")


def check_silent_daemon(settings: Settings) -> Finding | None:
    """A daemon that does not answer this user may still be in a call."""
    endpoints: dict[SocketName, str | None] = {
        "control": settings.sockets.control,
        "events": settings.sockets.events,
    }
    for name, setting in endpoints.items():
        with suppress(VoxdialError):  # Such as `none`.
            if is_bound(endpoint := setting or find_endpoint(name)):
                advice = "join its group, or use sudo"
                return Finding(
                    "FAIL",
                    "daemon",
                    f"one holds {endpoint} but did not answer ({advice}); no device was tried",
                )
    return None


def check_sip_port(settings: Settings) -> Iterator[Finding]:
    is_users = settings.line.kind == "sip" and not settings.has_account
    if is_users and (warning := exposure(settings.line.sip_control)):
        yield Finding("FAIL", "sip", warning)


def check_daemon(status: dict[str, Any]) -> Iterator[Finding]:
    yield Finding(
        "ok", "daemon", f"running as process {status['pid']}, with {len(status['workers'])} workers"
    )
    trouble = {name: status[name] for name in ("gaps", "restarts", "skipped_frames") if status[name]}
    detail = f"{status['deadline_misses']} of {status['searched_frames']} frames late"
    detail += "".join(f", {count} {name.replace('_', ' ')}" for name, count in trouble.items())
    late = status["deadline_misses"] > status["searched_frames"] / 100
    yield Finding("FAIL" if status["overloaded"] else "note" if trouble or late else "ok", "deadline", detail)
    if status["telephone"].get("registered"):
        yield Finding("ok", "registration", "the SIP account is registered")
    for device, problem in status["telephone"]["faults"].items():
        yield Finding("FAIL", device, problem)


def check_helpers(settings: Settings) -> Iterator[Finding]:
    """The loudspeaker and the optional programs."""
    from ...hw.audio.portaudio import find_device

    if not settings.prompts.cancel_echo:
        yield Finding("note", "echo", "not cancelled, since `prompts.cancel_echo` is off")
    elif speex.library():
        yield Finding("ok", "echo", "cancelled with SpeexDSP")
    else:
        yield Finding("note", "echo", "not cancelled without libspeexdsp1, so prompts cannot be interrupted")
    output = settings.prompts.output
    if output != "none" and not output.lower().endswith(".wav"):
        try:
            yield Finding(
                "ok", "loudspeaker", find_device(None if output == "auto" else output, "output").name
            )
        except VoxdialError as error:
            yield Finding("note" if output == "auto" else "FAIL", "loudspeaker", str(error))
    for program, lack in (
        ("espeak-ng", "numbers are read back as beeps"),
        ("ffmpeg", "M4A files cannot be read"),
    ):
        path = shutil.which(program)
        yield Finding("ok" if path else "note", program, path or f"not installed, so {lack}")
