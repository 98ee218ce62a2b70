"""From the [sip] settings to a baresip, its password and the sound card that it shares."""

from functools import partial
from pathlib import Path

from ...dsp import VoxdialError
from ...hw.lines.baresip import Baresip
from ...hw.lines.baresip_config import Account
from ...spotting.text import decode_text
from ..sockets.paths import runtime_dir
from .settings import TelephoneSettings

_MAX_FILE_BYTES = 4096


def account(settings: TelephoneSettings) -> Account:
    sip = settings.sip
    assert sip.server and sip.user
    return Account(sip.server, sip.user, sip.login, sip.proxy, sip.transport, sip.register_interval_s)


def password_path(settings: TelephoneSettings) -> Path:
    return Path(settings.sip.password_file or settings.dialler.state_path / "sip-password")


def read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES)
        if path.stat().st_mode & 0o077:
            raise VoxdialError("other users may read it; run `chmod 600` on it")
        return decode_text(data).strip("\n")
    except OSError as error:
        raise VoxdialError(f"cannot read the SIP password in {path}: {error.strerror}") from None
    except VoxdialError as error:
        raise VoxdialError(f"cannot use the SIP password in {path}: {error}") from None


def tap_path(settings: TelephoneSettings) -> Path | None:
    """The file to which ALSA copies what baresip plays: 48 kHz, 16 bits, mono."""
    return runtime_dir() / "call-sound" if settings.line.kind == "sip" else None


def own_baresip(settings: TelephoneSettings) -> Baresip:
    tap = tap_path(settings)
    assert tap
    return Baresip(account(settings), partial(read_password, password_path(settings)), tap)
