"""Where the daemon keeps its sockets unless told otherwise."""

import os
import stat
import tempfile
from pathlib import Path
from typing import Literal

from ...dsp import VoxdialError

SERVICE_RUNTIME_DIR = Path("/run/voxdial")
"""The system service's `RuntimeDirectory`."""

SocketName = Literal["events", "control"]


def _from_environment(name: str) -> Path | None:
    # systemd joins several folders with colons.
    value = os.environ.get(name, "").split(":")[0]
    return Path(value) if value else None


def runtime_dir() -> Path:
    if folder := _from_environment("RUNTIME_DIRECTORY"):
        return folder
    if folder := _from_environment("XDG_RUNTIME_DIR"):
        return folder / "voxdial"
    folder = Path(tempfile.gettempdir()) / f"voxdial-{os.getuid()}"
    # Anyone can make this name first, and would then hold the socket that dials.
    if os.path.lexists(folder) and (
        folder.lstat().st_uid != os.getuid() or not stat.S_ISDIR(folder.lstat().st_mode)
    ):
        raise VoxdialError(f"{folder} is not a folder of yours; remove it, or set XDG_RUNTIME_DIR")
    return folder


def make_runtime_dir() -> Path:
    try:
        (folder := runtime_dir()).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise VoxdialError(f"cannot make {error.filename}: {error.strerror}") from None
    return folder


def default_endpoint(name: SocketName) -> str:
    """The endpoint that a daemon started here would bind."""
    return f"ipc://{runtime_dir() / name}"


def find_endpoint(name: SocketName) -> str:
    """The endpoint for a client: that of this user's daemon, or failing that the system service's."""
    own_is_running = (runtime_dir() / name).exists()
    if not own_is_running and SERVICE_RUNTIME_DIR.is_dir():
        return f"ipc://{SERVICE_RUNTIME_DIR / name}"
    return default_endpoint(name)
