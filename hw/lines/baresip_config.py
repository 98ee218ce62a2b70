"""The files that baresip needs for one account."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from ...dsp import VoxdialError
from .ctrl_tcp import is_loopback
from .shared_card import DEVICE, quoted

_MAX_PASSWORD_BYTES = 128
_MAX_LINE_BYTES = 511
"""baresip cuts an account's line here."""
_RATE = 48000


@dataclass(frozen=True)
class Account:
    server: str
    user: str
    login: str | None
    proxy: str | None
    transport: str
    register_interval_s: int


def find_program() -> tuple[str, Path]:
    """baresip and the folder of its modules."""
    if not (program := shutil.which("baresip")):
        raise VoxdialError("a SIP account needs baresip; install the package baresip-core")
    prefix = Path(program).resolve().parents[1]
    for folder in ("lib*", "lib/*"):
        if module := next(prefix.glob(f"{folder}/baresip/modules/ctrl_tcp.so"), None):
            return program, module.parent
    raise VoxdialError(f"cannot find baresip's module ctrl_tcp.so below {prefix}")


def check_password(password: str) -> None:
    """baresip reads a value up to its closing quote, and has no way to escape one."""
    if not 0 < len(password.encode(errors="replace")) <= _MAX_PASSWORD_BYTES or not password.isprintable():
        raise VoxdialError(f"a SIP password is one line of 1 to {_MAX_PASSWORD_BYTES} bytes")
    if '"' in password or (len(password) - len(password.rstrip("\\"))) % 2:
        raise VoxdialError("baresip cannot take a password that has a double quote or ends in a backslash")


def account_line(account: Account, password: str) -> str:
    check_password(password)
    transport = f";transport={account.transport}"
    parts = [
        f"<sip:{quote(account.user, safe='+')}@{account.server}{transport}>",
        f"regint={account.register_interval_s}",
        "answermode=manual",
        "call_transfer=no",  # Or the far end could make it dial.
        "mwi=no",
        # Here and not in the config: the ringing tone overlaps the call, and two must not write to the tap.
        f"audio_player=alsa,{DEVICE}_call",
        *([f'outbound="sip:{account.proxy}{transport}"'] if account.proxy else []),
        f'auth_user="{account.login or account.user}"',
        f'auth_pass="{password}"',
    ]
    if len((line := ";".join(parts)).encode()) > _MAX_LINE_BYTES:
        raise VoxdialError(f"the SIP account is longer than baresip's limit of {_MAX_LINE_BYTES} bytes")
    return line + "\n"


def config_text(account: Account, control: str, modules: Path) -> str:
    host = account.proxy or account.server
    is_local = is_loopback(f"{host.partition(':')[0]}:0")
    lines = [
        f"ctrl_tcp_listen {control}",
        # baresip would choose the address of the default route, which a server on loopback does not see.
        *(["net_interface 127.0.0.1", "sip_listen 127.0.0.1:0"] if is_local else []),
        "call_max_calls 1",
        f"audio_source alsa,{DEVICE}_plug",
        f"audio_player alsa,{DEVICE}_plug",
        f"audio_alert alsa,{DEVICE}_plug",
        *(f"{side}_{key}" for side in ("ausrc", "auplay") for key in (f"srate {_RATE}", "channels 1")),
        f"module_path {modules}",
        *(f"module {name}.so" for name in ("g711", "alsa")),
        # The account comes last, so that the others are there for its first events.
        *(f"module_app {name}.so" for name in ("menu", "ctrl_tcp", "account")),
    ]
    return "\n".join(lines) + "\n"


def alsa_text(tap: Path) -> str:
    """baresip's own devices. What it plays in a call is copied to `tap`, for the echo canceller."""
    return f"""\
pcm.{DEVICE}_plug {{ type plug slave.pcm "{DEVICE}" }}
pcm.{DEVICE}_call {{
    type plug
    slave {{
        pcm {{ type file slave.pcm "{DEVICE}_plug" file {quoted(tap)} format raw perm 0600 }}
        rate {_RATE} channels 1 format S16_LE
    }}
}}
"""
